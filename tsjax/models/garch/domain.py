"""The domain of the variance parameters, and maps onto it from the real line.

Persistence is a sum of non-negative parts that stays below 1. Each part takes a share of what the
parts before it have left, so every bound of the domain is a bound of one coordinate.
"""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from tsjax.numerics.constraints import BOUNDARY_MARGIN, OPEN, Squash, near_bounds

# The range of 1 / nu, in which the likelihood is nearer to a parabola than in nu.
_INVERSE_NU = {"t": (1 / 500, 1 / 2.05), "skewt": (1 / 500, 1 / 2.05), "ged": (1 / 50, 1 / 1.01)}
_START_NU = {"t": 8.0, "skewt": 8.0, "ged": 1.5}
# The optimiser's map to positive numbers is exponential above this size, and folded below it.
_KNEE = 1e-3
NEGLIGIBLE = 1e-6
NO_WEIGHT = 1e-4


def to_parts(free: Array, squash: Squash, held: Array | None = None) -> Array:
    """Positive parts that add up to less than 1, and equal `held` wherever that is not NaN."""
    if held is None:
        return _divide(1.0, squash.to_interval(free, 0, 1))
    fixed = ~jnp.isnan(held)
    return raise_floors(free, squash, jnp.where(fixed, held, 0), fixed)


def raise_floors(free: Array, squash: Squash, floors: Array, fixed: Array) -> Array:
    """`floors`, with shares of what they leave of 1 added to those that are not `fixed`."""
    shares = jnp.where(fixed, 0, squash.to_interval(free, 0, 1))
    return floors + _divide(jnp.maximum(1 - floors.sum(), 0), shares)


def _divide(left: Array | float, shares: Array) -> Array:
    parts = []
    for share in shares:
        parts.append(left * share)
        left = left * (1 - share)
    return jnp.stack(parts) if parts else shares


def from_parts(parts: Array, squash: Squash) -> Array:
    """The inverse of `to_parts` with nothing held."""
    left = 1 - jnp.pad(jnp.cumsum(parts), (1, 0))[:-1]
    shares = parts / jnp.maximum(jnp.maximum(left, parts), jnp.finfo(parts.dtype).tiny)
    return jnp.where(admissible(parts), squash.from_interval(shares, 0, 1), jnp.nan)


def admissible(parts: Array) -> Array:
    """Whether no part is negative and their sum is at most 1."""
    return (parts >= 0).all() & (parts.sum() <= 1 + 16 * jnp.finfo(parts.dtype).eps)


def parts_at_bounds(parts: Array) -> Array:
    """Which parts are 0, or help to make the sum 1."""
    return (parts <= NO_WEIGHT) | (parts.sum() >= 1 - BOUNDARY_MARGIN)


def reversion(parts: Array) -> Array:
    """1 - persistence, kept from 0. An intercept over this hardly depends on the persistence."""
    return jnp.maximum(1.01 - parts.sum(), 0.005)


def to_positive(free: Array, squash: Squash) -> Array:
    """A positive number of any size; the optimiser's map reaches 0."""
    if squash is OPEN:
        return jnp.exp(free)
    return 4 * _KNEE * jnp.sinh((free - math.log(_KNEE)) / 2) ** 2


def from_positive(value: Array, squash: Squash) -> Array:
    """The inverse of `to_positive`."""
    if squash is OPEN:
        return jnp.log(value)
    return 2 * jnp.arcsinh(jnp.sqrt(value / (4 * _KNEE))) + math.log(_KNEE)


def keep(value: Array, held: Array | None) -> Array:
    """`value`, overwritten by `held` wherever that is given and not NaN."""
    return value if held is None else jnp.where(jnp.isnan(held), value, held)


def with_total(total: Array, later: Array, held: Array | None) -> Array:
    """Weights that add up to `total`, from all but the first; the first that is free gives way."""
    weights = jnp.concatenate([(total - later.sum())[None], later])
    if held is None:
        return weights
    free, weights = jnp.isnan(held), keep(weights, held)
    return weights + jnp.where(free & (jnp.cumsum(free) == 1), total - weights.sum(), 0)


def start_shape(dist: str, like: Array) -> dict[str, Array]:
    """Starting values of the distribution's parameters, by name."""
    shape = {} if dist == "normal" else {"nu": jnp.full((), _START_NU[dist], like.dtype)}
    return {**shape, "skew": jnp.zeros((), like.dtype)} if dist == "skewt" else shape


def to_shape(dist: str, free: dict[str, Array], squash: Squash, held: Any) -> dict[str, Array]:
    """The distribution's parameters, by name."""
    shape = {}
    if dist != "normal":
        shape["nu"] = 1 / squash.to_interval(free["nu"], *_INVERSE_NU[dist])
    if dist == "skewt":
        shape["skew"] = squash.forward(free["skew"])
    return {name: keep(value, getattr(held, name, None)) for name, value in shape.items()}


def from_shape(dist: str, params: Any, squash: Squash) -> dict[str, Array]:
    """The inverse of `to_shape`."""
    free = {}
    if dist != "normal":
        free["nu"] = squash.from_interval(1 / params.nu, *_INVERSE_NU[dist])
    if dist == "skewt":
        free["skew"] = squash.inverse(params.skew)
    return free


def shape_at_bounds(dist: str, params: Any) -> dict[str, Array]:
    """Which of the distribution's parameters are at an end of their range."""
    flags = {}
    if dist != "normal":
        flags["nu"] = near_bounds(1 / params.nu, *_INVERSE_NU[dist])
    if dist == "skewt":
        flags["skew"] = near_bounds(params.skew, -1, 1)
    return flags
