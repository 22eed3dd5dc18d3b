"""Measures of forecast accuracy.

Each takes arrays of one shape and averages over `axis`: by default the last, so that forecasts
(N, h) give a score for each series, and with `axis=None` over everything. A missing actual value is
skipped. A missing forecast of a value that is there makes the score NaN, so that a model cannot
gain by failing. Concrete data are scored in float64 NumPy; `jit`, `vmap` and `grad` apply too.
"""

from numbers import Real
from typing import Any

import jax.numpy as jnp
import narwhals.stable.v2 as nw
import numpy as np

from tsjax.data.arguments import check_levels, positive_int
from tsjax.data.arrays import as_floats, is_traced
from tsjax.data.doubts import warn_of
from tsjax.data.inputs import read_input
from tsjax.data.labels import labels_of

Axis = int | tuple[int, ...] | None
_ACROSS_COLUMNS = (
    "actual has a row for each date, so each score is of one date. Pass axis=0 for a score of each "
    "column, or axis=1 if this is what you mean."
)


def mae(actual: Any, predicted: Any, *, axis: Axis = -1) -> Any:
    """The mean absolute error."""
    seen, actual, predicted = _read(actual, axis, predicted=predicted)
    return average(abs(actual - predicted), seen, axis)


def rmse(actual: Any, predicted: Any, *, axis: Axis = -1) -> Any:
    """The root mean squared error."""
    seen, actual, predicted = _read(actual, axis, predicted=predicted)
    return average((actual - predicted) ** 2, seen, axis) ** 0.5


def mape(actual: Any, predicted: Any, *, axis: Axis = -1) -> Any:
    """The mean of |error| / |actual|, in percent; infinite if a zero is missed."""
    seen, actual, predicted = _read(actual, axis, predicted=predicted)
    return 100 * average(ratio(abs(actual - predicted), abs(actual)), seen, axis)


def smape(actual: Any, predicted: Any, *, axis: Axis = -1) -> Any:
    """The mean of 2 |error| / (|actual| + |predicted|), in percent: from 0 to 200."""
    seen, actual, predicted = _read(actual, axis, predicted=predicted)
    return 200 * average(ratio(abs(actual - predicted), abs(actual) + abs(predicted)), seen, axis)


def mase(actual: Any, predicted: Any, train: Any, period: int = 1, *, axis: Axis = -1) -> Any:
    """The mean absolute error, over the mean absolute change across `period` steps in `train`.

    `train` is the series that was fitted, or for forecasts (N, ...) a panel of N series. The score
    is NaN if it has no two values a period apart, and infinite if they never differ but the
    forecast errs (Hyndman and Koehler, 2006).
    """
    seen, values, predicted = _read(actual, axis, predicted=predicted)
    scale = _scale(seen.shape, _columns(actual), train, period, 1)
    return average(ratio(abs(values - predicted), scale), seen, axis)


def rmsse(actual: Any, predicted: Any, train: Any, period: int = 1, *, axis: Axis = -1) -> Any:
    """The root mean squared error, over the root mean squared change across `period` in `train`.

    It is the measure of the M5 competition, and is otherwise as `mase`. For demand that is mostly
    zero it favours the mean, where MASE favours a forecast of 0.
    """
    seen, values, predicted = _read(actual, axis, predicted=predicted)
    scale = _scale(seen.shape, _columns(actual), train, period, 2)
    return average(ratio((values - predicted) ** 2, scale), seen, axis) ** 0.5


def scaled_quantile_loss(
    actual: Any, predicted: Any, quantile: float, train: Any, period: int = 1, *, axis: Axis = -1
) -> Any:
    """`pinball_loss`, over the mean absolute change across `period` in `train`, as in `mase`."""
    losses = pinball_loss(actual, predicted, quantile, axis=())
    seen = _read(actual, axis)[0]
    losses = losses.__array_namespace__().where(seen, losses, 0)
    scale = _scale(seen.shape, _columns(actual), train, period, 1)
    return average(ratio(losses, scale), seen, axis)


def pinball_loss(actual: Any, predicted: Any, quantile: float, *, axis: Axis = -1) -> Any:
    """The mean loss of `predicted` as a forecast of the `quantile`, such as 0.9.

    A value above the forecast costs `quantile` a unit, and one below it `1 - quantile`.
    """
    if not isinstance(quantile, Real) or not 0 < float(quantile) < 1:
        raise ValueError(f"quantile must lie between 0 and 1, such as 0.9; not {quantile!r}.")
    seen, actual, predicted = _read(actual, axis, predicted=predicted)
    error = actual - predicted
    return average(error * (float(quantile) - (error < 0)), seen, axis)


