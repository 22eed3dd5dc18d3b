"""The dates of the breaks that a test found. Its positions count absent dates too."""

import dataclasses
from typing import Any, ClassVar, Self, cast

import equinox as eqx
import numpy as np

from tsjax.data.frames.joining import time_words
from tsjax.data.frames.writing import FrameWriter, spread_columns
from tsjax.data.panel import Panel
from tsjax.stats.machinery.result import HypothesisTest


class AbstractBreakTest(HypothesisTest):
    """A test with positions `at`. For dated series its table and frame give their `date` too."""

    _length: Any = eqx.field(default=None, kw_only=True)
    _keeps_dates: ClassVar[bool] = True

    def _dated(self, panel: Panel) -> Self:
        if self._known_labels.calendar is None:
            return self
        return dataclasses.replace(self, _length=panel.lengths[0 if panel.single else slice(None)])

    @property
    def _positions(self) -> np.ndarray:
        """`at`, with a series axis."""
        at = np.asarray(cast(Any, self).at)
        return at if self._is_panel else at[None]

    @property
    def _has_dates(self) -> bool:
        return self._length is not None and self._known_labels.calendar is not None

    def _position_words(self, at: int, row: int = 0) -> str:
        """One position of one series: as its date, if it has one."""
        if not self._has_dates:
            return str(at)
        offset = at + 1 - np.ravel(self._length)[row]
        return time_words(self._known_labels, row, offset)

    def _more_words(self) -> dict[str, Any]:
        if not self._has_dates:
            return {}
        words = [
            ", ".join(self._position_words(at, row) for at in own if at >= 0)
            for row, own in enumerate(self._positions.reshape(self._count, -1))
        ]
        return {"date": np.reshape(words, np.shape(self.statistic))}

    def _written(self, library: str | None) -> FrameWriter:
        writer = super()._written(library)
        if self._has_dates:
            for name, own in spread_columns("date", self._positions).items():
                offsets = np.where(own < 0, 0, own + 1 - self._length)
                writer.add_time(offsets, name, blank=own < 0)
        return writer
