"""`backtest`: every window of every series, cut out and forecast as one panel."""

import dataclasses
import inspect
import warnings
from typing import Any

import jax
import numpy as np

from tsjax.batching.series import Series, where_rows
from tsjax.batching.spans import dense_blocks
from tsjax.batching.status import FIRST_UNUSABLE, Status
from tsjax.data.arguments import (
    Levels,
    check_horizon,
    check_levels,
    check_size,
    one_of,
    positive_int,
)
from tsjax.data.arrays import is_traced
from tsjax.data.inputs import column_names, read_with_weights, refuse_if_hopeless
from tsjax.data.labels import Labels
from tsjax.data.panel import Panel, stack_ragged, take_rows
from tsjax.evaluation.backtest_result import Backtest
from tsjax.evaluation.metrics import naive_error
from tsjax.fitting.estimation import estimate
from tsjax.fitting.faults import recheck
from tsjax.fitting.options import read_arguments, read_weights, regressors_for
from tsjax.models.adapter import as_model
from tsjax.models.base import main_period
from tsjax.models.plausibility import is_implausible
from tsjax.models.procedure import Estimate
from tsjax.results import calls, forecasting
from tsjax.results.assembly import assemble
from tsjax.results.fit import Fit
from tsjax.results.reporting import FitWarning, message
from tsjax.results.unused_season import warn_of_unused_season

_MAX_EMPTY_WINDOWS = 1000
_FIT_OPTIONS = tuple(inspect.signature(read_arguments).parameters)[2:]


@dataclasses.dataclass(frozen=True)
class Plan:
    """The checked arguments of a backtest, but for its model and data."""

    h: int
    windows: int
    step: int
    last: int  # the time points after the last origin
    size: int | None
    every: int  # the windows that one fit serves
    levels: tuple[float, ...]
    period: int | None
    options: dict[str, Any]  # of `fit`


def plan_windows(
    h: int,
    *,
    windows: int = 3,
    step: int | None = None,
    partial: bool = False,
    size: int | None = None,
    refit: bool | int = True,
    level: Levels,
    period: int | None,
    **options: Any,
) -> Plan:
    """The plan for these arguments of `backtest`."""
    for name in options.keys() - _FIT_OPTIONS:
        raise ValueError(f"A backtest does not take {name}, only {', '.join(_FIT_OPTIONS)}.")
    h, windows = check_horizon(h), positive_int(windows, "windows")
    step = h if step is None else positive_int(step, "step")
    last = min(step, h) if one_of(partial, "partial", (False, True)) else h
    size = None if size is None else positive_int(size, "size")
    every = (1 if refit else windows) if isinstance(refit, bool) else positive_int(refit, "refit")
    period = None if period is None else positive_int(period, "period")
    return Plan(h, windows, step, last, size, every, check_levels(level), period, options)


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
    freq: Any = None,
    absent: str = "gap",
    clock: str = "elapsed",
    **options: Any,
) -> Backtest:
    """Forecast `h` steps from several origins in each series, using only what came before them.

    Args:
        model: Any model. The choices of an automatic one are made anew in each window.
        y: One series, a panel or a frame, as for `fit`.
        h: The horizon. The last window's forecasts end with the series.
        windows: The number of origins.
        step: The time points between origins; by default `h`.
        partial: Put the last origin only `step` before the end, so that recent errors count too.
            Forecasts past the end then have no actual value.
        size: Fit on just this many points before each origin; by default on all.
        refit: True to fit at every origin, False at the first only, or k at every k-th. Between
            fits the parameters stay and the data grow.
        level: The intervals, in percent.
        exog: Regressors, as for `fit`. Their future rows count as known.
        period: The lag of the naive forecast that scales MASE; by default the model's period.
        id_col, time_col, value_col, freq, absent, clock: As for `fit`.
        **options: Any other argument of `fit`. `weights` are cut with each window. `shared` values
            are estimated afresh for each window, from that window of every series.

    Returns:
        A `Backtest`, whose forecasts are (windows, h), or (N, windows, h) for a panel.

    Examples:
        >>> import tsjax as tj
        >>> past = tj.evaluation.backtest(tj.Naive(), tj.datasets.load("nile"), 2, windows=20)
        >>> past.errors.shape, round(float(past.scores()["mae"]), 1)
        ((20, 2), 122.8)
    """
    weights = options.pop("weights", None)
    origins = {"windows": windows, "step": step, "partial": partial, "size": size, "refit": refit}
    plan = plan_windows(h, level=level, period=period, **origins, **options)
    if is_traced(y, exog):
        raise ValueError("A backtest needs concrete data. Under jit, slice y and call fit.")
    names, ndim = column_names(id_col, time_col, value_col), as_model(model).requirements.ndim
    timing = {"freq": freq, "absent": absent, "clock": clock}
    panel, weights = read_with_weights(y, exog, weights, ndim=ndim, names=names, **timing)
    check_reach(plan, panel)
    weights = None if weights is None else read_weights(weights, panel)
    result, failures = run_windows(model, panel, plan, weights)
    if failures and panel.single and not result.ok.any():
        raise ValueError(f"{failures} Use fewer windows, or a shorter step or horizon.")
    if failures:
        warnings.warn(f"{failures} Scores leave them out.", FitWarning, stacklevel=2)
    return result


