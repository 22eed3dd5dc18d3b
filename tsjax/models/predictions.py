"""What a model's filter and forecast return."""

from statistics import NormalDist
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.data.arguments import Levels, check_levels
from tsjax.data.arrays import is_traced
from tsjax.data.frames.writing import interval_columns, time_frame
from tsjax.data.labels import Labels, labels_of
from tsjax.numerics.quantiles import quantiles


class Filtered(eqx.Module):
    """One-step predictions, each shaped like `y`, and the state after the last time point.

    `mean` and `variance` are NaN before the series starts and during a model's start-up.
    `residuals` is `y - mean`, and so is NaN at gaps too.
    """

    mean: Array
    variance: Array
    residuals: Array
    state: Any


class Forecast(eqx.Module):
    """Forecasts 1 .. h steps ahead: (h,) for a series, (N, h) for a panel, (..., h, k) for systems.

    `lower[95]` and `upper[95]` bound the central 95% interval. `covariance`, (..., h, k, k), is
    given for systems only.
    """

    mean: Array
    variance: Array
    lower: dict[float, Array]
    upper: dict[float, Array]
    covariance: Array | None = None
    _labels: Labels | None = eqx.field(static=True, default=None, repr=False)

    def to_frame(self, library: str | None = None) -> Any:
        """A long frame: any ids, the future dates, `mean`, `variance`, `lower_95` and so on.

        It has the library and the column names of the data, unless `library` is "pandas" or
        "polars". Undated data get a `step` from 1, and a system a column `variable`.
        """
        rank = 2 if self.covariance is None else 3
        panel = np.ndim(self.mean) == rank
        if is_traced(self) or np.ndim(self.mean) > rank:
            raise ValueError("Only the concrete forecast of a series or a panel makes a frame.")
        columns = {
            name: np.asarray(values) if panel else np.asarray(values)[None]
            for name, values in interval_columns(self).items()
        }
        count, h = columns["mean"].shape[:2]
        labels = labels_of(self._labels, count)
        return time_frame(labels, columns, np.full(count, h), h, panel=panel, library=library)


def gaussian_forecast(
    mean: Array, variance: Array, level: Levels, covariance: Array | None = None
) -> Forecast:
    """A forecast with normal intervals."""
    deviation = safe_sqrt(variance)
    widths = {x: NormalDist().inv_cdf(0.5 + x / 200) * deviation for x in check_levels(level)}
    lower = {level: mean - width for level, width in widths.items()}
    upper = {level: mean + width for level, width in widths.items()}
    return Forecast(mean, variance, lower, upper, covariance)


def simulated_forecast(paths: Array, level: Levels) -> Forecast:
    """A forecast with the mean, variance and quantiles of sample `paths` (n, h, ...)."""
    levels = check_levels(level)
    tails = [0.5 + side * x / 200 for side in (-1, 1) for x in levels]
    bounds = list(quantiles(paths, tails)) if levels else []
    lower = dict(zip(levels, bounds[: len(levels)], strict=True))
    upper = dict(zip(levels, bounds[len(levels) :], strict=True))
    return Forecast(paths.mean(0), paths.var(0), lower, upper)


def safe_sqrt(variance: Array) -> Array:
    """A square root whose gradient at 0 is 0."""
    zero = variance <= 0
    return jnp.where(zero, 0, jnp.sqrt(jnp.where(zero, 1, variance)))
