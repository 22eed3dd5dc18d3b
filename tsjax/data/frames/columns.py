"""Recognising a frame, and reading its numbers and ids."""

from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from tsjax.data.arrays import as_floats


class IdType(NamedTuple):
    """Whether ids were "plain", "categorical" or an "enum", and then all their levels."""

    kind: str = "plain"
    levels: tuple[Any, ...] = ()


def is_frame(data: Any) -> bool:
    """Whether `data` is a DataFrame or a Series of a library that narwhals knows."""
    library = type(data).__module__.partition(".")[0]
    if library in ("builtins", "numpy", "jax", "jaxlib", "tsjax"):
        return False
    if library == "dask":
        raise ValueError("For a Dask frame use tj.distributed.forecast, or compute() it first.")
    if hasattr(type(data), "collect"):
        raise ValueError("This frame is lazy: collect() it first.")
    return nw.dependencies.is_into_dataframe(data) or nw.dependencies.is_into_series(data)


def is_pandas(data: Any) -> bool:
    """Whether a narwhals frame or series wraps one of pandas."""
    return data.implementation.is_pandas()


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
            raise ValueError(f"{error}{cure}") from None
    return np.column_stack(columns)


def factorize(column: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each row's place among the distinct values, and those in order of appearance; null is -1."""
    if is_pandas(column):
        codes, distinct = column.to_native().factorize()
        return codes, np.asarray(distinct)
    if column.dtype in (nw.Categorical, nw.Enum):
        column = column.cast(nw.String)
    present, codes = ~column.is_null().to_numpy(), np.full(len(column), -1)
    column = column.drop_nulls()
    distinct = column.unique(maintain_order=True)
    if len(distinct):
        places = np.arange(len(distinct)).tolist()
        mapped = column.replace_strict(distinct.to_list(), places, return_dtype=nw.Int64)
        codes[present] = mapped.to_numpy()
    return codes, distinct.to_numpy()


def read_ids(column: Any) -> tuple[np.ndarray, np.ndarray, IdType]:
    """The series of each row, the ids in order of appearance, and their type."""
    codes, ids = factorize(column)
    if (codes < 0).any():
        raise ValueError(
            f"Column {column.name!r} has no id in row {int((codes < 0).argmax())}. Fill or drop "
            "such rows."
        )
    if column.dtype not in (nw.Categorical, nw.Enum):
        return codes, ids, IdType()
    dtype: Any = column.dtype
    kind = "enum" if dtype == nw.Enum else "categorical"
    if is_pandas(column):
        return codes, ids, IdType(kind, tuple(column.to_native().cat.categories.tolist()))
    return codes, ids, IdType(kind, tuple(dtype.categories) if kind == "enum" else ())


def write_ids(name: Any, ids: np.ndarray, rows: np.ndarray, kind: IdType, library: Any) -> Any:
    """`ids[rows]` as a narwhals series of the type that they came in."""
    if library.__name__ == "pandas":
        values = ids
        if kind.kind != "plain":
            values = library.Categorical(ids, kind.levels or None, ordered=kind.kind == "enum")
        native = library.Series(values, name=name).take(rows).reset_index(drop=True)
        return nw.from_native(native, series_only=True)
    column = nw.new_series(name, ids.tolist() if ids.dtype == object else ids, backend=library)
    if kind.kind != "plain" and column.dtype == nw.String:
        column = column.cast(nw.Enum(kind.levels) if kind.kind == "enum" else nw.Categorical)
    return column[rows]
