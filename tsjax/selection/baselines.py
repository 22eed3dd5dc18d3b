"""The simple forecasts that any model should beat."""

from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tsjax.data.arguments import Levels, positive_int
from tsjax.models.pure import pure
from tsjax.models.results import Filtered, Forecast, gaussian_forecast, safe_sqrt
from tsjax.numerics.gaps import observed_mean, shift, split_missing
from tsjax.selection.closed_form import ClosedForm, zero_if_rounding


class BaselineParams(eqx.Module):
    """The estimates of `Naive`, `SeasonalNaive`, `Drift` or `Mean`.

    Attributes:
        sigma2: The variance of a one-step error, with the degrees of freedom subtracted.
        mean: The mean, or the drift per step; None for the naive forecasts.
        mean_variance: The variance of that estimate, which widens the intervals.
    """

    sigma2: Any
    mean: Any = None
    mean_variance: Any = None


class _Baseline(ClosedForm):
    _has_mean: ClassVar[bool] = False

    def _template(self, _n_exog: int, /) -> BaselineParams:
        return BaselineParams(*[np.zeros(())] * (3 if self._has_mean else 1))

    def _shown(self, params: BaselineParams, /) -> dict[str, Any]:
        return ({"mean": params.mean} if self._has_mean else {}) | {"sigma2": params.sigma2}


