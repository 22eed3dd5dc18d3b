"""After an abrupt change, a candidate's forecasts must keep to the scale of the data.

One or two large changes can outweigh all the others in a likelihood, and are then extrapolated as
if they were growth. Growth that has lasted widens the limits, so it is not held back.
"""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.automatic.candidates import run_candidates
from tsjax.automatic.last_value import packed
from tsjax.batching.buckets import Group
from tsjax.batching.series import Series, map_rows
from tsjax.models.methods import exog_keyword
from tsjax.models.plausibility import STEPS_CHECKED
from tsjax.numerics.gaps import fill_forward

# A change is abrupt if it is this many times the median one, and twice that of a season before.
_ABRUPT = 6
# Forecasts may leave the data's range by this share of it, and by this many times lasting growth.
_MARGIN, _SPEEDING_UP = 0.2, 3


class Limits:
    """For each series of a block, whether limits `apply` to its forecasts, and where they lie.

    A series is `soaring` if its lasting growth would cover its whole range within the horizon.
    """

    def __init__(self, block: Series, group: Group, period: int) -> None:
        self._block, self._group = block._replace(weights=None), group
        self._h = h = max(STEPS_CHECKED, period)
        y = np.pad(packed(block.y), ((0, 0), (2 * h + period, 0)), constant_values=np.nan)
        low, high = np.nanmin(y, 1), np.nanmax(y, 1)
        y = y[:, -2 * h - period - 1 :]
        changes, slopes = np.diff(y), _median(y[:, period:] - y[:, :-period]) / period
        sizes = np.abs(changes)
        usual = np.fmax(_ABRUPT * _median(sizes)[:, None], 2 * sizes[:, -h - period : -period])
        self.apply = (sizes[:, -h:] > usual).any(1) | ((low == 0) & (y[:, -1] == 0) & (high > 0))
        rise, fall = (_SPEEDING_UP * h * _growth(s * changes, s * slopes) for s in (1, -1))
        self.soaring = rise > _SPEEDING_UP * (high - low)
        margin = _MARGIN * (high - low)
        self._low, self._high = low - margin - np.where(low == 0, 0, fall), high + margin + rise

    def exceeded(self, rows: np.ndarray, candidates: Any, params: Any) -> np.ndarray:
        """Whether series `rows[i]` passes its limits by row i of `candidates` and `params`."""
        if not len(rows):
            return np.zeros(0, bool)
        own = {"candidate": candidates, "params": params}
        low, high = run_candidates(_Extremes(self._h), self._block, self._group, rows, **own)
        return ~((low >= self._low[rows]) & (high <= self._high[rows])) & (params.sigma2 > 0)


@dataclass(frozen=True)
class _Extremes:
    """A program for the lowest and highest of `h` forecasts; regressors stay as they were."""

    h: int

    def __call__(self, batch: Series, count: Array, lanes: int) -> tuple[Array, Array]:
        return map_rows(self._of_one, batch, count, lanes)

    def _of_one(self, series: Series) -> tuple[Array, Array]:
        exog = series.exog
        if exog is not None:
            exog = fill_forward(jnp.pad(exog, ((0, self.h), (0, 0)), constant_values=jnp.nan))
        mean = series.candidate.forecast(
            series.params, series.y, self.h, level=(), **exog_keyword(exog)
        ).mean
        return mean.min(), mean.max()


def _growth(changes: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The rise for each step that has lasted: over seasons, or through four of the last five."""
    recent = np.sort(np.nan_to_num(changes[:, -5:]), axis=1)
    return np.maximum(np.maximum(slopes, 0), np.where(recent[:, 1] > 0, recent[:, -2], 0))


def _median(x: np.ndarray) -> np.ndarray:
    """Of each row's observed entries, or 0."""
    return np.nanmedian(np.where(np.isnan(x).all(1, keepdims=True), 0, x), axis=1)