def coverage(actual: Any, lower: Any, upper: Any, *, axis: Axis = -1) -> Any:
    """The percentage of values within their bounds, the bounds included."""
    seen, actual, lower, upper = _read(actual, axis, lower=lower, upper=upper)
    xp = actual.__array_namespace__()
    inside = (lower <= actual) & (actual <= upper)
    return 100 * average(xp.where(xp.isnan(lower) | xp.isnan(upper), xp.nan, inside), seen, axis)


def interval_score(actual: Any, lower: Any, upper: Any, level: float, *, axis: Axis = -1) -> Any:
    """The mean width of a central `level`% interval, plus 2 / (1 - level / 100) times any miss.

    Lower is better, and the true quantiles minimise it (Gneiting and Raftery, 2007).
    """
    if len(levels := check_levels(level)) != 1:
        raise ValueError(f"level must be the one percentage of these bounds, not {level!r}.")
    seen, actual, lower, upper = _read(actual, axis, lower=lower, upper=upper)
    xp = actual.__array_namespace__()
    miss = xp.maximum(lower - actual, 0) + xp.maximum(actual - upper, 0)
    return average(upper - lower + 200 / (100 - levels[0]) * miss, seen, axis)


def naive_error(stack: Any, period: int, power: int = 1) -> Any:
    """The mean of |change across `period` steps| ** `power` for each series of (N, T, ...)."""
    if stack.dtype == object:
        return np.concatenate([naive_error(series[None], period, power) for series in stack])
    xp = stack.__array_namespace__()
    change = stack[:, period:] - stack[:, :-period]
    seen = ~xp.isnan(change)
    return average(abs(xp.where(seen, change, 0)) ** power, seen, 1)


def _scale(shape: tuple[int, ...], columns: list[Any], train: Any, period: int, power: int) -> Any:
    """The `naive_error` of `train`, to divide errors of this `shape`, and perhaps `columns`."""
    period, panel = positive_int(period, "period"), read_input(train)
    if columns and set(columns) <= set(_columns(train)):  # two wide frames
        rows = labels_of(panel.labels, len(panel)).positions(columns)
        if (rows >= 0).all():
            return naive_error(panel.values, period, power)[rows][None]
    if not panel.single and (len(shape) < 2 or shape[0] != len(panel)):
        raise ValueError(
            f"train holds {len(panel)} series, so actual must have shape ({len(panel)}, h), "
            f"not {shape}."
        )
    return naive_error(panel.values, period, power).reshape(-1, *[1] * (len(shape) - 1))


def _columns(data: Any) -> list[Any]:
    """The names of a frame's columns; none for anything else."""
    named = nw.dependencies.is_pandas_dataframe(data) or nw.dependencies.is_polars_dataframe(data)
    return list(data.columns) if named else []


def _has_dated_rows(data: Any) -> bool:
    return nw.dependencies.is_pandas_dataframe(data) and hasattr(data.index, "year")


def average(values: Any, seen: Any, axis: Axis) -> Any:
    """The mean of the `values` that are `seen`; NaN if none is."""
    xp = jnp if is_traced(values, seen) else np
    count = seen.sum(axis)
    mean = xp.where(seen, values, 0).sum(axis) / xp.maximum(count, 1)
    return xp.where(count > 0, mean, xp.nan)[()]


def ratio(error: Any, size: Any) -> Any:
    """`error / size`, where no error is 0 even against a size of 0."""
    xp = jnp if is_traced(error, size) else np
    zero = size == 0
    return xp.where(zero & (error > 0), xp.inf, error / xp.where(zero, 1, size))


def _read(actual: Any, axis: Axis, **forecasts: Any) -> tuple[Any, ...]:
    """Where `actual` is observed, then each array with zeros elsewhere, for finite gradients."""
    if axis == -1 and _has_dated_rows(actual):
        warn_of([_ACROSS_COLUMNS])
    given, columns = {"actual": actual, **forecasts}, _columns(actual)
    xp = jnp if is_traced(given) else np
    arrays = {}
    for name, values in given.items():
        if hasattr(values, "lower") and hasattr(values, "mean"):
            raise ValueError(f"{name} must be an array: pass forecast.mean, or a bound.")
        if (own := _columns(values)) != columns and len(set(own) & set(columns)) == len(own) > 0:
            values = values[[column for column in columns if column in own]]
        array = xp.asarray(values if is_traced(values) else as_floats(values, name))
        arrays[name] = xp.atleast_1d(array)
        if arrays[name].shape != arrays["actual"].shape:
            raise ValueError(
                f"{name} must have the shape of actual, {arrays['actual'].shape}, "
                f"not {arrays[name].shape}."
            )
    if not is_traced(actual) and np.isinf(as_floats(actual)).any():
        raise ValueError("actual holds infinity. Replace that with NaN to skip it.")
    seen = ~xp.isnan(arrays["actual"])
    return seen, *(xp.where(seen, array, 0.0) for array in arrays.values())
