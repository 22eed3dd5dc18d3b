"""A lazy frame of forecasts from a long Dask frame."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tsjax.data.arguments import Levels, check_levels, positive_int
from tsjax.data.extras import require
from tsjax.data.inputs import column_names
from tsjax.distributed.partitions import IS_FUTURE, Job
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
    freq: str | int | None = None,
    **options: Any,
) -> Any:
    """Fit and forecast each series of a long Dask DataFrame; nothing runs until it is computed.

    A series' rows may lie in any partitions. The result has the columns of `Forecast.to_frame`,
    then each series' `status`, and the `message` of one that could not be fitted.

    Args:
        model, id_col, time_col, value_col, freq: As for `fit`.
        frame: The Dask DataFrame. Each partition should fit several times in a worker's memory.
        h, level: As for `Fit.forecast`.
        exog: The names of the regressors' columns.
        future: With regressors, a long Dask or pandas frame of their future rows.
        options: `optimizer`, `fixed`, `penalty`, `loss`, `max_steps` or `tolerance`, as for `fit`.
    """
    dd = require("dask.dataframe", extra="dask")
    if not isinstance(frame, dd.DataFrame):
        raise ValueError(f"frame must be a Dask DataFrame, not a {type(frame).__name__}; use fit.")
    for name in options.keys() - _FIT_OPTIONS:
        raise ValueError(f"This does not take {name}, only {', '.join(_FIT_OPTIONS)}.")
    regressors = [exog] if isinstance(exog, str) else list(exog or ())
    if bool(regressors) != (future is not None):
        raise ValueError("exog names the regressors and future holds their next rows: give both.")
    if regressors:
        as_model(model).requirements.check_accepts("exog", model)
    names = column_names(id_col, time_col, value_col)
    values = list(names.value_col) if isinstance(names.value_col, tuple) else [value_col]
    if (as_model(model).requirements.ndim > 1) != isinstance(names.value_col, tuple):
        raise ValueError("value_col must be a list for a system, and otherwise one column.")
    h = positive_int(h, "h, the horizon,")
    job = Job(model, h, check_levels(level), names, regressors, freq, options)

    rows = _select(frame, [id_col, time_col, *values, *regressors], "frame")
    if future is not None:
        later = (
            future if isinstance(future, dd.DataFrame) else dd.from_pandas(future, 1, sort=False)
        )
        later = _select(later, [id_col, time_col, *regressors], "future")
        later = later.assign(**dict.fromkeys(values, np.nan), **{IS_FUTURE: True})
        rows = dd.concat([rows.assign(**{IS_FUTURE: False}), later])
    rows = rows.shuffle(id_col, ignore_index=True)
    # One spacing for all partitions, as a local fit would find, whatever series each one got.
    votes = rows.map_partitions(job.vote, meta=job.no_votes()).repartition(npartitions=1)
    return rows.map_partitions(job.run, votes, meta=job.no_forecasts(rows._meta))


def _select(frame: Any, columns: list[Any], argument: str) -> Any:
    if frame.index.name in columns and frame.index.name not in frame.columns:
        frame = frame.reset_index()
    for name in columns:
        if name not in frame.columns:
            raise ValueError(f"{argument} has no column {name!r}; it has {list(frame.columns)}.")
    return frame[columns]
