"""Compiled programs: made once, in float64, for a given device and shape of input."""

import functools
import threading
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from tsjax.batching.buckets import Group
from tsjax.batching.executables import Executable, as_shapes, executable_of, shapes_of
from tsjax.batching.tracing import trusting_params
from tsjax.numerics.gaps import known_gaps

_MANY_LANES = 32
_lookup, _one_at_a_time = threading.Lock(), threading.Lock()


@dataclass
class Compiled:
    """A program's executable, and the seconds per series that it took when last run."""

    executable: Executable
    seconds_per_series: float | None = None

    @property
    def turn(self) -> Any:
        """To be held while it runs."""
        return _one_at_a_time if self.executable.may_deadlock else nullcontext()


@dataclass(frozen=True)
class _OfArrays:
    """A program as a function of its arrays alone."""

    program: Any
    lanes: int
    gaps: bool | None

    def __call__(self, batch: Any, count: Any, shared: tuple[Any, ...]) -> Any:
        with known_gaps(self.gaps), trusting_params():
            return self.program(batch, count, self.lanes, *shared)


def compile_program(
    program: Any, group: Group, device: Any, batch: Any, shared: tuple[Any, ...]
) -> Compiled:
    """`program(batch, count, lanes, *shared)` for inputs of these shapes, from a cache if it can.

    `program` must be hashable, and equal programs must compute the same thing. One that is
    `quick_to_run` does little for each time point, and so is not worth optimising for a tiny group.
    One that `searches` keeps a queue of series.
    """
    function = _OfArrays(program, group.lanes, group.gaps)
    quick = group.tiny and getattr(program, "quick_to_run", False)
    queue = group.lanes >= _MANY_LANES and getattr(program, "searches", False)
    arguments = (batch, np.int32(0), shared)

    def make() -> Compiled:
        with jax.enable_x64(True), jax.default_device(device):
            shapes = as_shapes(arguments)
            return Compiled(executable_of(function, shapes, device, quick=quick, queue=queue))

    return _once((function, quick, device), arguments, make)


def result_shapes(program: Any, group: Group, batch: Any, shared: tuple[Any, ...]) -> Any:
    """The shapes of what that program would return, with nothing compiled."""
    function = _OfArrays(program, group.lanes, group.gaps)
    arguments = (batch, np.int32(0), shared)
    with jax.enable_x64(True):
        return _once(function, arguments, lambda: shapes_of(function, *arguments))


def forget_programs() -> None:
    """Drop those in memory. The ones in the store are loaded again when they are needed."""
    _slot.cache_clear()


@dataclass
class _Slot:
    value: Any = None
    lock: threading.Lock = field(default_factory=threading.Lock)


def _once(name: Any, arguments: Any, make: Callable[[], Any]) -> Any:
    leaves, structure = jax.tree.flatten(arguments)
    with _lookup:
        slot = _slot(name, structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves))
    with slot.lock:
        if slot.value is None:
            slot.value = make()
    return slot.value


@functools.lru_cache(maxsize=256)
def _slot(*_key: Any) -> _Slot:
    return _Slot()
