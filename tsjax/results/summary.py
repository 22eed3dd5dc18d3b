"""A fit as a table."""

import math
from typing import Any

import jax
import numpy as np

from tsjax.batching.status import Status
from tsjax.data.arrays import is_traced
from tsjax.data.tables import Table, format_cell
from tsjax.results.entries import entries, regressor_labels
from tsjax.results.record import Record
from tsjax.results.reporting import message, status_counts

# Longer arrays, such as the states of a long season, are left to `fit.params`.
_MAX_ENTRIES = 200


class Summary(str):
    """The text of a table, which displays as that table at a prompt and in a notebook."""

    table: Table

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.table._repr_html_()


def one_line(fit: Record) -> str:
    """The `repr` of a fit."""
    if is_traced(fit.loglik) or not isinstance(fit.loglik, np.ndarray | np.generic | jax.Array):
        return f"Fit({fit.model})"
    if not fit._is_panel:
        return f"Fit({fit.model}, {fit.status}, loglik={format_cell(fit.loglik)}, nobs={fit.nobs})"
    return f"Fit({fit.model}, {len(fit)} series: {_counts(fit)})"


def summarize(fit: Record) -> Summary:
    """See `Fit.summary`."""
    table = _panel_table(fit) if fit._is_panel else _series_table(fit)
    if fit._is_panel or fit.ok:
        table = fit._model.report.summary(fit, table)
    text = Summary(repr(table))
    text.table = table
    return text


def _series_table(fit: Record) -> Table:
    model = fit._model
    meaning = "" if fit.status == Status.CONVERGED else f": {message(fit, 0)}"
    status = f"Status: {fit.status}{meaning}."
    if not fit.ok:
        return Table(str(fit.model), (), (), [status])
    if not model.objective.maximizes_likelihood:
        rows = list(entries(model.report.columns(fit.params)))
        notes = [f"{fit.nobs} observations.", status]
        return Table(str(fit.model), ("parameter", "estimate"), rows, notes)
    resolved, params = model.parameterization.resolve(fit.params)
    padding, labels = resolved.parameterization.unused(params), regressor_labels(fit)
    unused = [] if padding is None else [name for name, marked in entries(padding) if marked]
    columns = (entries(tree) for tree in (params, fit._estimates, fit.stderr))
    rows = [
        _row(labels.get(full_name) or name, float(value), float(error))
        for (name, value), (full_name, _), (_, error) in zip(*columns, strict=True)
        if name not in unused
    ]
    criteria = {"Log-likelihood": fit.loglik, "AIC": fit.aic, "AICc": fit.aicc, "BIC": fit.bic}
    notes = [
        "   ".join(f"{name} {format_cell(value)}" for name, value in criteria.items()),
        f"{fit.nobs} observations, {fit.n_params} estimated parameters.",
        status,
    ]
    if model.objective.sandwich:
        notes.insert(2, "Standard errors have the sandwich (quasi-likelihood) form.")
    if series := fit._known_labels.columns:
        numbered = ", ".join(f"{place} {name}" for place, name in enumerate(series))
        notes.insert(0, f"Series by position: {numbered}.")
    if len(rows) > _MAX_ENTRIES:
        notes.insert(0, f"... and {len(rows) - _MAX_ENTRIES} more, in fit.params.")
    header = ("parameter", "estimate", "std err", "z", "p-value")
    return Table(str(fit.model), header, rows[:_MAX_ENTRIES], notes)


def _row(name: str, value: float, error: float) -> tuple[Any, ...]:
    if not error > 0:
        return name, value, "fixed" if error == 0 else "n/a", None, None
    z = value / error
    return name, value, error, f"{z:.2f}", f"{math.erfc(abs(z) / math.sqrt(2)):.4f}"


def _panel_table(fit: Record) -> Table:
    usable, labels = np.ravel(fit.ok), regressor_labels(fit)
    shown = fit._model.report.columns(fit._with_axis(fit.params))
    columns = [(labels.get(name, name), x) for name, x in entries(shown, panel=True)][:_MAX_ENTRIES]
    columns += [("loglik", fit.loglik), ("aic", fit.aic), ("nobs", fit.nobs)]
    rows = [
        (name, *np.quantile(np.ravel(values)[usable].astype(float), [0.05, 0.5, 0.95]))
        for name, values in columns
        if usable.any()
    ]
    title = f"{fit.model}, {len(usable)} series"
    return Table(title, ("", "5%", "median", "95%"), rows, [f"Status: {_counts(fit)}."])


def _counts(fit: Record) -> str:
    return ", ".join(f"{count} {status}" for status, count in status_counts(fit).items())
