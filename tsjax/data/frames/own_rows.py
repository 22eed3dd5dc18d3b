"""Results on a panel's time points, put back on the rows of the user's own table."""

from collections.abc import Mapping
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from tsjax.data.frames import joining
from tsjax.data.frames.columns import is_frame, is_pandas
from tsjax.data.frames.sheet import open_sheet
from tsjax.data.frames.writing import variable_names
from tsjax.data.labels import Labels, id_words
from tsjax.data.panel import read_cells


def on_rows(
    table: Any, labels: Labels, columns: Mapping[Any, np.ndarray], lengths: np.ndarray
) -> Any:
    """A frame with the rows and any index of `table`, and `columns`, each (N, T) or (N, T, k).

    Rows are found by id and stamp, and one that the panel lacks gets NaN. Without ids there is a
    column for each series, as there is for each variable of a system.
    """
    if not is_frame(table) or labels.calendar is None:
        raise ValueError("Results go by a table's rows only if it, and the data, have time stamps.")
    sheet, count = open_sheet(table, labels.names), len(lengths)
    sheet = sheet if labels.indexed else joining.as_beside(sheet, labels)
    if sheet.time_col is None:
        sheet.require(labels.names.time_col, "the time")
    if sheet.id_cols:
        sheet.require(labels.names.id_cols, "the ids")
    sources, rows = joining.series_of(sheet, labels, count, "The table")
    offsets, known = joining.locate(
        labels, rows, joining.stamps_of(sheet, labels, "the table")[0][sources]
    )
    known &= (offsets <= 0) & (offsets > -lengths[rows])
    kept = np.ones(len(sheet.frame), bool) if sheet.kept is None else sheet.kept
    sources, rows, offsets = np.flatnonzero(kept)[sources[known]], rows[known], offsets[known]

    wide, found = count > 1 and not sheet.id_cols, {}
    ids = np.arange(count) if labels.ids is None else labels.ids
    for name, values in columns.items():
        cells = np.full((len(kept), count if wide else 1, *values.shape[2:]), np.nan)
        cells[sources, rows * wide] = read_cells(values, rows, offsets)
        variables = variable_names(labels, values.shape[2]).tolist() if values.ndim > 2 else []
        for row, *variable in np.ndindex(cells.shape[1:]):
            parts = [id_words(ids, row).strip("'")] * wide + [variables[x] for x in variable]
            label = f"{name}[{', '.join(parts)}]" if parts else name
            found[label] = cells[(slice(None), row, *variable)]
    native = nw.from_dict(found, backend=nw.get_native_namespace(sheet.frame)).to_native()
    return native.set_axis(sheet.index) if is_pandas(sheet.frame) else native
