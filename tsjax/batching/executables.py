"""Executables and result shapes: from the store if they are there, else made and put there."""

import io
import logging
import math
import pickle
import re
import secrets
import threading
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax.experimental import serialize_executable

from tsjax.batching.keys import key_of
from tsjax.batching.source import source_digest
from tsjax.batching.store import current_store
from tsjax.batching.tracing import trace_quickly
from tsjax.numerics.dense import UNSPLIT_WORK

Value = TypeVar("Value")

# For the releases of XLA that know them. Wide vectors speed up the lanes; the rest, compiling.
_CPU_OPTIONS = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_prefer_vector_width": 512}
_QUICK_OPTIONS = {"xla_backend_optimization_level": 0, "xla_cpu_parallel_codegen_split_count": 2}
# JAX 0.12 takes a search's queue for a small loop, and as one routine it is up to a fifth slower.
_QUEUE_OPTIONS = (
    {"xla_disable_hlo_passes": "small-while-loop-hoisting"}
    if jax.__version_info__ >= (0, 12)
    else {}
)
# Found out by trying, which wastes part of a compilation.
_unknown_options = (
    {"xla_cpu_use_fusion_emitters"} if jax.__version_info__ >= (0, 12) else set[str]()
)
_log = logging.getLogger("tsjax")
_jax_cache = threading.local()


class Memory(NamedTuple):
    """The bytes that one call holds, by XLA's analysis."""

    temporaries: int
    inputs_and_outputs: int


class Executable(NamedTuple):
    """A compiled function of pytrees."""

    flat: Any  # from a list of leaves to a list of leaves
    structure: Any  # of the results
    memory: Memory
    may_deadlock: bool  # if several calls run at once
    from_jax_cache: bool = False

    def __call__(self, *arguments: Any) -> Any:
        return self.structure.unflatten(self.flat(*jax.tree.leaves(arguments)))


def executable_of(
    function: Callable[..., Any],
    shapes: tuple[Any, ...],
    device: Any,
    *,
    quick: bool,
    queue: bool = False,
) -> Executable:
    """`function` for arguments of these `shapes`.

    `quick` gives up optimising to compile sooner. `queue` says that it searches in many lanes.
    """
    options = _CPU_OPTIONS | (_QUICK_OPTIONS if quick else {}) | (_QUEUE_OPTIONS if queue else {})
    leaves, structure = jax.tree.flatten(shapes)
    client = device.client
    place = (device.platform, device.device_kind, device.id, client.platform_version)
    return _through_store(
        ("executable", function, structure, leaves, place, client.device_count(), options),
        lambda afresh: _compile(function, shapes, device, options, afresh),
        _pack,
        lambda content: _unpack(content, len(leaves), device),
    )


def shapes_of(function: Callable[..., Any], *arguments: Any) -> Any:
    """`jax.eval_shape`, which a later process need not trace. `function` sets its own context."""
    leaves, structure = jax.tree.flatten(as_shapes(arguments))
    return remembered(
        (function, structure, leaves),
        lambda: jax.eval_shape(function, *structure.unflatten(leaves)),
    )


def remembered(description: Any, trace: Callable[[], Value]) -> Value:
    """`trace()`, a tree of shapes or plain values that follows from `description` alone."""

    def pack(tree: Any) -> bytes:
        leaves, structure = jax.tree.flatten(tree)
        return pickle.dumps((_skeleton(structure), leaves))

    def unpack(content: bytes) -> Any:
        skeleton, leaves = pickle.loads(content)
        return jax.tree.structure(skeleton).unflatten(leaves)

    return _through_store(("traced", description), lambda _: trace_quickly(trace), pack, unpack)


def as_shapes(tree: Any) -> Any:
    """The shape and type of each leaf."""
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), tree)


def _through_store(
    description: Any,
    make: Callable[[bool], Value],
    pack: Callable[[Value], bytes],
    unpack: Callable[[bytes], Value],
) -> Value:
    """`make` is told whether there was an entry that could not be used."""
    store = current_store()
    if store is None or (key := key_of(description)) is None:
        return make(False)
    # JAX and pickle raise errors of many kinds, and none is a reason to lose the user's result.
    if (content := store.read(key)) is not None:
        try:
            return unpack(zlib.decompress(content))
        except Exception as error:
            _log.info("A stored program could not be loaded: %r", error)
    value = make(content is not None)
    if source_digest():  # tracing may have imported a file that was edited meanwhile
        try:
            store.write(key, zlib.compress(pack(value), 1))
        except Exception as error:
            _log.info("A compiled program could not be kept: %r", error)
    return value


