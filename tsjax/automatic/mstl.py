"""Any model, fitted to a series once its seasons are taken out."""

import dataclasses
from collections.abc import Iterator
from numbers import Real
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from tsjax.automatic.auto_ets import AutoETS
from tsjax.automatic.mstl_estimation import (
    MSTLObjective,
    MSTLParameterization,
    MSTLProcedure,
    MSTLReport,
    adjust_stack,
)
from tsjax.batching.series import Series
from tsjax.batching.status import Fault
from tsjax.data.arguments import Levels, normal_scores
from tsjax.data.periods import check_periods, read_seasonal_windows
from tsjax.fitting.faults import faults, find_faults
from tsjax.models.adapter import as_model
from tsjax.models.base import Derived, Model
from tsjax.models.methods import exog_keyword, model_method, on_fit
from tsjax.models.objective import Objective
from tsjax.models.parameterization import Parameterization
from tsjax.models.predictions import Filtered, Forecast, safe_sqrt
from tsjax.models.procedure import Procedure
from tsjax.models.report import Report
from tsjax.models.requirements import Requirements
from tsjax.numerics.gaps import split_missing
from tsjax.numerics.mstl import absorbed_share, decompose
from tsjax.numerics.seasons import last_index, repeat_last_cycle

_ITERATIONS = 2


class _Adjusted(NamedTuple):
    """A series (T,) and its regressors without their seasons; its `season` for the past and the
    future; and the variance that the errors of that season add to a forecast.
    """

    y: Array
    exog: Array | None
    season: Array
    doubt: Array


class _Decomposition(Derived):
    """The seasonal half of `MSTL`. Its programs serve any inner model."""

    cycles: tuple[float, ...] = eqx.field(static=True)
    windows: tuple[int, ...] = eqx.field(static=True)

    def adjust(self, y: Array, exog: Array | None, h: int = 0) -> _Adjusted:
        """Take the seasons from `y` and from `exog`, whose last `h` rows are the future."""
        last, seen = last_index(y), ~jnp.isnan(y)

        def parts(x: Array) -> tuple[Array, Array]:
            trend, seasons = decompose(x, self.cycles, self.windows, _ITERATIONS)
            pairs = zip(seasons, self.cycles, strict=True)
            continued = [repeat_last_cycle(one, last, cycle, len(y) + h) for one, cycle in pairs]
            return trend, sum(continued[1:], continued[0])

        trend, season = parts(y)
        if exog is not None:
            past = jnp.where(seen[:, None], exog[: len(y)], jnp.nan)
            exog = exog - jax.vmap(parts, 1, 1)(past)[1]
        adjusted, count = y - season[: len(y)], seen.sum().astype(y.dtype)
        # The noise that the seasons took up is missing from the remainder, and is their error too.
        shares = [
            absorbed_share(count, *one) for one in zip(self.cycles, self.windows, strict=True)
        ]
        kept, remainder = jnp.prod(1 - jnp.stack(shares)), split_missing(adjusted - trend)[0]
        return _Adjusted(adjusted, exog, season, remainder @ remainder / count * 2 * (1 / kept - 1))

    @property
    def requirements(self) -> Requirements:
        needed = int(2 * self.cycles[-1])
        return Requirements(
            min_observations=needed,
            design=None,
            carries_regressors=True,
            pads=True,
            branches_on_gaps=True,
        )

    @property
    def objective(self) -> Objective:
        return _Smoothing(self)


class _Smoothing(Objective):
    def footprint(self, _gaps: bool | None, /) -> int:
        return 512


