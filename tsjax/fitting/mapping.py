"""Applies a pure function of one series to a whole stack, on the host or under a trace."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.data.arrays import is_traced
from tsjax.fitting.executor import run
from tsjax.fitting.grouping import Group, group_rows
from tsjax.fitting.series import Series, map_rows, shield
from tsjax.fitting.survey import Survey, survey
from tsjax.models.base import Model
from tsjax.models.pure import trusting_params, visible_gaps
from tsjax.numerics.gaps import known_gaps

# With more distinct lengths than this, trying whether padding is harmless saves compiling.
_MAX_EXACT_LENGTHS = 3


def run_padded(
    model: Model, program: Any, stack: Series, found: Survey, wanted: np.ndarray, **options: Any
) -> Any:
    """`executor.run` for the `wanted` series, with lengths rounded up if that changes nothing."""
    trusted = model._pads and getattr(program, "pads", True)
    groups = group_rows(model, found, wanted, pad=trusted)
    if not trusted and len(groups) > _MAX_EXACT_LENGTHS:
        shortest = groups[-1]._replace(rows=groups[-1].rows[:1], lanes=1, capacity=1)
        if _ignores_padding(program, stack, shortest, options):
            groups = group_rows(model, found, wanted)
    if not groups:
        columns = stack.y[0].shape[1] if model._ndim > 1 else 1
        n_exog = 0 if stack.exog is None else stack.exog[0].shape[1]
        width = 2 * model._min_observations(columns, n_exog) + 8
        groups = [Group(np.zeros(0, int), width, False, 1, 1)]
    return run(program, stack, groups, **options)


def _ignores_padding(program: Any, stack: Series, group: Group, options: dict[str, Any]) -> bool:
    exact, padded = (
        run(program, stack, [group._replace(width=group.width + padding)], **options)
        for padding in (0, 5)
    )
    pairs = zip(jax.tree.leaves(exact), jax.tree.leaves(padded), strict=True)
    return all(np.allclose(a, b, 1e-5, 0, equal_nan=True) for a, b in pairs if a.dtype.kind == "f")


@dataclass(frozen=True)
class _EachSeries:
    """A program that calls `function(model, series, **keywords)` on each series."""

    function: Callable[..., Any]
    model: Model
    structure: Any
    constants: tuple[Any, ...]
    light: bool

    def one(self, series: Series, arrays: Any) -> Any:
        keywords = eqx.combine(arrays, self.structure.unflatten(self.constants))
        return self.function(self.model, series, **keywords)

    def __call__(self, batch: Series, count: Array, lanes: int, arrays: Any) -> Any:
        return map_rows(lambda series: self.one(series, arrays), batch, count, lanes)


def map_series(
    function: Callable[..., Any],
    model: Model,
    stack: Series,
    usable: Any,
    *,
    keywords: dict[str, Any] | None = None,
    along_time: bool = False,
    light: bool = False,
    progress: bool = False,
) -> Any:
    """`function(model, series, **keywords)` for each `usable` series; the others get NaN.

    Concrete data are computed in float64 and come back in NumPy. `function`, and keywords that are
    not arrays, are part of the compiled program's identity. Say `along_time` if any result may
    have a time axis, which is then aligned with the stack's, and `light` as for `compile_program`.
    """
    arrays, constants = eqx.partition(keywords or {}, eqx.is_array)
    leaves, structure = jax.tree.flatten(constants)
    program = _EachSeries(function, model, structure, tuple(leaves), light)
    if is_traced(stack, usable, arrays):
        with known_gaps(visible_gaps(stack.y, stack.exog, 1)), trusting_params():
            return _map_traced(program, stack, usable, arrays)
    stack = jax.tree.map(_on_host, stack)
    arrays = jax.tree.map(lambda leaf: leaf if _is_key(leaf) else _on_host(leaf), arrays)
    options: dict[str, Any] = {"shared": (arrays,), "progress": progress}
    if along_time:
        options["reshape"] = _TimeAligner(program, stack, arrays)
    found = survey(model, stack, check=False)
    return run_padded(model, program, stack, found, np.asarray(usable), **options)


def _on_host(leaf: Any) -> np.ndarray:
    leaf = np.asarray(leaf)
    return leaf.astype(np.float64, copy=False) if leaf.dtype.kind == "f" else leaf


def _is_key(leaf: Any) -> bool:
    return jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)


@eqx.filter_jit
def _map_traced(program: _EachSeries, stack: Series, usable: Array, arrays: Any) -> Any:
    def one(row: tuple[Series, Array]) -> Any:
        results = program.one(*shield((row[0], arrays), row[1]))
        return jax.tree.map(lambda leaf: jnp.where(row[1], leaf, _blank(leaf)), results)

    return map_rows(one, (stack, usable), len(usable), len(usable))


def _blank(leaf: Any) -> Any:
    return np.array(np.nan if leaf.dtype.kind == "f" else 0, leaf.dtype)


class _TimeAligner:
    """Cuts or pads, in front, each axis of a result that grows with the padded length."""

    def __init__(self, program: _EachSeries, stack: Series, arrays: Any) -> None:
        self._program, self._stack, self._arrays = program, stack, arrays
        ragged = stack.y.dtype == object
        self._length = max(map(len, stack.y)) if ragged else stack.y.shape[1]

    def __call__(self, results: Any, group: Group) -> Any:
        one = self._stack.block(np.zeros(1, int), group.width + 1)
        one = jax.tree.map(lambda leaf: leaf[0], one)
        with jax.enable_x64(True), known_gaps(group.gaps), trusting_params():
            longer = _shapes_of.eval_shape(self._program, one, self._arrays)
        change = self._length - group.width
        return jax.tree.map(lambda leaf, grown: _align(leaf, grown.shape, change), results, longer)


_shapes_of = jax.jit(_EachSeries.one, static_argnums=0)


def _align(leaf: np.ndarray, grown: tuple[int, ...], change: int) -> np.ndarray:
    for axis, size in enumerate(grown, start=1):
        if size != leaf.shape[axis]:
            leaf = np.moveaxis(leaf, axis, 0)
            front = np.full((max(change, 0), *leaf.shape[1:]), _blank(leaf))
            leaf = np.moveaxis(np.concatenate([front, leaf[max(-change, 0) :]]), 0, axis)
    return leaf
