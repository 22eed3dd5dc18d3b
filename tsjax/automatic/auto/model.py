"""`Auto`: the one call for any series."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr

from tsjax.automatic.auto.combination import interval
from tsjax.automatic.auto.estimation import Periods, decide
from tsjax.automatic.auto.params import AutoParams
from tsjax.automatic.auto.prediction import Prediction, prediction
from tsjax.automatic.auto.report import AutoReport, decisions_frame, explanations
from tsjax.automatic.auto.smoothers import FEWEST
from tsjax.batching.series import Series
from tsjax.data.arguments import Levels, normal_scores, one_of
from tsjax.data.calendars.seasons import implied_periods
from tsjax.data.periods import check_periods
from tsjax.fitting.estimation import estimate
from tsjax.models.methods import model_method, on_fit
from tsjax.models.objective import Objective
from tsjax.models.predictions import Filtered, Forecast
from tsjax.models.procedure import Estimate, Procedure
from tsjax.models.recipe import RECIPE_REFUSES, Recipe, RecipeObjective
from tsjax.models.report import Report
from tsjax.models.requirements import Requirements
from tsjax.numerics.gaps import split_missing


class Auto(Recipe):
    """A forecast for any series, with calibrated intervals and nothing to tune.

    For each series it decides on the seasons, on the regressors, and on whether demand is
    intermittent. Otherwise it combines smoothing and autoregressions, of the values and of their
    logarithms, with weights from a backtest on that series alone. `fit.explain()` and
    `fit.decisions()` say what it did.

    Args:
        period: The length of a season or several lengths, whole or fractional; 1 for none. None
            takes them from the dates, or without dates from each series' values.
        allow_negative: Whether a series that was never negative may get a negative forecast or
            bound.

    Example:
        >>> fit = tj.fit(tj.Auto(12), tj.datasets.load("air_passengers"))
        >>> fit.forecast(12).mean.shape
        (12,)
    """

    period: float | tuple[float, ...] | None = eqx.field(static=True)
    allow_negative: bool = eqx.field(static=True)

    def __init__(self, period: Any = None, *, allow_negative: bool = False) -> None:
        if period is not None:
            periods = check_periods(period, "period", optional=True)
            period = periods if len(periods) > 1 else (*periods, 1)[0]
        self.period = period
        self.allow_negative = one_of(allow_negative, "allow_negative", (False, True))

    @model_method
    def filter(self, params: AutoParams, y: Array, *, exog: Array | None = None) -> Filtered:
        """One-step predictions, with seasons that come from all of `y`. There is no state."""
        found = prediction(self._given, params, y, exog, None)
        mean, variance = self._moments(params, y, found)
        mean, variance = (jnp.where(jnp.isnan(found.mean), jnp.nan, x) for x in (mean, variance))
        return Filtered(mean, variance, y - mean, None)

    @model_method
    def forecast(
        self,
        params: AutoParams,
        y: Array,
        h: int,
        *,
        level: Levels = (80, 95),
        exog: Array | None = None,
    ) -> Forecast:
        """Forecasts (h,). Intermittent demand in whole numbers gets whole numbers as its bounds."""
        found = prediction(self._given, params, y, exog, jnp.zeros(h, y.dtype))
        mean, variance = self._moments(params, y, found)
        least, lower, upper = self._least(y), {}, {}
        for one, score in normal_scores(level).items():
            bounds = interval(mean, found.deviation, score, least - params.scales.offset)
            for side, bound, sign in zip((lower, upper), bounds, (-1, 1), strict=True):
                bound = jnp.where(jnp.isinf(params.sigma2), sign * jnp.inf, bound)
                demand = found.demand.quantile(
                    ndtr(jnp.asarray(sign * score, y.dtype)), _is_whole(y)
                )
                side[one] = jnp.where(params.intermittent > 0, demand, jnp.maximum(bound, least))
        forecast = Forecast(mean, variance, lower, upper)
        # A future regressor that is missing leaves its step unknown.
        return jax.tree.map(lambda x: jnp.where(jnp.isnan(found.mean), jnp.nan, x), forecast)

    @model_method
    def extend(
        self, params: AutoParams, y: Array, shocks: Array, *, exog: Array | None = None
    ) -> Array:
        """The combined path (h,) of the members under the same standardised `shocks`.

        Intermittent demand is drawn at each step's own quantile, and does not react to the last.
        """
        found = prediction(self._given, params, y, exog, shocks)
        demand = found.demand.quantile(ndtr(shocks), _is_whole(y))
        return jnp.where(params.intermittent > 0, demand, jnp.maximum(found.mean, self._least(y)))

    @on_fit
    def explain(self, fit: Any) -> Any:
        """What was decided for the series, in words; for a panel a list."""
        words = explanations(fit)
        return words if fit._is_panel else words[0]

    @on_fit
    def decisions(self, fit: Any, *, library: str | None = None) -> Any:
        """A frame with a row for each series: its `method`, `seasons` and `regressors`, the weight
        on `logarithms`, the time points `skipped`, the `widening` of intervals, and each weight.
        """
        return decisions_frame(fit, library)

    @property
    def periods(self) -> tuple[float, ...]:
        return self._given or ()

    @property
    def requirements(self) -> Requirements:
        return Requirements(
            pads=True,
            branches_on_gaps=True,
            design=None,
            drops_regressors=True,
            refuses=RECIPE_REFUSES,
        )

    @property
    def objective(self) -> Objective:
        return _AutoObjective(self)

    @property
    def procedure(self) -> Procedure | None:
        return _FindingPeriods(self) if self.period is None else None

    @property
    def report(self) -> Report:
        return AutoReport(self)

    @property
    def _given(self) -> Periods:
        return None if self.period is None else check_periods(self.period, "period", optional=True)

    def _estimate(
        self, y: Array, exog: Array | None, weights: Array, /
    ) -> tuple[AutoParams, Array, Array]:
        params = decide(self._given, y, exog, weights)
        members = params.members
        seasons = (members.shares.sum((2, 3)) / 2 * jnp.maximum(params.periods - 1, 0)[None]).sum(1)
        smoothers = jnp.array([[3, 4, 6]]) + seasons[:, None]
        sizes = jnp.concatenate([smoothers, (members.autoregressions.lags > 0).sum(2) + 2], 1)
        size = (params.weights * (sizes + (members.beta != 0).sum(1, keepdims=True))).sum()
        no_season = params.periods[0] == 0 if self._given else False
        fallback = (params.count < FEWEST) | (no_season & (params.sigma2 > 0))
        return params, jnp.round(size), fallback

    def _least(self, y: Array) -> Array:
        return jnp.where((y < 0).any() | self.allow_negative, -jnp.inf, jnp.zeros((), y.dtype))

    def _moments(self, params: AutoParams, y: Array, found: Prediction) -> tuple[Array, Array]:
        mean = jnp.maximum(split_missing(found.mean)[0], self._least(y))
        variance = jnp.where(
            jnp.isinf(params.sigma2), jnp.inf, split_missing(found.deviation)[0] ** 2
        )
        return (
            jnp.where(params.intermittent > 0, found.demand.mean, mean),
            jnp.where(params.intermittent > 0, found.demand.variance, variance),
        )


class _FromValues(Auto):
    """`Auto()` once it is known that there are no dates to go by."""

    @property
    def procedure(self) -> None:
        return None


class _FindingPeriods(Procedure):
    def for_calendar(self, labels: Any, /) -> Auto:
        periods = implied_periods(labels)
        return Auto(periods, allow_negative=self.model.allow_negative) if periods else self.model

    def estimate(self, stack: Series, options: Any, /) -> Estimate:
        return estimate(
            _FromValues(period=None, allow_negative=self.model.allow_negative), stack, options
        )


class _AutoObjective(RecipeObjective):
    def footprint(self, _gaps: bool | None, /) -> int:
        return 1024


def _is_whole(y: Array) -> Array:
    return (split_missing(y)[0] % 1 == 0).all()
