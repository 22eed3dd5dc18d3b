"""The public methods that all univariate volatility models share."""

import functools
import inspect
from typing import Any, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.data.arguments import Levels, one_of
from tsjax.data.arrays import as_floats, is_traced
from tsjax.models.garch.equations import State
from tsjax.models.garch.estimation import Estimable
from tsjax.models.garch.filtering import Pass, look_ahead, run
from tsjax.models.garch.history import History
from tsjax.models.garch.objective import VolatilityObjective
from tsjax.models.garch.outlook import PATHS, Outlook, long_run_variance, reverts
from tsjax.models.garch.parameterization import VolatilityParameterization, VolatilityReport
from tsjax.models.garch.params import GARCHParams
from tsjax.models.methods import Gives, Method, model_method, on_fit, on_fit_giving
from tsjax.models.objective import Objective
from tsjax.models.parameterization import Parameterization
from tsjax.models.predictions import Filtered, Forecast
from tsjax.models.report import Report
from tsjax.models.requirements import Requirements
from tsjax.models.units import typical_size

BURN_IN = 500


def _of_params(method: Method) -> Method:
    """`model_method` where no series is needed: all arguments become arrays of one type."""
    signature, compiled = inspect.signature(method), eqx.filter_jit(method)

    @functools.wraps(method)
    def call(*args: Any, **kwargs: Any) -> Any:
        given = dict(signature.bind(*args, **kwargs).arguments)
        model, params = given.pop("self"), given.pop("params")
        if np.ndim(params.omega):
            raise ValueError("params must be those of one series. For a panel, use jax.vmap.")
        arrays = {
            name: value if is_traced(value) else as_floats(value, name)
            for name, value in given.items()
            if value is not None
        }
        arrays["params"], dtype = params, jnp.result_type(*jax.tree.leaves(params), float)
        return compiled(model, **jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype), arrays))

    return cast(Method, call)


