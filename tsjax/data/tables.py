"""A small table that prints as text and displays as HTML."""

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any


@dataclass(frozen=True, repr=False)
class Table:
    """A title, a header, rows of cells, and lines of notes beneath."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    notes: Sequence[str] = ()

    def __repr__(self) -> str:
        grid = [[format_cell(cell) for cell in row] for row in (self.header, *self.rows) if row]
        widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
        lines = [
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
            for row in grid
        ]
        rule = ["-" * max(map(len, lines))] if lines else []
        return "\n".join([self.title, *rule, *lines, *rule, *self.notes])

    def __contains__(self, text: str) -> bool:
        return text in repr(self)

    def _repr_html_(self) -> str:
        def row(cells: Sequence[Any], tag: str) -> str:
            inner = "".join(f"<{tag}>{html.escape(format_cell(cell))}</{tag}>" for cell in cells)
            return f"<tr>{inner}</tr>"

        body = "".join(row(cells, "td") for cells in self.rows)
        notes = "<br>".join(map(html.escape, self.notes))
        return (
            f"<div><b>{html.escape(self.title)}</b><table><thead>{row(self.header, 'th')}</thead>"
            f"<tbody>{body}</tbody></table><p>{notes}</p></div>"
        )


def format_cell(cell: Any) -> str:
    """Text for one cell: four decimals where they suit, and a blank for `None`."""
    if getattr(cell, "ndim", None) == 0:
        cell = cell.item()
    if cell is None:
        return ""
    if isinstance(cell, Integral) or not isinstance(cell, Real):
        return str(cell)
    number = float(cell)
    plain = number == 0 or not math.isfinite(number) or 1e-3 <= abs(number) < 1e7
    return f"{number:.4f}" if plain else f"{number:.3e}"
