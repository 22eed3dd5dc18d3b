"""The one way in: arrays, lists, tracers and frames all become a `Panel`."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tsjax.data.arrays import is_traced
from tsjax.data.doubts import warn_of
from tsjax.data.frames import absence
from tsjax.data.frames.beside import beside, is_labelled, named_columns
from tsjax.data.frames.columns import is_frame
from tsjax.data.frames.reading import Source, Timing, read_frame
from tsjax.data.labels import Labels, Names, series_words
from tsjax.data.panel import Panel, as_panel, stack_ragged
from tsjax.data.regressors import Regressors
from tsjax.data.traced import as_traced_panel


class Input(NamedTuple):
    """A panel, its weights, and what its user should be warned of."""

    panel: Panel
    weights: Any
    doubts: tuple[str, ...] = ()


def column_names(id_col: Any, time_col: Any, value_col: Any) -> Names:
    """The arguments that name a long frame's columns."""
    if isinstance(id_col, list | tuple):
        if not id_col or len(set(id_col)) < len(id_col):
            raise ValueError(f"id_col must name one or more different columns, not {id_col!r}.")
        first, *more = id_col
        id_col = (first, *more) if more else first
    if isinstance(time_col, list | tuple):
        raise ValueError(
            f"time_col must be one column. Combine {time_col!r} into dates, or into whole numbers "
            "such as 100 * year + month."
        )
    return Names(id_col, time_col, tuple(value_col) if isinstance(value_col, list) else value_col)


def read_input(
    y: Any, exog: Any = None, *, ndim: int = 1, names: Names | None = None, **timing: Any
) -> Panel:
    """Read one series or many; `ndim` is 1 for univariate series and 2 for systems (T, k).

    `timing` holds any of `freq`, `absent` and `clock`.
    """
    return read_with_weights(y, exog, None, ndim=ndim, names=names, **timing)[0]


def read_with_weights(
    y: Any,
    exog: Any,
    weights: Any,
    *,
    ndim: int,
    names: Names | None,
    ahead: bool = False,
    **timing: Any,
) -> tuple[Panel, Any]:
    """`read_input`, and `weights` moved to the panel's time points if they refer to a frame.

    With `ahead`, the series are to be forecast from their ends, so it matters where those are.
    """
    table = read_table(y, exog, weights, ndim, names or Names(), Timing(**timing).checked())
    warn_of([*table.doubts, absence.early_end_doubt(table.panel.labels) if ahead else ""])
    return table.panel, table.weights


def read_table(y: Any, exog: Any, weights: Any, ndim: int, names: Names, timing: Timing) -> Input:
    """`read_with_weights`, with its doubts returned rather than warned of."""
    source = None
    if is_frame(y):
        panel, source = read_frame(
            y, names, timing, ndim, named_columns(exog) + named_columns(weights)
        )
    elif names != Names() or not timing.is_default:
        raise ValueError(
            "id_col, time_col, value_col, freq, absent and clock apply only when y is a frame."
        )
    elif isinstance(y, Panel):
        panel = y
        if np.ndim(panel.values[0]) != ndim:
            kind = "a system: pass system=True" if ndim > 1 else "series of one variable"
            raise ValueError(f"This needs a panel that was read as {kind}.")
    elif isinstance(y, list | tuple) and len(y) and is_frame(y[0]):
        return _read_each(y, exog, weights, ndim)
    elif not is_labelled(exog):
        panel, exog = (
            (as_traced_panel if is_traced(y, exog) else as_panel)(y, exog, ndim=ndim),
            None,
        )
    else:
        panel = (as_traced_panel if is_traced(y) else as_panel)(y, ndim=ndim)

    doubts = list(source.doubts) if source else []
    if exog is not None:
        stack, regressors = exog, None
        if isinstance(exog, Regressors) or not is_traced(exog):
            stack, regressors = _beside(panel, source, exog, "exog", doubts)
        if is_traced(stack):
            stack = as_traced_panel(_as_given(panel), stack, ndim=ndim).exog
        labels = replace(panel.labels or Labels(), regressors=regressors)
        panel = replace(panel, exog=stack, labels=labels if regressors or panel.labels else None)
    if weights is not None and not is_traced(weights) and (source or is_labelled(weights)):
        stack = _beside(panel, source, weights, "weights", doubts)[0]
        if stack[0].shape[1] != 1:
            raise ValueError(f"weights must be one column, not {stack[0].shape[1]}.")
        weights = replace(panel, values=stack)
    return Input(panel, weights, tuple(doubts))


def _beside(
    panel: Panel, source: Source | None, given: Any, name: str, doubts: list[str]
) -> tuple[Any, Any]:
    unnamed = replace(panel, labels=replace(panel.labels or Labels(), regressors=None))
    stack, names, doubt = beside(unnamed, source, given, name)
    doubts.append(doubt)
    if source is not None and source.absent is not None and not is_traced(stack):
        stack, count = source.absent.carried(stack)
        doubts.append(absence.carried_doubt(name, count))
    return stack, names


def _read_each(frames: Any, exog: Any, weights: Any, ndim: int) -> Input:
    """A list of frames, each a series. What is labelled beside them is matched to each in turn."""

    def share(given: Any, row: int) -> Any:
        if not is_labelled(given):
            return None
        if not isinstance(given, list | tuple) or named_columns(given):
            return given
        if len(given) != len(frames):
            raise ValueError(f"y lists {len(frames)} series, but {len(given)} frames go with them.")
        return given[row]

    tables = [
        read_table(frame, share(exog, row), share(weights, row), ndim, Names(), Timing())
        for row, frame in enumerate(frames)
    ]
    panels = [table.panel for table in tables]
    if any(len(panel) > 1 for panel in panels):
        raise ValueError("Each frame in a list must hold one series. Concatenate long frames.")
    labels = [panel.labels or Labels() for panel in panels]
    values = _same_order([x.dense()[0] for x in panels], [x.columns for x in labels], "y", False)
    if is_labelled(exog):
        names = [x.regressors for x in labels]
        parts = _same_order([x.exog[0] for x in panels], names, "exog", True)
        panel = replace(as_panel(values, ndim=ndim), exog=stack_ragged(parts))
        panel = replace(panel, labels=Labels(regressors=names[0]))
    else:
        panel = (as_traced_panel if is_traced(exog) else as_panel)(values, exog, ndim=ndim)
    if is_labelled(weights):
        weights = replace(panel, values=stack_ragged([table.weights.values[0] for table in tables]))
    return Input(panel, weights, tuple(dict.fromkeys(x for table in tables for x in table.doubts)))


def _same_order(parts: list[Any], names: list[Any], argument: str, strict: bool) -> list[Any]:
    """Each part with its columns in the order of the first, where they have the same names."""
    first, ordered = names[0], []
    for part, own in zip(parts, names, strict=True):
        if first and own and set(own) == set(first):
            part = part[:, [own.index(name) for name in first]]
        elif strict and (len(first) > 1 or len(own) > 1):
            raise ValueError(f"Each frame of {argument} needs the columns {first}, not {own}.")
        ordered.append(part)
    return ordered


def refuse_if_hopeless(panel: Panel) -> Panel:
    """`panel`, unless the stamps of every series were refused."""
    refusals = getattr(panel.labels, "refusals", None)
    if refusals is not None and (refusals != "").all():
        raise ValueError(f"y cannot be read. For {series_words(panel.labels, 0)}, {refusals[0]}.")
    return panel


def _as_given(panel: Panel) -> Any:
    return panel.dense()[0] if panel.single else panel.dense()
