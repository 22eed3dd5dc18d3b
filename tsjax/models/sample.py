"""One series in the units that its fit runs in, and the way back."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from tsjax.batching.series import Series
from tsjax.models.methods import drop_rows_without_regressors
from tsjax.models.parameterization import hold
from tsjax.models.units import Units


class Sample(NamedTuple):
    """What an objective is given: `y`, `exog` and `start` in standard units, and `weights`.

    Attributes:
        held: In the user's units, with NaN for the entries that are free.
        units: The way back; None if the data are as they were given.
        original: The series as it was given.
    """

    y: Array
    exog: Array | None = None
    weights: Array | None = None
    held: Any = None
    start: Any = None
    units: Units | None = None
    original: Series | None = None

    def to_user(self, model: Any, params: Any) -> Any:
        """Parameters in the user's units, with the held entries exactly as given."""
        if self.units is not None:
            params = model.parameterization.rescale(params, self.units)
        return params if self.held is None else hold(params, self.held)

    def to_standard(self, model: Any, params: Any) -> Any:
        """Parameters in standard units."""
        if self.units is None:
            return params
        return model.parameterization.rescale(params, self.units.inverse())

    def log_scale(self, model: Any) -> Array | float:
        """How much lower the weighted log-likelihood is in the user's units."""
        if self.units is None:
            return 0.0
        counts = model.requirements.counted(self.y)
        if self.weights is not None:
            counts = counts * self.weights.reshape(-1, *[1] * (self.y.ndim - 1))
        return (counts.sum(0) * jnp.log(self.units.scale)).sum()


def standardize(model: Any, series: Series) -> Sample:
    """Put one series in standard units. No gradient flows to them: no result depends on them."""
    y, exog, weights = series[:3]
    if exog is not None:
        y, exog = drop_rows_without_regressors(model, y, exog)
    units = model.parameterization.units(*lax.stop_gradient((y, exog)))
    if units is not None:
        y, exog = units.standardize(y, exog)
    if weights is not None:
        weights = jnp.where(jnp.isnan(weights), 0, weights)
    sample = Sample(y, exog, weights, series.held, None, units, series.data)
    if series.start is None:
        return sample
    return sample._replace(start=sample.to_standard(model, series.start))
