"""A combination of several models' forecasts."""

from collections.abc import Iterator, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.batching.series import Series
from tsjax.batching.status import Fault, first_fault
from tsjax.data.arguments import Levels, one_of
from tsjax.data.arrays import as_floats, is_traced
from tsjax.evaluation.contest import compare
from tsjax.fitting.faults import faults
from tsjax.models.adapter import as_model
from tsjax.models.base import Model, main_period
from tsjax.models.methods import Gives, exog_keyword, model_method, on_fit_giving
from tsjax.models.objective import Objective
from tsjax.models.parameterization import Parameterization
from tsjax.models.predictions import Filtered, Forecast, safe_sqrt
from tsjax.models.procedure import Procedure
from tsjax.models.recipe import Predictor
from tsjax.models.report import Report
from tsjax.models.requirements import Requirements
from tsjax.wrappers.ensemble_estimation import (
    EnsembleObjective,
    EnsembleParameterization,
    EnsembleParams,
    EnsembleProcedure,
    EnsembleReport,
    takes_exog,
    unscored_members,
)
from tsjax.wrappers.ensemble_weights import pooled_weights

_SEPARATE = (
    "each member is fitted on its own, so there is no one objective over all their parameters"
)


class Ensemble(Predictor):
    """The weighted mean or median of several models' forecasts, and of their interval bounds.

    Each member is fitted on its own. One that fails on a series is left out for that series, which
    then has the status `fallback`. Regressors go to the members that take them.

    Args:
        models: Two or more models of one variable.
        weights: A positive number for each, in any units. By default they are equal;
            `from_backtest` learns them.
        combine: "mean", or "median", which at each step ignores a member that is far from the rest.

    Examples:
        >>> import tsjax as tj
        >>> fit = tj.fit(tj.Ensemble([tj.Naive(), tj.Mean()]), tj.datasets.load("nile"))
        >>> print(fit.forecast(2).mean.round())
        [830. 830.]
    """

    models: tuple[Any, ...] = eqx.field(static=True)
    weights: tuple[float, ...] | None = eqx.field(static=True)
    combine: str = eqx.field(static=True)

    def __init__(
        self,
        models: Sequence[Any],
        weights: Sequence[float] | None = None,
        *,
        combine: str = "mean",
    ) -> None:
        if not isinstance(models, list | tuple) or len(models) < 2:
            raise ValueError(f"models must be a list of two or more models, not {models!r}.")
        for model in models:
            if isinstance(model, str) or as_model(model).requirements.ndim != 1:
                raise ValueError(f"Each member must be a model of one variable, not {model!r}.")
        self.models = tuple(models)
        given = np.ones(len(models)) if weights is None else as_floats(weights, "weights")
        if given.shape != (len(models),) or not (np.isfinite(given) & (given > 0)).all():
            raise ValueError(f"weights must be {len(models)} positive numbers, not {weights!r}.")
        self.weights = None if weights is None else tuple(given.tolist())
        self.combine = one_of(combine, "combine", ("mean", "median"))

    @classmethod
    def from_backtest(cls, models: Sequence[Any], y: Any, h: int, **options: Any) -> "Ensemble":
        """The ensemble whose weighted mean has the least RMSSE in a backtest of all of `y`.

        The series of a panel share one set of weights, which is pulled a little towards equal ones.
        The weights have seen `y`, so judge the ensemble on later values.

        Args:
            models: Two or more models of one variable.
            y: One series or a panel, as for `fit`.
            h: The steps ahead that are scored.
            options: Keywords of `evaluation.compare`, such as `windows`.

        Returns:
            An `Ensemble`, to pass to `fit`.
        """
        named = {f"member {i}, {model}": model for i, model in enumerate(cls(models).models)}
        result = compare(named, y, h, **{"level": None, **options})
        return cls(models, pooled_weights(list(result.backtests.values())))

    @property
    def period(self) -> int:
        """The longest season among the members."""
        return main_period(self)

    @model_method
    def filter(self, params: EnsembleParams, y: Array, *, exog: Array | None = None) -> Filtered:
        """The average of the one-step predictions that exist. The state is each member's."""
        parts = [model.filter(own, y, **more) for model, own, more in self._each(params, exog)]
        average = _Average(params.weights, [part.mean for part in parts], self.combine)
        mean, variance = average.mean, average.variance([part.variance for part in parts])
        return Filtered(mean, variance, y - mean, tuple(part.state for part in parts))

    @model_method
    def forecast(
        self,
        params: EnsembleParams,
        y: Array,
        h: int,
        *,
        level: Levels = (80, 95),
        exog: Array | None = None,
    ) -> Forecast:
        """The averages (h,) of the members' means, bounds and standard deviations."""
        parts = [
            model.forecast(own, y, h, level=level, **more)
            for model, own, more in self._each(params, exog)
        ]
        average = _Average(params.weights, [part.mean for part in parts], self.combine)
        bounds = [(part.lower, part.upper) for part in parts]
        lower, upper = jax.tree.map(lambda *values: average.of(values), *bounds)
        return Forecast(average.mean, average.variance([x.variance for x in parts]), lower, upper)

    @model_method
    def extend(
        self, params: EnsembleParams, y: Array, shocks: Array, *, exog: Array | None = None
    ) -> Array:
        """The average (h,) of the members' paths under the same `shocks`."""
        each = self._each(params, exog)
        paths = [model.extend(own, y, shocks, **more) for model, own, more in each]
        return _Average(params.weights, paths, self.combine).mean

    @on_fit_giving(Gives.FITS)
    def members(self, fit: Any) -> list[Any]:
        """Each member's own fit, in the order of `models`."""
        return [member._rescored() for member in unscored_members(self, fit)]

    @property
    def periods(self) -> tuple[float, ...]:
        seasons = [model.periods for model in self._members if model.periods]
        return tuple(dict.fromkeys(x for own in sorted(seasons, reverse=True) for x in own))

    @property
    def requirements(self) -> Requirements:
        each = [model.requirements for model in self._members]
        refuses: dict[str, str] = dict.fromkeys(("start", "penalty", "loss"), _SEPARATE)
        # Regressors and the optimiser go to the members that have a use for them.
        for name in ("exog", "optimizer"):
            if all(name in own.refuses for own in each):
                refuses[name] = f"no member does. For {self.models[0]}, {each[0].refuses[name]}"
        return Requirements(
            faults=self._faults,
            design=None,
            drops_regressors=any(own.drops_regressors for own in each),
            carries_regressors=any(own.carries_regressors for own in each),
            counted=self._counted,
            pads=all(own.pads for own in each),
            branches_on_gaps=any(own.branches_on_gaps for own in each),
            max_horizon=min((own.max_horizon for own in each if own.max_horizon), default=None),
            refuses=refuses,
        )

    @property
    def parameterization(self) -> Parameterization:
        return EnsembleParameterization(self)

    @property
    def objective(self) -> Objective:
        return EnsembleObjective(self)

    @property
    def procedure(self) -> Procedure:
        return EnsembleProcedure(self)

    @property
    def report(self) -> Report:
        return EnsembleReport(self)

    @property
    def _members(self) -> list[Model]:
        return [as_model(model) for model in self.models]

    def _each(self, params: EnsembleParams, exog: Any) -> Iterator[tuple[Model, Any, dict]]:
        for model, own in zip(self._members, params.members, strict=True):
            yield model, own, exog_keyword(exog if takes_exog(model) else None)

    def _faults(self, y: Any, exog: Any, /) -> Iterator[Fault]:
        batches = [(x, Series(y, exog if takes_exog(x) else None)) for x in self._members]
        xp = y.__array_namespace__()
        hopeless = xp.stack([first_fault(faults(*batch), y) != 0 for batch in batches]).all(0)
        words = f"no member can be fitted. For {type(self.models[0]).__name__}, "
        for fault in faults(*batches[0]) if is_traced(hopeless) or hopeless.any() else ():
            yield fault._replace(where=fault.where & hopeless, message=words + fault.message)

    def _counted(self, y: Array, /) -> Array:
        return jnp.stack([model.requirements.counted(y) for model in self._members]).any(0)


