"""Forecast fans, from a fit or from the windows of a backtest."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from tsjax.data.arguments import one_of, positive_int
from tsjax.data.arrays import as_floats
from tsjax.data.doubts import warn_of
from tsjax.data.labels import labels_of
from tsjax.evaluation import Backtest
from tsjax.models.predictions import Forecast
from tsjax.plot import canvas
from tsjax.plot.inputs import Column, Shown, read_fit, shown_column

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def forecast(
    fit: Any,
    h: int | Forecast,
    *,
    actual: Any = None,
    history: int | None = None,
    column: Column = None,
    ax: "Axes | None" = None,
    **options: Any,
) -> "Axes":
    """One series and the fan of `fit.forecast(h, **options)`; for a panel, pass `fit[i]`.

    Args:
        fit: The fit of one series or system.
        h: The horizon, or a `Forecast` from the end of this fit, such as a bootstrapped one.
        actual: Up to h values that followed, to draw over the fan.
        history: How many of the last observations to show; by default all.
        column: The variable of a system, by name or position.
        ax: The axes to draw on.
        options: Keywords of `fit.forecast`, such as `level` and `exog`.

    Returns:
        The axes.

    Examples:
        >>> import tsjax as tj
        >>> y = tj.datasets.load("nile")
        >>> ax = tj.plot.forecast(tj.fit(tj.Naive(), y[:-10]), 10, actual=y[-10:])
        >>> ax.figure.savefig("forecast.png")
    """
    series = read_fit(fit, column)
    if isinstance(h, Forecast) and options:
        raise ValueError(f"The forecast is given, so {', '.join(options)} cannot apply to it.")
    ahead = h if isinstance(h, Forecast) else fit.forecast(h, **options)
    if np.shape(ahead.mean)[1:] != fit.y.shape[1:]:
        raise ValueError(f"The forecast has shape {np.shape(ahead.mean)}, so is not this fit's.")
    warn_of(series.doubts_of(labels_of(ahead._labels, 1)))
    length, steps = len(series.values), len(ahead.mean)
    outcome = None if actual is None else _read_actual(actual, series, steps)
    first, times = _first_shown(series, length, history), series.times(steps)

    ax = canvas.one_axes(ax)
    canvas.draw_data(ax, times[first:length], series.values[first:])
    _draw_fan(ax, times[length:], series, ahead, ())
    if outcome is not None:
        span = times[length : length + len(outcome)]
        canvas.draw_data(ax, span, outcome, color=canvas.CONTRAST, linewidth=1.2, label="actual")
    return _finish(ax, series, (fit._model.report.choices(fit) or [fit.model])[0])


def backtest(
    result: Backtest, *, history: int | None = None, column: Column = None, ax: "Axes | None" = None
) -> "Axes":
    """One series with the forecast of each window of a backtest.

    A dot marks the last observation that each window saw.

    Args:
        result: The result of `evaluation.backtest`; for a panel, pass `result[i]`.
        history: How many observations to show before the first window; by default all.
        column: The variable of a system, by name or position.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> import tsjax as tj
        >>> y = tj.datasets.load("lake_huron")
        >>> ax = tj.plot.backtest(tj.evaluation.backtest(tj.Naive(), y, 3), history=20)
    """
    _check_backtest(result)
    if np.ndim(result.origins) > 1:
        raise ValueError(
            "This figure shows one series. Choose one of the panel, as in result[0], or draw them "
            "all with backtest_scores."
        )
    series, usable = shown_column(result, column), np.flatnonzero(result.ok)
    if len(usable) == 0:
        raise ValueError("No window of this backtest could be fitted. See its status.")
    origins, steps = np.asarray(result.origins), result.mean.shape[1]
    first, times = _first_shown(series, int(origins[usable[0]]), history), series.times(steps)

    ax = canvas.one_axes(ax)
    canvas.draw_data(ax, times[first : len(series.values)], series.values[first:])
    for window in usable:
        span = times[origins[window] : origins[window] + steps]
        _draw_fan(ax, span, series, result, window, labelled=window == usable[0])
    last = origins[usable] - 1
    ax.plot(times[last], series.values[last], "o", color=canvas.CONTRAST, ms=4, label="origin")
    return _finish(ax, series, result.model)


def backtest_scores(
    results: Backtest | Mapping[Any, Backtest], score: str = "mase", *, ax: "Axes | None" = None
) -> "Axes":
    """A score at each step ahead, over all series and windows.

    Args:
        results: One backtest, or `{name: backtest}` for a line each.
        score: A key of `Backtest.scores`, such as "smape" or "coverage_95". The columns of a system
            are averaged.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> import tsjax as tj
        >>> y = tj.datasets.load("lake_huron")
        >>> ax = tj.plot.backtest_scores(tj.evaluation.backtest(tj.Naive(), y, 3), "rmse")
    """
    if not isinstance(results, Mapping):
        results = {_check_backtest(results).model: results}
    if not results:
        raise ValueError("results holds no backtest.")
    curves = {}
    for name, result in results.items():
        scores = _check_backtest(result).scores(by="step")
        values = np.asarray(scores[one_of(score, "score", scores)])
        curves[name] = values.reshape(len(values), -1).mean(1)
    ax = canvas.one_axes(ax)
    lines = [
        ax.plot(np.arange(1, len(values) + 1), values, "o-", ms=3, label=canvas.literal(name))[0]
        for name, values in curves.items()
    ]
    if score.startswith("coverage_"):
        nominal = float(score.removeprefix("coverage_"))
        lines.append(ax.axhline(nominal, color=canvas.MUTED, linestyle="--", label="nominal"))
    ax.set(xlabel="Steps ahead", ylabel=score)
    canvas.whole_ticks(ax)
    canvas.add_legend(ax, lines)
    return ax


def _check_backtest(result: Any) -> Backtest:
    if not isinstance(result, Backtest):
        raise ValueError(
            f"Expected the result of evaluation.backtest, not a {type(result).__name__}."
        )
    return result


def _read_actual(actual: Any, series: Shown, steps: int) -> np.ndarray:
    values = series.read_more(actual)
    if values.ndim != 1 or len(values) > steps:
        raise ValueError(
            f"actual must hold at most the {steps} values that followed the fit's data, but has "
            f"shape {np.shape(actual)}."
        )
    return as_floats(values, "actual")


def _first_shown(series: Shown, end: int, history: int | None) -> int:
    start = int(np.argmax(~np.isnan(series.values)))
    return start if history is None else max(start, end - positive_int(history, "history", 0))


def _draw_fan(
    ax: "Axes", times: np.ndarray, series: Shown, ahead: Any, window: Any, labelled: bool = True
) -> None:
    mean, label = series.pick(ahead.mean[window]), "forecast" if labelled else None
    canvas.draw_data(ax, times, mean, color=canvas.MODEL, linewidth=1.5, label=label)
    lower, upper = (
        {level: series.pick(bound[window]) for level, bound in side.items()}
        for side in (ahead.lower, ahead.upper)
    )
    canvas.draw_bands(ax, times, lower, upper, labelled=labelled)


def _finish(ax: "Axes", series: Shown, model: Any) -> "Axes":
    series.format_time(ax)
    canvas.add_legend(ax, ncols=2)
    canvas.set_title(ax, series.name, model)
    return ax
