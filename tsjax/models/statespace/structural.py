"""Harvey's structural models: a level, a slope and a season that each move at random."""

import abc
import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tsjax.data.arguments import check_period
from tsjax.models.base import all_false
from tsjax.models.pure import pure
from tsjax.models.statespace.components import Components
from tsjax.models.statespace.kalman_model import KalmanModel
from tsjax.models.units import (
    Units,
    positive_variance,
    regressor_scale,
    spread_or_size,
    typical_size,
    zero_if_noise,
)
from tsjax.numerics.gaps import fill_forward, observed_mean
from tsjax.numerics.least_squares import least_squares
from tsjax.numerics.state_space import Chain

_VARIANCES = ("sigma2_irregular", "sigma2_level", "sigma2_slope", "sigma2_seasonal")
# A disturbance that is summed more often matters at a smaller size. For each variance: the step of
# its square root in a search, and the share of the total below which it counts as zero.
_STEPS = (0.5, 0.5, 0.1, 0.3)
_NEGLIGIBLE = (1e-6, 1e-8, 1e-11, 1e-8)
# Ratios of the variances to search from. The optima differ in what explains the trend.
_RATIOS = np.array([[1, 0.5, 1e-3, 0.05], [1, 1e-3, 1e-5, 0.01], [1, 0.02, 0.05, 0.2]])


class StructuralParams(eqx.Module):
    """The variances of the disturbances, with None for a component that the model lacks.

    Attributes:
        sigma2_irregular: Of the noise around the signal.
        sigma2_level, sigma2_slope, sigma2_seasonal: Of one step of each component.
        beta: (m,) coefficients of the regressors; None without any.
    """

    sigma2_irregular: Array
    sigma2_level: Array
    sigma2_slope: Array | None = None
    sigma2_seasonal: Array | None = None
    beta: Array | None = None


