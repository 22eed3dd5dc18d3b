"""The one series that a figure shows: its values, its name and its time axis."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from tsjax.data.arrays import as_floats
from tsjax.data.calendars.grid import MISSING
from tsjax.data.calendars.zones import to_wall
from tsjax.data.extras import require
from tsjax.data.frames.columns import is_frame
from tsjax.data.frames.continuing import new_rows
from tsjax.data.frames.joining import time_words
from tsjax.data.frames.writing import variable_names
from tsjax.data.inputs import read_input
from tsjax.data.labels import Labels, labels_of, series_words
from tsjax.data.panel import Panel
from tsjax.results.fit import Fit
from tsjax.stats.machinery.running import residuals_of
from tsjax.stats.machinery.system_calling import pick_variables

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Column = int | str | None


@dataclass(frozen=True)
class Shown:
    """One series, or the `column` of a system."""

    values: np.ndarray
    labels: Labels
    column: int | None = None

    @property
    def name(self) -> str | None:
        """What the user called it."""
        labels = self.labels
        parts = [] if labels.ids is None else [str(labels.ids[0])]
        if self.column is not None:
            parts.append(str(labels.columns[self.column]) if labels.columns else f"y{self.column}")
        elif not parts and labels.names.value_col != "y":
            parts.append(str(labels.names.value_col))
        return ", ".join(parts) or None

    def pick(self, result: Any) -> np.ndarray:
        """The shown column of a result that is shaped like the data."""
        return np.asarray(result) if self.column is None else np.asarray(result)[:, self.column]

    def times(self, ahead: int = 0) -> np.ndarray:
        """The time points of the values, and of `ahead` more."""
        length, calendar = len(self.values), self.labels.calendar
        if calendar is None or self.labels.time_type.kind == "duration":
            return np.arange(length + ahead)
        stamps = calendar.stamps(0, np.arange(1 - length, ahead + 1))
        if (unknown := np.flatnonzero(stamps == MISSING)).size:  # go on at the mean pace
            last = unknown[0] - 1
            pace = (stamps[last] - stamps[0]) // max(last, 1)
            stamps[last:] = stamps[last] + max(pace, 1) * np.arange(len(stamps) - last)
        return to_wall(stamps, calendar.zone).astype("datetime64[us]") if self._dated else stamps

    def format_time(self, ax: "Axes") -> None:
        """Label a dated axis briefly."""
        if self._dated:
            dates = require("matplotlib.dates", extra="plot")
            inches = ax.bbox.width / ax.figure.dpi
            locator = dates.AutoDateLocator(minticks=3, maxticks=max(6, round(1.6 * inches)))
            ax.xaxis.set_major_locator(locator)
            ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))

    def doubts_of(self, other: Labels) -> Iterator[str]:
        """Warnings for a forecast whose labels are of another series, or of another origin."""
        own = self.labels
        if own.ids is not None and other.ids is not None and own.positions(other.ids)[0] < 0:
            yield f"The forecast is of {series_words(other, 0)}, not of {series_words(own, 0)}."
        if own.calendar is None or other.calendar is None:
            return
        if own.calendar.stamps(0, 0) != other.calendar.stamps(0, 0):
            yield (
                f"The forecast follows {time_words(other, 0, 0)}, but is drawn from the fit's end, "
                f"{time_words(own, 0, 0)}. Pass the fit that made it, and later values as actual."
            )

    def read_more(self, later: Any) -> np.ndarray:
        """The values that followed these; a frame is matched by time."""
        if is_frame(later):
            own = Labels(**{**vars(self.labels), "regressors": None})
            # As a panel, it lets the table hold other series too.
            past = Panel(None, np.array([len(self.values)]), None, own.ids is None, own)
            found = new_rows(later, None, past, 1 if self.column is None else 2)
            if len(found) > 1 and not found.lengths[0]:
                raise ValueError(f"actual has no later row of {series_words(own, 0)}.")
            later = found.values[0][len(found.values[0]) - found.lengths[0] :]
        values = as_floats(later, "actual")
        return self.pick(values) if values.ndim == 2 else values

    @property
    def _dated(self) -> bool:
        return self.labels.calendar is not None and self.labels.time_type.dated


def check_fit(fit: Any, needs: str | None = None, kinds: str = "") -> None:
    """Refuse anything but a usable fit of one series, whose model has the method `needs`."""
    if not isinstance(fit, Fit):
        raise ValueError(f"Expected the result of tj.fit, not a {type(fit).__name__}.")
    if fit._is_panel:
        raise ValueError("A figure shows one series. Choose one of the panel, as in fit[0].")
    if not fit.ok:
        raise ValueError(f"There is nothing to draw of this series: {fit.message}.")
    if needs is not None and not hasattr(fit, needs):
        raise ValueError(f"This figure needs the fit of {kinds}, not of {fit.model}.")


def read_fit(fit: Any, column: Column = None, needs: str | None = None, kinds: str = "") -> Shown:
    """The data of a fit, checked by `check_fit`."""
    check_fit(fit, needs, kinds)
    return shown_column(fit, column)


def shown_column(result: Any, column: Column) -> Shown:
    """The data of a fit or backtest of one series, or one column of its system."""
    y, labels = np.asarray(result.y), labels_of(result._labels, 1)
    if y.ndim == 1:
        if column is not None:
            raise ValueError("column picks a variable of a system, but this is one series.")
        return Shown(y, labels)
    position = column_position(result, 0 if column is None else column)
    return Shown(y[:, position], labels, position)


def column_names(result: Any) -> tuple[str, ...]:
    """The names of a system's variables."""
    return tuple(variable_names(labels_of(result._labels, 1), result.y.shape[1]).tolist())


def column_position(result: Any, column: Column) -> int:
    """The position of a system's variable, given by that or by name."""
    return pick_variables([column], column_names(result), "column")[0]


def read_series(y: Any) -> Shown:
    """One series, or the standardised residuals of a fit."""
    if isinstance(y, Fit):
        check_fit(y)
        return Shown(residuals_of(y), y._known_labels)
    panel = read_input(y)
    if len(panel) > 1:
        raise ValueError(f"A figure shows one series, but this holds {len(panel)}. Choose one.")
    return Shown(panel.dense()[0], labels_of(panel.labels, 1))