class _Walk(_Baseline):
    """y[t] = y[t - lag] + drift + error."""

    @property
    def _lag(self) -> int:
        return 1

    @pure
    def filter(self, params: BaselineParams, y: Array, *, exog: None = None) -> Filtered:
        """One-step predictions; NaN until there is a value to repeat. There is no state."""
        source, steps = _repeated(y, self._lag)
        drift = 0 if params.mean is None else params.mean * steps
        mean = jnp.where(steps > 0, source + drift, jnp.nan)
        return Filtered(mean, jnp.where(steps > 0, params.sigma2 * steps, jnp.nan), y - mean, None)

    @pure
    def forecast(
        self,
        params: BaselineParams,
        y: Array,
        h: int,
        *,
        level: Levels = (80, 95),
        exog: None = None,
    ) -> Forecast:
        """Means and variances (h,), with normal intervals."""
        mean, variance, steps = self._ahead(params, y, h)
        if params.mean_variance is not None:
            variance += params.mean_variance * steps**2
        return gaussian_forecast(mean, variance, level)

    @pure
    def extend(
        self, params: BaselineParams, y: Array, shocks: Array, *, exog: None = None
    ) -> Array:
        """The h values that follow `y` if the standardised one-step errors are `shocks` (h,)."""
        mean, variance, _ = self._ahead(params, y, len(shocks))
        errors = safe_sqrt(variance - shift(variance, self._lag, 0)) * shocks
        return mean + _by_season(errors, self._lag).cumsum(0).ravel()[: len(shocks)]

    def _ahead(self, params: BaselineParams, y: Array, h: int) -> tuple[Array, Array, Array]:
        """Means, variances given the parameters, and lags since the value that is repeated."""
        padded = jnp.pad(y, (0, h), constant_values=jnp.nan)
        mean, steps = (part[-h:] for part in _repeated(padded, self._lag))
        variance = params.sigma2 * steps
        if self._lag > 1:
            # A season that was never observed may lie as far from the last value as the others do.
            last = _repeated(padded, 1)[0][-1]
            values, seen = split_missing(y)
            spread = jnp.where(seen, (values - last) ** 2, 0).sum() / seen.sum()
            cycles = (1 + jnp.arange(h) // self._lag).astype(y.dtype)
            mean = jnp.where(steps > 0, mean, last)
            variance = jnp.where(steps > 0, variance, spread + params.sigma2 * cycles)
        return mean if params.mean is None else mean + params.mean * steps, variance, steps

    def _counted(self, y: Array, /) -> Array:
        return ~jnp.isnan(y) & (_repeated(y, self._lag)[1] > 0)


class Naive(_Walk):
    """The last observed value, with the intervals of a random walk."""

    def _solve(self, y: Array, _exog: None, /) -> tuple[BaselineParams, int, bool]:
        return BaselineParams(_walk_variance(y, 1)), 1, False


class SeasonalNaive(_Walk):
    """The last value observed in the same season, with the intervals of a seasonal random walk.

    Args:
        period: The length of a season.
    """

    period: int = eqx.field(static=True)

    def __init__(self, period: int) -> None:
        self.period = positive_int(period, "period")

    @property
    def _lag(self) -> int:
        return self.period

    def _solve(self, y: Array, _exog: None, /) -> tuple[BaselineParams, int, Array]:
        counts = _by_season(~jnp.isnan(y), self.period).sum(0)
        repeats = counts.max() > 1
        sigma2 = jnp.where(repeats, _walk_variance(y, self.period), _walk_variance(y, 1))
        return BaselineParams(sigma2), 1, ~repeats | (counts.min() == 0)

    def _fallback_words(self, _fit: Any, /) -> str:
        return (
            "it lacks a season, or repeats none. A season never observed gets the naive forecast, "
            "the last value, and with no repeat the variance is the naive forecast's"
        )


class Drift(_Walk):
    """The line through the first and last observed values: a random walk with drift."""

    _has_mean: ClassVar[bool] = True

    def _solve(self, y: Array, _exog: None, /) -> tuple[BaselineParams, Array, Array]:
        changes, steps = _changes(y, 1)
        count, span = (steps > 0).sum(), jnp.maximum(steps.sum(), 1)
        short = count < 2  # one change would give a drift with no error
        drift = jnp.where(short, 0, changes.sum() / span)
        squares = ((changes - drift * steps) ** 2 / jnp.maximum(steps, 1)).sum()
        sigma2 = zero_if_rounding(squares / jnp.maximum(count - 1, 1), y)
        return BaselineParams(sigma2, drift, jnp.where(short, 0, sigma2 / span)), 2 - short, short

    def _fallback_words(self, _fit: Any, /) -> str:
        return "a drift needs 3 observations, so it got the naive forecast, its last value"


class Mean(_Baseline):
    """The mean of the observed values, with the intervals of independent errors."""

    _has_mean: ClassVar[bool] = True

    @pure
    def filter(self, params: BaselineParams, y: Array, *, exog: None = None) -> Filtered:
        """The mean, from the series' start on. There is no state."""
        started = jnp.cumsum(~jnp.isnan(y)) > 0
        mean, variance = (jnp.where(started, x, jnp.nan) for x in (params.mean, params.sigma2))
        return Filtered(mean, variance, y - mean, None)

    @pure
    def forecast(
        self,
        params: BaselineParams,
        y: Array,
        h: int,
        *,
        level: Levels = (80, 95),
        exog: None = None,
    ) -> Forecast:
        """Means and variances (h,), with normal intervals."""
        variance = jnp.full(h, params.sigma2 + params.mean_variance)
        return gaussian_forecast(jnp.full(h, params.mean), variance, level)

    @pure
    def extend(
        self, params: BaselineParams, y: Array, shocks: Array, *, exog: None = None
    ) -> Array:
        """The h values that follow `y` if the standardised errors are `shocks` (h,)."""
        return params.mean + safe_sqrt(params.sigma2) * shocks

    def _solve(self, y: Array, _exog: None, /) -> tuple[BaselineParams, int, bool]:
        mean, count = observed_mean(y), (~jnp.isnan(y)).sum()
        sigma2 = zero_if_rounding(jnp.nansum((y - mean) ** 2) / jnp.maximum(count - 1, 1), y)
        return BaselineParams(sigma2, mean, sigma2 / count), 2, False


def _by_season(x: Array, period: int) -> Array:
    """`x` as a row for each cycle, with zeros after its end."""
    return jnp.pad(x, (0, -len(x) % period)).reshape(-1, period)


def _repeated(y: Array, lag: int) -> tuple[Array, Array]:
    """For each time, the last value seen a whole number of lags before, and that number (or 0)."""
    values, seen = split_missing(y)
    time = jnp.arange(1, len(y) + 1)
    latest = lax.cummax(_by_season(jnp.where(seen, time, 0), lag)).ravel()[: len(y)]
    source = shift(latest, lag, 0)
    return values[source - 1], jnp.where(source > 0, (time - source) // lag, 0).astype(y.dtype)


def _changes(y: Array, lag: int) -> tuple[Array, Array]:
    """Each value less the one that predicts it, and the lags between them; 0 without both."""
    source, steps = _repeated(y, lag)
    both = ~jnp.isnan(y) & (steps > 0)
    return jnp.where(both, y - source, 0), jnp.where(both, steps, 0)


def _walk_variance(y: Array, lag: int) -> Array:
    changes, steps = _changes(y, lag)
    squares = (changes**2 / jnp.maximum(steps, 1)).sum()
    return zero_if_rounding(squares / jnp.maximum((steps > 0).sum(), 1), y)
