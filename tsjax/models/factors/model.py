"""The dynamic factor model."""

from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from tsjax.batching.status import Fault
from tsjax.data.arguments import Levels, check_levels, positive_int
from tsjax.models.factors.faults import redundant_columns
from tsjax.models.factors.nowcast import Nowcast
from tsjax.models.factors.objective import FactorObjective
from tsjax.models.factors.params import (
    DynamicFactorParams,
    FactorParameterization,
    from_free,
    to_free,
    triangle,
)
from tsjax.models.methods import model_method, on_fit
from tsjax.models.objective import Objective
from tsjax.models.parameterization import Parameterization
from tsjax.models.predictions import gaussian_forecast
from tsjax.models.requirements import Requirements, with_constant
from tsjax.models.stationary_system import StationarySystem, column_faults, regression_effects
from tsjax.numerics.kalman_steps import Recursion, factor_filter
from tsjax.numerics.lag_matrices import companion, state_covariance
from tsjax.numerics.state_space import Chain, System, product


class DynamicFactor(StationarySystem):
    """Many series `y` (T, k) that a few unobserved factors drive, which follow a stationary VAR.

    The likelihood is exact, with any pattern of gaps, and its cost is linear in k. See
    `DynamicFactorParams` for the equations and identification. The states of `smooth` and
    `filter_states` are the factors.

    Args:
        factors: The number of factors, which must be below the number of columns.
        lags: The order of their VAR; 0 gives a static factor model.

    Examples:
        >>> import numpy as np
        >>> import tsjax as tj
        >>> growth = 100 * np.diff(np.log(tj.datasets.load("us_macro")[:, [0, 1, 4, 8]]), axis=0)
        >>> growth[-1, 0] = np.nan  # the last quarter's GDP is not out yet
        >>> fit = tj.fit(tj.DynamicFactor(1, 1), growth)
        >>> print(fit.params.loadings.round(1).T)
        [[ 0.6  0.4  0.3 -3.4]]
    """

    factors: int = eqx.field(static=True)
    lags: int = eqx.field(static=True)

    def __init__(self, factors: int, lags: int = 1) -> None:
        self.factors = positive_int(factors, "factors")
        self.lags = positive_int(lags, "lags", 0)

    @model_method
    def init(self, y: Array, *, exog: Array | None = None) -> DynamicFactorParams:
        """An estimate from principal components, and a VAR of their scores."""
        self._check_columns(y.shape[1])
        parameterization = FactorParameterization(self)
        units = parameterization.units(y, exog)
        start = FactorObjective(self).starts(*units.standardize(y, exog))[0]
        return parameterization.rescale(start, units)

    def constrain(self, free: dict[str, Any]) -> DynamicFactorParams:
        """Identified parameters, with positive variances and stationary factors."""
        loadings = triangle(jnp.exp(free["diagonal"]), free["below"], len(free["mean"]))
        return from_free(free, loadings, jnp.exp(free["sigma2"]))

    def unconstrain(self, params: DynamicFactorParams) -> dict[str, Any]:
        """The inverse of `constrain`."""
        return to_free(params, jnp.log(jnp.diagonal(params.loadings)), jnp.log(params.sigma2))

    @on_fit
    def nowcast(
        self,
        params: DynamicFactorParams,
        y: Array,
        rows: int = 1,
        *,
        level: Levels = (80, 95),
        exog: Array | None = None,
    ) -> Nowcast:
        """The last rows of `smooth`, with normal intervals that take `params` as known.

        Args:
            rows: How many of the last rows to give.
            level: The intervals, in percent.

        Returns:
            A `Nowcast`, whose arrays are (rows, k). A gap in a row that lacks a
            regressor stays NaN.
        """
        before = ((positive_int(rows, "rows"), 0), (0, 0))
        smoothed = self.smooth(params, y, exog=exog)
        mean, variance = (
            jnp.pad(x, before, constant_values=jnp.nan)[-rows:]
            for x in (smoothed.mean, smoothed.variance)
        )
        normal = gaussian_forecast(mean, variance, check_levels(level))
        return Nowcast(mean, variance, normal.lower, normal.upper)

    @property
    def requirements(self) -> Requirements:
        return Requirements(
            ndim=2,
            min_observations=self._min_observations,
            faults=self._faults,
            design=with_constant,
            pads=True,
        )

    @property
    def parameterization(self) -> Parameterization:
        return FactorParameterization(self)

    @property
    def objective(self) -> Objective:
        return FactorObjective(self)

    def _check_columns(self, columns: int) -> None:
        if columns <= self.factors:
            raise ValueError(
                f"{self} needs more columns than factors, but y has {columns}. Use fewer factors, "
                "or tj.VAR."
            )

    def _min_observations(self, columns: int, n_exog: int, /) -> int:
        self._check_columns(columns)
        return (self.factors + 1) * (self.lags + 1) + n_exog + 4

    def _faults(self, y: Any, exog: Any, /) -> Iterator[Fault]:
        yield from column_faults(y, self.factors + (0 if exog is None else exog.shape[2]) + 3)
        yield from redundant_columns(y, exog)

    def _recursion(self, params: DynamicFactorParams, y: Array, exog: Array | None) -> Recursion:
        # The collapsed filter divides by the variances: it takes a zero as this close to it.
        least = jnp.finfo(y.dtype).eps ** 0.5 * (params.loadings**2).sum(1)
        noise = jnp.where((params.sigma2 >= 0) & (params.sigma2 < least), least, params.sigma2)
        y = y - params.mean[None] - regression_effects(params.beta, exog)
        identity = jnp.eye(self.factors, dtype=y.dtype)
        return factor_filter(params.ar, identity, params.loadings, noise, y)

    def _chain(
        self, params: DynamicFactorParams, time: Array, exog: Array | None, dtype: Any
    ) -> Chain:
        matrix = companion(params.ar)
        newest = jnp.eye(self.factors, len(matrix), dtype=dtype)
        still, loadings = jnp.zeros(len(matrix), dtype), params.loadings @ newest

        def at(offset: Array) -> System:
            return System(
                lambda x: product(matrix, x),
                *(still, newest.T @ newest, loadings, offset, params.sigma2, newest),
            )

        offsets = jnp.broadcast_to(params.mean, (len(time), len(params.mean)))
        offsets += regression_effects(params.beta, exog)
        start = state_covariance(params.ar, newest @ newest.T)
        return Chain(at, offsets, still, start, matrix[:, :0])
