"""How a JAX function of one series becomes a public statistic.

A public function checks its scalar arguments and returns `compute(core, y, name=..., **options)`.
"""

import functools
import math
import operator
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import equinox as eqx
import jax
import jax.core
import jax.numpy as jnp
import numpy as np
from jax import lax

from tsjax.data.arrays import as_floats, is_traced
from tsjax.data.inputs import read_input, refuse_if_hopeless
from tsjax.data.panel import Panel, take_rows
from tsjax.stats.machinery.faults import Fault, Requirement, find_faults, report
from tsjax.stats.machinery.joining import in_order_of
from tsjax.stats.machinery.report import with_labels

Gives = Literal["summary", "series", "other"]

_CELLS_PER_CALL = 2**21


def compute(
    core: Callable[..., Any],
    *data: Any,
    name: str,
    needs: int = 1,
    requires: Collection[Requirement] = (),
    undefined: str | None = None,
    gives: Gives = "other",
    ndim: int = 1,
    exog: Any = None,
    per_series: Mapping[str, Any] | None = None,
    numbers: Mapping[str, Any] | None = None,
    footprint: int = 8,
    **options: Any,
) -> Any:
    """`core(*series, **options)` for one series, or for each series of a panel.

    Concrete data are computed in float64, a chunk at a time, and come back in NumPy. Traced data
    keep the caller's precision. A faulty series gets NaN (0 in a leaf that is not a float); if
    the data are concrete, one series raises instead, and a panel warns.

    Args:
        core: A module-level function that returns a pytree of arrays, and for which leading NaNs
            mean a later start.
        data: Its positional arguments, equally long: each a series, a panel, or a `Panel`.
            Those with ids are put in the order of the first.
        name: The public name, for messages.
        needs: The fewest observations that a series may have.
        requires: Any of "varying", "positive", and "complete" (no gap between observations).
        undefined: Words that follow "the series", for when the result's first leaf is all NaN.
        gives: "summary" if no result has a time axis, or "series" if time is the first axis of
            each result that is not a scalar. Either lets similar lengths share a compiled program.
        ndim: 2 if a series is a system (T, k).
        exog: Regressors; unless None, `core` gets them as `exog=`, (T, m).
        per_series: Keywords of `core` that are a scalar, or in a panel have a leading axis N.
        numbers: The same, for keywords that must be one number for each series.
        footprint: Roughly how many floats `core` holds for each value, which sizes the chunks.
        options: Keywords of `core`. Arrays are traced, and all else must be hashable.
    """
    per_series = {**(per_series or {}), **(numbers or {})}
    traced = is_traced([_arrays_of(one) for one in data], exog, per_series, options)
    panels = [read(one, None if i else exog, ndim, traced=traced) for i, one in enumerate(data)]
    panels = paired(name, panels)
    count, single = max(map(len, panels)), all(panel.single for panel in panels)
    for key, value in (numbers or {}).items():
        if single and np.ndim(value):
            raise ValueError(f"{key} must be one number for one series, not {np.shape(value)}.")
    own = {key: _with_rows(key, x, count, single) for key, x in per_series.items()}
    job = _Job(core, name, panels, single, own, options, needs, requires)
    if traced:
        results = job.run_traced()
    else:
        results, faults = job.run_on_host(gives, footprint)
        if undefined is not None:
            first = next(leaf for leaf in jax.tree.leaves(results) if leaf.size)
            faults.append(Fault(np.isnan(first).reshape(count, -1).all(1), undefined))
        labels = panels[0].labels if len(panels[0]) == count else None
        if labels is not None and labels.refusals is not None:
            faults.insert(0, Fault(labels.refusals != "", "has duplicate or irregular time stamps"))
        report(name, faults, single=single, labels=labels)
        results = with_labels(results, labels)
    return first_row(results) if single else results


def read(y: Any, exog: Any = None, ndim: int = 1, *, traced: bool | None = None) -> Panel:
    """`y` as a `Panel`, for a statistic whose options depend on the data's shape."""
    if isinstance(y, Panel) and exog is None and type(y) is Panel:
        return y
    panel = refuse_if_hopeless(read_input(y, exog, ndim=ndim))
    if traced and panel.values.dtype == object:
        rows = np.arange(len(panel))
        exog = None if panel.exog is None else take_rows(panel.exog, rows, panel.lengths.max())
        return replace(panel, values=panel.dense(), exog=exog)
    return Panel(**vars(panel))