def _compile(
    function: Any, shapes: tuple[Any, ...], device: Any, options: dict[str, Any], afresh: bool
) -> Executable:
    leaves, structure = jax.tree.flatten(shapes)
    structures = []

    def tsjax_program(*leaves: Any) -> list[Any]:
        results, found = jax.tree.flatten(function(*structure.unflatten(leaves)))
        structures.append(found)
        return results

    if afresh:  # under a name that JAX's own cache has never seen
        tsjax_program.__name__ += f"_{secrets.token_hex(8)}"
    lowered = trace_quickly(lambda: jax.jit(tsjax_program).lower(*leaves))
    on_cpu, _jax_cache.hit = device.platform == "cpu", False
    flat = _compile_for_cpu(lowered, options) if on_cpu else lowered.compile()
    memory = Memory(0, 0)
    if (held := flat.memory_analysis()) is not None:
        passed = held.argument_size_in_bytes + held.output_size_in_bytes
        memory = Memory(held.temp_size_in_bytes, passed)
    may_deadlock = on_cpu and _may_deadlock(lowered)
    return Executable(flat, structures[0], memory, may_deadlock, _jax_cache.hit)


def _note_cache_hit(event: str, **_details: Any) -> None:
    if event == "/jax/compilation_cache/cache_hits":
        _jax_cache.hit = True


jax.monitoring.register_event_listener(_note_cache_hit)


def _pack(executable: Executable) -> bytes:
    if executable.from_jax_cache:
        # XLA would leave out its machine code. An unusable entry has the next process compile it.
        return b""
    code = serialize_executable.serialize(executable.flat)[0]
    if re.search(rb"python_\w+_callback", code):
        raise ValueError("it calls back into this process")
    return pickle.dumps((code, _skeleton(executable.structure), *executable[2:]))


def _unpack(content: bytes, inputs: int, device: Any) -> Executable:
    code, skeleton, *facts = pickle.loads(content)
    if b"lapack_" in code:  # lowering would have done this, and without it the call crashes
        from jaxlib import lapack

        lapack.prepare_lapack_call("potrf_ffi", np.dtype(np.float64))
    outputs, structure = jax.tree.flatten(skeleton)
    trees = jax.tree.structure(((0,) * inputs, {})), jax.tree.structure(outputs)
    flat = serialize_executable.deserialize_and_load(code, *trees, device.client, [device])
    return Executable(flat, structure, *facts)


def _skeleton(structure: Any) -> Any:
    """A tree of this structure. The structure itself would not survive a pickle, in Equinox."""
    skeleton = structure.unflatten([0] * structure.num_leaves)
    if jax.tree.structure(pickle.loads(pickle.dumps(skeleton))) != structure:
        raise ValueError("its results cannot be described")
    return skeleton


def _may_deadlock(lowered: Any) -> bool:
    """Whether a user's model makes the large batches of LAPACK calls that `dense` avoids."""
    if jax.__version_info__ >= (0, 11, 2):
        return False
    lowered.compiler_ir().operation.write_bytecode(code := io.BytesIO())
    if b"lapack_" not in code.getvalue():  # the text takes far longer to write
        return False
    for found in re.finditer(
        r"custom_call @lapack_.* : \(tensor<((?:\d+x){3,})", lowered.as_text()
    ):
        sizes = [int(size) for size in found[1].split("x")[:-1]]
        if math.prod(sizes[:-2]) > 1 and math.prod(sizes) * sizes[-1] > UNSPLIT_WORK:
            return True
    return False


def _compile_for_cpu(lowered: Any, wanted: dict[str, Any]) -> Any:
    """With those of the options that this release of XLA knows."""
    options = {name: value for name, value in wanted.items() if name not in _unknown_options}
    try:
        return lowered.compile(options)
    except RuntimeError as error:
        named = {name for name in options if name in str(error)}
    _unknown_options.update(named)
    return _compile_for_cpu(lowered, wanted) if named else lowered.compile()
