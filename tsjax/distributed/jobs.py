"""What a worker does with the series of one partition."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tsjax.batching.status import Status, status_names
from tsjax.data.extras import require
from tsjax.data.frames import joining
from tsjax.data.frames.beside import future_rows
from tsjax.data.frames.ids import read_ids
from tsjax.data.panel import Panel
from tsjax.distributed.partitions import Reader
from tsjax.results import calls, reporting
from tsjax.results.entry import fit_panel


@dataclass(frozen=True)
class ForecastJob:
    """The arguments of `forecast` that are not about reading."""

    model: Any
    h: int
    levels: tuple[float, ...]
    options: dict[str, Any]

    def no_result(self, keys: Any, reader: Reader, has_future: bool) -> Any:
        """An empty result, given an empty frame of the ids and the time."""
        kinds = {"variable": "string"} if reader.ndim > 1 else {}
        if reader.by_row and not has_future:
            keys, kinds = keys.drop(columns=reader.names.time_col), kinds | {"step": "int64"}
        elif keys[reader.names.time_col].dtype == "category":  # which lacks the stamps to come
            time = keys[reader.names.time_col]
            keys = keys.astype({time.name: time.cat.categories.dtype})
        bounds = [f"{side}_{level:g}" for level in self.levels for side in ("lower", "upper")]
        kinds |= dict.fromkeys(["mean", "variance", *bounds], "float64")
        kinds |= dict.fromkeys(["status", "message"], "string")
        series = require("pandas").Series
        return keys.assign(**{name: series(dtype=kind) for name, kind in kinds.items()})

    def run(self, panel: Panel, future: Any) -> Any:
        """The forecasts of the partition's series."""
        fit, labels, ahead = (
            fit_panel(self.model, panel, progress=False, **self.options),
            panel.labels,
            None,
        )
        status, messages = status_names(fit.status), np.full(len(fit), "", object)
        for row in np.flatnonzero(~fit.ok).tolist():
            messages[row] = reporting.message(fit, row)
        future = future if future is not None and _is_for(future, panel) else None
        if labels.regressors:
            ahead = np.full((len(fit), self.h, len(labels.regressors)), np.nan)
            if future is not None:
                ahead, labels = future_rows(future, labels, panel.lengths, self.h)
            for row in np.flatnonzero(fit.ok & ~np.isfinite(ahead).all((1, 2))).tolist():
                status[row] = str(Status.BAD_REGRESSORS)
                messages[row] = (
                    f"{calls.lacking_words(labels, ahead, row)}, so the forecast is NaN from there"
                )
        elif future is not None:
            labels = joining.match(joining.open_beside(future, labels), labels, len(fit), "future")[
                1
            ]
        forecast = fit._map(calls.forecast, {"h": self.h, "level": self.levels}, future=ahead)
        result = replace(forecast, _labels=labels).to_frame()
        rows = _series_of_rows(result, panel)
        return result.assign(status=status[rows], message=messages[rows])


def _is_for(future: Any, panel: Panel) -> bool:
    """Whether any of the future rows belongs to a series of this partition."""
    sheet = joining.open_beside(future, panel.labels)
    if not (len(sheet.frame) and sheet.id_cols):
        return bool(len(sheet.frame))
    ids = read_ids(sheet.frame, sheet.id_cols)[1]
    return bool((joining.groups_of(ids, sheet.id_cols, panel.labels, len(panel)) >= 0).any())


def _series_of_rows(result: Any, panel: Panel) -> np.ndarray:
    sheet = joining.open_beside(result, panel.labels)
    return read_ids(sheet.frame, sheet.id_cols)[0]
