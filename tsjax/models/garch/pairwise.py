"""The second step of a two-step DCC: correlation targeting, and a likelihood of pairs.

The composite likelihood (Pakel, Shephard, Sheppard and Engle, 2021) is the mean over all pairs of
columns of their bivariate likelihoods. It factors no matrix, so a pair is a lane of a kernel.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tsjax.models.base import Model
from tsjax.models.garch import domain
from tsjax.models.garch.correlation import normalize
from tsjax.models.garch.dcc_estimation import start_weights
from tsjax.models.objective import Objective
from tsjax.models.parameterization import Parameterization
from tsjax.models.requirements import Requirements
from tsjax.models.units import Units
from tsjax.numerics import dense
from tsjax.numerics.constraints import FOLDED, OPEN, Squash
from tsjax.numerics.gaps import branch_on_gaps, known_gaps, split_missing
from tsjax.numerics.polynomials import resize
from tsjax.numerics.steps import summed_scan

_PAIRS_AT_ONCE = 64
_LEAST_EIGENVALUE = 1e-3


class PairParams(NamedTuple):
    """What the second step estimates, as in `DCCParams`."""

    alpha: Array
    beta: Array
    nu: Array | None


def target(z: Array) -> Array:
    """The correlation matrix (k, k), around 0, of standardised residuals (T, k).

    With gaps each pair uses the rows that it shares, and the result is made positive definite.
    """
    values, seen = split_missing(z)

    def by_pairs() -> Array:
        squares = (values**2).T @ seen.astype(z.dtype)
        sizes = squares * squares.T
        found = values.T @ values * lax.rsqrt(jnp.where(sizes > 0, sizes, 1))
        least = dense.eigh(lax.stop_gradient(found))[1]
        roots = (least * (found @ least)).sum(0)
        return normalize(
            found + (least * jnp.maximum(_LEAST_EIGENVALUE - roots, 0)[None]) @ least.T
        )

    return branch_on_gaps(z, by_pairs, lambda: normalize(values.T @ values))


class PairwiseCorrelations(Model):
    """The DCC recursion of standardised residuals (T, k), judged two columns at a time."""

    p: int
    q: int
    dist: str

    def init(self, y: Array, *, exog: Array | None = None) -> PairParams:
        """Typical weights for daily returns."""
        return self.objective.starts(y, exog)[0]

    def constrain(self, free: dict[str, Array], squash: Squash = OPEN) -> PairParams:
        """Weights that add up to less than 1."""
        parts, shape = (
            domain.to_parts(free["parts"], squash),
            domain.to_shape(self.dist, free, squash, None),
        )
        return PairParams(parts[: self.p], parts[self.p :], shape.get("nu"))

    def unconstrain(self, params: PairParams, squash: Squash = OPEN) -> dict[str, Array]:
        """The inverse of `constrain`."""
        parts = domain.from_parts(jnp.concatenate(params[:2]), squash)
        return {"parts": parts, **domain.from_shape(self.dist, params, squash)}

    def loglik(self, params: PairParams, y: Array, *, exog: Array | None = None) -> Array:
        """The composite log-likelihood."""
        del exog

        def total(step: Callable[..., Any], state: Any, rows: Any, _first: Array) -> Array:
            return lax.scan(step, state, rows)[1].sum()

        return _composite(total, params, jnp.asarray(y), masked=True)

    @property
    def requirements(self) -> Requirements:
        return Requirements(ndim=2, pads=True, branches_on_gaps=True)

    @property
    def parameterization(self) -> Parameterization:
        return _PairwiseParameterization(self)

    @property
    def objective(self) -> Objective:
        return _PairwiseObjective(self)


class _PairwiseParameterization(Parameterization):
    def units(self, y: Array, _exog: Array | None, /) -> Units:
        return Units(jnp.zeros(y.shape[1], y.dtype), jnp.ones(y.shape[1], y.dtype))

    def constrain(self, free: Any, _held: Any = None, /) -> PairParams:
        return self.model.constrain(free, FOLDED)

    def unconstrain(self, params: PairParams, /) -> Any:
        return self.model.unconstrain(params, FOLDED)

    def on_boundary(self, params: PairParams, /) -> PairParams:
        parts = domain.parts_at_bounds(jnp.concatenate(params[:2]))
        nu = domain.shape_at_bounds(self.model.dist, params).get("nu")
        return PairParams(parts[: self.model.p], parts[self.model.p :], nu)


class _PairwiseObjective(Objective):
    def starts(self, y: Array, _exog: Array | None, /) -> list[PairParams]:
        nu = domain.start_shape(self.model.dist, y).get("nu")
        return [PairParams(*x, nu) for x in start_weights(self.model.p, self.model.q, y)]

    def step_sizes(self, params: PairParams, y: Array, _exog: Array | None, /) -> Array:
        return jnp.full(sum(leaf.size for leaf in jax.tree.leaves(params)), 3, y.dtype)

    def footprint(self, _gaps: bool | None, /) -> int:
        return 16 * _PAIRS_AT_ONCE

    def loglik(self, params: PairParams, y: Array, _exog: Any, _weights: Any, /) -> Array:
        return _composite(summed_scan, params, y, masked=known_gaps.value is not False)


def _composite(total: Callable[..., Array], params: PairParams, z: Array, masked: bool) -> Array:
    """The mean over pairs of `total(step, state, rows, first)`, a block of pairs at a time."""
    pairs = np.column_stack(np.triu_indices(z.shape[1], 1))
    lanes = min(len(pairs), _PAIRS_AT_ONCE)
    positions = np.arange(-(-len(pairs) // lanes) * lanes).reshape(-1, lanes)
    shares = jnp.asarray((positions < len(pairs)) / len(pairs), z.dtype)
    correlation, first = target(z), jnp.argmax(~jnp.isnan(z).all(1))
    rest = jnp.zeros(max(len(params.alpha), len(params.beta)), z.dtype)

    def one(center: Array, x: Array, y: Array) -> Array:
        return total(lambda *args: _step(params, center, masked, *args), (rest,) * 3, (x, y), first)

    def block(pairs: Array) -> Array:
        left, right = pairs.T
        return jax.vmap(one, (0, 1, 1))(correlation[left, right], z[:, left], z[:, right])

    return (shares * lax.map(block, jnp.asarray(pairs[positions % len(pairs)]))).sum()


def _step(
    params: PairParams, center: Array, masked: bool, state: Any, row: Any
) -> tuple[Any, Array]:
    """`correlation.Dynamics` for two columns: the state holds Q's diagonal, then its corner."""
    (x, y), (alpha, beta) = row, (resize(w, len(state[0])) for w in params[:2])
    r = (center + state[2][0]) * lax.rsqrt((1 + state[0][0]) * (1 + state[1][0]))
    unexplained, extra = 1 - r * r, (0, 0, 0)
    if masked:
        (x, has_x), (y, has_y) = split_missing(x), split_missing(y)
        x, y = jnp.where(has_x, x, r * y), jnp.where(has_y, y, r * x)
        unknown = jnp.where(has_x | has_y, unexplained, 1)
        extra = (
            jnp.where(has_x, 0, unknown),
            jnp.where(has_y, 0, unknown),
            jnp.where(has_x | has_y, 0, r),
        )
    news = (x * x + extra[0] - 1, y * y + extra[1] - 1, x * y + extra[2] - center)
    after = tuple(
        resize(s[1:], len(s)) + alpha * n + beta * s[0] for s, n in zip(state, news, strict=True)
    )
    distance, nu = (x * x - 2 * r * x * y + y * y) / unexplained, params.nu
    if nu is None:
        fall = distance / 2
    else:
        fall = (nu + 2) / 2 * jnp.log1p(distance / (nu - 2)) + jnp.log1p(-2 / nu)
    density = -math.log(2 * math.pi) - jnp.log(unexplained) / 2 - fall
    return after, jnp.where(jnp.isnan(row[0] + row[1]), 0, density) if masked else density
