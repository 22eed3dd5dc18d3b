"""The first rows of a long frame of results, as a table that needs no frame library."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tsjax.data.calendars.grid import MISSING
from tsjax.data.frames.joining import time_words
from tsjax.data.frames.writing import variable_names
from tsjax.data.labels import Labels
from tsjax.data.tables import Table

_MOST_ROWS, _MOST_PARTS = 24, 4


def timed_table(
    title: str, labels: Labels, columns: Mapping[str, Any], panel: bool, first: int = 1
) -> Table:
    """Some of `columns`, each (N, h) or (N, h, k), by id and time, from `first` after each end."""
    count, h, *system = columns["mean"].shape
    parts = [(row, *rest) for row in range(min(count, _MOST_PARTS)) for rest in np.ndindex(*system)]
    parts = parts[:_MOST_PARTS]
    room = _MOST_ROWS // max(len(parts), 1)
    steps = list(range(h)) if h <= room else [*range(room - 2), None, h - 1]
    named = panel or labels.ids is not None
    dated = (
        labels.calendar is not None and count and labels.calendar.stamps([0], first)[0] != MISSING
    )
    keys = [*labels.names.id_cols * named, *["variable"] * len(system)]
    header = [*map(str, keys), str(labels.names.time_col) if dated else "step", *columns]
    rows = []
    for row, *variable in parts:
        one: Any = row if labels.ids is None else labels.ids[row]
        key = [str(x) for x in (one if len(labels.names.id_cols) > 1 else [one]) if named]
        key += [variable_names(labels, system[0])[place] for place in variable]
        for step in steps:
            if step is None:
                rows.append([*key, "...", *[None] * len(columns)])
                continue
            time = step + first
            if dated:
                time = time_words(labels, row, time)
            rows.append([*key, time, *(x[(row, step, *variable)] for x in columns.values())])
    cut = h > room or len(parts) < count * int(np.prod(system))
    return Table(title, header, rows, ["to_frame() gives all the rows."] * cut)