def check_reach(plan: Plan, panel: Panel) -> None:
    """Refuse a panel whose stamps are all refused, or far more windows than it has points."""
    longest = int(refuse_if_hopeless(panel).lengths.max())
    points = min(plan.size or longest, longest) + plan.h
    check_size(series=len(panel), windows=plan.windows, points=points)
    if plan.windows > max(longest, _MAX_EMPTY_WINDOWS):
        raise ValueError(
            f"windows is {plan.windows:,}, but no series has more than {longest:,} points."
        )


def for_calendar(model: Any, panel: Panel) -> Any:
    """`model`, with any periods that it takes from the panel's dates."""
    procedure = as_model(model).procedure
    return model if procedure is None else procedure.for_calendar(panel.labels)


def with_data(fit: Fit, panel: Panel) -> Fit:
    """The estimates of `fit`, with the data of `panel` and the status that they have there."""
    data = {"y": panel.values, "exog": regressors_for(fit._model, panel), "_length": panel.lengths}
    fit = dataclasses.replace(fit, weights=None, **fit._without_axis(data))
    params, status = fit._with_axis((fit.params, fit._status))
    status = recheck(fit._model, fit._stack()._replace(params=params), status)
    return dataclasses.replace(fit, _status=fit._without_axis(status))


def run_windows(model: Any, panel: Panel, plan: Plan, weights: Any = None) -> tuple[Backtest, str]:
    """The backtest of data that have been read, and words for any windows that failed."""
    model = for_calendar(model, panel)
    warn_of_unused_season(model, panel)
    h, windows, size, every = plan.h, plan.windows, plan.size, plan.every

    # Each window leaves out the last `held` points, and takes its parameters from window `source`.
    held = plan.last + plan.step * np.arange(windows)[::-1]
    source = np.arange(windows) // every
    fitted = _fit_windows(model, panel, weights, held[::every], size, plan.options)
    past = _cut(panel, held, None if size is None else size + held[source * every] - held)
    if every > 1:
        fitted = fitted[(np.arange(len(panel))[:, None] * (source[-1] + 1) + source).ravel()]
        fitted = with_data(fitted, past)
    actual = _following(panel.values, held, h)
    future = None
    if panel.exog is not None:
        future = calls.without_lacking(fitted, _following(panel.exog, held, h))
        future = _carried_over_gaps(future, actual, past.exog)
    ahead = forecasting.forecast(fitted, h, plan.levels, future, {})
    # Whatever the model promises, these are the forecasts that are scored.
    absurd = np.zeros(len(past), bool)
    variance = 0 * ahead.mean if ahead.variance is None else ahead.variance
    for rows, block in dense_blocks(Series(past.values)):
        absurd[rows] = is_implausible(ahead.mean[rows], variance[rows], block.y)
    absurd &= fitted.ok
    fitted = dataclasses.replace(fitted, _status=np.where(absurd, Status.EXPLOSIVE, fitted._status))
    ahead = fitted._dated(where_rows(~absurd, ahead))

    status = fitted._status
    if getattr(panel.labels, "refusals", None) is not None:
        status = np.where(np.repeat(panel.labels.refusals != "", windows), Status.BAD_DATES, status)
    parts = (ahead.mean, ahead.variance, ahead.lower, ahead.upper, actual, status.astype(np.int8))
    lag = plan.period or main_period(fitted._model)
    parts = jax.tree.map(
        lambda leaf: leaf.reshape(len(panel), windows, *leaf.shape[1:]),
        (*parts, *(naive_error(past.values, lag, power) for power in (1, 2))),
    )
    origins = panel.lengths[:, None] - held
    result = Backtest(
        model, panel.values.copy(), origins, *parts, _length=panel.lengths, _labels=panel.labels
    )
    return result[0] if panel.single else result, _failure_words(fitted, status)


