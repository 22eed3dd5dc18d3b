"""The one way in: arrays, lists, tracers and frames all become a `Panel`."""

from dataclasses import replace
from typing import Any

import numpy as np

from tsjax.data.arrays import as_floats, is_traced
from tsjax.data.frames import joining
from tsjax.data.frames.columns import is_frame, numbers
from tsjax.data.frames.reading import Source, read_frame
from tsjax.data.labels import Labels, Names, series_words
from tsjax.data.panel import Panel, as_panel, read_exog
from tsjax.data.traced import as_traced_panel


def column_names(id_col: Any, time_col: Any, value_col: Any) -> Names:
    """The arguments that name a long frame's columns."""
    return Names(id_col, time_col, tuple(value_col) if isinstance(value_col, list) else value_col)


def read_input(
    y: Any, exog: Any = None, *, ndim: int = 1, names: Names | None = None, freq: Any = None
) -> Panel:
    """Read one series or many; `ndim` is 1 for univariate series and 2 for systems (T, k)."""
    return read_with_weights(y, exog, None, ndim=ndim, names=names, freq=freq)[0]


def read_with_weights(
    y: Any, exog: Any, weights: Any, *, ndim: int, names: Names | None, freq: Any
) -> tuple[Panel, Any]:
    """`read_input`, and `weights` moved to the panel's time points if they refer to a frame."""
    names, source = names or Names(), None
    if is_frame(y):
        reserved = [name for part in (exog, weights) for name in _named_columns(part)]
        panel, source = read_frame(y, names, freq, ndim, reserved)
    elif names != Names() or freq is not None:
        raise ValueError("id_col, time_col, value_col and freq apply only when y is a frame.")
    elif isinstance(y, Panel):
        panel = y
        if np.ndim(panel.values[0]) != ndim:
            kind = "a system: pass system=True" if ndim > 1 else "series of one variable"
            raise ValueError(f"This needs a panel that was read as {kind}.")
    elif not (is_frame(exog) or _named_columns(exog)):
        if isinstance(y, list | tuple) and len(y) and is_frame(y[0]):
            y = [read_input(one, ndim=ndim).dense().squeeze(0) for one in y]
        return (as_traced_panel if is_traced(y, exog) else as_panel)(y, exog, ndim=ndim), weights
    else:
        panel = (as_traced_panel if is_traced(y) else as_panel)(y, ndim=ndim)

    if is_traced(exog):
        panel = replace(panel, exog=as_traced_panel(_as_given(panel), exog, ndim=ndim).exog)
    elif exog is not None:
        stack, regressors = _beside(panel, source, exog, "exog")
        labels = replace(panel.labels or Labels(), regressors=regressors)
        panel = replace(panel, exog=stack, labels=labels)
    if weights is not None and not is_traced(weights) and (source or is_frame(weights)):
        stack = _beside(panel, source, weights, "weights")[0]
        if stack[0].shape[1] != 1:
            raise ValueError(f"weights must be one column, not {stack[0].shape[1]}.")
        weights = replace(panel, values=stack)
    return panel, weights


def refuse_if_hopeless(panel: Panel) -> Panel:
    """`panel`, unless the stamps of every series were refused."""
    refusals = getattr(panel.labels, "refusals", None)
    if refusals is not None and (refusals != "").all():
        raise ValueError(f"y cannot be read. For {series_words(panel.labels, 0)}, {refusals[0]}.")
    return panel


def _as_given(panel: Panel) -> Any:
    return panel.dense()[0] if panel.single else panel.dense()


def _named_columns(argument: Any) -> list[str]:
    listed = argument if isinstance(argument, list | tuple) else [argument]
    return list(listed) if all(isinstance(name, str) for name in listed) else []


def _beside(panel: Panel, source: Source | None, given: Any, name: str) -> tuple[Any, Any]:
    """Columns for each time point as a stack (N, T, m), and their names if they have any."""
    labels, columns = replace(panel.labels or Labels(), regressors=None), None
    if named := _named_columns(given):
        if source is None:
            raise ValueError(f"{name} names the columns {named}, but y is not a frame.")
        columns = tuple(source.sheet.require(named, name))
        if shared := set(columns) & set(labels.columns or [labels.names.value_col]):
            raise ValueError(f"{name} names {shared.pop()!r}, which holds the values to be fitted.")
        return source.by_row(numbers(source.sheet.frame, named), len(panel)), columns
    if is_frame(given):
        sheet = joining.open_beside(given, labels)
        columns = tuple(joining.regressor_columns(sheet, labels))
        given = numbers(sheet.frame, list(columns))
        if joining.has_keys(sheet, labels):
            found = joining.match(sheet, labels, len(panel), name)
            if not ((found.offsets <= 0) & (found.offsets > -panel.lengths[found.rows])).any():
                raise ValueError(f"No row of {name} has a time stamp that y has.")
            return joining.gather(given, found, panel.lengths), columns
    if source is not None and not isinstance(given, list | tuple):
        given = as_floats(given, name)
        if given.ndim in (1, 2) and len(given) == len(source.placement.rows):
            return source.by_row(given.reshape(len(given), -1), len(panel)), columns
    return read_exog(given, panel.lengths, panel.single), columns
