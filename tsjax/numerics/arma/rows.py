"""Loops over the rows of a filter's state, inside the loop over time.

XLA copies a whole state to shift it, and sums its rows one number at a time. A loop over rows
updates it in place, with vector instructions across the lanes, and stops at the last row that any
lane uses. XLA copies an array unless every read of it comes after its last update in the same
loop body, or feeds that update: the kernels are ordered with this in mind.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tsjax.numerics.lanes import lane_scan

# So many lanes fill a CPU's vector loop by themselves; fewer are taken several rows at a time.
_WIDE = 32
# A state up to this size is not worth a run-time bound unless the lanes are wide.
_SMALL = 16


class Rows(NamedTuple):
    """How to go over `size` rows: `block` at a time, and to run-time bounds if `bounded`."""

    size: int
    block: int
    bounded: bool

    @property
    def room(self) -> int:
        """The number of rows in whole blocks."""
        return -(-self.size // self.block) * self.block

    def each(self, first: Any, stop: Any, limit: int, body: Callable[..., Any], carry: Any) -> Any:
        """`body(index, carry)` from `first` to `stop`. Any index below `limit` may be run."""
        if not self.bounded:
            first, stop = first if isinstance(first, int) else 0, limit
        # Unlike `fori_loop`, this stays a plain loop when the bounds are constants.
        return lax.while_loop(
            lambda state: state[0] < stop,
            lambda state: (state[0] + 1, body(*state)),
            (jnp.int32(first), carry),
        )[1]

    def sweep(
        self, count: Array, body: Callable[..., Any], carry: Any, *, reverse: bool = False
    ) -> Any:
        """`body(first row, carry)` for blocks that cover at least the first `count` rows."""
        most, block = self.room // self.block, np.int32(self.block)
        blocks = lax.div(count + block - 1, block) if self.bounded else most
        return self.each(
            0, blocks, most, lambda i, x: body((blocks - 1 - i if reverse else i) * block, x), carry
        )

    def read(self, x: Array, first: Array) -> Array:
        """A block of rows."""
        return window(x, first, self.block)

    def add(self, x: Array, first: Array, change: Array) -> Array:
        """`x` with `change` added to a block of rows."""
        return add_rows(x, first, change)

    def dot(self, a: Array, b: Array) -> Array:
        """The sum of products over a block."""
        return a[0] * b[0] if self.block == 1 else (a * b).sum(0)


def by_rows(kernel: Callable[..., Any], size: int, lanes: int, *arguments: Any) -> Any:
    """`kernel(rows, *arguments)`, with the loops that suit the platform and the lanes."""
    # Two blocks, since XLA removes a loop of one pass, and with it the order of the updates.
    fixed = functools.partial(kernel, Rows(max(size, 2), -(-size // 2), False))
    if lanes < _WIDE and size <= _SMALL:
        return fixed(*arguments)
    on_cpu = functools.partial(kernel, cpu_rows(size, lanes))
    return lax.platform_dependent(*arguments, cpu=on_cpu, default=fixed)


def cpu_rows(size: int, lanes: int) -> Rows:
    """The loops for a CPU."""
    block = 1 if lanes >= _WIDE else 4 if lanes > 1 else 64
    return Rows(size, max(min(block, size // 2), 1), True)


def window(x: Array, first: Any, count: int) -> Array:
    """`x[first : first + count]`, which must lie inside `x`."""
    return lax.dynamic_slice_in_dim(x, first, count, allow_negative_indices=False)


def add_rows(x: Array, first: Any, change: Array) -> Array:
    """`x` with `change` added from row `first` on, in place."""
    total = window(x, first, len(change)) + change
    return lax.dynamic_update_slice_in_dim(x, total, first, 0, allow_negative_indices=False)


def stored(arrays: Any) -> Any:
    """`arrays`, computed once. XLA would repeat even a sine for each row that it multiplies."""

    def copy(arrays: Any, zero: Array) -> tuple[Any, None]:
        return jax.tree.map(lambda x: x + zero.astype(x.dtype), arrays), None

    return lane_scan(copy, arrays, jnp.zeros(1, jnp.int32), jnp.int32(1))[0]
