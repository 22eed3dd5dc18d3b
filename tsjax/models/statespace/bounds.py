"""Bounds on the named leaves of a user's parameters."""

import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from tsjax.models.methods import named_leaves
from tsjax.numerics.constraints import FOLDED, OPEN, near_bounds

Bounds = tuple[tuple[str, tuple[float, float]], ...]

# A one-sided bound has no range, so nearness is judged against the other such parameters.
_NEAR = 1e-8


def read_bounds(bounds: Any) -> Bounds:
    """`{name: (low, high)}` in hashable form, with infinity for None."""
    if not isinstance(bounds, Mapping | tuple):
        raise ValueError(f"bounds must be like {{'sigma2': (0, None)}}, not {bounds!r}.")
    found = []
    for name, pair in dict(bounds).items():
        sides = tuple(pair) if isinstance(pair, tuple | list) else ()
        low = high = math.nan
        if len(sides) == 2 and all(side is None or isinstance(side, Real) for side in sides):
            low = -math.inf if sides[0] is None else float(sides[0])
            high = math.inf if sides[1] is None else float(sides[1])
        if not low < high:
            raise ValueError(
                f"bounds[{name!r}] must be (low, high) with low < high and None for an open side, "
                f"not {pair!r}. To hold a parameter, pass fixed= to tj.fit."
            )
        if math.isfinite(low) or math.isfinite(high):
            found.append((name, (low, high)))
    return tuple(sorted(found))


def map_bounded(
    bounds: Bounds,
    tree: Any,
    bounded: Callable[[Array, float, float], Array],
    other: Callable[[Array], Array] = lambda leaf: leaf,
) -> Any:
    """`bounded(leaf, low, high)` for the leaves with bounds, and `other(leaf)` for the rest."""
    leaves, limits = named_leaves(tree), dict(bounds)
    for name in limits.keys() - leaves.keys():
        raise ValueError(f"bounds names {name!r}, but the parameters are {', '.join(leaves)}.")
    return jax.tree.structure(tree).unflatten(
        bounded(leaf, *limits[name]) if name in limits else other(leaf)
        for name, leaf in leaves.items()
    )


def within(bounds: Bounds, free: Any, *, folded: bool) -> Any:
    """Parameters inside their bounds; if `folded`, a finite `free` can reach them."""

    def one(x: Array, low: float, high: float) -> Array:
        if math.isfinite(high - low):
            return (FOLDED if folded else OPEN).to_interval(jnp.asarray(x), low, high)
        # A square near the bound, and an exponential far from it, where a poor start may lie.
        distance = jnp.sinh(x) ** 2 if folded else jnp.exp(x)
        return low + distance if math.isfinite(low) else high - distance

    return map_bounded(bounds, free, one)


def released(bounds: Bounds, params: Any, *, folded: bool) -> Any:
    """The inverse of `within`."""

    def one(value: Array, low: float, high: float) -> Array:
        if math.isfinite(high - low):
            return (FOLDED if folded else OPEN).from_interval(jnp.asarray(value), low, high)
        distance = jnp.minimum(value - low, high - value)
        return jnp.arcsinh(jnp.sqrt(distance)) if folded else jnp.log(distance)

    return map_bounded(bounds, params, one)


def stretched(bounds: Bounds, params: Any, factor: Array) -> Any:
    """`params`, with those that have one bound `factor` times as far from it."""

    def one(value: Array, low: float, high: float) -> Array:
        bound = low if math.isfinite(low) else high
        return value if math.isfinite(high - low) else bound + factor * (value - bound)

    return map_bounded(bounds, params, one)


def at_bounds(bounds: Bounds, params: Any) -> Any:
    """A tree like `params`, true for entries at a bound."""
    leaves, largest = named_leaves(params), 0.0
    for name, (low, high) in bounds:
        if math.isinf(high - low):
            distance = jnp.minimum(leaves[name] - low, high - leaves[name])
            largest = jnp.maximum(largest, distance.max(initial=0))

    def one(value: Array, low: float, high: float) -> Array:
        if math.isfinite(high - low):
            return near_bounds(value, low, high)
        return jnp.minimum(value - low, high - value) <= _NEAR * largest

    return map_bounded(bounds, params, one, lambda leaf: jnp.zeros(jnp.shape(leaf), bool))
