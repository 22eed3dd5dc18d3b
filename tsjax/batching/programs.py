"""Compiled programs: made once, in float64, for a given device and shape of input."""

import functools
import math
import re
import threading
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from tsjax.batching.buckets import Group
from tsjax.batching.tracing import trusting_params
from tsjax.numerics.dense import UNSPLIT_WORK
from tsjax.numerics.gaps import known_gaps

# Each shortens compiling on a CPU, in the releases of XLA that know it.
_CPU_OPTIONS = {"xla_cpu_use_fusion_emitters": False}
_QUICK_OPTIONS = {"xla_backend_optimization_level": 0, "xla_cpu_parallel_codegen_split_count": 2}
_lookup, _one_at_a_time = threading.Lock(), threading.Lock()


@dataclass
class Compiled:
    """A program's executable, and the seconds per series that it took when last run."""

    executable: Any = None
    seconds_per_series: float | None = None
    lock: threading.Lock = field(default_factory=threading.Lock)
    turn: Any = field(default_factory=nullcontext)  # held while it runs


def compile_program(
    program: Any, group: Group, device: Any, batch: Any, shared: tuple[Any, ...]
) -> Compiled:
    """`program(batch, count, lanes, *shared)` for inputs of these shapes, from the cache if it can.

    `program` must be hashable, and equal programs must compute the same thing. One that is
    `quick_to_run` does little for each time point, and so is not worth optimising for a tiny group.
    """
    lanes, gaps, quick = (
        group.lanes,
        group.gaps,
        group.tiny and getattr(program, "quick_to_run", False),
    )
    with jax.enable_x64(True), jax.default_device(device):
        shapes = jax.tree.map(
            lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), (batch, np.int32(0), shared)
        )
        leaves, structure = jax.tree.flatten(shapes)
        with _lookup:
            compiled = _entry(program, lanes, gaps, quick, device, structure, tuple(leaves))
        with compiled.lock:
            if compiled.executable is None:
                lowered = jax.jit(traceable(program, lanes, gaps)).lower(*shapes)
                options = _known_cpu_options(quick) if device.platform == "cpu" else None
                if device.platform == "cpu" and _may_deadlock(lowered):
                    compiled.turn = _one_at_a_time
                compiled.executable = lowered.compile(options)
    return compiled


def traceable(program: Any, lanes: int, gaps: bool | None) -> Any:
    """`program` as a function of its arrays alone: `(batch, count, shared)`."""

    def tsjax_program(batch: Any, count: Any, shared: tuple[Any, ...]) -> Any:
        with known_gaps(gaps), trusting_params():
            return program(batch, count, lanes, *shared)

    return tsjax_program


def _may_deadlock(lowered: Any) -> bool:
    """Whether a user's model makes the large batches of LAPACK calls that `dense` avoids."""
    if jax.__version_info__ >= (0, 11, 2):
        return False
    for found in re.finditer(
        r"custom_call @lapack_.* : \(tensor<((?:\d+x){3,})", lowered.as_text()
    ):
        sizes = [int(size) for size in found[1].split("x")[:-1]]
        if math.prod(sizes[:-2]) > 1 and math.prod(sizes) * sizes[-1] > UNSPLIT_WORK:
            return True
    return False


@functools.lru_cache(maxsize=128)
def _entry(*_key: Any) -> Compiled:
    return Compiled()


@functools.cache
def _known_cpu_options(quick: bool) -> dict[str, Any]:
    probe = jax.jit(lambda x: x).lower(jax.ShapeDtypeStruct((), "float32"))
    wanted: dict[str, Any] = {**_CPU_OPTIONS, **(_QUICK_OPTIONS if quick else {})}
    known = {}
    for name, value in wanted.items():
        try:
            probe.compile({name: value})
        except RuntimeError:
            continue
        known[name] = value
    return known
