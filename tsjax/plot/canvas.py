"""Axes, and the marks that several figures share. Colours follow the user's matplotlib style."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from tsjax.data.extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MODEL, CONTRAST, MUTED = "C0", "C1", "0.6"
WIDE = (7.5, 3.2)


def one_axes(ax: "Axes | None", size: tuple[float, float] = WIDE) -> "Axes":
    """`ax`, or the axes of a new figure."""
    return grid_of_axes(None if ax is None else [ax], (1, 1), size).item()


def grid_of_axes(
    axes: Any, shape: tuple[int, int], size: tuple[float, float], **sharing: Any
) -> np.ndarray:
    """The given `axes` as an array of `shape`, or those of a new figure."""
    if axes is None:
        pyplot = require("matplotlib.pyplot", extra="plot")
        options = {"figsize": size, "layout": "constrained", "squeeze": False, **sharing}
        return pyplot.subplots(*shape, **options)[1]
    given, count = np.array(axes, object), shape[0] * shape[1]
    kind = require("matplotlib.axes", extra="plot").Axes
    if given.size != count or not all(isinstance(ax, kind) for ax in given.flat):
        found = ", ".join(sorted({type(ax).__name__ for ax in given.flat}))
        raise ValueError(
            f"This figure needs {count} matplotlib axes, as from plt.subplots{shape}, but got "
            f"{given.size} of type {found}."
        )
    return given.reshape(shape)


def literal(text: Any) -> str:
    """A user's name as text that matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def set_title(ax: "Axes", *parts: Any) -> None:
    """Join the parts that are not None."""
    ax.set_title(literal(": ".join(str(part) for part in parts if part is not None)), size="medium")


def add_legend(ax: "Axes", handles: Any = None, **options: Any) -> None:
    """A small legend."""
    options = {"fontsize": "small", "framealpha": 0.7, "edgecolor": "none", **options}
    ax.legend(**options) if handles is None else ax.legend(handles=handles, **options)


def whole_ticks(ax: "Axes") -> None:
    """Put the horizontal axis's ticks at whole numbers only."""
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)


def ink() -> Any:
    """The colour of text, in which data are drawn, so that they show on a dark style too."""
    return require("matplotlib", extra="plot").rcParams["text.color"]


def draw_data(ax: "Axes", x: np.ndarray, y: np.ndarray, **style: Any) -> None:
    """A line broken at gaps, with a dot for each value that has no neighbour to join."""
    seen = np.pad(~np.isnan(y), 1)
    alone = seen[1:-1] & ~seen[:-2] & ~seen[2:]
    dots = {"marker": ".", "markevery": alone} if alone.any() else {}
    ax.plot(x, y, **{"color": ink(), "linewidth": 1, **dots, **style})


def draw_bands(
    ax: "Axes",
    x: np.ndarray,
    lower: Mapping[float, Any],
    upper: Mapping[float, Any],
    *,
    labelled: bool = True,
) -> None:
    """Nested intervals, darker towards the centre; a bar where there is a single step."""
    levels = sorted(lower, reverse=True)
    # Each band lies over the wider ones, so its shade in a legend needs their share too.
    for depth, level in enumerate(levels):
        style = {"color": MODEL, "alpha": 0.18 + 0.2 * depth / len(levels)}
        style["label"] = f"{level:g}%" if labelled else None
        if len(x) == 1:
            ax.vlines(x, lower[level], upper[level], linewidth=6, **style)
        else:
            ax.fill_between(x, lower[level], upper[level], linewidth=0, **style)


def draw_zero(ax: "Axes") -> None:
    """A faint horizontal line at zero."""
    ax.axhline(0, color=MUTED, linewidth=0.8, zorder=1)
