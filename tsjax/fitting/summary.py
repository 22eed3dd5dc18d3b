"""A fit as a table."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from tsjax.data.arrays import is_traced
from tsjax.data.tables import Table, format_cell
from tsjax.fitting.procedure import Procedure
from tsjax.fitting.reporting import status_counts
from tsjax.models.pure import named_leaves

if TYPE_CHECKING:
    from tsjax.fitting.result import Fit

# Longer arrays, such as the states of a long season, are left to `fit.params`.
_MAX_ENTRIES = 200


class Summary(str):
    """The text of a table, which displays as that table at a prompt and in a notebook."""

    table: Table

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.table._repr_html_()


def one_line(fit: "Fit") -> str:
    """The `repr` of a fit."""
    if is_traced(fit.loglik) or not hasattr(fit.loglik, "dtype"):
        return f"Fit({fit.model})"
    if not fit._is_panel:
        return f"Fit({fit.model}, {fit.status}, loglik={format_cell(fit.loglik)}, nobs={fit.nobs})"
    return f"Fit({fit.model}, {len(fit)} series: {_counts(fit)})"


def summarize(fit: "Fit") -> Summary:
    """See `Fit.summary`."""
    table = _panel_table(fit) if fit._is_panel else _series_table(fit)
    text = Summary(repr(table))
    text.table = table
    return text


def entries(tree: Any, *, panel: bool = False) -> Iterator[tuple[str, Any]]:
    """Each scalar of a parameter tree, named as it is indexed: "ar[0]"; (N,) for a panel."""
    for name, leaf in named_leaves(tree).items():
        leaf = np.moveaxis(np.asarray(leaf), 0, -1) if panel else np.asarray(leaf)
        for index in np.ndindex(leaf.shape[:-1] if panel else leaf.shape):
            yield name + (f"[{', '.join(map(str, index))}]" if index else ""), leaf[index]


def _series_table(fit: "Fit") -> Table:
    status = f"Status: {fit.status}: {fit.message}."
    if not fit.ok:
        return Table(str(fit.model), (), (), [status])
    if isinstance(fit.model, Procedure):
        return fit.model._describe(fit, status)
    pairs = zip(entries(fit.params), entries(fit.stderr), strict=True)
    rows = [_row(name, float(value), float(error)) for (name, value), (_, error) in pairs]
    criteria = {"Log-likelihood": fit.loglik, "AIC": fit.aic, "AICc": fit.aicc, "BIC": fit.bic}
    notes = [
        "   ".join(f"{name} {format_cell(value)}" for name, value in criteria.items()),
        f"{fit.nobs} observations, {fit.n_params} estimated parameters.",
        status,
    ]
    if fit._model._sandwich:
        notes.append("Standard errors have the sandwich (quasi-likelihood) form.")
    if len(rows) > _MAX_ENTRIES:
        notes.insert(0, f"... and {len(rows) - _MAX_ENTRIES} more, in fit.params.")
    header = ("parameter", "estimate", "std err", "z", "p-value")
    return Table(str(fit.model), header, rows[:_MAX_ENTRIES], notes)


def _row(name: str, value: float, error: float) -> tuple[Any, ...]:
    if not error > 0:
        return name, value, "fixed" if error == 0 else "n/a", None, None
    z = value / error
    return name, value, error, f"{z:.2f}", f"{math.erfc(abs(z) / math.sqrt(2)):.4f}"


def _panel_table(fit: "Fit") -> Table:
    if isinstance(fit.model, Procedure):
        return fit.model._describe(fit, f"Status: {_counts(fit)}.")
    usable = np.asarray(fit.ok)
    columns = list(entries(fit.params, panel=True))[:_MAX_ENTRIES]
    columns += [("loglik", fit.loglik), ("aic", fit.aic), ("nobs", fit.nobs)]
    rows = [
        (name, *np.quantile(np.asarray(values, float)[usable], [0.05, 0.5, 0.95]))
        for name, values in columns
        if usable.any()
    ]
    title = f"{fit.model}, {len(fit)} series"
    return Table(title, ("", "5%", "median", "95%"), rows, [f"Status: {_counts(fit)}."])


def _counts(fit: "Fit") -> str:
    return ", ".join(f"{count} {status}" for status, count in status_counts(fit).items())
