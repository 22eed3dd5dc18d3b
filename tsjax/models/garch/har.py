"""Corsi's (2009) heterogeneous autoregression, the usual model of realised variance."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tsjax.data.arguments import MAX_PERIOD, Levels, positive_int
from tsjax.models.base import Model
from tsjax.models.garch.arma import Arma, ArmaState
from tsjax.models.garch.har_kernel import regress_on_means
from tsjax.models.methods import model_method
from tsjax.models.objective import Objective, Solution
from tsjax.models.parameterization import Parameterization, count_held
from tsjax.models.predictions import Filtered, Forecast, gaussian_forecast
from tsjax.models.report import Report
from tsjax.models.requirements import Requirements, with_constant
from tsjax.models.sample import Sample
from tsjax.models.units import (
    Units,
    positive_variance,
    regressor_scale,
    spread_or_size,
    typical_size,
    zero_if_noise,
)
from tsjax.numerics.convolution import slide, window_sums
from tsjax.numerics.gaps import (
    any_in_batch,
    branch_on_gaps,
    observed_mean,
    split_missing,
    start_index,
)
from tsjax.numerics.gaussian import LOG_2PI, gaussian_terms
from tsjax.numerics.least_squares import least_squares
from tsjax.numerics.polynomials import autoregress, psi_weights, resize

_BURN_IN = 500
_MOST_LAGS_UNROLLED = 5


class HARParams(eqx.Module):
    """Parameters of `HAR`."""

    intercept: Array
    coefs: Array
    """One for each of `lags`: the coefficient of the mean of that many last values."""
    beta: Array
    """(m,): the coefficients of the regressors."""
    sigma2: Array


class HAR(Model):
    """Corsi's (2009) heterogeneous autoregression, the usual model of realised variance.

    y[t] = intercept + sum(coefs[i] mean(y[t - lags[i] : t])) + beta' exog[t] + e[t].

    This is `arch`'s `HARX` with a constant variance. The likelihood is normal and conditional on
    the first max(lags) values, so a complete series is fitted by least squares. A Kalman filter
    crosses gaps; those among the first values are filled with the mean of the series.

    Args:
        lags: how many last values each mean takes: by default a day, a week and a month of trading.

    Examples:
        >>> import tsjax as tj
        >>> fit = tj.fit(tj.HAR(), abs(tj.datasets.load("dem2gbp")))
        >>> print(fit.params.coefs.round(2))
        [0.09 0.27 0.38]
    """

    lags: tuple[int, ...] = eqx.field(static=True)

    def __init__(self, lags: Sequence[int] = (1, 5, 22)) -> None:
        listed = np.atleast_1d(np.array(lags, dtype=object))
        self.lags = tuple(positive_int(lag, "Each entry of lags") for lag in listed)
        if not self.lags or (np.diff(self.lags) <= 0).any() or self.lags[-1] > MAX_PERIOD:
            raise ValueError(
                f"lags must rise, to at most {MAX_PERIOD}, as (1, 5, 22) does, not {self.lags}."
            )

    @model_method
    def init(self, y: Array, *, exog: Array | None = None) -> HARParams:
        """The least-squares estimate, with the series' mean in place of missing lags."""
        return self._least_squares(y, exog)

    def _least_squares(self, y: Array, exog: Array | None) -> HARParams:
        columns = [jnp.ones_like(y), *self._means(y), *([] if exog is None else exog.T)]
        found = least_squares(jnp.stack(columns).T, jnp.where(self._counted(y), y, jnp.nan))
        sigma2 = found.rss / jnp.maximum(found.used.sum(), 1).astype(y.dtype)
        split = 1 + len(self.lags)
        return HARParams(found.coef[0], found.coef[1:split], found.coef[split:], sigma2)

    def constrain(self, free: HARParams) -> HARParams:
        """Parameters with a positive variance; the coefficients are not bounded."""
        return eqx.tree_at(lambda x: x.sigma2, free, jnp.exp(free.sigma2))

    def unconstrain(self, params: HARParams) -> HARParams:
        """The inverse of `constrain`."""
        return eqx.tree_at(
            lambda x: x.sigma2, params, jnp.log(positive_variance(jnp.asarray(params.sigma2), 1.0))
        )

    @model_method
    def loglik_terms(self, params: HARParams, y: Array, *, exog: Array | None = None) -> Array:
        """Each time point's log density given those before it, (T,); 0 where it has none."""
        mean, inflation, _ = self._run(params, y, exog)
        variance = inflation * positive_variance(params.sigma2, typical_size(y))
        return gaussian_terms(y, mean, variance, self._counted(y))

    @model_method
    def filter(self, params: HARParams, y: Array, *, exog: Array | None = None) -> Filtered:
        """One-step means, variances and residuals, each (T,), and the last state."""
        mean, inflation, state = self._run(params, y, exog)
        mean, variance = (
            jnp.where(self._started(y), x, jnp.nan) for x in (mean, inflation * params.sigma2)
        )
        return Filtered(mean, variance, y - mean, state)

    @model_method
    def forecast(
        self,
        params: HARParams,
        y: Array,
        h: int,
        *,
        level: Levels = (80, 95),
        exog: Array | None = None,
    ) -> Forecast:
        """Forecasts with normal intervals. `exog` has T + h rows."""
        arma, drifts = self._arma(params), _drifts(params, exog, len(y) + h)[len(y) :]
        state, size = self._run(params, y, exog)[2], len(arma.ar)
        mean = autoregress(arma.ar, drifts + resize(state.mean, h))
        psi = psi_weights(arma.ar, arma.ar[:0], h)

        def from_unknown_lags() -> Array:
            effects = jnp.pad(psi, (size, 0))[size + np.arange(h)[:, None] - np.arange(size)[None]]
            return ((effects @ state.cov) * effects).sum(1)

        inflation = jnp.cumsum(psi**2) + branch_on_gaps(
            y, from_unknown_lags, lambda: jnp.zeros_like(psi)
        )
        return gaussian_forecast(mean, inflation * params.sigma2, level)

    @model_method
    def extend(
        self, params: HARParams, y: Array, shocks: Array, *, exog: Array | None = None
    ) -> Array:
        """The values (h,) that follow `y` if the standardised one-step errors are `shocks`."""
        drifts = _drifts(params, exog, len(y) + len(shocks))[len(y) :]
        return self._path(params, self._run(params, y, exog)[2], drifts, shocks)

    @model_method
    def simulate(
        self, params: HARParams, key: Array, n: int, *, exog: Array | None = None
    ) -> Array:
        """A sample path (n,), after a burn-in from the long-run level, if there is one."""
        drifts, arma = _drifts(params, exog, n), self._arma(params)
        drifts = jnp.concatenate([jnp.full(_BURN_IN, drifts.mean()), drifts])
        rate = 1 - params.coefs.sum()
        level = drifts[0] / jnp.where(rate > 0, rate, jnp.inf)
        state = arma.at_rest()._replace(mean=level * jnp.cumsum(arma.ar[::-1])[::-1])
        return self._path(params, state, drifts, self.draw_shocks(params, key, drifts))[_BURN_IN:]

    @property
    def requirements(self) -> Requirements:
        return Requirements(
            min_observations=lambda _, n_exog: self.lags[-1] + len(self.lags) + n_exog + 3,
            design=with_constant,
            carries_regressors=True,
            counted=self._counted,
            pads=True,
            branches_on_gaps=True,
        )

    @property
    def parameterization(self) -> Parameterization:
        return _HARParameterization(self)

    @property
    def objective(self) -> Objective:
        return _HARObjective(self)

    @property
    def report(self) -> Report:
        return Report(self, ("beta",))

    def _started(self, y: Array) -> Array:
        return jnp.arange(len(y)) >= start_index(y) + self.lags[-1]

    def _counted(self, y: Array, /) -> Array:
        return self._started(y) & ~jnp.isnan(y)

    def _means(self, y: Array) -> list[Array]:
        """For each of `lags`, the mean of that many values before each time point, (T,)."""
        values = jnp.where(jnp.isnan(y), observed_mean(y), y)
        return [window_sums(jnp.pad(values, (lag, 0))[:-1], lag) / lag for lag in self.lags]

    def _arma(self, params: HARParams) -> Arma:
        lags = np.array(self.lags)[:, None]
        spread = jnp.asarray((np.arange(self.lags[-1])[None] < lags) / lags, params.coefs.dtype)
        return Arma.padded(params.coefs @ spread, params.coefs[:0])

    def _run(
        self, params: HARParams, y: Array, exog: Array | None
    ) -> tuple[Array, Array, ArmaState]:
        """The predictions (T,), their variances over `sigma2`, and the last state."""
        arma, drifts, started = self._arma(params), _drifts(params, exog, len(y)), self._started(y)
        values, seen = split_missing(y)
        values = jnp.where(seen, values, observed_mean(y))

        def complete() -> tuple[Array, Array, ArmaState]:
            mean = drifts + params.coefs @ jnp.stack(self._means(y))
            size = len(arma.ar)
            state = slide(jnp.pad(jnp.pad(values, (size, 0))[-size:], (0, size - 1)), arma.ar)
            return mean, jnp.ones_like(y), arma.at_rest()._replace(mean=state)

        def with_gaps() -> tuple[Array, Array, ArmaState]:
            def step(state: ArmaState, row: Any) -> tuple[ArmaState, Any]:
                state, *shown = arma.observe(_pushed(state, row[0]), *row[1:])
                return state, shown

            state, shown = lax.scan(
                step, arma.at_rest(), (drifts, values, started, seen | ~started)
            )
            return shown[0], shown[1], state

        return branch_on_gaps(y, with_gaps, complete)

    def _path(self, params: HARParams, state: ArmaState, drifts: Array, shocks: Array) -> Array:
        arma = self._arma(params)

        def step(state: ArmaState, row: tuple[Array, Array]) -> tuple[ArmaState, Array]:
            state = _pushed(state, row[0])
            value = state.mean[0] + jnp.sqrt(params.sigma2 * (1 + state.cov[0, 0])) * row[1]
            return arma.observe(state, value, True, True)[0], value

        return lax.scan(step, state, (drifts, shocks))[1]


