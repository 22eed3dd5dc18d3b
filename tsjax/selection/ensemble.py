"""A combination of several models' forecasts."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.data.arguments import Levels
from tsjax.data.arrays import as_floats
from tsjax.data.panel import stack_ragged
from tsjax.data.tables import Table
from tsjax.fitting.criterion import Criterion
from tsjax.fitting.estimator import Estimate, Estimator, Given
from tsjax.fitting.mapping import map_series
from tsjax.fitting.pool import Search
from tsjax.fitting.procedure import Procedure
from tsjax.fitting.routing import estimate_on_host
from tsjax.fitting.series import Series
from tsjax.fitting.survey import faults, first_fault, survey, usable_values
from tsjax.models.base import Model
from tsjax.models.foreign import as_model
from tsjax.models.pure import exog_keyword, on_fit, param_template, pure
from tsjax.models.results import Filtered, Forecast, safe_sqrt
from tsjax.models.status import FIRST_UNUSABLE, Fault, Status
from tsjax.selection.closed_form import ClosedForm, Predictor


class EnsembleParams(eqx.Module):
    """The outcome of `Ensemble` for one series, with M members.

    Attributes:
        members: A tuple of each member's parameters.
        weights: (M,), with sum 1; 0 for a member that was left out.
        status, n_params: (M,), those of each member's own fit.
    """

    members: tuple[Any, ...]
    weights: Any
    status: Any
    n_params: Any


class Ensemble(Predictor):
    """The weighted average of several models' forecasts, and of their interval bounds.

    Each member is fitted on its own. One that fails on a series is left out for that series, which
    then has the status `fallback`. Regressors go to the members that take them.

    Args:
        models: Two or more models of one variable.
        weights: A positive number for each, in any units. By default they are equal.
    """

    models: tuple[Any, ...] = eqx.field(static=True)
    weights: tuple[float, ...] | None = eqx.field(static=True)

    def __init__(self, models: Sequence[Any], weights: Sequence[float] | None = None) -> None:
        if not isinstance(models, list | tuple) or len(models) < 2:
            raise ValueError(f"models must be a list of two or more models, not {models!r}.")
        for model in models:
            if isinstance(model, str) or as_model(model)._ndim != 1:
                raise ValueError(f"Each member must be a model of one variable, not {model!r}.")
        self.models = tuple(models)
        given = np.ones(len(models)) if weights is None else as_floats(weights, "weights")
        if given.shape != (len(models),) or not (np.isfinite(given) & (given > 0)).all():
            raise ValueError(f"weights must be {len(models)} positive numbers, not {weights!r}.")
        self.weights = None if weights is None else tuple(given.tolist())

    @property
    def period(self) -> int:
        """The longest season among the members."""
        return max(getattr(model, "period", 1) for model in self.models)

    @pure
    def filter(self, params: EnsembleParams, y: Array, *, exog: Array | None = None) -> Filtered:
        """The average of the one-step predictions that exist. The state is each member's."""
        parts = [model.filter(own, y, **more) for model, own, more in self._each(params, exog)]
        average = _Average(params.weights, [part.mean for part in parts])
        mean, variance = average.mean, average.variance([part.variance for part in parts])
        return Filtered(mean, variance, y - mean, tuple(part.state for part in parts))

    @pure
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
        average = _Average(params.weights, [part.mean for part in parts])
        bounds = [(part.lower, part.upper) for part in parts]
        lower, upper = jax.tree.map(lambda *values: average.of(values), *bounds)
        return Forecast(average.mean, average.variance([x.variance for x in parts]), lower, upper)

    @pure
    def extend(
        self, params: EnsembleParams, y: Array, shocks: Array, *, exog: Array | None = None
    ) -> Array:
        """The average (h,) of the members' paths under the same `shocks`."""
        each = self._each(params, exog)
        paths = [model.extend(own, y, shocks, **more) for model, own, more in each]
        return _Average(params.weights, paths).mean

    @on_fit
    def members(self, fit: Any) -> list[Any]:
        """Each member's own fit, in the order of `models`."""
        fits = []
        for member in self._unscored_members(fit):
            loglik, nobs = member._map(_score)
            fits.append(dataclasses.replace(member, loglik=loglik, nobs=nobs))
        return fits

    def _unscored_members(self, fit: Any) -> Iterator[Any]:
        """The members' fits, but with the ensemble's `loglik` and `nobs`."""
        y = fit._without_axis(_with_gaps_of_exog(fit._stack()).y)
        for column, model in enumerate(self.models):
            status = np.where(fit.ok, fit.params.status[..., column], fit._status)
            yield dataclasses.replace(
                fit,
                model=model,
                params=fit.params.members[column],
                n_params=fit.params.n_params[..., column],
                y=y,
                exog=fit.exog if _takes_exog(model) else None,
                _status=status.astype(np.int8)[()],
            )

    @property
    def _members(self) -> list[Model]:
        return [as_model(model) for model in self.models]

    def _each(self, params: EnsembleParams, exog: Any) -> Iterator[tuple[Model, Any, dict]]:
        for model, own in zip(self._members, params.members, strict=True):
            yield model, own, exog_keyword(exog if _takes_exog(model) else None)

    def _estimate(self, stack: Series, search: Search, progress: bool, /) -> Estimate:
        stack = _with_gaps_of_exog(stack)
        searches = not all(isinstance(model, ClosedForm) for model in self._members)
        estimates = []
        for model in self._members:
            own = Series(stack.y, stack.exog if _takes_exog(model) else None, extra=Given())
            if isinstance(model, Procedure):
                spared = searches and isinstance(model, ClosedForm)
                estimates.append(model._estimate(own, Search() if spared else search, progress))
            else:
                estimator = Estimator(Criterion(model), search)
                estimates.append(estimate_on_host(estimator, own, progress))
        statuses, sizes, steps = (
            np.stack([getattr(estimate, name) for estimate in estimates], axis=1)
            for name in ("status", "n_params", "steps")
        )
        used = statuses < FIRST_UNUSABLE
        weights = used * np.array(self.weights or 1.0)
        weights /= np.where(used.any(1), weights.sum(1), np.nan)[:, None]
        members = tuple(estimate.params for estimate in estimates)
        params = EnsembleParams(members, weights, statuses, sizes)

        refused = survey(self, stack).status
        usable = used.any(1) & (refused == 0)
        loglik, nobs = map_series(_score, self, stack._replace(extra={"params": params}), usable)
        causes = {
            Status.FAILED: ~usable,
            Status.FALLBACK: (~used | (statuses == Status.FALLBACK)).any(1),
            Status.NO_VARIANCE: (statuses == Status.NO_VARIANCE).all(1),
            Status.NOT_CONVERGED: (statuses == Status.NOT_CONVERGED).any(1),
        }
        status = np.select(list(causes.values()), list(causes), Status.CONVERGED)
        status = np.where(refused, refused, status).astype(np.int8)
        return Estimate(params, loglik, nobs, (sizes * used).sum(1), status, steps.sum(1))

    def _template(self, n_exog: int, /) -> EnsembleParams:
        members = [param_template(x, (), n_exog * _takes_exog(x)) for x in self._members]
        members = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), tuple(members))
        rows = (np.zeros(len(members), kind) for kind in (float, np.int8, np.int32))
        return EnsembleParams(members, *rows)

    @property
    def _pads(self) -> bool:
        return all(model._pads for model in self._members)

    def _check_takes_exog(self) -> None:
        if not any(map(_takes_exog, self.models)):
            raise ValueError(f"No member of {self} takes regressors. Add one that does, as ARIMA.")

    def _faults(self, y: Any, exog: Any, /) -> Iterator[Fault]:
        batches = [(x, Series(y, exog if _takes_exog(x) else None)) for x in self._members]
        hopeless = np.all([first_fault(*batch) != 0 for batch in batches], axis=0)
        words = f"no member can be fitted. For {type(self.models[0]).__name__}, "
        for fault in faults(*batches[0]) if hopeless.any() else ():
            yield fault._replace(where=fault.where & hopeless, message=words + fault.message)

    def _design(self, exog: Any, /) -> tuple[Any, int]:
        # Each member judges the regressors for itself.
        design = np.eye(exog.shape[2])
        return np.broadcast_to(design, (len(exog), *design.shape)), 0

    def _footprint(self, gaps: bool | None, /) -> int:
        return max(model._footprint(gaps) for model in self._members)

    def _counted(self, y: Array, /) -> Array:
        return jnp.stack([model._counted(y) for model in self._members]).any(0)

    def _reported(self, params: EnsembleParams, /) -> Any:
        return {"weights": params.weights}

    def _fallback_words(self, fit: Any, /) -> str:
        return "; ".join(
            f"{one.model} {'fell back' if one.ok else 'was left out'}: {one.message}"
            for one in self._unscored_members(fit)
            if one.status == Status.FALLBACK or not one.ok
        )

    def _describe(self, fit: Any, status: str, /) -> Table:
        rows, weights = [], np.atleast_2d(fit.params.weights)[np.atleast_1d(fit.ok)]
        for member, weight in zip(self._unscored_members(fit), weights.T, strict=True):
            name = member.model
            if not fit._is_panel and member.ok and hasattr(name, "chosen"):
                name = f"{name} chose {member.chosen()}"
            outcome = int(member.ok.sum()) if fit._is_panel else str(member.status)
            rows.append((str(name), weight.sum() / max(len(weight), 1), outcome))
        if fit._is_panel:
            header = ("member", "mean weight", "series")
            return Table(f"Ensemble, {len(fit)} series", header, rows, [status])
        return Table("Ensemble", ("member", "weight", "status"), rows, [status])


