"""Runs a compiled program over a stack of series: in chunks, on every core or device."""

import functools
import math
import os
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from tsjax.batching.buckets import FEW_SERIES, Group, shrunk
from tsjax.batching.machine import bytes_per_call, platform_in_use, worker_devices
from tsjax.batching.programs import Compiled, compile_program, result_shapes
from tsjax.batching.progress import Progress, noting_compilation
from tsjax.batching.series import Series, blank_like

# Long enough that lanes are rarely idle, short enough for a progress bar and for Ctrl-C.
_SECONDS_PER_CALL = 1.5
_ALIGNMENT = 64  # bytes


def run(
    program: Any,
    stack: Series,
    groups: list[Group],
    *,
    shared: tuple[Any, ...] = (),
    progress: bool | None = True,
    reshape: Callable[[Any, Group], Any] = lambda results, _group: results,
) -> Any:
    """`program(batch, count, lanes, *shared)` for the rows of each group, gathered in NumPy.

    Results have a row for each row of `stack`; those in no group hold NaN, or 0 if not floats.
    `reshape` is applied to each call's results. There must be a group, even if it has no rows.
    With `progress=None` there is no bar, but a long wait for the compiler is still explained.
    """
    call = _Run(program, stack, shared, reshape)
    if not any(len(group.rows) for group in groups):
        return call.blank(groups[0])
    devices = worker_devices()
    idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for device in devices:
        idle.put(device)

    def work(group: Group, rows: np.ndarray) -> int:
        device = idle.get()
        try:
            call.run_chunk(group, rows, device)
        finally:
            idle.put(device)
        return len(rows)

    # The caller's thread only waits, so that Ctrl-C reaches it at once.
    total = sum(len(group.rows) for group in groups)
    small = total <= FEW_SERIES
    threads = _standing_threads(os.getpid()) if small else ThreadPoolExecutor(len(devices), "tsjax")
    bar = Progress(total, show=bool(progress))
    limit = bytes_per_call(platform_in_use())
    try:
        programs = [threads.submit(call.within_memory, x, devices[0], limit) for x in groups]
        for future in programs:
            with noting_compilation(progress is not False) as notice:
                group, compiled = notice.result(future)
            rows = group.rows
            while len(rows):
                chunks, rows = _next_chunks(group, rows, compiled, len(devices))
                for done in [threads.submit(work, group, chunk) for chunk in chunks]:
                    bar.advance(done.result())
    finally:
        if not small:
            threads.shutdown(wait=False, cancel_futures=True)
        bar.close()
    return call.results


@functools.cache
def _standing_threads(_process: int) -> ThreadPoolExecutor:
    """Starting threads would take longer than a small job. A forked process gets its own."""
    return ThreadPoolExecutor(4 * FEW_SERIES, "tsjax")


def _next_chunks(
    group: Group, rows: np.ndarray, compiled: Compiled, workers: int
) -> tuple[list[np.ndarray], np.ndarray]:
    """Chunks of equal cost, and the rows left for later. An untimed program gets a short trial."""
    trial = 2 * group.lanes * workers
    if compiled.seconds_per_series is None:
        size, rows, later = 2 * group.lanes, rows[:trial], rows[trial:]
    else:
        # A short queue leaves lanes idle, which would look slow and shorten the next queue too.
        size = max(_SECONDS_PER_CALL / compiled.seconds_per_series, group.lanes)
        size, later = max(size, min(16 * group.lanes, 4 * size)), rows[:0]
    pieces = math.ceil(len(rows) / min(int(size), group.capacity) / workers) * workers
    if group.lanes > 1:
        pieces = min(pieces, math.ceil(len(rows) / min(group.lanes, 8)))
    return [rows[piece::pieces] for piece in range(min(pieces, len(rows)))], later


class _Run:
    """One call of `run`: its inputs, and the results as they come in."""

    def __init__(self, program: Any, stack: Series, shared: tuple[Any, ...], reshape: Any) -> None:
        self.program, self.stack, self.shared, self.reshape = program, stack, shared, reshape
        self.results: Any = None
        self._lock = threading.Lock()
        self._programs: dict[Any, Compiled] = {}

    def _shapes(self, group: Group) -> Series:
        one = self.stack.block(np.zeros(1, int), group.width)
        return jax.tree.map(lambda x: np.broadcast_to(x, (group.capacity, *x.shape[1:])), one)

    def compile(self, group: Group, device: Any) -> Compiled:
        if (size := (*group[1:], device)) not in self._programs:
            batch = self._shapes(group)
            self._programs[size] = compile_program(self.program, group, device, batch, self.shared)
        return self._programs[size]

    def within_memory(self, group: Group, device: Any, limit: int) -> tuple[Group, Compiled]:
        """The group's program, with fewer series to a call if XLA says that it is too large."""
        compiled = self.compile(group, device)
        smaller = shrunk(group, *compiled.executable.memory, limit)
        return (group, compiled) if smaller is None else self.within_memory(smaller, device, limit)

    def run_chunk(self, group: Group, rows: np.ndarray, device: Any) -> None:
        compiled = self.compile(group, device)
        began = time.perf_counter()
        # The last block of lanes is filled with a real series; the rows after it are never read.
        filler = np.full(-len(rows) % group.lanes, rows[-1])
        empty = functools.partial(_with_room, group.capacity)
        batch = self.stack.block(np.concatenate([rows, filler]), group.width, empty)
        with compiled.turn, jax.enable_x64(True), jax.default_device(device):
            results = compiled.executable(batch, np.int32(len(rows)), self.shared)
            results = jax.tree.map(lambda leaf: np.asarray(leaf)[: len(rows)], results)
        compiled.seconds_per_series = max(time.perf_counter() - began, 1e-6) / len(rows)
        self._store(rows, self.reshape(results, group))

    def blank(self, group: Group) -> Any:
        """The results when no series is to be run."""
        shapes = result_shapes(self.program, group, self._shapes(group), self.shared)
        empty = jax.tree.map(lambda s: np.zeros((0, *s.shape[1:]), s.dtype), shapes)
        self._store(group.rows, self.reshape(empty, group))
        return self.results

    def _store(self, rows: np.ndarray, results: Any) -> None:
        with self._lock:
            if self.results is None:
                self.results = jax.tree.map(lambda x: missing_like(x, len(self.stack.y)), results)
        for stack, part in zip(*map(jax.tree.leaves, (self.results, results)), strict=True):
            stack[rows] = part


def _with_room(count: int, shape: tuple[int, ...], dtype: Any = float) -> np.ndarray:
    """`np.empty` with zeros below it, `count` rows in all, where XLA reads it without a copy."""
    size = count * math.prod(shape[1:]) * np.dtype(dtype).itemsize
    space = np.empty(size + _ALIGNMENT, np.uint8)
    first = -space.ctypes.data % _ALIGNMENT
    grown = space[first : first + size].view(dtype).reshape(count, *shape[1:])
    grown[shape[0] :] = 0
    return grown


def missing_like(leaf: np.ndarray, count: int) -> np.ndarray:
    """`count` rows like those of `leaf` that hold NaN, or 0 if they are not floats."""
    return np.full((count, *leaf.shape[1:]), blank_like(leaf))
