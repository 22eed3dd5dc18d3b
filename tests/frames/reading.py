"""The data layer alone, which compiles nothing: a table in, and its future stamps out."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from tsjax.data.frames.writing import time_frame

CONVERTERS = {
    "pandas": lambda frame: frame,
    "polars": pl.from_pandas,
    "pyarrow": lambda frame: pa.Table.from_pandas(frame, preserve_index=False),
}
LIBRARIES = pytest.mark.parametrize("convert", CONVERTERS.values(), ids=CONVERTERS)


def as_pandas(frame):
    return frame if isinstance(frame, pd.DataFrame) else frame.to_pandas()


def ahead(panel, h, library=None):
    """The keys of the frame that a forecast of `h` steps would make."""
    lengths = np.full(len(panel), h)
    columns = {"mean": np.zeros((len(panel), h))}
    return time_frame(panel.labels, columns, lengths, h, panel=not panel.single, library=library)


def counting(stamps, **columns):
    """A table of one series whose values count its rows from 0."""
    return pd.DataFrame({"ds": stamps, "y": np.arange(len(stamps), dtype=float), **columns})
