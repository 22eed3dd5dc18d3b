"""What TAR and STAR share: each observation follows a weighted mean of autoregressions."""

import abc
from collections.abc import Iterator, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from tsjax.batching.status import Fault, Status
from tsjax.data.arguments import Levels, check_levels, positive_int
from tsjax.models.base import Model
from tsjax.models.methods import Gives, model_method, on_fit_giving
from tsjax.models.parameterization import (
    Parameterization,
    forecast_explodes,
)
from tsjax.models.predictions import Filtered, Forecast, simulated_forecast
from tsjax.models.report import Report
from tsjax.models.requirements import Requirements
from tsjax.models.threshold.layout import Layout, Rows
from tsjax.models.threshold.paths import Dynamics, stratified_normals
from tsjax.models.threshold.units import CentredUnits, centred_units, rescale_regimes
from tsjax.models.units import rounding_noise
from tsjax.numerics.gaps import branch_on_gaps
from tsjax.numerics.gaussian import gaussian_terms

_BURN_IN = 500
_PATHS_CHECKED = 64


class AbstractRegimeModel(Model):
    """The likelihood is conditional: a value counts if it and the lags in use were observed."""

    order: eqx.AbstractVar[int | tuple[int, ...]]
    delay: eqx.AbstractVar[int | tuple[int, ...]]
    outside: eqx.AbstractVar[bool]
    regimes: eqx.AbstractVar[int]

    @abc.abstractmethod
    def _shares(self, params: Any, z: Array, /) -> Array:
        """The weight of each regime, (n, regimes), at values `z` (n,) of the threshold variable."""

    @abc.abstractmethod
    def _fewest_rows(self, widths: list[int], /) -> int:
        """The fewest rows that can fit regimes with these numbers of coefficients."""

    @model_method
    def loglik_terms(self, params: Any, y: Array, *, exog: Array | None = None) -> Array:
        """Each time point's share of the log-likelihood, (T,); 0 where it or a lag is missing."""
        rows, z = self._rows(params, y, exog)
        return gaussian_terms(rows.y, *self._moments(params, rows.x, z), rows.counted)

    @model_method
    def filter(self, params: Any, y: Array, *, exog: Array | None = None) -> Filtered:
        """One-step predictions, NaN where a lag is missing. The state is the last values of `y`."""
        rows, z = self._rows(params, y, exog)
        mean, variance = (
            jnp.where(rows.known, moment, jnp.nan) for moment in self._moments(params, rows.x, z)
        )
        memory = self._layout.memory
        state = jnp.pad(y, (memory, 0), constant_values=jnp.nan)[len(y) :]
        return Filtered(mean, variance, y - mean, state)

    @on_fit_giving(Gives.DYNAMICS)
    @model_method
    def regime_weights(self, params: Any, y: Array, *, exog: Array | None = None) -> Array:
        """The weight of each regime at each time, (T, regimes); NaN where a lag is missing."""
        rows, z = self._rows(params, y, exog)
        return jnp.where(rows.known[:, None], self._shares(params, z), jnp.nan)

    @on_fit_giving(Gives.DYNAMICS)
    @model_method
    def regime(self, params: Any, y: Array, *, exog: Array | None = None) -> Array:
        """The regime, from 0, with most weight at each time, (T,); NaN where a lag is missing."""
        rows, z = self._rows(params, y, exog)
        return jnp.where(rows.known, jnp.argmax(self._shares(params, z), axis=1), jnp.nan)

    @model_method
    def forecast(
        self,
        params: Any,
        y: Array,
        h: int,
        *,
        level: Levels = (80, 95),
        exog: Array | None = None,
        key: Array | None = None,
        paths: int = 2000,
    ) -> Forecast:
        """Forecasts from `paths` simulated paths; the same `key`, or none, gives the same result.

        The mean and variance average those of each step given the path so far, so the first step's
        are exact. `exog` has T + h rows.
        """
        paths = positive_int(paths, "paths", 2)
        draw = stratified_normals(key, paths, y.dtype)
        dynamics = self._dynamics(params)
        before, after = _split_time(dynamics.inputs(exog, jnp.pad(y, (0, h))), len(y))

        def with_gaps() -> tuple[Array, Array]:
            # Steps count from the last observation, so a gap at the end is a longer horizon.
            skipped = jnp.argmax(~jnp.isnan(y[::-1]))
            past = dynamics.bridge(y, before, lambda row: draw(row - len(y) + skipped), paths)
            return past, jax.vmap(draw)(skipped + jnp.arange(h))

        def complete() -> tuple[Array, Array]:
            return dynamics.latest(y, len(y), paths), jax.vmap(draw)(jnp.arange(h))

        past, shocks = branch_on_gaps(y, with_gaps, complete)
        steps = dynamics.run(past, after, shocks)
        sample = simulated_forecast(steps.values.T, check_levels(level))
        variance = steps.mean.var(1) + steps.variance.mean(1)
        return Forecast(steps.mean.mean(1), variance, sample.lower, sample.upper)

    @model_method
    def extend(self, params: Any, y: Array, shocks: Array, *, exog: Array | None = None) -> Array:
        """The values that follow `y` under standardised `shocks` (h,); gaps get no shock."""
        dynamics = self._dynamics(params)
        before, after = _split_time(dynamics.inputs(exog, jnp.concatenate([y, shocks])), len(y))
        past = branch_on_gaps(
            y,
            lambda: dynamics.bridge(y, before, lambda _: jnp.zeros(1, y.dtype), 1),
            lambda: dynamics.latest(y, len(y), 1),
        )
        return dynamics.run(past, after, shocks[:, None]).values[:, 0]

    @model_method
    def simulate(self, params: Any, key: Array, n: int, *, exog: Array | None = None) -> Array:
        """A sample path (n,), after a burn-in during which `exog` stays at its first row."""
        dynamics = self._dynamics(params)
        shocks = jax.random.normal(key, (_BURN_IN + n,), params.intercept.dtype)
        exog = None if exog is None else jnp.pad(exog, ((_BURN_IN, 0), (0, 0)), mode="edge")
        start = params.intercept[:1] if self.outside else params.thresholds[:1]
        past = jnp.tile(start, (1, max(self._layout.memory, 1)))
        steps = dynamics.run(past, dynamics.inputs(exog, shocks), shocks[:, None])
        return steps.values[_BURN_IN:, 0]

    @property
    def requirements(self) -> Requirements:
        return Requirements(
            min_observations=self._min_observations,
            faults=self._faults,
            design=self._design,
            counted=self._counted,
            pads=True,
            branches_on_gaps=True,
        )

    @property
    def report(self) -> Report:
        return RegimeReport(self)

    @property
    def _layout(self) -> Layout:
        orders = self.order if isinstance(self.order, tuple) else (self.order,) * self.regimes
        delays = self.delay if isinstance(self.delay, tuple) else (self.delay,)
        return Layout(orders, delays, self.outside)

    def _rows(self, params: Any, y: Array, exog: Array | None) -> tuple[Rows, Array]:
        """The regression, and the threshold variable at the delay of `params`."""
        rows = self._layout.rows(y, exog)
        return rows, rows.z[:, self._layout.delay_index(params.delay)]

    def _moments(self, params: Any, x: Array, z: Array) -> tuple[Array, Array]:
        shares = self._shares(params, z)
        means = (x[:, None] * self._layout.stack(params)[None]).sum(2)
        variances = jnp.broadcast_to(params.sigma2, shares.shape)
        return (shares * means).sum(1), (shares * variances).sum(1)

    def _dynamics(self, params: Any) -> Dynamics:
        return Dynamics(self._layout, params, self._moments)

    def _free_regimes(self, params: Any) -> dict[str, Any]:
        """The free form of the fields that TAR and STAR treat alike."""
        return {
            "intercept": params.intercept,
            "ar": jnp.asarray(params.ar)[self._layout.ar_mask],
            "sigma2": jnp.log(params.sigma2),
            "beta": params.beta,
            "delay": params.delay,
        }

    def _bound_regimes(self, free: dict[str, Any], *, whole_delay: bool) -> dict[str, Any]:
        """The inverse of `_free_regimes`."""
        layout, ar, delay = self._layout, jnp.asarray(free["ar"]), free["delay"]
        if whole_delay and delay is not None:
            nearest = layout.delay_at(layout.delay_index(delay), delay.dtype)
            delay = nearest + (delay - lax.stop_gradient(delay))
        return {
            "intercept": free["intercept"],
            "ar": jnp.zeros(layout.ar_mask.shape, ar.dtype).at[layout.ar_mask].set(ar),
            "sigma2": jnp.exp(free["sigma2"]),
            "beta": free["beta"],
            "delay": delay,
        }

    def _rows_needed(self, n_exog: int) -> int:
        regressors = self._layout.count_regressors(n_exog)
        return self._fewest_rows([1 + order + regressors for order in self._layout.orders])

    def _min_observations(self, _columns: int, n_exog: int, /) -> int:
        return self._layout.memory + self._rows_needed(n_exog)

    def _faults(self, y: Any, exog: Any, /) -> Iterator[Fault]:
        xp = y.__array_namespace__()
        seen = ~xp.isnan(y)
        usable = (seen & self._layout.has_lags(seen)).sum(1)
        needed = self._rows_needed(0 if exog is None else exog.shape[2])
        message = (
            "its gaps leave {detail} values whose lags were all observed, where at least "
            f"{needed} are needed. Use a longer series, or a lower order and delay"
        )
        yield Fault(Status.TOO_SHORT, usable < needed, message, usable)
        if self.outside and exog is not None:
            z = exog[:, :, 0]
            flat = xp.where(seen, z, -xp.inf).max(1) == xp.where(seen, z, xp.inf).min(1)
            message = "its threshold variable, {regressor}, is constant. Use one that varies"
            yield Fault(Status.BAD_REGRESSORS, flat, message, xp.zeros_like(usable))

    def _design(self, exog: Any, /) -> tuple[Any, int]:
        # The constant takes the place of an outside variable, which may also be a regressor.
        xp = exog.__array_namespace__()
        parts = [exog[:, :, :1] * 0 + 1, exog[:, :, int(self.outside) :]]
        return xp.concatenate(parts, axis=2), 1 - self.outside

    def _counted(self, y: Array, /) -> Array:
        return ~jnp.isnan(y) & self._layout.has_lags(~jnp.isnan(y))


