"""Recognising a frame, and reading its columns."""

import re
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from tsjax.data.arrays import as_floats
from tsjax.data.extras import require

_NUMBER = re.compile(r"\s*[-+]?[0-9]*\.?[0-9]+([eE][-+]?[0-9]+)?\s*")


def is_frame(data: Any) -> bool:
    """Whether `data` is a DataFrame or a Series of a library that narwhals knows."""
    library = type(data).__module__.partition(".")[0]
    if library in ("builtins", "numpy", "jax", "jaxlib", "tsjax"):
        return False
    if library == "dask":
        raise ValueError("For a Dask frame use tj.distributed.forecast, or compute() it first.")
    if nw.dependencies.is_polars_lazyframe(data):
        return True
    if hasattr(type(data), "collect"):
        raise ValueError("This frame is lazy: collect() it first.")
    return nw.dependencies.is_into_dataframe(data) or nw.dependencies.is_into_series(data)


def is_pandas(data: Any) -> bool:
    """Whether a narwhals frame or series wraps one of pandas."""
    return data.implementation.is_pandas_like()


def numbers(frame: Any, names: list[Any], cure: str = "") -> np.ndarray:
    """Columns of a narwhals frame as floats (rows, columns), with NaN for nulls."""
    part = frame[:, [frame.columns.index(name) for name in names]] if len(names) < 50 else None
    part = frame.drop(set(frame.columns) - set(names)) if part is None else part
    if part.columns == names and all(kind.is_numeric() for kind in part.schema.values()):
        return as_floats(part.to_numpy())
    columns = []
    for name in names:
        column = frame.get_column(name)
        try:
            columns.append(as_floats(column.to_numpy(), f"Column {name!r}"))
        except ValueError as error:
            _refuse_text(name, column.to_numpy(), cure)
            raise ValueError(f"{error}{cure}") from None
    return np.column_stack(columns)


def _refuse_text(name: Any, values: np.ndarray, cure: str) -> None:
    """One cell of words makes text of a whole column of numbers: name that cell."""
    texts = [(row, value) for row, value in enumerate(values.tolist()) if isinstance(value, str)]
    for row, value in [cell for cell in texts if not _NUMBER.fullmatch(cell[1])][:1] or texts[:1]:
        raise ValueError(
            f"Column {name!r} must hold real numbers, but holds text: {value!r:.40} in row {row}. "
            f"Convert it first, with NaN or None for a missing value.{cure}"
        ) from None


def factorize(column: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each row's place among the distinct values, and those in order of appearance; null is -1."""
    native = column.to_native()
    if column.implementation.is_polars():
        return _factorize_polars(native)
    if is_pandas(column) and not str(native.dtype).startswith("dictionary"):
        codes, distinct = native.factorize()
        return codes, np.asarray(distinct)
    arrow, native = require("pyarrow"), as_arrow(column)
    kind = native.type.value_type if arrow.types.is_dictionary(native.type) else native.type
    kind = arrow.large_string() if str(kind) in ("string", "string_view", "null") else kind
    coded = native.cast(kind).combine_chunks().dictionary_encode()
    return coded.indices.fill_null(-1).to_numpy(), coded.dictionary.to_numpy(zero_copy_only=False)


def as_arrow(column: Any) -> Any:
    """The chunks of a narwhals series that pyarrow backs."""
    native = column.to_native()
    return native.array.__arrow_array__() if is_pandas(column) else native


def _factorize_polars(native: Any) -> tuple[np.ndarray, np.ndarray]:
    polars = require("polars")
    if native.dtype in (polars.Categorical, polars.Enum):
        native = native.cast(polars.String)
    distinct = native.drop_nulls().unique(maintain_order=True)
    if not len(distinct):
        return np.full(len(native), -1), distinct.to_numpy()
    places = polars.Series(np.arange(len(distinct)))
    codes = native.replace_strict(distinct, places, default=-1, return_dtype=polars.Int64)
    return codes.to_numpy(), distinct.to_numpy()


def is_blank(column: Any) -> np.ndarray:
    """Which cells of a narwhals series are null, NaN or only spaces."""
    if column.dtype.is_numeric():
        return np.isnan(as_floats(column.to_numpy()))
    codes, distinct = factorize(column)
    spaces = [isinstance(value, str) and not value.strip() for value in distinct.tolist()]
    return np.array([*spaces, True])[codes]
