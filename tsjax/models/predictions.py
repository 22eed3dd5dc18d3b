"""What a model's filter and forecast return."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.data.arguments import Levels, interval_tails, normal_scores
from tsjax.data.arrays import is_traced
from tsjax.data.frames import statsforecast_layout as theirs
from tsjax.data.frames.beside import with_future_dates
from tsjax.data.frames.printing import timed_table
from tsjax.data.frames.writing import interval_columns, time_frame
from tsjax.data.labels import Labels
from tsjax.data.selecting import BySeries
from tsjax.data.tables import Table
from tsjax.numerics.quantiles import quantiles


class Filtered(eqx.Module):
    """One-step predictions, and the state after the last time point.

    Attributes:
        mean, variance: Shaped like `y`; NaN before the series starts and during a model's start-up.
        residuals: `y - mean`, and so NaN at gaps too.
        state: What the model carries forward; each family says what that is.
    """

    mean: Array
    variance: Array
    residuals: Array
    state: Any


class Forecast(eqx.Module, BySeries):
    """Forecasts for 1 to h steps ahead, with their intervals.

    Each array is (h,) for a series and (N, h) for a panel, with a last axis k for a system. A
    panel's forecast is indexed as its fit is, by position or id.

    Attributes:
        mean: The point forecasts.
        variance: The variances of their errors.
        lower, upper: The bounds by level: `lower[95]` to `upper[95]` is the central 95% interval.
        covariance: For a system, the covariances of the errors, (..., h, k, k); else None.
    """

    mean: Array
    variance: Array
    lower: dict[float, Array]
    upper: dict[float, Array]
    covariance: Array | None = None
    _labels: Labels | None = eqx.field(static=True, default=None, repr=False)
    _model_name: theirs.ModelName = eqx.field(static=True, default=theirs.ModelName(), repr=False)

    @staticmethod
    def normal(mean: Array, variance: Array, level: Levels = (80, 95)) -> "Forecast":
        """The forecast with these means and variances (h,), and normal intervals at `level`."""
        return gaussian_forecast(mean, variance, level)

    def to_frame(
        self,
        library: str | None = None,
        *,
        dates: Any = None,
        layout: str | None = None,
        alias: str | None = None,
    ) -> Any:
        """A long frame: any ids, the future dates, `mean`, `variance`, `lower_95` and so on.

        It has the library and the column names of the data, unless `library` is "pandas", "polars"
        or "pyarrow". Undated data get a `step` from 1, and a system a column `variable`. So do data
        read with `freq="rows"`, unless `dates` has the stamps to come, as a list or a long frame.

        With `layout="statsforecast"` the columns are `unique_id`, `ds`, the name of the model's
        class or else `alias`, and bounds such as `ETS-lo-95` and `ETS-hi-95`.
        """
        if not self._has_rows:
            raise ValueError("Only the concrete forecast of a series or a panel makes a frame.")
        columns, labels = self._columns(), self._known_labels
        count, h = columns["mean"].shape[:2]
        labels = labels if dates is None else with_future_dates(dates, labels, count, h)
        if theirs.is_asked_for(layout, alias):
            whole = self if self._is_panel else jax.tree.map(lambda x: np.asarray(x)[None], self)
            name, steps = theirs.model_column(self._model_name.name, alias), np.arange(1, h + 1)
            columns = theirs.forecast_columns(name, whole)
            return theirs.statsforecast_frame(labels, {"ds": steps[None]}, columns, True, library)
        lengths = np.full(count, h)
        return time_frame(labels, columns, lengths, h, panel=self._is_panel, library=library)

    def __repr__(self) -> str:
        return repr(self._table()) if self._has_rows else eqx.tree_pformat(self)

    def _repr_html_(self) -> str | None:
        return self._table()._repr_html_() if self._has_rows else None

    @property
    def _axes(self) -> tuple[int, ...]:
        return np.shape(self.mean)[: -1 if self.covariance is None else -2]

    @property
    def _has_rows(self) -> bool:
        """Whether the leaves are the values for a series or a panel, and not tracers or shapes."""
        arrays = all(isinstance(x, np.ndarray | Array) for x in jax.tree.leaves(self))
        timed = arrays and np.ndim(self.mean) > (self.covariance is not None)
        return timed and not is_traced(self) and len(self._axes) < 2

    def _columns(self) -> dict[str, np.ndarray]:
        return {
            name: np.asarray(values) if self._is_panel else np.asarray(values)[None]
            for name, values in interval_columns(self).items()
            if values is not None
        }

    def _table(self) -> Table:
        columns = self._columns()
        count, h = columns["mean"].shape[:2]
        if self.lower:
            columns.pop("variance", None)
        title = f"Forecast of {count} series, {h} step{'s' * (h != 1)} ahead"
        return timed_table(title, self._known_labels, columns, self._is_panel)


def gaussian_forecast(
    mean: Array, variance: Array, level: Levels, covariance: Array | None = None
) -> Forecast:
    """A forecast with normal intervals."""
    deviation = safe_sqrt(variance)
    widths = {x: score * deviation for x, score in normal_scores(level).items()}
    lower = {level: mean - width for level, width in widths.items()}
    upper = {level: mean + width for level, width in widths.items()}
    return Forecast(mean, variance, lower, upper, covariance)


def simulated_forecast(paths: Array, level: Levels) -> Forecast:
    """A forecast with the mean, variance and quantiles of sample `paths` (n, h, ...)."""
    levels, tails = interval_tails(level)
    bounds = list(quantiles(paths, tails)) if levels else []
    lower = dict(zip(levels, bounds[: len(levels)], strict=True))
    upper = dict(zip(levels, bounds[len(levels) :], strict=True))
    return Forecast(paths.mean(0), paths.var(0), lower, upper)


def unbounded_where(unknown: Any, forecast: Forecast) -> Forecast:
    """`forecast`, with an infinite variance and no bounds for the series that are `unknown`."""
    if not (is_traced(unknown) or np.any(unknown)):
        return forecast
    xp = jnp if is_traced(unknown, forecast) else np

    def fill(value: float, tree: Any) -> Any:
        def one(leaf: Any) -> Any:
            marks = xp.expand_dims(unknown, tuple(range(np.ndim(unknown), leaf.ndim)))
            return xp.where(marks, value, leaf)

        return jax.tree.map(one, tree)

    rising = {name: getattr(forecast, name) for name in ("variance", "upper", "covariance")}
    return dataclasses.replace(
        forecast, lower=fill(-np.inf, forecast.lower), **fill(np.inf, rising)
    )


def safe_sqrt(variance: Array) -> Array:
    """A square root whose gradient at 0 is 0."""
    zero = variance <= 0
    return jnp.where(zero, 0, jnp.sqrt(jnp.where(zero, 1, variance)))
