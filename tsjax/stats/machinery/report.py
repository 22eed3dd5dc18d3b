"""What the results of statistics share: a table to print, a frame, and a row for each series."""

import dataclasses
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.core
import numpy as np

from tsjax.data.frames.writing import FrameWriter, spread_columns
from tsjax.data.labels import Labels, labels_of
from tsjax.data.selecting import chosen_rows
from tsjax.data.tables import Table


class AbstractReport(eqx.Module):
    """A result that shows itself as a table. A panel's is indexed by position, or by text ids."""

    _labels: Labels | None = eqx.field(static=True, default=None, kw_only=True)
    _keeps_dates: ClassVar[bool] = False

    def summary(self) -> Table:
        """The table that printing shows."""
        raise NotImplementedError

    def to_frame(self, library: str | None = None) -> Any:
        """The results by series, with the ids and in the library of the frame that came in."""
        if self._is_abstract():
            raise ValueError("A frame cannot be made under jit, vmap or grad.")
        return self._written(library).finish()

    def _written(self, library: str | None) -> FrameWriter:
        count = self._count
        writer = FrameWriter(self._known_labels, np.arange(count), self._is_panel, library)
        for name, values in self._frame_columns().items():
            values = np.asarray(values)
            if not (self._is_panel and values.ndim):
                values = np.broadcast_to(values, (count, *values.shape))
            writer.add(spread_columns(name, values))
        return writer

    def __getitem__(self, index: Any) -> Self:
        if not self._is_panel:
            raise TypeError("This is the result for one series, not a panel: read its attributes.")
        index = chosen_rows(index, self._known_labels, self._count)
        part = jax.tree.map(lambda leaf: leaf[index] if np.ndim(leaf) else leaf, self)
        if self._labels is None or part._is_abstract():
            return part
        return with_labels(part, self._known_labels.take(index))

    def __iter__(self) -> Iterator[Any]:
        return (self[row] for row in range(self[:]._count))

    def __repr__(self) -> str:
        return eqx.tree_pformat(self) if self._is_abstract() else str(self.summary())

    def _repr_html_(self) -> str | None:
        return None if self._is_abstract() else self.summary()._repr_html_()

    def _frame_columns(self) -> dict[str, Any]:
        raise NotImplementedError

    def _is_abstract(self) -> bool:
        """Whether the leaves are tracers or shapes, which have no values to print."""
        concrete = np.ndarray | np.generic | jax.Array | int | float
        return any(
            isinstance(leaf, jax.core.Tracer) or not isinstance(leaf, concrete)
            for leaf in jax.tree.leaves(self)
        )

    @property
    def _is_panel(self) -> bool:
        """Whether there is a series axis, which even the results that are single numbers have."""
        return all(np.ndim(leaf) for leaf in jax.tree.leaves(self))

    @property
    def _count(self) -> int:
        return len(jax.tree.leaves(self)[0]) if self._is_panel else 1

    @property
    def _known_labels(self) -> Labels:
        return labels_of(self._labels, self._count)


def with_labels(results: Any, labels: Labels | None) -> Any:
    """`results`, with the ids and library of `labels` on each report in them, nested ones too."""
    if labels is None:
        return results
    kept = labels.ids_alone()

    def label(node: Any) -> Any:
        if not isinstance(node, AbstractReport):
            return node
        inner = jax.tree.map(
            label, node, is_leaf=lambda x: x is not node and isinstance(x, AbstractReport)
        )
        return dataclasses.replace(inner, _labels=labels if node._keeps_dates else kept)

    return jax.tree.map(label, results, is_leaf=lambda x: isinstance(x, AbstractReport))
