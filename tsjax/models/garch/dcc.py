"""Engle's (2002) dynamic conditional correlation, on top of the univariate models."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from tsjax.data.arguments import Levels
from tsjax.models.garch.correlation import log_density, normalize
from tsjax.models.garch.dcc_estimation import EstimableDCC, dynamics
from tsjax.models.garch.filtering import State, look_ahead, run
from tsjax.models.garch.model import BURN_IN
from tsjax.models.garch.outlook import PATHS, Outlook
from tsjax.models.garch.params import DCCParams
from tsjax.models.pure import on_fit, pure
from tsjax.models.results import Filtered, Forecast
from tsjax.numerics.gaps import branch_on_gaps


class DCCState(NamedTuple):
    """Each series' own state, stacked, and that of the correlations."""

    margins: State
    correlation: Array


class _Pass(NamedTuple):
    """Arrays (T, k), the correlations (T, k, k), and the last state."""

    predictions: Array
    variances: Array
    z: Array
    correlations: Array
    state: DCCState


class DCC(EstimableDCC):
    """k series, each with its own GARCH, whose standardised residuals z have correlations R[t].

    Q[t] = (1 - sum(alpha) - sum(beta)) correlation + sum(alpha[i] z z'[t-i]) + sum(beta[j] Q[t-j]),
    and R[t] is Q[t] scaled to a unit diagonal. All parameters are estimated jointly.

    Args:
        margin: the model of each series: a `GARCH` (the default), `GJRGARCH`, `EGARCH` or `APARCH`.
        p: the number of terms `alpha`.
        q: the number of terms `beta`.
        dist: "normal", or "t" for a multivariate t, whose one `nu` all the series share.
    """

    def _run(self, params: DCCParams, y: Array, exog: Array | None) -> _Pass:
        passes = self._each(params, lambda model, own, column: run(model, own, column, exog), y)
        mean, counted = passes.mean, self._counted(y)
        z = mean.innovations.T / jnp.sqrt(jnp.where(counted, passes.variances.T, 1))
        state, correlations = branch_on_gaps(
            y,
            lambda: dynamics(params).filter(z, counted, True),
            lambda: dynamics(params).filter(z, counted, False),
        )
        variances = (passes.variances * mean.inflation).T
        return _Pass(mean.predictions.T, variances, z, correlations, DCCState(passes.state, state))

    def _started(self, y: Array) -> Array:
        return jax.vmap(self.margin._mean_equation().started, 1, 1)(y)

    @pure
    def loglik_terms(self, params: DCCParams, y: Array, *, exog: Array | None = None) -> Array:
        """The log density of each row's observed entries given the rows before it, (T,)."""
        found, counted = self._run(params, y, exog), self._counted(y)
        joint = jax.vmap(log_density, (0, 0, 0, None))(
            found.correlations, found.z, counted, params.nu
        )
        return joint - jnp.log(jnp.where(counted, found.variances, 1)).sum(1) / 2

    @pure
    def filter(self, params: DCCParams, y: Array, *, exog: Array | None = None) -> Filtered:
        """One-step means, conditional variances and residuals, each (T, k), and the last state."""
        found, started = self._run(params, y, exog), self._started(y)
        mean = jnp.where(started, found.predictions, jnp.nan)
        return Filtered(mean, jnp.where(started, found.variances, jnp.nan), y - mean, found.state)

    @on_fit
    @pure
    def volatility(self, params: DCCParams, y: Array, *, exog: Array | None = None) -> Array:
        """Each series' conditional standard deviation, (T, k)."""
        return self._each(
            params, lambda model, own, one: model.volatility(own, one, exog=exog), y
        ).T

    @on_fit
    @pure
    def correlations(self, params: DCCParams, y: Array, *, exog: Array | None = None) -> Array:
        """The conditional correlation matrices R, (T, k, k); NaN before the start."""
        started = self._started(y).any(1)[:, None, None]
        return jnp.where(started, self._run(params, y, exog).correlations, jnp.nan)

    @on_fit
    @pure
    def covariances(self, params: DCCParams, y: Array, *, exog: Array | None = None) -> Array:
        """The conditional covariance matrices, (T, k, k); NaN before a series' start."""
        found = self._run(params, y, exog)
        deviations = jnp.where(self._started(y), jnp.sqrt(found.variances), jnp.nan)
        return _scale(found.correlations, deviations)

    def _outlooks(self, params: DCCParams, state: State, h: int, exog: Array | None) -> Outlook:
        model, margins = self._margins(params)
        return jax.vmap(lambda own, one: look_ahead(model, own, one, h, exog))(margins, state)

    @pure
    def forecast(
        self,
        params: DCCParams,
        y: Array,
        h: int,
        *,
        level: Levels = (80, 95),
        exog: Array | None = None,
        key: Array | None = None,
        paths: int = PATHS,
    ) -> Forecast:
        """Each series' own forecasts, (h, k), with the errors' `covariance`, (h, k, k).

        The first covariance is exact. Later ones join each series' variance forecast with
        correlations for which z z' is replaced by its own step's R.
        """
        state = self._run(params, y, exog).state
        outlooks = self._outlooks(params, state.margins, h, exog)
        own = jax.vmap(lambda one: one.forecast(level, key, paths), out_axes=1)(outlooks)
        correlations = dynamics(params).forecast(state.correlation, h)
        if self.margin._mean_equation().arma_size:
            deviations = jnp.sqrt(jax.vmap(lambda one: one.variances(key, paths))(outlooks)).T
            errors = _error_covariances(outlooks, _scale(correlations, deviations))
            correlations = jax.vmap(normalize)(errors)
        covariance = _scale(correlations, jnp.sqrt(own.variance))
        return Forecast(own.mean, own.variance, own.lower, own.upper, covariance)

    @pure
    def extend(
        self, params: DCCParams, y: Array, shocks: Array, *, exog: Array | None = None
    ) -> Array:
        """The rows (h, k) that follow `y`; each R's Cholesky factor correlates the `shocks`."""
        state = self._run(params, y, exog).state
        z = dynamics(params).correlate(state.correlation, shocks)
        outlooks = self._outlooks(params, state.margins, len(shocks), exog)
        return jax.vmap(Outlook.path, (0, 1), 1)(outlooks, z)

    @pure
    def simulate(
        self, params: DCCParams, key: Array, n: int, *, exog: Array | None = None
    ) -> Array:
        """A sample path (n, k), after a burn-in from the long-run levels."""
        like = jnp.zeros((BURN_IN + n, len(params.correlation)), params.correlation.dtype)
        shocks = self._draw_shocks(params, key, like)
        z = dynamics(params).correlate(dynamics(params).at_rest(), shocks)
        return self._each(params, lambda model, own, one: model._drive(own, one, exog), z).T

    def _draw_shocks(self, params: DCCParams, key: Array, like: Array, /) -> Array:
        normal_key, mixing_key = jax.random.split(key)
        shocks = jax.random.normal(normal_key, like.shape, like.dtype)
        if params.nu is None:
            return shocks
        mixing = jax.random.chisquare(mixing_key, params.nu, (len(shocks), 1), like.dtype)
        return shocks * jnp.sqrt((params.nu - 2) / mixing)


def _scale(correlations: Array, deviations: Array) -> Array:
    return correlations * deviations[:, :, None] * deviations[:, None]


def _error_covariances(outlooks: Outlook, innovations: Array) -> Array:
    """Covariances (h, k, k) of the ARMA forecast errors, from those of the innovations."""

    def transition(cov: Array) -> Array:
        moved = jax.vmap(lambda arma, rows: arma.transition(rows))(outlooks.arma, cov)
        return moved.transpose(2, 3, 0, 1)

    def step(cov: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        gains, innovation = row
        added = gains[:, :, None, None] * innovation[:, None, :, None] * gains[None, None]
        return transition(transition(cov)) + added, cov[:, 0, :, 0]

    start = jnp.zeros(2 * outlooks.arma.ar.shape, innovations.dtype)
    past = lax.scan(step, start, (outlooks.gains.swapaxes(0, 1), innovations))[1]
    return past + _scale(innovations, outlooks.spreads.T)
