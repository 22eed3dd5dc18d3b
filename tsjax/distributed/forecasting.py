"""A lazy frame of forecasts from a long Dask frame."""

from collections.abc import Sequence
from typing import Any

from tsjax.data.arguments import Levels, check_horizon, check_levels
from tsjax.data.extras import require
from tsjax.data.frames.reading import Timing
from tsjax.data.inputs import column_names
from tsjax.distributed.jobs import ForecastJob
from tsjax.distributed.partitions import Reader, map_series
from tsjax.models.adapter import as_model

_FIT_OPTIONS = ("optimizer", "fixed", "penalty", "loss", "max_steps", "tolerance")


def forecast(
    model: Any,
    frame: Any,
    h: int,
    *,
    level: Levels = (80, 95),
    exog: Sequence[str] | str | None = None,
    future: Any = None,
    id_col: Any = "unique_id",
    time_col: Any = "ds",
    value_col: Any = "y",
    freq: Any = None,
    absent: str = "gap",
    clock: str = "elapsed",
    **options: Any,
) -> Any:
    """Fit and forecast each series of a long Dask DataFrame; nothing runs until it is computed.

    A series' rows may lie in any partitions. The result has the columns of `Forecast.to_frame`,
    then each series' `status`, and the `message` of one that could not be fitted.

    Args:
        model, id_col, time_col, value_col, freq, absent, clock: As for `fit`.
        frame: The Dask DataFrame. Each partition should fit several times in a worker's memory.
        h, level: As for `Fit.forecast`.
        exog: The names of the regressors' columns.
        future: A Dask or pandas frame of the regressors' future rows, matched by time and by the
            id columns that it has. With `freq="rows"` it also gives the future stamps.
        options: `optimizer`, `fixed`, `penalty`, `loss`, `max_steps` or `tolerance`, as for `fit`.
    """
    dd = require("dask.dataframe", extra="dask")
    if not isinstance(frame, dd.DataFrame):
        raise ValueError(f"frame must be a Dask DataFrame, not a {type(frame).__name__}; use fit.")
    for name in options.keys() - _FIT_OPTIONS:
        raise ValueError(f"This does not take {name}, only {', '.join(_FIT_OPTIONS)}.")
    regressors = [exog] if isinstance(exog, str) else list(exog or ())
    names, ndim = column_names(id_col, time_col, value_col), as_model(model).requirements.ndim
    reader = Reader(names, ndim, regressors, Timing(freq, absent, clock).checked())
    if bool(regressors) != (future is not None) and (regressors or not reader.by_row):
        raise ValueError("exog names the regressors and future holds their next rows: give both.")
    if regressors:
        as_model(model).requirements.check_accepts("exog", model)
    if (ndim > 1) != isinstance(names.value_col, tuple):
        raise ValueError("value_col must be a list for a system, and otherwise one column.")
    job = ForecastJob(model, check_horizon(h), check_levels(level), options)
    return map_series(job, reader, frame, future)
