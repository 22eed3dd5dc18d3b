"""Results as frames, in the library and with the names that came in."""

import importlib.util
from collections.abc import Mapping
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from tsjax.data.arguments import one_of
from tsjax.data.arrays import is_traced
from tsjax.data.calendars.grid import MISSING
from tsjax.data.extras import require
from tsjax.data.frames.ids import IdType, write_ids
from tsjax.data.frames.stamps import write_stamps
from tsjax.data.labels import Labels

_LIBRARIES = ("pandas", "polars", "pyarrow")


def library_name(labels: Labels, library: str | None) -> str:
    """The library that was asked for, or else that of the data, or else one that is installed."""
    installed = (name for name in _LIBRARIES if importlib.util.find_spec(name))
    return one_of(library or labels.library or next(installed, "pandas"), "library", _LIBRARIES)


class FrameWriter:
    """Builds a frame whose row i belongs to series `rows[i]`; `panel` says if there are several."""

    def __init__(self, labels: Labels, rows: np.ndarray, panel: bool, library: str | None) -> None:
        self._library = require(library_name(labels, library))
        self._labels, self._rows, self._columns = labels, rows, {}
        self._unknown: dict[Any, np.ndarray] = {}
        if panel or labels.ids is not None:
            ids = np.arange(rows.max(initial=0) + 1) if labels.ids is None else labels.ids
            names = labels.names.id_cols
            for column in write_ids(names, ids, rows, labels.id_type or IdType(), self._library):
                self._put(column.name, column)

    def add_time(
        self, offsets: np.ndarray, name: Any = None, undated: Any = None, blank: Any = False
    ) -> None:
        """The stamps at `offsets` from each series' end, or else the pair `undated` or steps.

        Rows that are marked `blank` get a null.
        """
        labels, calendar = self._labels, self._labels.calendar
        stamps = np.array(MISSING) if calendar is None else calendar.stamps(self._rows, offsets)
        unknown = (stamps == MISSING) | blank
        if calendar is None or (unknown.size and unknown.all() and (offsets > 0).all()):
            self.add(dict([undated or ("step", offsets)]))
            return
        name = labels.names.time_col if name is None else name
        if unknown.any():
            filler = 0 if unknown.all() else stamps.max()
            self._unknown[name], stamps = unknown, np.where(unknown, filler, stamps)
        self._put(name, write_stamps(name, stamps, labels.time_type, self._library))

    def add(self, columns: Mapping[Any, Any]) -> None:
        """Columns of numbers or text, each with an entry for every row."""
        if is_traced(list(columns.values())):
            raise ValueError("A frame cannot be made under jit, vmap or grad.")
        for name, values in columns.items():
            values = np.ravel(values)
            values = values.tolist() if values.dtype.kind in "OU" else values
            self._put(name, nw.new_series(name, values, backend=self._library))

    def finish(self) -> Any:
        """The frame. One series' time is the index if it came as one."""
        build = getattr(self._library, "DataFrame", None) or self._library.table
        frame = build({name: column.to_native() for name, column in self._columns.items()})
        for name, unknown in self._unknown.items():
            known = nw.new_series("known", ~unknown, backend=self._library)
            frame = nw.from_native(frame).with_columns(
                nw.when(known).then(nw.col(name)).alias(name)
            )
            frame = frame.to_native()
        names = self._labels.names
        alone = not {*names.id_cols, "variable", "cutoff"} & self._columns.keys()
        indexed = self._labels.indexed and self._library.__name__ == "pandas"
        if indexed and alone and names.time_col in frame:
            # `set_index` would turn evenly spaced integers into int64.
            frame.index = self._library.Index(frame.pop(names.time_col))
        return frame

    def _put(self, name: Any, column: Any) -> None:
        if name in self._columns:
            raise ValueError(f"The result has a column {name!r} of its own: rename yours.")
        self._columns[name] = column


def time_frame(
    labels: Labels,
    columns: Mapping[Any, np.ndarray],
    lengths: np.ndarray,
    end: int,
    *,
    panel: bool,
    library: str | None,
) -> Any:
    """A long frame of `columns`, each (N, T) or (N, T, k), whose last row is at the offset `end`.

    Each series has its last `lengths` time points, for each variable of a system in turn.
    """
    count, width, *system = next(iter(columns.values())).shape
    variables = system[0] if system else 1
    inside = np.arange(width) >= width - lengths[:, None]
    rows, variable, time = np.nonzero(np.broadcast_to(inside[:, None], (count, variables, width)))
    offsets = time - (width - 1) + end
    if labels.calendar is not None and (skipped := labels.calendar.skipped(rows, offsets)).any():
        rows, variable, time, offsets = (x[~skipped] for x in (rows, variable, time, offsets))
    writer = FrameWriter(labels, rows, panel, library)
    if system:
        writer.add({"variable": variable_names(labels, variables)[variable]})
    writer.add_time(offsets, undated=None if end else ("time", offsets + lengths[rows] - 1))
    cells = (rows, time, variable) if system else (rows, time)
    writer.add({name: values[cells] for name, values in columns.items()})
    return writer.finish()


def variable_names(labels: Labels, count: int) -> np.ndarray:
    """The names of a system's columns, or y0, y1 and so on."""
    return np.array([str(name) for name in labels.columns or [f"y{i}" for i in range(count)]])


def interval_columns(result: Any) -> dict[str, Any]:
    """The mean, variance and bounds of a forecast, by their names in a frame."""
    return {"mean": result.mean, "variance": result.variance} | bound_columns(result)


def bound_columns(result: Any) -> dict[str, Any]:
    """The `lower` and `upper` bounds of a result, by their names in a frame."""
    columns = {}
    for level in result.lower:
        columns[f"lower_{level:g}"] = result.lower[level]
        columns[f"upper_{level:g}"] = result.upper[level]
    return columns


def spread_columns(name: str, values: np.ndarray) -> dict[str, np.ndarray]:
    """A column (N,) for each entry of `values` (N, ...), named as it is indexed: "ar[0]"."""
    return {
        name + (f"[{', '.join(map(str, index))}]" if index else ""): values[(slice(None), *index)]
        for index in np.ndindex(values.shape[1:])
    }
