"""The warning for a model that would have found a season, had it been given the period."""

from typing import Any

import numpy as np

from tsjax.data.arguments import MAX_PERIOD, NO_PERIOD
from tsjax.data.arrays import is_traced
from tsjax.data.calendars.seasons import implied_periods
from tsjax.data.doubts import warn_of
from tsjax.data.panel import Panel
from tsjax.models.base import Model

_SERIES_TRIED, _POINTS_TRIED = 100, 2000
_SIGNIFICANCE, _SHARE_OF_VARIANCE, _SHARE_OF_SERIES = 0.001, 0.03, 0.2
_LONGEST_FRACTIONAL = 53  # a year of weeks can be rounded, and one of days is past what is usual


def warn_of_unused_season(model: Any, panel: Panel) -> None:
    """Warn if `model` was given no period, and the panel's dates imply one that its data show."""
    if not _lacks_period(model) or is_traced(panel.values):
        return
    rows = np.unique(np.linspace(0, len(panel) - 1, _SERIES_TRIED).astype(int))
    for period in implied_periods(panel.labels):
        if period > (MAX_PERIOD if isinstance(period, int) else _LONGEST_FRACTIONAL):
            continue
        shown = [_is_seasonal(panel.values[row][-_POINTS_TRIED:], period) for row in rows]
        if np.mean(shown) >= _SHARE_OF_SERIES:
            doubt = (
                f"{model} was given no period, so it forecasts no season, but the dates imply one "
                f"of {round(period)} steps and the data show it. Pass period={round(period)}, or "
                "period=1 if you want none."
            )
            return warn_of([doubt])


def _lacks_period(model: Any) -> bool:
    """Whether the model has no season, and it or one inside it was left without a period."""
    if isinstance(model, tuple):
        return any(map(_lacks_period, model))
    if not isinstance(model, Model) or model.periods:
        return False
    return any(part is NO_PERIOD or _lacks_period(part) for part in vars(model).values())


def _is_seasonal(y: np.ndarray, period: float) -> bool:
    """By F tests of seasonal means, in the changes and around a line."""
    from scipy.special import fdtrc  # slow to import, and a plain fit does not need it

    time = np.flatnonzero(np.isfinite(y))
    if len(time) < 2 * period or not np.ptp(y[time]):
        return False
    values = (y[time] - y[time].mean()) / np.ptp(y[time])
    around, steps = values - np.polyval(np.polyfit(time, values, 1), time), np.diff(time) == 1
    for when, parts in ((time, around), (time[1:][steps], np.diff(values)[steps])):
        season = np.unique((when % period).astype(int), return_inverse=True)[1]
        sizes = np.bincount(season)
        if len(sizes) < 2 or len(parts) < len(sizes) + 2 or parts.var() < 1e-18:
            continue
        means, free = np.bincount(season, parts) / sizes, len(parts) - len(sizes)
        left = max((parts - means[season]).var() / parts.var(), 1e-12)
        statistic = (1 - left) / left * free / (len(sizes) - 1)
        if 1 - left > _SHARE_OF_VARIANCE and fdtrc(len(sizes) - 1, free, statistic) < _SIGNIFICANCE:
            return True
    return False
