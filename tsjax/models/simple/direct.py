"""Direct multi-step forecasts: a regression for each step ahead."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tsjax.batching.status import Fault, Status
from tsjax.data.arguments import Levels, positive_int
from tsjax.data.tables import Table
from tsjax.models.methods import Gives, model_method, on_fit_giving
from tsjax.models.objective import Objective
from tsjax.models.parameterization import (
    Parameterization,
)
from tsjax.models.predictions import Filtered, Forecast, gaussian_forecast, safe_sqrt
from tsjax.models.recipe import (
    RECIPE_REFUSES,
    Recipe,
    RecipeObjective,
    RecipeParameterization,
    zero_if_rounding,
)
from tsjax.models.report import Report
from tsjax.models.requirements import Requirements, with_constant
from tsjax.numerics.gaps import observed_mean, shift, split_missing, start_index
from tsjax.numerics.least_squares import lag_matrix, least_squares
from tsjax.numerics.long_run import long_run_covariance
from tsjax.numerics.polynomials import autoregress


class DirectARParams(eqx.Module):
    """The regressions of `DirectAR`, with row s - 1 for s steps ahead.

        y[t+s] - mean = intercept + ar @ ((y[t], y[t-1], ...) - mean) + beta @ (x[t+s] - exog_mean)

    Attributes:
        intercept, ar, beta: (horizon,), (horizon, lags) and (horizon, m), where m may be 0.
        sigma2: (horizon,), the variance of each regression's errors.
        cov: (horizon, k, k), the HAC covariance of each row of intercept, ar and beta together.
        mean, exog_mean: The sample means, () and (m,).
    """

    intercept: Any
    ar: Any
    beta: Any
    sigma2: Any
    cov: Any
    mean: Any
    exog_mean: Any


class DirectAR(Recipe):
    """Forecasts each step ahead by its own least-squares regression on the last `lags` values.

    An `ARIMA` iterates its one-step prediction, which is best if the model is right; direct
    forecasts suffer less if it is wrong. Regressors enter at the time of the value forecast. Errors
    s steps ahead overlap, so the coefficients' covariance is Newey and West's, with
    s - 1 + floor(4 (n / 100)^(2/9)) lags for n rows. The intervals include that uncertainty.

    Args:
        lags: How many of the latest values each regression uses.
        horizon: The most steps ahead that can be forecast.

    Examples:
        >>> import tsjax as tj
        >>> fit = tj.fit(tj.DirectAR(lags=1, horizon=3), tj.datasets.load("lake_huron"))
        >>> print(fit.params.ar[:, 0].round(2))  # for 1, 2 and 3 steps ahead
        [0.84 0.62 0.46]
    """

    lags: int = eqx.field(static=True)
    horizon: int = eqx.field(static=True)

    def __init__(self, lags: int, horizon: int) -> None:
        self.lags = positive_int(lags, "lags")
        self.horizon = positive_int(horizon, "horizon")

    @model_method
    def filter(self, params: DirectARParams, y: Array, *, exog: Array | None = None) -> Filtered:
        """The first regression's predictions. The state is the last `lags` values, latest first."""
        mean, variance, (recent, _) = _one_step(params, y, _centred(params, exog, len(y)))
        ready = jnp.arange(len(y)) >= start_index(y) + self.lags
        mean, variance = (jnp.where(ready, x, jnp.nan) for x in (mean, variance))
        return Filtered(mean, variance, y - mean, recent + params.mean)

    @model_method
    def forecast(
        self,
        params: DirectARParams,
        y: Array,
        h: int,
        *,
        level: Levels = (80, 95),
        exog: Array | None = None,
    ) -> Forecast:
        """Means and variances (h,), with normal intervals. `exog` has T + h rows."""
        return gaussian_forecast(*self._ahead(params, y, h, exog), level)

    @model_method
    def extend(
        self, params: DirectARParams, y: Array, shocks: Array, *, exog: Array | None = None
    ) -> Array:
        """A path (h,) with each step's own mean and variance; the first regression links them."""
        mean, variance = self._ahead(params, y, len(shocks), exog)
        responses = autoregress(params.ar[0], jnp.zeros_like(shocks).at[0].set(1))
        errors = autoregress(params.ar[0], shocks) / jnp.sqrt(jnp.cumsum(responses**2))
        return mean + safe_sqrt(variance) * errors

    @on_fit_giving(Gives.DYNAMICS)
    def hac_stderr(self, fit: Any) -> dict[str, Any]:
        """The HAC standard errors of "intercept", "ar" and "beta", shaped as in `fit.params`."""
        errors = np.sqrt(np.maximum(np.diagonal(fit.params.cov, axis1=-2, axis2=-1), 0))
        ar, beta = np.split(errors[..., 1:], [self.lags], axis=-1)
        return {"intercept": errors[..., 0], "ar": ar, "beta": beta}

    def _ahead(
        self, params: DirectARParams, y: Array, h: int, exog: Array | None
    ) -> tuple[Array, Array]:
        if h > self.horizon:
            raise ValueError(
                f"{self} has no regression for {h} steps ahead. Fit it with horizon={h}."
            )
        exog = _centred(params, exog, len(y) + h)
        recent, uncertainty = _one_step(params, y, exog[:-h])[2]
        rows = jnp.column_stack([jnp.ones(h, y.dtype), jnp.tile(recent, (h, 1)), exog[-h:]])
        coefs, ar = jnp.column_stack([params.intercept, params.ar, params.beta])[:h], params.ar[:h]
        estimation = jnp.einsum("si,sij,sj->s", rows, params.cov[:h], rows)
        gaps = params.sigma2[0] * jnp.einsum("si,ij,sj->s", ar, uncertainty, ar)
        return params.mean + (rows * coefs).sum(1), params.sigma2[:h] + estimation + gaps

    def _estimate(
        self, y: Array, exog: Array | None, weights: Array, /
    ) -> tuple[DirectARParams, int, bool]:
        exog = jnp.zeros((len(y), 0), y.dtype) if exog is None else exog
        mean = observed_mean(y)
        exog_mean = observed_mean(jnp.where(jnp.isnan(y)[:, None], jnp.nan, exog))
        recent = lag_matrix(y - mean, range(self.lags))

        def regress(step: Array) -> tuple[Array, Array, Array]:
            design = [jnp.ones_like(y), shift(recent, step), exog - exog_mean[None]]
            fit = least_squares(jnp.column_stack(design), y - mean, weights)
            sigma2 = zero_if_rounding(fit.rss / fit.df_resid, y)
            bandwidth = step + jnp.floor(4 * (fit.nobs / 100) ** (2 / 9))
            # Scores in the orthonormal basis keep the digits that a badly scaled design would lose.
            errors = jnp.where(fit.used, fit.residuals, 0) * safe_sqrt(weights)
            middle = fit.nobs * long_run_covariance(
                jnp.where(fit.used[:, None], fit.basis * errors[:, None], jnp.nan), bandwidth
            )
            to_coefs = fit.inverse_gram @ fit.factor.T
            return fit.coef, sigma2, jnp.where(sigma2 > 0, to_coefs @ middle @ to_coefs.T, 0)

        coefs, sigma2, cov = lax.map(regress, jnp.arange(1, self.horizon + 1))
        ar = coefs[:, 1 : 1 + self.lags]
        beta = coefs[:, 1 + self.lags :] if exog.shape[1] else jnp.zeros((self.horizon, 0), y.dtype)
        params = DirectARParams(coefs[:, 0], ar, beta, sigma2, cov, mean, exog_mean)
        return params, coefs.shape[1] + 1, False

    @property
    def requirements(self) -> Requirements:
        return Requirements(
            min_observations=self._min_observations,
            faults=self._faults,
            design=with_constant,
            carries_regressors=True,
            counted=self._counted,
            pads=True,
            max_horizon=self.horizon,
            refuses=RECIPE_REFUSES,
        )

    @property
    def parameterization(self) -> Parameterization:
        return _DirectParameterization(self)

    @property
    def objective(self) -> Objective:
        return _DirectObjective(self)

    @property
    def report(self) -> Report:
        return _DirectReport(self, ["beta"])

    def _min_observations(self, _columns: int, n_exog: int, /) -> int:
        return 2 * self.lags + self.horizon + n_exog + 1

    def _faults(self, y: Any, exog: Any, /) -> Iterator[Fault]:
        needed = self.lags + (0 if exog is None else exog.shape[2]) + 2
        xp = y.__array_namespace__()
        seen = ~xp.isnan(y)
        counts = xp.pad(seen.cumsum(1), ((0, 0), (1, 0)))
        origins = counts[:, self.lags :] - counts[:, : -self.lags] == self.lags
        rows = xp.stack(
            [
                (origins[:, :-step] & seen[:, self.lags - 1 + step :]).sum(1)
                for step in range(1, self.horizon + 1)
            ]
        ).min(0)
        message = (
            f"its gaps leave a regression {{detail}} complete rows where {needed} are needed. "
            "Use fewer lags, or an ARIMA"
        )
        yield Fault(Status.TOO_SHORT, rows < needed, message, rows)

    def _counted(self, y: Array, /) -> Array:
        return ~jnp.isnan(y) & (jnp.arange(len(y)) >= start_index(y) + self.lags)


