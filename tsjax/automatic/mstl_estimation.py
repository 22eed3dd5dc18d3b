"""How `MSTL` is fitted and reported: take out the seasons, and leave the rest to its model."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from tsjax.batching.series import Series, namespace
from tsjax.data.panel import stack_ragged
from tsjax.data.tables import Table
from tsjax.fitting.estimation import estimate
from tsjax.fitting.faults import find_faults
from tsjax.fitting.options import Options
from tsjax.fitting.running import map_model
from tsjax.models.methods import drop_rows_without_regressors, param_template
from tsjax.models.objective import Objective
from tsjax.models.parameterization import Parameterization
from tsjax.models.procedure import Estimate, Procedure
from tsjax.models.report import Report


class MSTLProcedure(Procedure):
    """The inner model's own fit, to the adjusted series."""

    def for_calendar(self, labels: Any, /) -> Any:
        inner = self.model._inner.procedure
        if inner is None:
            return self.model
        return dataclasses.replace(self.model, model=inner.for_calendar(labels))

    def estimate(self, stack: Series, options: Options, /) -> Estimate:
        faults = find_faults(self.model._decomposition, stack)
        found = estimate(self.model._inner, adjust_stack(self.model, stack, faults == 0), options)
        return found._replace(status=namespace(stack, options).where(faults, faults, found.status))


def adjust_stack(model: Any, stack: Series, usable: Any) -> Series:
    """The stack with the seasons taken from its `usable` series and their regressors."""
    y, exog = map_model(
        _adjusted, model._decomposition, Series(stack.y, stack.exog), usable, along_time=True
    )
    if stack.y.dtype == object:
        starts = [y.shape[1] - len(row) for row in stack.y]
        y, exog = (
            None if x is None else stack_ragged([row[i:] for row, i in zip(x, starts, strict=True)])
            for x in (y, exog)
        )
    return stack._replace(y=y, exog=exog)


def _adjusted(decomposition: Any, series: Series) -> tuple[Any, Any]:
    y, exog = series[:2]
    if exog is not None:
        y, exog = drop_rows_without_regressors(decomposition, y, exog)
    return decomposition.adjust(y, exog)[:2]


class MSTLParameterization(Parameterization):
    """The parameters are the inner model's."""

    @property
    def can_explode(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self.model._inner.parameterization.can_explode

    def template(self, columns: tuple[int, ...], n_exog: int, /) -> Any:
        return param_template(self.model._inner, columns, n_exog)

    def arma_df(self, params: Any, held: Any, /) -> Any:
        return self.model._inner.parameterization.arma_df(params, held)

    def estimates(self, params: Any, /) -> Any:
        return self.model._inner.parameterization.estimates(params)


class MSTLObjective(Objective):
    """There is none but the inner model's."""

    maximizes_likelihood = False

    def footprint(self, gaps: bool | None, /) -> int:
        return max(
            self.model._inner.objective.footprint(gaps),
            self.model._decomposition.objective.footprint(gaps),
        )


class MSTLReport(Report):
    """The inner model's report."""

    def regressors(self, n_exog: int, /) -> dict[str, Sequence[int]]:
        return self.model._inner.report.regressors(n_exog)

    def columns(self, params: Any, /) -> Any:
        return self.model._inner.report.columns(params)

    def choices(self, fit: Any, /) -> list[Any] | None:
        return self.model._inner.report.choices(dataclasses.replace(fit, model=self.model.model))

    def fallback_words(self, fit: Any, /) -> str:
        return self.model._inner.report.fallback_words(self.model.adjusted(fit))

    def summary(self, fit: Any, table: Table, /) -> Table:
        inner = self.model.adjusted(fit).summary().table
        note = f"This is {inner.title}, fitted once the seasons were taken out."
        return dataclasses.replace(inner, title=table.title, notes=[note, *inner.notes])
