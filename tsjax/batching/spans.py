"""How long each series of a stack is, and whether it has gaps."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from tsjax.batching.series import Series, usable_values
from tsjax.numerics.gaps import has_gaps

_CELLS_AT_ONCE = 2**19


class Spans(NamedTuple):
    """For each of N series: the time points from its start, and whether any is missing."""

    length: np.ndarray
    gaps: np.ndarray


def measure(stack: Series) -> Spans:
    """Look through a stack of series on the host."""
    found = Spans(np.zeros(len(stack.y), int), np.zeros(len(stack.y), bool))
    for rows, block in dense_blocks(stack):
        y = usable_values(block.y, block.exog)
        if not np.isnan(y.max(initial=0)):
            found.length[rows] = y.shape[1]
            continue
        seen = ~np.isnan(y).reshape(len(y), y.shape[1], -1).all(2)
        found.length[rows] = np.where(seen.any(1), y.shape[1] - seen.argmax(1), 0)
        found.gaps[rows] = has_gaps(y, time_axis=1)
    return found


def dense_blocks(stack: Series) -> Iterator[tuple[Any, Series]]:
    """The rows of a stack, a few at a time, each with their data as a dense block to read."""
    if stack.y.dtype == object:
        lengths = np.array([len(one) for one in stack.y])
        octaves = np.frexp(lengths)[1]
        groups = [np.flatnonzero(octaves == octave) for octave in np.unique(octaves)]
        groups = [(rows, int(lengths[rows].max())) for rows in groups]
    else:
        groups = [(np.arange(len(stack.y)), stack.y.shape[1])]
    for rows, width in groups:
        size = max(_CELLS_AT_ONCE // max(width, 1), 1)
        for first in range(0, len(rows), size):
            some = rows[first : first + size]
            yield some, _to_read(stack.data, some, max(width, 1))


def _to_read(stack: Series, rows: np.ndarray, width: int) -> Series:
    """`stack.block` for adjacent `rows` if the stack is dense, with no copy if none is needed."""
    if all(x.dtype == np.float64 and x.shape[1] == width for x in jax.tree.leaves(stack)):
        parts = jax.tree.map(lambda x: np.asarray(x)[rows[0] : rows[-1] + 1], stack)
        return jax.tree.map(lambda x: np.broadcast_to(x, x.shape), parts)  # and so read-only
    return stack.block(rows, width)