def map_rows(core: Callable[..., Any], rows: Any, usable: Any, **options: Any) -> Any:
    """`core(*row, **options)` along axis 0 of the tuple `rows`; NaN where not `usable` (N,).

    If the last entry of `rows` is a dict, it holds keywords.
    """
    if is_traced(rows, usable, options):
        return _each_row(core, rows, usable, options)
    count = len(usable)
    filled = np.minimum(np.arange(_bucket(count, 1, 0)), count - 1)
    rows, usable = jax.tree.map(lambda leaf: np.asarray(leaf)[filled], (rows, usable))
    # The caller may be tracing something else, which must not capture this computation.
    with jax.enable_x64(True), jax.core.eval_context():
        results = _each_row(core, rows, usable, options)
    return jax.tree.map(lambda leaf: np.array(np.asarray(leaf)[:count]), results)


def first_row(results: Any) -> Any:
    """The results of a panel of one series, without the series axis."""
    return jax.tree.map(operator.itemgetter(0), results)


def floats(values: Any, name: str) -> Any:
    """A numeric argument as a float64 NumPy array, or as a JAX array if it is traced."""
    if not is_traced(values):
        return as_floats(values, name)
    values = jnp.asarray(values)
    return values.astype(jnp.result_type(values, float))


@eqx.filter_jit
def _each_row(core: Callable[..., Any], rows: Any, usable: Any, options: dict[str, Any]) -> Any:
    leaves = jax.tree.leaves((rows, options))
    dtype = jnp.result_type(*filter(eqx.is_inexact_array, leaves), float)

    def one(row: Any, ok: Any) -> Any:
        def shield(leaf: Any) -> Any:
            """Keep a faulty series' NaNs out of the gradient."""
            if not eqx.is_inexact_array(leaf):
                return leaf
            leaf = jnp.asarray(leaf, dtype)
            return jnp.where(ok, leaf, lax.stop_gradient(leaf))

        row, shared = jax.tree.map(shield, (row, options))
        *series, own = row if isinstance(row[-1], dict) else (*row, {})
        results = jax.tree.map(jnp.asarray, core(*series, **own, **shared))
        # Selecting a NaN afresh stops the NaN cotangent that it gets from, say, `nansum(x**2)`.
        return jax.tree.map(lambda x: jnp.where(ok & (x == x), x, _blank(x)), results)

    if len(usable) == 1:  # without vmap, a branch stays a branch
        return jax.tree.map(lambda leaf: leaf[None], one(*first_row((rows, usable))))
    return jax.vmap(one)(rows, usable)


