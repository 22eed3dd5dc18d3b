"""Which series of a labelled result an index means."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any, Self

import equinox as eqx
import jax
import numpy as np

from tsjax.data.arrays import is_traced
from tsjax.data.labels import Labels, id_words, labels_of, objects


def chosen_rows(key: Any, labels: Labels, count: int) -> Any:
    """`key` as an index of the series axis. Whole numbers, slices and masks are positions; anything
    else is an id, or a list of ids.
    """
    if isinstance(key, slice) or is_traced(key):
        return key
    if _is_one_id(key, labels) and not isinstance(key, int | np.integer):
        return rows_of_ids(key, labels, count)
    keys = objects(key) if isinstance(key, list) and any(isinstance(x, tuple) for x in key) else key
    rows = np.asarray(keys)
    if rows.dtype.kind not in "iub" and rows.size:
        return rows_of_ids(key, labels, count)
    if rows.dtype.kind != "b" and (outside := (rows >= count) | (rows < -count)).any():
        raise IndexError(
            f"There is no position {rows[outside][0]} among {count} series. A whole number in "
            "brackets is a position: for an id use by_id."
        )
    return rows[()] if rows.size else rows.astype(int)


def rows_of_ids(key: Any, labels: Labels, count: int) -> Any:
    """The position of the series with the id `key`, or those of a list of ids."""
    own = labels if labels.ids is not None else Labels(ids=np.arange(count))
    alone = _is_one_id(key, labels)
    keys = [key] if alone else key if isinstance(key, list | tuple) else np.asarray(key)
    rows = own.positions(keys)
    if (rows < 0).any():
        assert own.ids is not None
        raise KeyError(
            f"No series has the id {id_words(objects(keys), int(rows.argmin()))}; the ids are like "
            f"{id_words(own.ids, 0)}."
        )
    return int(rows[0]) if alone else rows


def _is_one_id(key: Any, labels: Labels) -> bool:
    if isinstance(key, tuple):
        return labels.ids is not None and len(labels.ids) > 0 and isinstance(labels.ids[0], tuple)
    return (
        not isinstance(key, list)
        and np.ndim(key) == 0
        and not isinstance(key, jax.Array | np.ndarray)
    )


class BySeries:
    """A pytree of results whose leaves, for a panel, have the series first."""

    @property
    def ids(self) -> np.ndarray:
        """The id of each series (N,): from the frame that came in, or else its position."""
        ids = self._known_labels.ids
        return np.arange(self._count) if ids is None else ids

    def by_id(self, key: Any) -> Self:
        """The result for the series with this id, or for a list of ids, whole numbers included."""
        return self[rows_of_ids(key, self._known_labels, len(self))]

    def __getitem__(self, key: Any) -> Self:
        """The result for one series, by position or id; or for several, by a list of either, a
        slice or a mask. Whole numbers are positions.
        """
        rows = chosen_rows(key, self._known_labels, len(self))
        part: Any = jax.tree.map(lambda leaf: leaf[rows], self)
        if part._labels is not None:
            labels = None if is_traced(rows) else self._known_labels.take(rows)
            part = dataclasses.replace(part, _labels=labels)
        return part if part._is_panel or is_traced(part) else part._unpadded()

    def __len__(self) -> int:
        if not self._is_panel:
            kind = type(self).__name__.lower()
            raise TypeError(f"This is the {kind} of one series, not of a panel.")
        return self._axes[0]

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator[Self]:
        return (self[row] for row in range(len(self)))

    @property
    def _axes(self) -> tuple[int, ...]:
        """The shape of the series axes: none for one series, and `vmap` can add more."""
        raise NotImplementedError

    def _unpadded(self) -> Self:
        """The result for one series, without the padding that it had in a panel."""
        return self

    @property
    def _is_panel(self) -> bool:
        return bool(self._axes)

    @property
    def _count(self) -> int:
        return math.prod(self._axes)

    @property
    def _known_labels(self) -> Labels:
        return labels_of(vars(self)["_labels"], self._count)


class AbstractLastRows(eqx.Module, BySeries):
    """A model's result for the last time points. A fit gives it the ids and dates of its data."""

    _length: Any = eqx.field(default=None, kw_only=True, repr=False)
    _labels: Labels | None = eqx.field(static=True, default=None, kw_only=True, repr=False)
