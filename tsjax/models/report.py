"""How a model's fits are put into words and tables."""

from collections.abc import Sequence
from typing import Any

from tsjax.data.tables import Table


class Report:
    """How a model's fits are put into words and tables. Override what applies."""

    def __init__(self, model: Any, regression: Sequence[str] = ()) -> None:
        """`regression` names the parameters whose last axis has an entry for each regressor."""
        self.model, self._regression = model, regression

    def regressors(self, n_exog: int, /) -> dict[str, Sequence[int]]:
        """For each parameter that has them along its last axis, its columns of `exog`."""
        return dict.fromkeys(self._regression, range(n_exog))

    def columns(self, params: Any, /) -> Any:
        """The part of the parameters, of one series or a panel, that a table shows."""
        return params

    def choices(self, _fit: Any, /) -> list[Any] | None:
        """The model that each series got, if that was decided in the fit."""
        return None

    def doubts(self, _fit: Any, /) -> list[str]:
        """Sentences to warn of, if the data of a concrete fit are hardly what the model is for."""
        return []

    def fallback_words(self, _fit: Any, /) -> str:
        """What one series got in place of the model asked for, and why."""
        return "a simpler model was used in place of the one asked for"

    def summary(self, _fit: Any, table: Table, /) -> Table:
        """The summary of a fit, from the usual `table`, whose last note is the status."""
        return table