class MSTL(Derived):
    """`model` for the series less its seasons, which `stats.mstl` finds.

    A forecast adds the last cycle of each season to the model's. The parameters, likelihood and
    criteria are the model's own, for the adjusted series; the seasons are found anew from whatever
    series is given. Regressors are adjusted in the same way, and go to the model.

    Args:
        periods: The length of a season, or several lengths, whole or fractional.
        model: Any model of one variable; by default `AutoETS(additive_only=True)`, as the parts
            of the series are additive too.
        seasonal_windows: As in `stats.mstl`.

    Examples:
        >>> import tsjax as tj
        >>> fit = tj.fit(tj.MSTL(12, tj.SES()), tj.datasets.load("air_passengers"))
        >>> print(f"{fit.params.alpha:.2f}")
        0.92
    """

    periods: tuple[float, ...] = eqx.field(static=True)  # pyright: ignore[reportIncompatibleMethodOverride]
    model: Any = eqx.field(static=True)
    seasonal_windows: tuple[int, ...] | None = eqx.field(static=True)

    def __init__(self, periods: Any, model: Any = None, *, seasonal_windows: Any = None) -> None:
        self.periods = check_periods(periods)
        if isinstance(model, Real):
            raise ValueError(f"Several periods go in one tuple: MSTL(({periods}, {model})).")
        self.model = AutoETS(additive_only=True) if model is None else model
        if isinstance(model, str) or as_model(self.model).requirements.ndim != 1:
            raise ValueError(f"model must be a model of one variable, not {model!r}.")
        windows = read_seasonal_windows(seasonal_windows, periods)
        self.seasonal_windows = None if seasonal_windows is None else windows

    @model_method
    def loglik(self, params: Any, y: Array, *, exog: Array | None = None) -> Array:
        """That of the adjusted series."""
        adjusted = self._decomposition.adjust(y, exog)
        return self._inner.loglik(params, adjusted.y, **exog_keyword(adjusted.exog))

    @model_method
    def loglik_terms(self, params: Any, y: Array, *, exog: Array | None = None) -> Array:
        """Those of the adjusted series."""
        adjusted = self._decomposition.adjust(y, exog)
        return self._inner.loglik_terms(params, adjusted.y, **exog_keyword(adjusted.exog))

    @model_method
    def filter(self, params: Any, y: Array, *, exog: Array | None = None) -> Filtered:
        """The model's one-step predictions plus the seasons, which come from all of `y`."""
        adjusted = self._decomposition.adjust(y, exog)
        found = self._inner.filter(params, adjusted.y, **exog_keyword(adjusted.exog))
        return dataclasses.replace(found, mean=found.mean + adjusted.season)

    def forecast(
        self,
        params: Any,
        y: Array,
        h: int,
        *,
        level: Levels = (80, 95),
        exog: Array | None = None,
        **options: Any,
    ) -> Forecast:
        """The model's forecast plus the seasons, with intervals widened for the seasons' errors.

        Other keywords, such as `key` and `paths`, go to the model.
        """
        return self._forecast(params, y, h, level=level, exog=exog, options=options)

    @model_method
    def extend(self, params: Any, y: Array, shocks: Array, *, exog: Array | None = None) -> Array:
        """The model's path (h,) under the standardised `shocks`, plus the seasons."""
        adjusted = self._decomposition.adjust(y, exog, len(shocks))
        path = self._inner.extend(params, adjusted.y, shocks, **exog_keyword(adjusted.exog))
        return path + adjusted.season[len(y) :]

    def draw_shocks(self, params: Any, key: Array, like: Array, /) -> Array:
        """Those of the model."""
        return self._inner.draw_shocks(params, key, like)

    @on_fit
    def adjusted(self, fit: Any) -> Any:
        """The model's own fit, to the adjusted series, with all its methods."""
        stack = adjust_stack(self, fit._stack(), fit._with_axis(fit.ok))
        y, exog = fit._without_axis((stack.y, stack.exog))
        return dataclasses.replace(fit, model=self.model, y=y, exog=exog)

    @property
    def requirements(self) -> Requirements:
        inner, cycles = self._inner.requirements, int(2 * self.periods[-1])
        return Requirements(
            min_observations=lambda _, n_exog: max(inner.needed((), n_exog), cycles),
            faults=self._faults,
            design=None,
            drops_regressors=inner.drops_regressors,
            carries_regressors=True,  # as the decomposition does, for whatever model follows
            counted=inner.counted,
            pads=inner.pads,
            branches_on_gaps=True,
            refuses=inner.refuses,
        )

    @property
    def parameterization(self) -> Parameterization:
        return MSTLParameterization(self)

    @property
    def objective(self) -> Objective:
        return MSTLObjective(self)

    @property
    def procedure(self) -> Procedure:
        return MSTLProcedure(self)

    @property
    def report(self) -> Report:
        return MSTLReport(self)

    @property
    def _inner(self) -> Model:
        return as_model(self.model)

    @property
    def _decomposition(self) -> "_Decomposition":
        return _Decomposition(
            self.periods, read_seasonal_windows(self.seasonal_windows, self.periods)
        )

    def _faults(self, y: Any, exog: Any, /) -> Iterator[Fault]:
        stack = Series(y, exog)
        adjusted = adjust_stack(self, stack, find_faults(self._decomposition, stack) == 0)
        for fault in faults(self._inner, adjusted):
            yield fault._replace(message=f"once its seasons are taken out, {fault.message}")

    @model_method
    def _forecast(
        self,
        params: Any,
        y: Array,
        h: int,
        *,
        level: Levels,
        exog: Array | None,
        options: dict[str, Any],
    ) -> Forecast:
        adjusted = self._decomposition.adjust(y, exog, h)
        keywords = {"level": level, **exog_keyword(adjusted.exog), **options}
        found = self._inner.forecast(params, adjusted.y, h, **keywords)
        mean = found.mean + adjusted.season[len(y) :]

        def widened(bounds: dict[float, Array], side: int) -> dict[float, Array]:
            squares = {
                x: (bounds[x] - found.mean) ** 2 + score**2 * adjusted.doubt
                for x, score in normal_scores(level).items()
            }
            return {x: mean + side * safe_sqrt(square) for x, square in squares.items()}

        variance = found.variance + adjusted.doubt
        return Forecast(mean, variance, widened(found.lower, -1), widened(found.upper, 1))