class _Structural(KalmanModel):
    @property
    @abc.abstractmethod
    def _components(self) -> Components: ...

    @pure
    def init(self, y: Array, *, exog: Array | None = None) -> StructuralParams:
        """Variances in typical ratios, scaled to the data, and generalised least squares."""
        start = self._scaled_to_data(_RATIOS[0], y, exog)
        return self._map_variances(lambda v: positive_variance(v, typical_size(y)), start)

    def constrain(self, free: StructuralParams) -> StructuralParams:
        """Variances from their logarithms."""
        return self._map_variances(jnp.exp, free)

    def unconstrain(self, params: StructuralParams) -> StructuralParams:
        """The inverse of `constrain`."""
        return self._map_variances(jnp.log, params)

    @property
    def _names(self) -> tuple[str, ...]:
        return _VARIANCES[: 1 + self._components.count]

    def _variances(self, params: StructuralParams) -> Array:
        return jnp.stack([getattr(params, name) for name in self._names])

    def _map_variances(self, function: Any, params: StructuralParams) -> StructuralParams:
        changed = {name: function(getattr(params, name)) for name in self._names}
        return dataclasses.replace(params, **changed)

    def _params(self, variances: Any, beta: Array | None = None) -> StructuralParams:
        return StructuralParams(**dict(zip(self._names, variances, strict=False)), beta=beta)

    def _chain(
        self, params: StructuralParams, time: Array, exog: Array | None, dtype: Any
    ) -> Chain:
        regression = jnp.zeros(len(time), dtype)
        if exog is not None and params.beta is not None:
            regression = (exog * params.beta[None]).sum(1)
        variances = self._variances(params).astype(dtype)
        return self._components.chain(jnp.where(variances < 0, jnp.nan, variances), regression)

    def _scaled_to_data(self, ratios: Any, y: Array, exog: Array | None) -> StructuralParams:
        """The best scale and coefficients for variances in these `ratios`."""
        ratios = jnp.asarray(ratios, y.dtype)

        def whiten(column: Array) -> Array:
            run = self._run(self._params(ratios), jnp.where(jnp.isnan(y), jnp.nan, column), None)
            error, variance = run.steps.updates[:2]
            deviation = jnp.sqrt(jnp.where(run.counted, variance, 1))
            return jnp.where(run.counted, error / deviation, jnp.nan)[:, 0]

        size = typical_size(y)
        columns = (y / size)[:, None] if exog is None else jnp.column_stack([y / size, exog])
        white = jax.vmap(whiten, 1, 1)(columns)
        fitted = least_squares(white[:, 1:], white[:, 0])
        scale = zero_if_noise(fitted.rss / jnp.maximum(fitted.nobs, 1).astype(y.dtype))
        return self._params(size**2 * scale * ratios, None if exog is None else size * fitted.coef)

    def _starts(self, y: Array, exog: Array | None, /) -> list[StructuralParams]:
        ratios = _RATIOS[: 2 + self._components.slope]
        starts = jax.vmap(lambda one: self._scaled_to_data(one, y, exog))(ratios)
        return [jax.tree.map(lambda leaf, i=i: leaf[i], starts) for i in range(len(ratios))]

    def _step_sizes(self, params: StructuralParams, y: Array, exog: Array | None, /) -> Array:
        spread = jnp.sqrt(self._variances(params).sum())
        sizes = jnp.asarray(_STEPS[: len(self._names)], y.dtype)
        if exog is not None:
            changes = self._components.changes(jnp.where(jnp.isnan(y)[:, None], jnp.nan, exog))
            sizes = jnp.concatenate([sizes, 2 / typical_size(changes)])
        return lax.stop_gradient(sizes * jnp.where(spread > 0, spread, 1))

    def _min_observations(self, _columns: int, n_exog: int, /) -> int:
        components = self._components
        return max(components.size + len(self._names) + n_exog, 2 * components.period)

    def _design(self, exog: Any, /) -> tuple[Any, int]:
        xp, own = exog.__array_namespace__(), self._components.fixed_terms(exog.shape[1])
        own = xp.broadcast_to(xp.asarray(own, dtype=exog.dtype), (len(exog), *own.shape))
        return xp.concatenate([own, exog], axis=2), own.shape[2]

    def _counted(self, y: Array, /) -> Array:
        return self._counted_under(self._params(jnp.ones(4, y.dtype)), y, None)

    def _units(self, y: Array, exog: Array | None, /) -> Units:
        changes = self._components.changes(fill_forward(y))
        return Units(observed_mean(y), spread_or_size(changes, y), regressor_scale(exog, y))

    def _rescale(self, params: StructuralParams, units: Units, /) -> StructuralParams:
        beta = None if params.beta is None else units.scale * params.beta / units.exog_scale
        return self._params(units.scale**2 * self._variances(params), beta)

    def _footprint(self, _gaps: bool | None, /) -> int:
        size = self._components.size
        return 16 + 2 * min(size, 32) * (size + 4)

    def _fold(self, free: StructuralParams, /) -> StructuralParams:
        return self._map_variances(jnp.square, free)

    def _unfold(self, params: StructuralParams, /) -> StructuralParams:
        return self._map_variances(jnp.sqrt, params)

    def _on_boundary(self, params: StructuralParams, /) -> StructuralParams:
        total = self._variances(params).sum()
        shares = zip(self._names, _NEGLIGIBLE, strict=False)
        marks = {name: getattr(params, name) <= share * total for name, share in shares}
        return dataclasses.replace(all_false(params), **marks)

    def _fits_exactly(self, params: StructuralParams, /) -> Array:
        return self._variances(params).sum() == 0

    def _arma_df(self, _params: Any, /) -> int:
        return self._components.count  # the ratios of the variances


class LocalLevel(_Structural):
    """A random walk observed with noise, plus any regression. The state is the level."""

    @property
    def _components(self) -> Components:
        return Components(slope=False)


class LocalLinearTrend(_Structural):
    """A level whose slope is a random walk too. The states are the level and the slope."""

    @property
    def _components(self) -> Components:
        return Components(slope=True)


class BasicStructural(_Structural):
    """A local linear trend plus seasonal effects whose sum over `period` steps is noise.

    The states that are reported are the level, the slope and the current seasonal effect.
    """

    period: int = eqx.field(static=True)

    def __init__(self, period: int) -> None:
        self.period = check_period(period, seasonal=True)

    @property
    def _components(self) -> Components:
        return Components(slope=True, period=self.period)
