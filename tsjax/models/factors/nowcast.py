"""The last rows of a system, with their gaps filled."""

from typing import Any

import equinox as eqx
import numpy as np
from jax import Array

from tsjax.data.frames.printing import timed_table
from tsjax.data.frames.writing import interval_columns, time_frame
from tsjax.data.selecting import AbstractLastRows


class Nowcast(AbstractLastRows):
    """The last rows of a system, with what is missing estimated from all that is known.

    A panel's has a leading axis N, and is indexed as its fit is.

    Attributes:
        mean: (rows, k): the value where it was observed, and else its expectation.
        variance: Of the missing value, its own noise included; 0 where it was observed.
        lower, upper: `lower[95]` and `upper[95]` bound the central 95% interval.
    """

    mean: Array
    variance: Array
    lower: dict[float, Array]
    upper: dict[float, Array]

    def to_frame(self, library: str | None = None) -> Any:
        """A long frame: any ids, the `variable`, the date, `mean`, `variance` and the bounds.

        It has the library of the data, unless `library` is "pandas", "polars" or "pyarrow".
        """
        if not self._has_rows:
            raise ValueError("Only the concrete result of fit.nowcast() makes a frame.")
        columns, lengths = self._columns(), np.atleast_1d(self._length)
        labels = self._known_labels
        return time_frame(labels, columns, lengths, 0, panel=self._is_panel, library=library)

    def __repr__(self) -> str:
        if not self._has_rows:
            return eqx.tree_pformat(self)
        first = 1 - self.mean.shape[-2]
        labels = self._known_labels
        return repr(timed_table("Nowcast", labels, self._columns(), self._is_panel, first))

    @property
    def _axes(self) -> tuple[int, ...]:
        return np.shape(self.mean)[:-2]

    @property
    def _has_rows(self) -> bool:
        return isinstance(self._length, np.ndarray | np.generic) and isinstance(
            self.mean, np.ndarray
        )

    def _columns(self) -> dict[str, np.ndarray]:
        shape = (-1, *self.mean.shape[-2:])
        return {name: np.reshape(x, shape) for name, x in interval_columns(self).items()}
