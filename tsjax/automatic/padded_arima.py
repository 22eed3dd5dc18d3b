"""The candidates of `AutoARIMA`, which all share one program."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.batching.series import Series
from tsjax.models.arima.model import ARIMA
from tsjax.models.arima.padded import PaddedARIMA, PaddedObjective, PaddedParameterization
from tsjax.models.arima.params import ARIMAParams
from tsjax.models.differenced import Residuals
from tsjax.models.objective import Objective
from tsjax.models.parameterization import Parameterization, all_false
from tsjax.models.procedure import Estimate
from tsjax.numerics.polynomials import ar_to_pacf
from tsjax.numerics.trees import flatten

# A candidate with a root nearer the unit circle than this forecasts badly, and is rejected.
_SMALLEST_ROOT = 1.01
# Nor can n observations tell a root from the circle within a few times 1 / n of it.
_ROOT_RESOLUTION = 3.0


class CandidateARIMA(PaddedARIMA):
    """A padded model that gets one search, and may reject its result."""

    guess: ARIMAParams | None  # whose lag coefficients a plain search starts from, unless NaN

    def __init__(self, widest: ARIMA, structure: Any, guess: ARIMAParams | None = None) -> None:
        self.guess = guess
        super().__init__(widest, structure)

    @property
    def parameterization(self) -> Parameterization:
        return _CandidateParameterization(self)

    @property
    def objective(self) -> Objective:
        return _CandidateObjective(self)

    @property
    def _continues_differences(self) -> bool:
        return False  # the search gives such a series a constant

    def accepts(self, found: Estimate, _series: Series) -> Array:
        """Whether the estimate's roots are clear of the unit circle."""
        params = found.params
        ordinary = jnp.maximum(_SMALLEST_ROOT, 1 + _ROOT_RESOLUTION / jnp.maximum(found.nobs, 1))
        # Over a long season the margin would compound to forbid ordinary coefficients.
        seasonal = _SMALLEST_ROOT ** min(self.period, 12)
        polynomials = (params.ar, -params.ma, params.sar, -params.sma)
        clear = jnp.array(True)
        for ar, margin in zip(polynomials, (ordinary, ordinary, seasonal, seasonal), strict=True):
            clear &= (jnp.abs(ar_to_pacf(ar * margin ** np.arange(1, len(ar) + 1))) < 1).all()
        return clear


class _CandidateParameterization(PaddedParameterization):
    def on_boundary(self, params: ARIMAParams, /) -> ARIMAParams:
        return all_false(params)  # a candidate that is near one is rejected


class _CandidateObjective(PaddedObjective):
    """One search, from the candidate's guess if it has one."""

    def settled(self, *_: Any) -> Array:
        return jnp.array(True)

    def _points(self, differences: Residuals) -> Array:
        start, guess = super()._points(differences)[0], self.model.guess
        if guess is not None:
            pacf = [ar_to_pacf(x) for x in (guess.ar, -guess.ma, guess.sar, -guess.sma)]
            point = self.point_at(flatten(pacf)[0])
            point = jnp.pad(point, (0, len(start) - len(point)))
            start = jnp.where(jnp.isnan(point), start, point)
        return self._masked(start)[None]