class _Average:
    """Weighted averages, at each time, over the members whose mean is finite then."""

    def __init__(self, weights: Array, means: Sequence[Array]) -> None:
        weights = jnp.where(jnp.isfinite(jnp.stack(means)), weights[:, None], 0)
        self._total = weights.sum(0)
        self._weights = weights / jnp.where(self._total > 0, self._total, 1)[None]
        self.mean = self.of(means)

    def of(self, values: Sequence[Array]) -> Array:
        total = (jnp.where(self._weights > 0, jnp.stack(values), 0) * self._weights).sum(0)
        return jnp.where(self._total > 0, total, jnp.nan)

    def variance(self, variances: Sequence[Array]) -> Array:
        """That of the average if the members' errors move together, as they nearly do."""
        known = jnp.where(self._weights > 0, jnp.stack(variances), 0)
        return self.of(list(safe_sqrt(known))) ** 2


def _score(model: Model, series: Series) -> tuple[Array, Array]:
    loglik = model.loglik(series.extra["params"], series.y, **exog_keyword(series.exog))
    return loglik, model._nobs(series.y).astype(jnp.int32)


def _takes_exog(model: Any) -> bool:
    try:
        as_model(model)._check_takes_exog()
    except ValueError:
        return False
    return True


def _with_gaps_of_exog(stack: Series) -> Series:
    """A missing regressor is a gap for every member, so that all see the same series."""
    if stack.exog is None or stack.y.dtype != object:
        return stack._replace(y=usable_values(stack.y, stack.exog))
    pairs = zip(stack.y, stack.exog, strict=True)
    return stack._replace(y=stack_ragged([usable_values(y[None], x[None])[0] for y, x in pairs]))
