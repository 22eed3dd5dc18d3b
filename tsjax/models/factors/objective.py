"""The search for a factor model's estimates.

A plain fit leaves the factors' level, scale and rotation free, and identifies them at the end. Its
coordinates are scaled as an EM step would scale them, and the spare ones speed up the directions
in which EM is slow (Liu, Rubin and Wu, 1998).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.models.factors.params import DynamicFactorParams, identified, least_variance
from tsjax.models.factors.starts import Start, principal_starts
from tsjax.models.sample import Sample
from tsjax.models.stationary_system import (
    RecursionObjective,
    Regression,
    regress_columns,
    regression_effects,
    whitening,
)
from tsjax.numerics.dense import cholesky, inverse
from tsjax.numerics.gaps import start_index
from tsjax.numerics.kalman_steps import factor_filter
from tsjax.numerics.state_space import product, times
from tsjax.numerics.systems import from_covariance, side_by_side, to_covariance
from tsjax.numerics.trees import flatten, split

_HALF = 0.5**0.5
# One start will do where the last factor's eigenvalue is so many times the next.
_CLEAR = 2.5


class Frame(NamedTuple):
    """One system, and the axes of its search."""

    y: Array
    exog: Array | None
    start: Array
    nobs: Array
    regression: Regression
    spread: Array  # (k,) the step in each column's own parameters
    root: Array  # (r, r) of the shocks' covariance at the first start
    lag_axes: Array  # (lags r, lags r)
    level_axes: Array  # (k, r) how the means follow the factors' level
    clearness: Array


class FactorObjective(RecursionObjective):
    """Exact maximum likelihood, from several starts."""

    reports_loglik = False  # beside a unit root, the identified form may have none
    cpu_lanes = 4  # each has a wide table, and they should stay in the cache

    def starts(self, y: Array, exog: Array | None, /) -> list[DynamicFactorParams]:
        regression, residuals = regress_columns(y, exog)
        mean, beta = regression.moved()
        found = principal_starts(residuals, self.model.factors, self.model.lags)[0]
        stack = jax.vmap(
            lambda x: identified(DynamicFactorParams(mean, x.loadings, x.sigma2, x.ar, beta), x.cov)
        )(found)
        return [_row(stack, i) for i in range(len(found.cov))]

    def step_sizes(self, params: Any, _y: Array, _exog: Array | None, /) -> Array:
        spread = jnp.sqrt(jnp.maximum(params.sigma2, 0.01))
        free, (k, r) = self.model.parameterization.unconstrain(params), params.loadings.shape
        loadings = jnp.broadcast_to(spread[:, None], (k, r))
        sizes = jax.tree.map(jnp.ones_like, free) | {"mean": spread, "sigma2": _HALF * spread}
        sizes |= {"diagonal": spread[:r], "below": loadings[np.tril_indices(k, -1, r)]}
        return jax.lax.stop_gradient(flatten(sizes)[0])

    def footprint(self, _gaps: bool | None, /) -> int:
        size = self.model.factors * max(self.model.lags, 1)
        return 2048 + 8 * size**2  # for a few dozen columns

    def prepare(self, sample: Sample, /) -> tuple[Frame, Array]:
        y, exog, r = sample.y, sample.exog, self.model.factors
        nobs = jnp.maximum(self.model.requirements.nobs(y), 1).astype(y.dtype)
        regression, residuals = regress_columns(y, exog)
        found, clearness = principal_starts(residuals, r, self.model.lags)
        first, identity = _row(found, 0), jnp.eye(r, dtype=y.dtype)
        spread = jnp.sqrt(first.unexplained * nobs / (~jnp.isnan(y)).sum(0).astype(y.dtype))
        root, lag_axes = cholesky(first.cov), whitening(first.moments)
        undo, undo_lags = inverse(root), inverse(lag_axes)
        drift = undo @ (identity - first.ar.sum(0))
        level_axes = first.loadings @ whitening(drift.T @ drift + identity / nobs).T
        frame = Frame(
            *(y, exog, start_index(y), nobs, regression),
            *(spread, root, lag_axes, level_axes, clearness),
        )

        def point_of(start: Start) -> Array:
            parts = (
                start.loadings / spread[:, None],
                jnp.sqrt(start.sigma2) / (_HALF * spread),
                undo @ side_by_side(start.ar) @ undo_lags,
                from_covariance(undo @ start.cov @ undo.T) / _HALF,
            )
            return jnp.pad(flatten(parts)[0], (0, sum(_sizes(frame)[len(parts) :])))

        return frame, jax.vmap(point_of)(found)

    def evaluate(self, point: Array, data: Frame, /) -> tuple[Array, Any]:
        params, cov = self._parts(point, data)
        y = data.y - params.mean[None] - regression_effects(params.beta, data.exog)
        recursion = factor_filter(params.ar, cov, params.loadings, params.sigma2, y)
        return -recursion.total(data.start) / data.nobs, ()

    def settled(self, _point: Array, _attempt: Array, data: Frame, /) -> Array:
        return data.clearness > _CLEAR

    def params_at(self, point: Array, data: Frame, /) -> DynamicFactorParams:
        return identified(*self._parts(point, data))

    def _parts(self, point: Array, data: Frame) -> tuple[DynamicFactorParams, Array]:
        """The parameters at `point`, not yet identified, and the covariance of the shocks."""
        (k, r), spread, root = data.level_axes.shape, data.spread, data.root
        loadings, deviations, table, shocks, own, common, slopes = split(point, _sizes(data))
        loadings = spread[:, None] * loadings.reshape(k, r)
        table = product(product(root, table.reshape(r, len(data.lag_axes))), data.lag_axes)
        ar = table.reshape(r, self.model.lags, r).transpose(1, 0, 2)
        cov = product(product(root, _off_singular(to_covariance(_HALF * shocks))), root.T)
        signal = (product(loadings, cov) * loadings).sum(1)
        sigma2 = (_HALF * spread * deviations) ** 2 + least_variance(signal)
        slopes = None if data.exog is None else spread[:, None] * slopes.reshape(k, -1)
        mean, beta = data.regression.moved(spread * own + times(data.level_axes, common), slopes)
        return DynamicFactorParams(mean, loadings, sigma2, ar, beta), cov


def _off_singular(cov: Array) -> Array:
    """A spare factor may do best with no shock of its own, which could not be identified."""
    share = 1e-8 if cov.dtype == jnp.float64 else 1e-5
    return cov + share * jnp.trace(cov) * jnp.eye(len(cov), dtype=cov.dtype)


def _sizes(frame: Frame) -> list[int]:
    """How many coordinates each part has, in the order of `_parts`."""
    (k, r), m = frame.level_axes.shape, 0 if frame.exog is None else frame.exog.shape[1]
    return [k * r, k, r * len(frame.lag_axes), r * (r + 1) // 2, k, r, k * m]


def _row(stack: Any, index: int) -> Any:
    return jax.tree.map(lambda leaf: leaf[index], stack)