@dataclass(frozen=True)
class _Job:
    """One call of `compute`."""

    core: Callable[..., Any]
    name: str
    panels: list[Panel]
    single: bool
    own: dict[str, Any]
    options: dict[str, Any]
    needs: int
    requires: Collection[Requirement]

    @property
    def lengths(self) -> np.ndarray:
        return max((panel.lengths for panel in self.panels), key=len)

    @property
    def exog(self) -> Any:
        return self.panels[0].exog

    def run_traced(self) -> Any:
        count = len(self.lengths)
        stacks = [jnp.asarray(panel.dense()) for panel in self.panels]
        stacks = [jnp.broadcast_to(stack, (count, *stack.shape[1:])) for stack in stacks]
        if stacks[0].shape[1] < self.needs:
            raise ValueError(f"{self.name}: the series needs at least {self.needs} observations.")
        return self._run(stacks, self.exog, self.own)[0]

    def run_on_host(self, gives: Gives, footprint: int) -> tuple[Any, list[Fault]]:
        count, longest = len(self.lengths), int(self.lengths.max())
        results, faults = None, []
        for rows, width in self._chunks(gives, footprint):
            stacks = [take_rows(panel.values, rows % len(panel), width) for panel in self.panels]
            exog = None if self.exog is None else take_rows(self.exog, rows, width)
            part, found = self._run(stacks, exog, {key: x[rows] for key, x in self.own.items()})
            if gives == "series":
                part = jax.tree.map(lambda leaf: _with_length(leaf, longest), part)
            if results is None:
                results = jax.tree.map(lambda x: np.empty((count, *x.shape[1:]), x.dtype), part)
                faults = [Fault(np.zeros(count, bool), fault.words) for fault in found]
            wholes = [*jax.tree.leaves(results), *(fault.found for fault in faults)]
            pieces = [*jax.tree.leaves(part), *(fault.found for fault in found)]
            for whole, piece in zip(wholes, pieces, strict=True):
                whole[rows] = piece
        return results, faults

    def _run(self, stacks: list[Any], exog: Any, own: dict[str, Any]) -> tuple[Any, list[Fault]]:
        with np.errstate(over="ignore"):
            faults = [x for y in stacks for x in find_faults(y, self.needs, self.requires)]
        if exog is not None:
            infinite = (abs(exog) == np.inf).any((1, 2))
            faults.append(Fault(infinite, "has an infinite regressor; replace it with NaN"))
            own = own | {"exog": exog}
        usable = ~functools.reduce(operator.or_, (fault.found for fault in faults))
        if self.single and isinstance(usable, np.ndarray):
            report(self.name, faults, single=True)  # before any compiling
        return map_rows(self.core, (*stacks, own), usable, **self.options), faults

    def _chunks(self, gives: Gives, footprint: int) -> Iterator[tuple[np.ndarray, int]]:
        """Rows that go to one call, and their padded length."""
        widths = np.full(len(self.lengths), max(self.lengths.max(), self.needs, 1))
        if gives != "other":
            if self.panels[0].values.dtype == object:
                widths = np.maximum(self.lengths, self.needs)
            distinct, position = np.unique(widths, return_inverse=True)
            widths = np.array([_bucket(int(width), 128, 1) for width in distinct])[position]
        stacks = [self.panels[0].values, *([] if self.exog is None else [self.exog])]
        columns = sum(math.prod(stack[0].shape[1:]) for stack in stacks)
        for width in np.unique(widths).tolist():
            rows = np.flatnonzero(widths == width)
            affordable = max(_CELLS_PER_CALL // (width * footprint * columns), 1)
            size = 1 << (affordable.bit_length() - 1)
            for start in range(0, len(rows), size):
                # The last chunk overlaps the one before, so that both share a program.
                yield rows[max(min(start, len(rows) - size), 0) :][:size], width


def _bucket(size: int, smallest: int, fineness: int) -> int:
    """`size` rounded up to one of 2**`fineness` steps in each doubling."""
    unit = 1 << max((size - 1).bit_length() - 1 - fineness, 0)
    return max(-(-size // unit) * unit, smallest)


def _blank(leaf: Any) -> np.ndarray:
    return np.array(np.nan if leaf.dtype.kind in "fc" else 0, leaf.dtype)


def _with_length(leaf: np.ndarray, length: int) -> np.ndarray:
    if leaf.ndim < 2 or leaf.shape[1] >= length:
        return leaf if leaf.ndim < 2 else leaf[:, leaf.shape[1] - length :]
    front = np.full((len(leaf), length - leaf.shape[1], *leaf.shape[2:]), _blank(leaf))
    return np.concatenate([front, leaf], 1)


def _arrays_of(data: Any) -> Any:
    return (data.values, data.exog) if isinstance(data, Panel) else data


def _with_rows(name: str, value: Any, count: int, single: bool) -> Any:
    value = jnp.asarray(value) if is_traced(value) else np.asarray(value)
    if single or value.ndim == 0:
        return value.__array_namespace__().broadcast_to(value, (count, *value.shape))
    if len(value) != count:
        raise ValueError(f"{name} needs one entry for each of {count} series, not {len(value)}.")
    return value


def paired(name: str, panels: list[Panel]) -> list[Panel]:
    """Panels in the order of the first's ids, checked to cover the same time points."""
    panels = [panels[0], *(in_order_of(panels[0], other, name) for other in panels[1:])]
    count = max(map(len, panels))
    for panel in panels:
        if len(panel) != count and not panel.single:
            raise ValueError(f"{name} needs panels of one size, not {len(panel)} and {count}.")
    if any((panel.lengths != panels[0].lengths).any() for panel in panels[1:]):
        raise ValueError(f"{name} needs series of the same length; pad the shorter with NaN.")
    first, *others = [
        panel.labels.calendar.stamps(np.arange(len(panel)), [[-1], [0]])
        for panel in panels
        if panel.labels is not None and panel.labels.calendar is not None
    ] or [None]
    if any((ends != first).any() for ends in others):
        raise ValueError(f"{name} needs series with the same time stamps; align them first.")
    return panels