def _fit_windows(
    model: Any, panel: Panel, weights: Any, held: np.ndarray, size: int | None, options: Any
) -> Fit:
    """The fits of each series' windows in turn, as one panel."""
    own, count = as_model(model), len(held)
    if panel.single and options.get("shared") is not None:
        raise ValueError("shared parameters need a panel, but y is one series.")
    stack, settings = read_arguments(own, panel, **options)
    past = _cut(panel, held, size)
    if weights is not None:
        weights = _cut(dataclasses.replace(panel, values=weights, exog=None), held, size).values
    given = jax.tree.map(lambda leaf: np.repeat(leaf, count, 0), (stack.held, stack.start))
    stack = Series(past.values, regressors_for(own, past), weights, held=given[0], start=given[1])
    if settings.sharing is None:
        return assemble(Fit, model, past, stack, settings, estimate(own, stack, settings))
    # Values shared across windows would let a later one inform an earlier one.
    parts = [
        estimate(own, jax.tree.map(lambda leaf, w=w: leaf[w::count], stack), settings)
        for w in range(count)
    ]
    parts = [Estimate(*part[:6]) for part in parts]
    found = jax.tree.map(lambda *x: np.stack(x, 1).reshape(len(past), *x[0].shape[1:]), *parts)
    return assemble(Fit, model, past, stack, settings, found)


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


def _carried_over_gaps(future: np.ndarray, actual: np.ndarray, past: np.ndarray) -> np.ndarray:
    """Regressors (N, h, m) that keep their last values over steps with nothing to score.

    In a model with lags, a holiday's NaN would spoil the later steps, which are scored.
    """
    seen = (~np.isnan(actual)).reshape(*actual.shape[:2], -1).sum(2) > 0
    needed = ~seen & np.logical_or.accumulate(seen[:, ::-1], axis=1)[:, ::-1]
    future = future.copy()
    for row in np.flatnonzero((needed[..., None] & np.isnan(future)).any((1, 2))):
        whole = np.concatenate([past[row], future[row]])
        times = np.where(np.isnan(whole), 0, np.arange(len(whole))[:, None])
        carried = np.take_along_axis(whole, np.maximum.accumulate(times), 0)[len(past[row]) :]
        future[row, needed[row]] = carried[needed[row]]
    return future


def _failure_words(fitted: Any, status: np.ndarray) -> str:
    failed = status >= FIRST_UNUSABLE
    if not failed.any():
        return ""
    causes = []
    for code in np.unique(status[failed]):
        first = int(np.flatnonzero(status == code)[-1])
        cause = "its stamps are refused" if code == Status.BAD_DATES else message(fitted, first)
        causes.append(f"{(status == code).sum()} {Status(code)} (such as: {cause})")
    return f"{failed.sum()} of {len(failed)} windows could not be fitted: {'; '.join(causes)}."
