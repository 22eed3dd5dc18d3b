"""What a worker does with one pandas partition, which holds whole series."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tsjax.batching.status import Status, status_names
from tsjax.data.calendars.grid import Spacing
from tsjax.data.extras import require
from tsjax.data.frames.joining import future_regressors
from tsjax.data.inputs import read_input
from tsjax.data.labels import Names
from tsjax.data.panel import Panel
from tsjax.models.adapter import as_model
from tsjax.results import calls, reporting
from tsjax.results.entry import fit_panel

IS_FUTURE = "_tsjax_is_future"
_NO_FUTURE = "a regressor lacks a future row, so the forecast is NaN from there"


@dataclass(frozen=True)
class Job:
    """The arguments of `forecast`."""

    model: Any
    h: int
    levels: tuple[float, ...]
    names: Names
    regressors: list[str]
    freq: Any
    options: dict[str, Any]

    def no_votes(self) -> Any:
        """An empty result of `vote`."""
        empty = require("pandas").DataFrame(columns=["rule", "step", "rows"])
        return empty.astype({"rule": object, "step": np.int64, "rows": np.int64})

    def vote(self, rows: Any) -> Any:
        """The spacing that this partition's stamps suggest, and how many say so."""
        past = self._past(rows)
        panel = self._read(past, self.freq) if len(past) and self.freq is None else None
        if panel is None or panel.labels.calendar is None:
            return self.no_votes()
        votes = self.no_votes()
        votes.loc[0] = (*panel.labels.calendar.spacing[:2], len(past) - len(panel))
        return votes

    def no_forecasts(self, like: Any) -> Any:
        """An empty result of `run`, for partitions `like` this one."""
        empty = like[list(self.names[:2])].iloc[:0].reset_index(drop=True)
        bounds = [f"{side}_{level:g}" for level in self.levels for side in ("lower", "upper")]
        kinds = {"variable": "string"} if as_model(self.model).requirements.ndim > 1 else {}
        kinds |= dict.fromkeys(["mean", "variance", *bounds], "float64")
        kinds |= dict.fromkeys(["status", "message"], "string")
        series = require("pandas").Series
        return empty.assign(**{name: series(dtype=kind) for name, kind in kinds.items()})

    def run(self, rows: Any, votes: Any) -> Any:
        """The forecasts of the partition's series."""
        past, template = self._past(rows), self.no_forecasts(rows)
        if not len(past):
            return template
        panel = self._read(past, self.freq or _elect(votes))
        fit, future = fit_panel(self.model, panel, progress=False, **self.options), None
        status, messages = status_names(fit.status), np.full(len(fit), "", object)
        for row in np.flatnonzero(~fit.ok).tolist():
            messages[row] = reporting.message(fit, row)
        if self.regressors:
            later = rows[rows[IS_FUTURE] & rows[self.names.id_col].isin(fit.ids)]
            future = np.full((len(fit), self.h, len(self.regressors)), np.nan)
            if len(later):
                future = future_regressors(later, panel.labels, len(fit), self.h)
            lacking = fit.ok & ~np.isfinite(future).all((1, 2))
            status[lacking], messages[lacking] = str(Status.BAD_REGRESSORS), _NO_FUTURE
            future = future
        keywords = {"h": self.h, "level": self.levels}
        result = fit._dated(fit._map(calls.forecast, keywords, future=future)).to_frame()
        repeats = len(result) // len(fit)
        result = result.assign(status=status.repeat(repeats), message=messages.repeat(repeats))
        return result[list(template.columns)].astype(template.dtypes.to_dict())

    def _past(self, rows: Any) -> Any:
        return rows[~rows[IS_FUTURE]] if self.regressors else rows

    def _read(self, past: Any, freq: Any) -> Panel:
        ndim, exog = as_model(self.model).requirements.ndim, self.regressors or None
        return read_input(past, exog, ndim=ndim, names=self.names, freq=freq)


def _elect(votes: Any) -> Spacing:
    if not len(votes):
        raise ValueError("The stamps show no regular spacing. Pass freq, such as freq='D'.")
    rule, step = votes.groupby(["rule", "step"])["rows"].sum().idxmax()
    return Spacing(str(rule), int(step), inferred=True)