def _drifts(params: HARParams, exog: Array | None, length: int) -> Array:
    """The intercept and the regressors' effect at the first `length` time points."""
    return jnp.full(length, params.intercept) + (0 if exog is None else exog[:length] @ params.beta)


def _pushed(state: ArmaState, drift: Array) -> ArmaState:
    """The state with `drift` added to the next prediction."""
    return state._replace(mean=state.mean + jnp.pad(drift[None], (0, len(state.mean) - 1)))


class _HARParameterization(Parameterization):
    can_explode = True

    def units(self, y: Array, exog: Array | None, /) -> Units:
        center = observed_mean(y)
        return Units(center, spread_or_size(y - center, y), regressor_scale(exog, y))

    def rescale(self, params: HARParams, units: Units, /) -> HARParams:
        intercept = units.scale * params.intercept + units.loc * (1 - params.coefs.sum())
        beta = units.scale * params.beta / (1 if units.exog_scale is None else units.exog_scale)
        return HARParams(intercept, params.coefs, beta, units.scale**2 * params.sigma2)

    def fits_exactly(self, params: HARParams, /) -> Array:
        return zero_if_noise(params.sigma2) == 0

    def arma_df(self, _params: Any, held: Any, /) -> Any:
        return len(self.model.lags) - count_held(held, "coefs")


