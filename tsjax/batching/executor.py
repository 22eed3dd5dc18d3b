"""Runs a compiled program over a stack of series: in chunks, on every core or device."""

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

from tsjax.batching.buckets import Group
from tsjax.batching.programs import Compiled, compile_program, traceable
from tsjax.batching.progress import Progress
from tsjax.batching.series import Series, blank_like

# Long enough that lanes are rarely idle, short enough for a progress bar and for Ctrl-C.
_SECONDS_PER_CALL = 1.5


def worker_devices() -> list[Any]:
    """A device for each worker thread. One call uses one core, so a CPU gets a thread per core."""
    chosen = jax.config.jax_default_device  # pyright: ignore[reportAttributeAccessIssue]
    if chosen is None or isinstance(chosen, str):
        devices = jax.local_devices(backend=chosen)
    else:
        devices = [chosen]
    if devices[0].platform != "cpu":
        return list(devices)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return [devices[worker % len(devices)] for worker in range(max(cores or 1, len(devices)))]


def run(
    program: Any,
    stack: Series,
    groups: list[Group],
    *,
    shared: tuple[Any, ...] = (),
    progress: bool = True,
    reshape: Callable[[Any, Group], Any] = lambda results, _group: results,
) -> Any:
    """`program(batch, count, lanes, *shared)` for the rows of each group, gathered in NumPy.

    Results have a row for each row of `stack`; those in no group hold NaN, or 0 if not floats.
    `reshape` is applied to each call's results. There must be a group, even if it has no rows.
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
    threads = ThreadPoolExecutor(len(devices), thread_name_prefix="tsjax")
    bar = Progress(sum(len(group.rows) for group in groups), show=progress)
    try:
        programs = [threads.submit(call.compile, group, devices[0]) for group in groups]
        for group, future in zip(groups, programs, strict=True):
            compiled, rows = future.result(), group.rows
            while len(rows):
                chunks, rows = _next_chunks(group, rows, compiled, len(devices))
                for done in [threads.submit(work, group, chunk) for chunk in chunks]:
                    bar.advance(done.result())
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        bar.close()
    return call.results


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
        size, later = max(size, min(8 * group.lanes, 4 * size)), rows[:0]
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

    def _shapes(self, group: Group) -> Series:
        one = self.stack.block(np.zeros(1, int), group.width)
        return jax.tree.map(lambda x: np.broadcast_to(x, (group.capacity, *x.shape[1:])), one)

    def compile(self, group: Group, device: Any) -> Compiled:
        return compile_program(self.program, group, device, self._shapes(group), self.shared)

    def run_chunk(self, group: Group, rows: np.ndarray, device: Any) -> None:
        compiled = self.compile(group, device)
        began = time.perf_counter()
        # The last block of lanes is filled with a real series; the rows after it are never read.
        filler = np.full(-len(rows) % group.lanes, rows[-1])
        block = self.stack.block(np.concatenate([rows, filler]), group.width)
        batch = jax.tree.map(lambda leaf: _with_rows(leaf, group.capacity), block)
        with compiled.turn, jax.enable_x64(True), jax.default_device(device):
            results = compiled.executable(batch, np.int32(len(rows)), self.shared)
            results = jax.tree.map(lambda leaf: np.asarray(leaf)[: len(rows)], results)
        compiled.seconds_per_series = max(time.perf_counter() - began, 1e-6) / len(rows)
        self._store(rows, self.reshape(results, group))

    def blank(self, group: Group) -> Any:
        """The results when no series is to be run."""
        with jax.enable_x64(True):
            function = traceable(self.program, group.lanes, group.gaps)
            shapes = jax.eval_shape(function, self._shapes(group), np.int32(0), self.shared)
        empty = jax.tree.map(lambda s: np.zeros((0, *s.shape[1:]), s.dtype), shapes)
        self._store(group.rows, self.reshape(empty, group))
        return self.results

    def _store(self, rows: np.ndarray, results: Any) -> None:
        with self._lock:
            if self.results is None:
                self.results = jax.tree.map(lambda x: missing_like(x, len(self.stack.y)), results)
        for stack, part in zip(*map(jax.tree.leaves, (self.results, results)), strict=True):
            stack[rows] = part


def _with_rows(leaf: np.ndarray, count: int) -> np.ndarray:
    grown = np.zeros((count, *leaf.shape[1:]), leaf.dtype)
    grown[: len(leaf)] = leaf
    return grown


def missing_like(leaf: np.ndarray, count: int) -> np.ndarray:
    """`count` rows like those of `leaf` that hold NaN, or 0 if they are not floats."""
    return np.full((count, *leaf.shape[1:]), blank_like(leaf))
