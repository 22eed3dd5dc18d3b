"""Words for what happened in a fit: messages, the error for one series, the warning for a panel."""

import warnings

import numpy as np

from tsjax.batching.keys import is_built_in
from tsjax.batching.status import Status
from tsjax.data.labels import series_words
from tsjax.fitting.faults import explain
from tsjax.results.record import AnyFit, Record

_MEANINGS = {
    Status.CONVERGED: "the estimate converged",
    Status.BOUNDARY: "a parameter is at the edge of its range, and has no standard error",
    Status.NO_VARIANCE: "the model fits exactly, so the forecast has no variance",
    Status.FALLBACK: "a simpler model was used in place of the one asked for",
    Status.NOT_CONVERGED: "the search stopped short of a minimum; this is its best point",
    Status.OUTDATED: (
        "the model fitted exactly, but later values depart from it, so their spread is unknown and "
        "the intervals are unbounded. Fit it again"
    ),
    Status.FAILED: (
        "the likelihood is not finite at any starting point, or at the estimate. Check any fixed "
        "or start values, difference a series that trends, or try a simpler model"
    ),
    Status.EXPLOSIVE: (
        "its forecasts or their variance run far beyond anything in the data. Fit it again, to "
        "the latest data, or use a model that cannot explode, such as an additive or stationary one"
    ),
}
_OWN_MODEL_FAILED = (
    "the likelihood is not finite at any starting point, or at the estimate. With p = "
    "model.init(y), and any fixed or start values in it, see which of p, model.unconstrain(p), "
    "model.loglik(p, y) and its gradient is not finite"
)


class FitWarning(UserWarning):
    """Some series of a panel could not be fitted; `Fit.status` says which."""


def message(fit: Record, row: int) -> str:
    """What the status of one series means for it."""
    stack = fit._stack()
    status = Status(int(np.ravel(fit.status)[row]))
    if status == Status.FALLBACK:
        return fit._model.report.fallback_words(fit._one(row))
    if status == Status.BAD_DATES and fit._known_labels.refusals is not None:
        return fit._known_labels.refusals[row]
    if status == Status.FAILED and not is_built_in(fit.model):
        return _OWN_MODEL_FAILED
    if status in _MEANINGS:
        return _MEANINGS[status]
    series = stack.block(np.array([row]), max(len(stack.y[row]), 1))
    return explain(fit._model, series, fit._labels) or str(status)


def status_counts(fit: Record, among: np.ndarray | None = None) -> dict[Status, int]:
    """How many series have each status."""
    codes = np.ravel(fit.status)
    found, counts = np.unique(codes if among is None else codes[among], return_counts=True)
    return {Status(int(code)): int(count) for code, count in zip(found, counts, strict=True)}


def report_failures(fit: AnyFit, among: np.ndarray | None = None, stacklevel: int = 3) -> AnyFit:
    """Raise for one series that failed; warn once for the failures of a panel, or `among` it."""
    failed = ~np.atleast_1d(fit.ok) if among is None else ~np.atleast_1d(fit.ok) & among
    if not failed.any():
        return fit
    if not fit._is_panel:
        raise ValueError(f"{fit.model} cannot be fitted to this series: {message(fit, 0)}.")
    causes = []
    for status, count in status_counts(fit, failed).items():
        first = int(np.flatnonzero(failed & (fit.status == status))[0])
        example = series_words(fit._known_labels, first)
        causes.append(f"{count} {status} (such as {example}: {message(fit, first)})")
    warnings.warn(
        f"{failed.sum()} of {len(failed)} series could not be fitted, and their results are NaN: "
        f"{'; '.join(causes)}. See fit.ok and fit.message.",
        FitWarning,
        stacklevel=stacklevel,
    )
    return fit
