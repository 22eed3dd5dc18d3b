"""How a JAX function of one series becomes a public statistic.

A public function checks its scalar arguments and returns `compute(core, y, name=..., **options)`.
"""

import functools
import operator
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tsjax.batching.series import Series, namespace
from tsjax.batching.status import Fault, Status
from tsjax.data.arrays import as_floats, is_traced
from tsjax.data.inputs import read_input, refuse_if_hopeless
from tsjax.data.panel import Panel, take_rows
from tsjax.stats.machinery.faults import Requirement, find_faults, report
from tsjax.stats.machinery.joining import in_order_of
from tsjax.stats.machinery.programs import Gives, each_series
from tsjax.stats.machinery.report import with_labels

_DATES_COUNT = (
    "a dated series has a time point for each absent date too, such as a holiday. Pass all of them "
    "with their dates, or all as plain arrays"
)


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
        data: Its one or two positional arguments, equally long: each a series, a panel, or a
            `Panel`. If both have ids, the second is put in the order of the first.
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
    stack, lengths = _stack(panels, count, own), max((x.lengths for x in panels), key=len)
    if traced and stack.y.shape[1] < needs:
        raise ValueError(f"{name}: the series needs at least {needs} observations.")
    faults = find_faults(
        jax.tree.map(jnp.asarray, stack.data) if traced else stack, needs, requires
    )
    usable = ~functools.reduce(operator.or_, (fault.where for fault in faults))
    if single and not traced:
        report(name, faults, single=True, labels=panels[0].labels)  # before any compiling
    sizes: dict[str, Any] = {"gives": gives, "footprint": footprint, "needs": needs}
    results = each_series(core, stack, lengths, usable, options, **sizes)
    if not traced:
        if undefined is not None:
            first = next(leaf for leaf in jax.tree.leaves(results) if leaf.size)
            blank = np.isnan(first).reshape(count, -1).all(1)
            faults.append(Fault(Status.DEGENERATE, blank, undefined))
        labels = panels[0].labels if len(panels[0]) == count else None
        if labels is not None and labels.refusals is not None:
            words = "has duplicate or irregular time stamps"
            faults.insert(0, Fault(Status.BAD_DATES, labels.refusals != "", words))
        report(name, faults, single=single, labels=labels)
        results = with_labels(results, labels)
    return first_row(results) if single else results


def read(y: Any, exog: Any = None, ndim: int = 1, *, traced: bool | None = None) -> Panel:
    """`y` as a `Panel`, for a statistic whose options depend on the data's shape."""
    is_read = exog is None and type(y) is Panel
    panel: Panel = y if is_read else refuse_if_hopeless(read_input(y, exog, ndim=ndim))
    if traced and panel.values.dtype == object:
        rows = np.arange(len(panel))
        exog = None if panel.exog is None else take_rows(panel.exog, rows, panel.lengths.max())
        return replace(panel, values=panel.dense(), exog=exog)
    return panel if is_read else Panel(**vars(panel))


def first_row(results: Any) -> Any:
    """The results of a panel of one series, without the series axis."""
    return jax.tree.map(operator.itemgetter(0), results)


def floats(values: Any, name: str) -> Any:
    """A numeric argument as a float64 NumPy array, or as a JAX array if it is traced."""
    if not is_traced(values):
        return as_floats(values, name)
    values = jnp.asarray(values)
    return values.astype(jnp.result_type(values, float))


def _stack(panels: list[Panel], count: int, own: dict[str, Any]) -> Series:
    """The data for the runner; one series goes with each series of another argument."""

    def repeated(x: Any) -> Any:
        return (
            x
            if x is None or len(x) == count
            else namespace(x).broadcast_to(x, (count, *x.shape[1:]))
        )

    first, *second = (repeated(panel.values) for panel in panels)
    return Series(first, repeated(panels[0].exog), *second, keywords=own)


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
        dated = any(panel.labels and panel.labels.calendar is not None for panel in panels)
        cure = _DATES_COUNT if dated else "pad the shorter with NaN"
        raise ValueError(f"{name} needs series of the same length; {cure}.")
    first, *others = [
        panel.labels.calendar.stamps(np.arange(len(panel)), [[-1], [0]])
        for panel in panels
        if panel.labels is not None and panel.labels.calendar is not None
    ] or [None]
    if any((ends != first).any() for ends in others):
        raise ValueError(f"{name} needs series with the same time stamps; align them first.")
    return panels