class AbstractGARCH(Estimable):
    """y = mean equation + e, with e = sigma z and sigma following a variance equation."""

    @property
    def periods(self) -> tuple[float, ...]:
        return () if isinstance(self.mean, str) else self.mean.periods

    @property
    def requirements(self) -> Requirements:
        return Requirements(
            min_observations=self._min_observations,
            faults=self._faults,
            design=self._design,
            carries_regressors=bool(self.variance_exog),
            counted=self._counted,
            pads=True,
            branches_on_gaps=True,
        )

    @property
    def parameterization(self) -> Parameterization:
        return VolatilityParameterization(self)

    @property
    def objective(self) -> Objective:
        return VolatilityObjective(self)

    @property
    def report(self) -> Report:
        return VolatilityReport(self)

    @model_method
    def loglik_terms(self, params: GARCHParams, y: Array, *, exog: Array | None = None) -> Array:
        """Each time point's log density given those before it, (T,); 0 where it has none."""
        mean, levels, _, _ = run(self, params, y, exog)
        counted = self._counted(y)
        terms = self._recursion(params).log_densities(levels, mean.innovations, counted)
        return terms - jnp.where(counted, jnp.log(mean.inflation), 0) / 2

    @model_method
    def filter(self, params: GARCHParams, y: Array, *, exog: Array | None = None) -> Filtered:
        """One-step means, conditional variances and residuals, each (T,), and the last state."""
        mean, _, variances, state = run(self, params, y, exog)
        started = self._mean_equation().started(y)
        predictions = jnp.where(started, mean.predictions, jnp.nan)
        variances = jnp.where(started, variances * mean.inflation, jnp.nan)
        return Filtered(predictions, variances, y - predictions, state)

    def _outlook(
        self, params: GARCHParams, y: Array, h: int, exog: Array | None, method: str = "model"
    ) -> Outlook:
        found = run(self, params, y, exog)
        outlook = look_ahead(self, params, found.state, h, exog)
        return outlook._replace(history=self._history(found, y, method))

    def _history(self, found: Pass, y: Array, method: str) -> History | None:
        if one_of(method, "method", ("model", "historical")) == "model":
            return None
        counted = self._counted(y)
        deviations = jnp.sqrt(jnp.where(counted, found.variances, 1))
        return History.of(found.mean.innovations / deviations, counted)

    @model_method
    def forecast(
        self,
        params: GARCHParams,
        y: Array,
        h: int,
        *,
        level: Levels = (80, 95),
        exog: Array | None = None,
        key: Array | None = None,
        paths: int = PATHS,
    ) -> Forecast:
        """Forecasts of `y`, with the variances of their errors. `exog` has T + h rows.

        Intervals follow the model's own distribution: exactly at the first step, and from `paths`
        simulated paths beyond it, where the tails are heavier than the innovations'.
        """
        return self._outlook(params, y, h, exog).forecast(level, key, paths)

    @model_method
    def extend(
        self, params: GARCHParams, y: Array, shocks: Array, *, exog: Array | None = None
    ) -> Array:
        """The values (h,) that follow `y` if the standardised innovations are `shocks`."""
        return self._outlook(params, y, len(shocks), exog).path(shocks)

    @model_method
    def simulate(
        self, params: GARCHParams, key: Array, n: int, *, exog: Array | None = None
    ) -> Array:
        """A sample path (n,), after a burn-in from the long-run level."""
        like = jnp.zeros(BURN_IN + n, params.omega.dtype)
        return self._drive(params, self.draw_shocks(params, key, like), exog)

    def draw_shocks(self, params: GARCHParams, key: Array, like: Array, /) -> Array:
        """Standardised innovations from the model's distribution, shaped as `like`."""
        shock = self._shock(params)
        return shock.sample(key, like.shape, shock.table(params.omega))

    def _drive(self, params: GARCHParams, shocks: Array, exog: Array | None) -> Array:
        """The path that follows from `shocks`, without the first `BURN_IN` values."""
        intercept, recursion = self._mean_intercept(params, None, exog), self._recursion(params)
        if exog is not None:
            exog = jnp.vstack([jnp.tile(exog.mean(0), (BURN_IN, 1)), exog])
        # An integrated model has no long-run level to start from.
        state = State(recursion.steady(intercept, slowest=1 / BURN_IN)[0], None)
        return look_ahead(self, params, state, len(shocks), exog).path(shocks)[BURN_IN:]

    @on_fit
    @model_method
    def volatility(self, params: GARCHParams, y: Array, *, exog: Array | None = None) -> Array:
        """Each innovation's conditional standard deviation sigma, (T,); NaN before the start."""
        deviations = jnp.sqrt(run(self, params, y, exog).variances)
        return jnp.where(self._mean_equation().started(y), deviations, jnp.nan)

    @on_fit_giving(Gives.DYNAMICS)
    @_of_params
    def persistence(self, params: GARCHParams) -> Array:
        """The rate at which shocks to the variance decay: alpha + beta for GARCH(1, 1)."""
        return self._recursion(params).persistence()

    @on_fit
    @_of_params
    def unconditional_variance(
        self, params: GARCHParams, y: Array | None = None, *, exog: Array | None = None
    ) -> Array:
        """The long-run variance of the innovations, which variance forecasts approach.

        Regressors of the variance are held at their means over the rows where `y` is observed.
        It is infinite if the persistence is at its bound, from 0.999. APARCH has no formula, and
        is simulated.
        """
        return long_run_variance(self._recursion(params), self._mean_intercept(params, y, exog))

    @on_fit
    @_of_params
    def news_impact(
        self,
        params: GARCHParams,
        residuals: Array,
        y: Array | None = None,
        *,
        exog: Array | None = None,
    ) -> Array:
        """The next variance after each of `residuals`, in the units of `y`, shaped like them.

        All else is at its long-run mean (Engle and Ng, 1993), or if the persistence is at its bound
        at the sample's. `y` and `exog` serve only to find that and the means of the regressors.
        """
        recursion = self._recursion(params)
        intercept = self._mean_intercept(params, y, exog)
        level = recursion.steady(intercept)[1]
        if y is not None:
            exog = None if exog is None else exog.reshape(len(exog), -1)
            variance = typical_size(self._mean_equation(exog).rough_residuals(y, exog)) ** 2
            level = jnp.where(reverts(recursion), level, recursion.level(variance))
        slope, offset = recursion.mean_news()
        news = jax.vmap(recursion.news, (0, None))(residuals.ravel(), level)[:, 0]
        usual = intercept + recursion.persistence() * level + offset.sum()
        after = usual - (slope[0] * level + offset[0]) + news
        return recursion.variance(after).reshape(residuals.shape)

    @on_fit
    @model_method
    def forecast_variance(
        self,
        params: GARCHParams,
        y: Array,
        h: int,
        *,
        method: str = "auto",
        exog: Array | None = None,
        key: Array | None = None,
        paths: int = PATHS,
    ) -> Array:
        """The expected variances sigma ** 2 of the next `h` innovations, (h,).

        `method` is "analytic", "simulation", or "auto" for the first where there is a formula;
        "historical" simulates with draws from the series' own standardised residuals.
        """
        one_of(method, "method", ("auto", "analytic", "simulation", "historical"))
        outlook = self._outlook(params, y, h, exog, method if method == "historical" else "model")
        if method in ("simulation", "historical"):
            return outlook.simulated_variances(key, paths)
        if method == "analytic" and h > 1 and outlook.analytic_variances() is None:
            raise ValueError(
                f"{type(self).__name__} has no analytic variance forecast beyond one step. "
                "Use method='auto' or 'simulation'."
            )
        return outlook.variances(key, paths)

    @on_fit
    @model_method
    def value_at_risk(
        self,
        params: GARCHParams,
        y: Array,
        h: int = 1,
        *,
        level: float = 99,
        cumulative: bool = False,
        method: str = "model",
        exog: Array | None = None,
        key: Array | None = None,
        paths: int = PATHS,
    ) -> Array:
        """The loss -y that is not exceeded with a probability of `level` percent, (h,).

        It is each step's own loss, or if `cumulative` the total up to that step. The first step
        is exact, and the others use `paths` simulated paths. `method="historical"` is filtered
        historical simulation: the series' own standardised residuals replace the model's `dist`.
        """
        outlook = self._outlook(params, y, h, exog, method)
        return -outlook.lower_tails([_tail(level)], key, paths, cumulative)[:, 0]

    @on_fit
    @model_method
    def expected_shortfall(
        self,
        params: GARCHParams,
        y: Array,
        h: int = 1,
        *,
        level: float = 97.5,
        cumulative: bool = False,
        method: str = "model",
        exog: Array | None = None,
        key: Array | None = None,
        paths: int = PATHS,
    ) -> Array:
        """The mean of the losses that exceed `value_at_risk` with the same arguments, (h,)."""
        outlook = self._outlook(params, y, h, exog, method)
        return -outlook.lower_tails([_tail(level)], key, paths, cumulative, means=True)[:, 0]

    @on_fit
    @model_method
    def fitted_value_at_risk(
        self,
        params: GARCHParams,
        y: Array,
        *,
        level: float = 99,
        method: str = "model",
        exog: Array | None = None,
    ) -> Array:
        """The one-step value at risk of each time point in the sample, (T,), for backtests.

        With `method="historical"` the quantile, like the parameters, is that of the whole sample.
        """
        mean, _, variances, _ = found = run(self, params, y, exog)
        shock = self._history(found, y, method) or self._shock(params)
        quantile = shock.lower_tail(jnp.asarray(_tail(level), y.dtype))[0]
        losses = -(mean.predictions + quantile * jnp.sqrt(variances * mean.inflation))
        return jnp.where(self._mean_equation().started(y), losses, jnp.nan)


def _tail(level: Any) -> float:
    if len(level) != 1 or level[0] < 50:
        raise ValueError(
            f"level must be one confidence level of at least 50 percent, such as 99, not {level}."
        )
    return 1 - level[0] / 100