class _DirectParameterization(RecipeParameterization):
    can_explode = True


class _DirectObjective(RecipeObjective):
    def footprint(self, _gaps: bool | None, /) -> int:
        return 16 * (self.model.lags + 2)


class _DirectReport(Report):
    def columns(self, params: DirectARParams, /) -> dict[str, Any]:
        return {f"sigma2[{row}]": params.sigma2[..., row] for row in range(self.model.horizon)}

    def summary(self, fit: Any, table: Table, /) -> Table:
        if fit._is_panel:
            return table
        names, rows = fit._known_labels.regressors, []
        for name, errors in self.model.hac_stderr(fit).items():
            for index in np.ndindex(errors.shape):
                label = names[index[1]] if names and name == "beta" else f"{name}{list(index)}"
                rows.append((label, index[0] + 1, getattr(fit.params, name)[index], errors[index]))
        rows.sort(key=lambda row: row[1])
        return Table(
            table.title, ("parameter", "step", "estimate", "HAC std err"), rows, table.notes
        )


def _centred(params: DirectARParams, exog: Array | None, length: int) -> Array:
    if exog is None:
        return jnp.zeros((length, 0), params.mean.dtype)
    return exog - params.exog_mean[None]


def _one_step(params: DirectARParams, y: Array, exog: Array) -> tuple[Array, Array, Any]:
    """The Kalman filter of the first regression, which estimates any of the lags that are missing.

    Gives means, variances, and the last centred lags with their covariance over sigma2[0].
    """
    ar = params.ar[0]
    values, seen = split_missing(y)

    def step(state: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[Any, Any]:
        (recent, uncertainty), (value, seen, drive, started) = state, row
        mean, shared = drive + ar @ recent, uncertainty @ ar
        column = jnp.concatenate([(1 + ar @ shared)[None], shared[:-1]])
        uncertainty = jnp.pad(uncertainty[:-1, :-1], (1, 0)).at[0].set(column).at[:, 0].set(column)
        gain = jnp.where(seen, column / column[0], 0)
        recent = jnp.concatenate([mean[None], recent[:-1]]) + gain * (value - mean)
        uncertainty -= jnp.outer(gain, column)
        return (jnp.where(started, recent, 0), jnp.where(started, uncertainty, 0)), (
            mean,
            column[0],
        )

    drive = params.intercept[0] + exog @ params.beta[0]
    rows = (values - params.mean, seen, drive, jnp.arange(len(y)) >= start_index(y))
    start = (jnp.zeros_like(ar), jnp.zeros((len(ar), len(ar)), ar.dtype))
    last, (mean, variance) = lax.scan(step, start, rows)
    return params.mean + mean, params.sigma2[0] * variance, last
