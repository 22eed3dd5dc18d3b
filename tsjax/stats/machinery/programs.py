"""A statistic's core as a program for the runner."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.batching.buckets import Group, Workload, group_rows
from tsjax.batching.executor import run
from tsjax.batching.machine import worker_devices
from tsjax.batching.programs import compile_program
from tsjax.batching.series import Series, blank_like, freeze_unless, map_rows, row_shape
from tsjax.batching.spans import Spans
from tsjax.data.arrays import is_traced

Gives = Literal["summary", "series", "other"]
_FLOATS_IN_ONE_CALL = 2**23


@dataclass(frozen=True)
class _Statistic:
    """`core` with its constant options. A second series travels as the first one's `weights`."""

    core: Callable[..., Any]
    structure: Any
    constants: tuple[Any, ...]

    def one(self, series: Series, arrays: Any) -> Any:
        options = eqx.combine(arrays, self.structure.unflatten(self.constants))
        data = [series.y] if series.weights is None else [series.y, series.weights]
        exog = {} if series.exog is None else {"exog": series.exog}
        return jax.tree.map(jnp.asarray, self.core(*data, **exog, **series.keywords, **options))

    def __call__(self, batch: Series, count: Array, lanes: int, arrays: Any) -> Any:
        return map_rows(lambda series: self.one(series, arrays), batch, count, lanes)


def each_series(
    core: Callable[..., Any],
    stack: Series,
    lengths: np.ndarray,
    usable: Any,
    options: dict[str, Any],
    *,
    gives: Gives = "other",
    footprint: int = 8,
    needs: int = 1,
) -> Any:
    """`core` for each `usable` series of `stack`, and NaN for the others; see `compute`."""
    arrays, constants = eqx.partition(options, eqx.is_array)
    leaves, structure = jax.tree.flatten(constants)
    program = _Statistic(core, structure, tuple(leaves))
    if is_traced(stack, usable, arrays):
        return _traced(program, stack, usable, arrays)
    longest, pads = max(int(lengths.max()), 1), gives != "other"
    columns = math.prod(row_shape(stack.y)[1:]) + stack.n_exog
    work = Workload(lambda _gaps: 8 * footprint * columns, pads, False, needs)
    # By their lengths rather than their first values, since a result may reach back before those.
    lengths = np.maximum(lengths if pads else np.full(len(lengths), longest), needs)
    spans = Spans(lengths, np.zeros(len(lengths), bool))
    wanted = np.asarray(usable) if np.any(usable) else lengths == lengths.max()
    groups = [_narrowed(group, spans) for group in group_rows(work, spans, wanted)]
    stack, arrays = jax.tree.map(_in_double_precision, (stack, arrays))

    def reshape(results: Any, _group: Group) -> Any:
        if gives != "series":
            return results
        return jax.tree.map(functools.partial(_with_length, longest), results)

    if not np.any(usable):
        groups = [groups[0]._replace(rows=np.zeros(0, int))]
    elif len(groups[0].rows) == len(lengths):
        floats = len(lengths) * groups[0].width * footprint * columns
        if len(lengths) == 1 or floats <= _FLOATS_IN_ONE_CALL:
            results = reshape(_in_one_call(program, stack, groups[0], arrays), groups[0])
            return jax.tree.map(np.array, results)
    return run(program, stack, groups, shared=(arrays,), progress=None, reshape=reshape)


def _narrowed(group: Group, spans: Spans) -> Group:
    """`group` with less padding than suits a fit, as a statistic is quick to compile."""
    longest = max(int(spans.length[group.rows[0]]), 128)
    unit = 1 << ((longest - 1).bit_length() - 2)
    return group._replace(width=min(-(-longest // unit) * unit, group.width))


def _in_one_call(program: _Statistic, stack: Series, group: Group, arrays: Any) -> Any:
    """A whole stack on the caller's thread, for work that takes less than starting threads."""
    count, device = len(group.rows), worker_devices()[0]
    capacity = 1 << (count - 1).bit_length()
    group = group._replace(lanes=min(capacity, max(group.lanes, 128)), capacity=capacity)
    batch = stack.block(np.minimum(np.arange(capacity), count - 1), group.width)
    compiled = compile_program(program, group, device, batch, (arrays,))
    with compiled.turn, jax.enable_x64(True):
        results = compiled.executable(batch, np.int32(count), (arrays,))
        return jax.tree.map(lambda leaf: np.asarray(leaf)[:count], results)


def each_row(core: Callable[..., Any], rows: tuple[Any, ...], usable: Any, **options: Any) -> Any:
    """`core(*row, **options)` along axis 0 of `rows`, which have no time axis."""
    count = len(usable)
    stack = Series(np.zeros((count, 1), np.float32), keywords={"row": rows})
    return each_series(_of_row, stack, np.ones(count, int), usable, {"core": core, **options})


def _of_row(_time: Array, *, row: tuple[Any, ...], core: Callable[..., Any], **options: Any) -> Any:
    return core(*row, **options)


@functools.partial(jax.jit, static_argnums=0)
def _traced(program: _Statistic, stack: Series, usable: Array, arrays: Any) -> Any:
    dtype = jnp.result_type(*filter(eqx.is_inexact_array, jax.tree.leaves((stack, arrays))), float)
    stack, arrays = jax.tree.map(
        lambda leaf: leaf.astype(dtype) if eqx.is_inexact_array(leaf) else leaf, (stack, arrays)
    )

    def one(row: tuple[Series, Array]) -> Any:
        series, ok = row
        results = program.one(*freeze_unless((series, arrays), ok))
        # Selecting a NaN afresh stops the NaN cotangent that it gets from, say, `nansum(x**2)`.
        return jax.tree.map(lambda x: jnp.where(ok & (x == x), x, blank_like(x)), results)

    return map_rows(one, (stack, usable), len(usable), len(usable))


def _in_double_precision(leaf: Any) -> Any:
    return np.asarray(leaf, np.float64) if eqx.is_inexact_array(leaf) else leaf


def _with_length(length: int, leaf: np.ndarray) -> np.ndarray:
    """`leaf` cut or padded in front along its time axis, which follows the series axis."""
    if leaf.ndim < 2 or leaf.shape[1] >= length:
        return leaf if leaf.ndim < 2 else leaf[:, leaf.shape[1] - length :]
    front = np.full((len(leaf), length - leaf.shape[1], *leaf.shape[2:]), blank_like(leaf))
    return np.concatenate([front, leaf], 1)
