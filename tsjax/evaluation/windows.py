"""`backtest`: every window of every series, cut out and forecast as one panel."""

import dataclasses
import warnings
from typing import Any

import jax
import numpy as np

from tsjax.data.arguments import Levels, check_levels, one_of, positive_int
from tsjax.data.arrays import is_traced
from tsjax.data.inputs import column_names, read_input, refuse_if_hopeless
from tsjax.data.labels import Labels
from tsjax.data.panel import Panel, stack_ragged, take_rows
from tsjax.evaluation.backtest_result import Backtest
from tsjax.evaluation.metrics import naive_error
from tsjax.fitting import calls
from tsjax.fitting.reporting import FitWarning, message
from tsjax.fitting.routing import fit_panel
from tsjax.fitting.survey import survey
from tsjax.models.foreign import as_model
from tsjax.models.status import FIRST_UNUSABLE, Status

_FIT_OPTIONS = ("optimizer", "fixed", "penalty", "loss", "max_steps", "tolerance", "progress")


def backtest(
    model: Any,
    y: Any,
    h: int,
    *,
    windows: int = 3,
    step: int | None = None,
    partial: bool = False,
    size: int | None = None,
    refit: bool | int = True,
    level: Levels = (80, 95),
    exog: Any = None,
    period: int | None = None,
    id_col: Any = "unique_id",
    time_col: Any = "ds",
    value_col: Any = "y",
    freq: str | int | None = None,
    **options: Any,
) -> Backtest:
    """Forecast `h` steps from several origins in each series, using only what came before them.

    Args:
        model, y, exog, id_col, time_col, value_col, freq: As for `fit`. The regressors' future
            rows count as known.
        h: The horizon. The last window's forecasts end with the series.
        windows: The number of origins.
        step: The time points between origins; by default `h`.
        partial: Put the last origin only `step` before the end, so that recent errors count too.
            Forecasts past the end then have no actual value.
        size: Fit on just this many points before each origin; by default on all.
        refit: True to fit at every origin, False at the first only, or k at every k-th. Between
            fits the parameters stay and the data grow.
        level: The intervals, in percent.
        period: The lag of the naive forecast that scales MASE; by default the model's period.
        options: `optimizer`, `fixed`, `penalty`, `loss`, `max_steps`, `tolerance` or `progress`.
    """
    for name in options.keys() - _FIT_OPTIONS:
        raise ValueError(f"A backtest does not take {name}, only {', '.join(_FIT_OPTIONS)}.")
    h, windows = positive_int(h, "h, the horizon,"), positive_int(windows, "windows")
    step = h if step is None else positive_int(step, "step")
    size = None if size is None else positive_int(size, "size")
    every = (1 if refit else windows) if isinstance(refit, bool) else positive_int(refit, "refit")
    period = positive_int(getattr(model, "period", 1) if period is None else period, "period")
    if is_traced(y, exog):
        raise ValueError("A backtest needs concrete data. Under jit, slice y and call fit.")
    names, ndim = column_names(id_col, time_col, value_col), as_model(model)._ndim
    panel = refuse_if_hopeless(read_input(y, exog, ndim=ndim, names=names, freq=freq))

    # Each window leaves out the last `held` points, and takes its parameters from window `source`.
    last = min(step, h) if one_of(partial, "partial", (False, True)) else h
    held = last + step * np.arange(windows)[::-1]
    source = np.arange(windows) // every
    fitted = fit_panel(model, _cut(panel, held[::every], size), **options)
    past = _cut(panel, held, None if size is None else size + held[source * every] - held)
    if every > 1:
        fitted = fitted[(np.arange(len(panel))[:, None] * (source[-1] + 1) + source).ravel()]
        fitted = dataclasses.replace(fitted, y=past.values, exog=past.exog, _length=past.lengths)
        faults = survey(fitted._model, fitted._stack()).status
        status = np.where(fitted.ok & (faults != 0), faults, fitted._status)
        fitted = dataclasses.replace(fitted, _status=status)
    actual = _following(panel.values, held, h)
    extra = {} if panel.exog is None else {"future": _following(panel.exog, held, h)}
    keywords = {"name": "forecast", "h": h, "level": check_levels(level)}
    ahead = fitted._map(calls.call_method, keywords, extra=extra)

    status = fitted._status
    if getattr(panel.labels, "refusals", None) is not None:
        status = np.where(np.repeat(panel.labels.refusals != "", windows), Status.BAD_DATES, status)
    _report(fitted, status, panel.single)
    parts = (ahead.mean, ahead.variance, ahead.lower, ahead.upper, actual, status.astype(np.int8))
    parts = jax.tree.map(
        lambda leaf: leaf.reshape(len(panel), windows, *leaf.shape[1:]),
        (*parts, naive_error(past.values, period)),
    )
    origins = panel.lengths[:, None] - held
    result = Backtest(
        model, panel.values.copy(), origins, *parts, _length=panel.lengths, _labels=panel.labels
    )
    return result[0] if panel.single else result


def _cut(panel: Panel, held: np.ndarray, sizes: Any) -> Panel:
    """For each series in turn, the `sizes` points, or all, before each of its last `held`."""
    sizes = np.broadcast_to(panel.lengths.max() if sizes is None else sizes, held.shape)
    lengths = np.clip(panel.lengths[:, None] - held, 0, sizes).ravel()

    def cut(stack: Any) -> Any:
        if stack.dtype == object:
            ends = ((one, max(len(one) - back, 0)) for one in stack for back in held)
            pairs = zip(ends, lengths, strict=True)
            return stack_ragged([one[end - length : end] for (one, end), length in pairs])
        width = max(lengths.max(), 1)
        parts = np.full((len(stack), len(held), width, *stack.shape[2:]), np.nan)
        for window, (back, size) in enumerate(zip(held, sizes, strict=True)):
            end = max(stack.shape[1] - back, 0)
            kept = min(end, size, width)
            parts[:, window, width - kept :] = stack[:, end - kept : end]
        return parts.reshape(-1, *parts.shape[2:])

    known = panel.labels or Labels()
    labels = Labels(columns=known.columns, regressors=known.regressors)
    exog = None if panel.exog is None else cut(panel.exog)
    return Panel(cut(panel.values), lengths, exog, False, labels)


def _following(stack: np.ndarray, held: np.ndarray, h: int) -> np.ndarray:
    """For each series in turn, the `h` points from each origin on; NaN outside the series."""
    tail = take_rows(stack, np.arange(len(stack)), held[0])
    tail = np.concatenate([tail, np.full((len(tail), h, *tail.shape[2:]), np.nan)], axis=1)
    return tail[:, (held[0] - held)[:, None] + np.arange(h)].reshape(-1, h, *tail.shape[2:])


def _report(fitted: Any, status: np.ndarray, single: bool) -> None:
    failed = status >= FIRST_UNUSABLE
    if not failed.any():
        return
    causes = []
    for code in np.unique(status[failed]):
        first = int(np.flatnonzero(status == code)[-1])
        cause = "its stamps are refused" if code == Status.BAD_DATES else message(fitted, first)
        causes.append(f"{(status == code).sum()} {Status(code)} (such as: {cause})")
    words = f"{failed.sum()} of {len(failed)} windows could not be fitted: {'; '.join(causes)}."
    if single and failed.all():
        raise ValueError(f"{words} Use fewer windows, or a shorter step or horizon.")
    warnings.warn(f"{words} Scores leave them out.", FitWarning, stacklevel=3)