class RegimeParameterization(Parameterization):
    """Centred units. No regime has to be stationary."""

    can_explode = True

    def units(self, y: Array, exog: Array | None, /) -> CentredUnits:
        return centred_units(y, exog)

    def rescale(self, params: Any, units: CentredUnits, /) -> Any:
        return rescale_regimes(params, units, self.model.outside)

    def fits_exactly(self, params: Any, /) -> Array:
        return is_noise(params.sigma2).all()

    def explodes(self, params: Any, y: Array, exog: Array | None, /) -> Array:
        return forecast_explodes(self.model, params, y, exog, paths=_PATHS_CHECKED)

    def arma_df(self, _params: Any, _held: Any, /) -> int:
        return self.model._layout.order


class RegimeReport(Report):
    """An outside threshold variable is no regressor."""

    def regressors(self, n_exog: int, /) -> dict[str, Sequence[int]]:
        return {"beta": range(int(self.model.outside), n_exog)}


def is_noise(sigma2: Array) -> Array:
    """Whether a variance in standard units is no more than that of rounding errors."""
    return sigma2 <= 4 * rounding_noise(sigma2.dtype) ** 2


def _split_time(inputs: Any, length: int) -> tuple[Any, Any]:
    return jax.tree.map(lambda x: x[:length], inputs), jax.tree.map(lambda x: x[length:], inputs)