class _Average:
    """Weighted means or medians, at each time, over the members whose mean is finite then."""

    def __init__(self, weights: Array, means: Sequence[Array], combine: str) -> None:
        self._centre = _median if combine == "median" else _mean
        weights = jnp.where(jnp.isfinite(jnp.stack(means)), weights[:, None], 0)
        self._total = weights.sum(0)
        self._weights = weights / jnp.where(self._total > 0, self._total, 1)[None]
        self.mean = self.of(means)

    def of(self, values: Sequence[Array]) -> Array:
        centre = self._centre(jnp.where(self._weights > 0, jnp.stack(values), 0), self._weights)
        return jnp.where(self._total > 0, centre, jnp.nan)

    def variance(self, variances: Sequence[Array]) -> Array:
        """That of the average if the members' errors move together, as they nearly do."""
        known = jnp.where(self._weights > 0, jnp.stack(variances), 0)
        return self.of(list(safe_sqrt(known))) ** 2


def _mean(values: Array, weights: Array) -> Array:
    return (values * weights).sum(0)


def _median(values: Array, weights: Array) -> Array:
    """Over axis 0; where exactly half the weight lies on each side, midway between the two."""
    up_to = (weights[None] * (values[None] <= values[:, None])).sum(1)
    slack = 16 * jnp.finfo(values.dtype).eps
    halves = ((up_to >= 0.5 + x) & (weights > 0) for x in (-slack, slack))
    return jnp.stack([jnp.where(half, values, jnp.inf).min(0) for half in halves]).mean(0)