class _HARObjective(Objective):
    sandwich = True  # realised variance is far from normal, and its errors are heteroskedastic

    def is_closed_form(self, gaps: bool | None, /) -> bool:
        return gaps is False

    def solve(self, sample: Sample, /) -> Solution:
        params = self._regress(sample.y, sample.exog)
        params = eqx.tree_at(lambda x: x.sigma2, params, zero_if_noise(params.sigma2))
        variance, count = positive_variance(params.sigma2, 1.0), self.model._counted(sample.y).sum()
        terms = -0.5 * (LOG_2PI + jnp.log(variance) + params.sigma2 / variance)
        return Solution(params, count.astype(terms.dtype) * terms)

    def _regress(self, y: Array, exog: Array | None) -> HARParams:
        """By the normal equations where they are accurate, as they are far faster than QR."""
        model = self.model
        if exog is not None or y.dtype != jnp.float64 or len(model.lags) > _MOST_LAGS_UNROLLED:
            return model._least_squares(y, exog)
        coefs, sigma2, accurate = regress_on_means(y, model.lags)
        quick = HARParams(coefs[0], coefs[1:], coefs[:0], sigma2)

        def mended() -> HARParams:
            careful = model._least_squares(y, None)
            return jax.tree.map(lambda a, b: jnp.where(accurate, a, b), quick, careful)

        return lax.cond(any_in_batch(~accurate), mended, lambda: quick)

    def step_sizes(self, params: HARParams, _y: Array, _exog: Array | None, /) -> Array:
        deviation = jnp.sqrt(positive_variance(params.sigma2, 1.0))
        count = sum(leaf.size for leaf in jax.tree.leaves(params))
        return jnp.append(jnp.full(count - 1, 2 * deviation), 1.4)

    def footprint(self, gaps: bool | None, /) -> int:
        return 16 + 4 * (len(self.model.lags) if gaps is False else self.model.lags[-1] ** 2)
