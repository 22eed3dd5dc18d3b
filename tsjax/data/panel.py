"""One layout for every accepted input: a stack of series that end in the same column."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsjax.data.arrays import as_floats

# Ragged series are kept apart once padding them to one length would add this many cells.
_MAX_PADDING_CELLS = 2**26
_CELLS_IN_CACHE = 2**14


@dataclass(frozen=True)
class Panel:
    """N series, padded in front with NaN, which means a later start.

    `values` is (N, T) or (N, T, k), and `exog` (N, T, m). Where padding would waste much memory,
    each is instead an object array (N,) of the series themselves.
    """

    values: Any
    lengths: np.ndarray
    exog: Any = None
    single: bool = False
    labels: Any = None

    def __len__(self) -> int:
        return len(self.lengths)

    def dense(self) -> np.ndarray:
        """The padded values, (N, T) or (N, T, k)."""
        if self.values.dtype != object:
            return self.values
        return take_rows(self.values, np.arange(len(self)), int(self.lengths.max()))


def take_rows(
    stack: np.ndarray, rows: np.ndarray, width: int, empty: Callable[..., np.ndarray] = np.empty
) -> np.ndarray:
    """The last `width` time points of `stack[rows]`, padded in front with NaN.

    They are written to the first rows of `empty(shape)`, which is returned.
    """
    if stack.dtype == object:
        return _pad_front([one[max(len(one) - width, 0) :] for one in stack[rows]], width, empty)
    block, kept = empty((len(rows), width, *stack.shape[2:])), min(width, stack.shape[1])
    block[: len(rows), : width - kept] = np.nan
    # A few rows at a time stay in the cache between the two copies that indexing makes.
    size = max(_CELLS_IN_CACHE // max(block[:1].size, 1), 1)
    for first in range(0, len(rows), size):
        some = rows[first : first + size]
        block[first : first + len(some), width - kept :] = stack[some, stack.shape[1] - kept :]
    return block


def stack_ragged(series: Sequence[np.ndarray]) -> np.ndarray:
    """Series of any lengths in the layout of `Panel.values`."""
    lengths = np.array([len(one) for one in series])
    if _pads_cheaply(lengths):
        return _pad_front(series, lengths.max())
    stack = np.empty(len(series), dtype=object)
    for row, one in enumerate(series):
        stack[row] = np.array(one)
    return stack


def stack_cells(
    rows: np.ndarray, offsets: np.ndarray, values: np.ndarray, lengths: np.ndarray
) -> np.ndarray:
    """`stack_ragged` of series that hold only `values`, at `offsets` (<= 0) from their ends."""
    if _pads_cheaply(lengths):
        stack = np.full((len(lengths), lengths.max(), *values.shape[1:]), np.nan)
        stack[rows, stack.shape[1] - 1 + offsets] = values
        return stack
    ends = np.cumsum(lengths)
    flat = np.full((ends[-1], *values.shape[1:]), np.nan)
    flat[ends[rows] - 1 + offsets] = values
    return np.fromiter(np.split(flat, ends[:-1]), object, len(lengths))


def read_cells(stack: np.ndarray, rows: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """What a stack holds at `offsets` (<= 0) from the ends of the series `rows`."""
    if stack.dtype != object:
        return stack[rows, stack.shape[1] - 1 + offsets]
    return np.concatenate(list(stack))[np.cumsum([len(one) for one in stack])[rows] - 1 + offsets]


def with_cells(stack: np.ndarray, rows: np.ndarray, offsets: np.ndarray, values: Any) -> np.ndarray:
    """A copy of `stack` with `values` in the cells that `read_cells` reads."""
    if stack.dtype != object:
        stack = np.array(stack, order="C")
        stack[rows, stack.shape[1] - 1 + offsets] = values
        return stack
    flat, ends = np.concatenate(list(stack)), np.cumsum([len(one) for one in stack])
    flat[ends[rows] - 1 + offsets] = values
    return np.fromiter(np.split(flat, ends[:-1]), object, len(ends))


def _pads_cheaply(lengths: np.ndarray) -> bool:
    return lengths.max() * len(lengths) - lengths.sum() <= max(_MAX_PADDING_CELLS, lengths.sum())


def _pad_front(
    series: Sequence[np.ndarray], width: int, empty: Callable[..., np.ndarray] = np.empty
) -> np.ndarray:
    block = empty((len(series), width, *series[0].shape[1:]))
    for row, one in zip(block[: len(series)], series, strict=True):
        row[: width - len(one)], row[width - len(one) :] = np.nan, one
    return block


def as_panel(y: Any, exog: Any = None, *, ndim: int = 1) -> Panel:
    """Read one series or many; `ndim` is 1 for univariate series and 2 for systems (T, k)."""
    if _is_ragged(y, ndim):
        series = [_one_series(one, ndim, f"series {row}") for row, one in enumerate(y)]
        if len({one.shape[1:] for one in series}) > 1:
            raise ValueError("Every system in a panel must have the same number of columns.")
        lengths = np.array([len(one) for one in series])
        return Panel(stack_ragged(series), lengths, read_exog(exog, lengths, False))
    values, single = with_panel_axis(as_floats(y), ndim)
    lengths = np.full(len(values), values.shape[1])
    return Panel(values, lengths, read_exog(exog, lengths, single), single)


def with_panel_axis(values: Any, ndim: int) -> tuple[Any, bool]:
    """`values` with a leading series axis, and whether it held one series. Tracers may be given."""
    if ndim == 1 and values.ndim in (2, 3) and values.shape[-1] == 1:
        values = values[..., 0]
    if values.ndim not in (ndim, ndim + 1):
        expected = (
            "(T,), or (N, T) for a panel" if ndim == 1 else "(T, k), or (N, T, k) for a panel"
        )
        raise ValueError(f"y must have shape {expected}, not {values.shape}.")
    if values.ndim > ndim and len(values) == 0:
        raise ValueError(f"y holds no series: its shape is {values.shape}.")
    return (values[None], True) if values.ndim == ndim else (values, False)


def _is_ragged(y: Any, ndim: int) -> bool:
    listed = isinstance(y, list | tuple) or (
        isinstance(y, np.ndarray) and y.dtype == object and y.ndim == 1
    )
    if not listed or len(y) == 0:
        return False
    if ndim == 1 and all(isinstance(row, list | tuple) and len(row) == 1 for row in y):
        return False  # one series written as a column
    try:
        return np.ndim(y[0]) >= ndim
    except ValueError:
        return True


def _one_series(series: Any, ndim: int, name: str) -> np.ndarray:
    values = as_floats(series, name)
    if ndim == 1 and values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != ndim:
        expected = "(T,)" if ndim == 1 else "(T, k)"
        raise ValueError(f"Each series must have shape {expected}, but {name} is {values.shape}.")
    return values


def read_exog(exog: Any, lengths: np.ndarray, single: bool) -> np.ndarray | None:
    """Regressors in the layout of `Panel.exog`, for series of the given `lengths`."""
    if exog is None:
        return None
    even = bool((lengths == lengths[0]).all())
    if not single and isinstance(exog, list | tuple) and len(exog) == len(lengths):
        parts = [as_floats(part, "exog") for part in exog]
        if not even or parts[0].ndim == 2:
            return _ragged_exog(parts, lengths)
    if not even:
        raise ValueError("Series of different lengths need a list of regressors, one array each.")
    return exog_with_panel_axis(as_floats(exog, "exog"), len(lengths), int(lengths[0]))


def exog_with_panel_axis(exog: Any, count: int, length: int) -> Any:
    """Regressors (T,), (T, m), (N, T) or (N, T, m) as (N, T, m). Tracers may be given."""
    given = exog.shape
    if exog.ndim == 1 or (given == (count, length) and count != length):
        exog = exog[..., None]
    if exog.ndim < 2 or exog.shape[:-1] not in ((length,), (count, length)) or not exog.shape[-1]:
        shapes = f"({length},) or ({length}, m)" + (f" or ({count}, {length}, m)" * (count > 1))
        raise ValueError(f"exog needs {length} rows, one a time point: {shapes}, not {given}.")
    return exog.__array_namespace__().broadcast_to(exog, (count, length, exog.shape[-1]))


def _ragged_exog(parts: list[np.ndarray], lengths: np.ndarray) -> np.ndarray:
    parts = [part[:, None] if part.ndim == 1 else part for part in parts]
    for row, (part, length) in enumerate(zip(parts, lengths, strict=True)):
        if part.ndim != 2 or part.shape != (length, parts[0].shape[1]):
            raise ValueError(
                f"exog needs {length} rows for series {row}, and the same columns for every "
                f"series, but has shape {part.shape}."
            )
    return stack_ragged(parts)
