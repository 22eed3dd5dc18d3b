"""Engle's (2002) dynamic conditional correlation, on top of the univariate models."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from tsjax.batching.status import Fault, Status
from tsjax.data.arguments import Levels, one_of, positive_int
from tsjax.models.base import Model
from tsjax.models.garch import domain
from tsjax.models.garch.correlation import (
    from_correlation,
    log_density,
    normalize,
    to_correlation,
)
from tsjax.models.garch.dcc_estimation import (
    DCCObjective,
    DCCParameterization,
    DCCReport,
    check_width,
    collinear_columns,
    dynamics,
    persistence_parts,
)
from tsjax.models.garch.equations import State
from tsjax.models.garch.filtering import look_ahead, run
from tsjax.models.garch.model import BURN_IN, AbstractGARCH
from tsjax.models.garch.outlook import PATHS, Outlook
from tsjax.models.garch.params import DCCParams, GARCHParams
from tsjax.models.garch.stale import degenerate_series
from tsjax.models.garch.variants import GARCH
from tsjax.models.methods import Gives, model_method, on_fit, on_fit_giving
from tsjax.models.objective import Objective
from tsjax.models.parameterization import Parameterization
from tsjax.models.predictions import Filtered, Forecast
from tsjax.models.report import Report
from tsjax.models.requirements import Requirements
from tsjax.numerics.constraints import OPEN, Squash
from tsjax.numerics.gaps import branch_on_gaps

# With more, the likelihood takes each row's density as it goes, and stores no correlations.
_FEW_COLUMNS = 12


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


class AbstractDCC(Model):
    """The equations of `DCC`, which adds the choice of how to estimate them."""

    margin: AbstractGARCH = eqx.field(static=True)
    p: int = eqx.field(static=True)
    q: int = eqx.field(static=True)
    dist: str = eqx.field(static=True)

    def __init__(
        self, margin: AbstractGARCH | None = None, *, p: int = 1, q: int = 1, dist: str = "normal"
    ) -> None:
        margin = GARCH() if margin is None else margin  # pyright: ignore[reportCallIssue]
        if not isinstance(margin, AbstractGARCH):
            raise ValueError(
                f"margin must be a GARCH model or one of its variants, not {margin!r}. "
                "Give DCC's own orders by name, as p= and q=."
            )
        if margin.dist != "normal":
            raise ValueError(
                "The series of a DCC share one distribution. Leave the margin's dist alone, and "
                "pass dist='normal' or 't' to DCC."
            )
        self.margin = margin
        self.p, self.q = positive_int(p, "p"), positive_int(q, "q", 0)
        self.dist = one_of(dist, "dist", ("normal", "t"))

    def _run(
        self,
        params: DCCParams,
        y: Array,
        exog: Array | None,
        show: Callable[..., Any] | None = None,
    ) -> _Pass:
        """Filter `y`. `show(R, z, counted)` of each row then takes the place of R."""
        passes = self._each(params, lambda model, own, column: run(model, own, column, exog), y)
        mean, counted = passes.mean, self._counted(y)
        z = mean.innovations.T / jnp.sqrt(jnp.where(counted, passes.variances.T, 1))
        state, correlations = branch_on_gaps(
            y,
            lambda: dynamics(params).filter(z, counted, True, show),
            lambda: dynamics(params).filter(z, counted, False, show),
        )
        variances = (passes.variances * mean.inflation).T
        return _Pass(mean.predictions.T, variances, z, correlations, DCCState(passes.state, state))

    def _started(self, y: Array) -> Array:
        return jax.vmap(self.margin._mean_equation().started, 1, 1)(y)

    @model_method
    def loglik_terms(self, params: DCCParams, y: Array, *, exog: Array | None = None) -> Array:
        """The log density of each row's observed entries given the rows before it, (T,)."""
        density, counted = functools.partial(log_density, nu=params.nu), self._counted(y)
        if y.shape[1] > _FEW_COLUMNS:
            found = self._run(params, y, exog, density)
            joint = found.correlations
        else:
            found = self._run(params, y, exog)
            joint = jax.vmap(density)(found.correlations, found.z, counted)
        return joint - jnp.log(jnp.where(counted, found.variances, 1)).sum(1) / 2

    @model_method
    def filter(self, params: DCCParams, y: Array, *, exog: Array | None = None) -> Filtered:
        """One-step means, conditional variances and residuals, each (T, k), and the last state."""
        found, started = self._run(params, y, exog), self._started(y)
        mean = jnp.where(started, found.predictions, jnp.nan)
        return Filtered(mean, jnp.where(started, found.variances, jnp.nan), y - mean, found.state)

    @on_fit
    @model_method
    def volatility(self, params: DCCParams, y: Array, *, exog: Array | None = None) -> Array:
        """Each series' conditional standard deviation, (T, k)."""
        return self._each(
            params, lambda model, own, one: model.volatility(own, one, exog=exog), y
        ).T

    @on_fit_giving(Gives.DYNAMICS)
    @model_method
    def correlations(self, params: DCCParams, y: Array, *, exog: Array | None = None) -> Array:
        """The conditional correlation matrices R, (T, k, k); NaN before the start."""
        started = self._started(y).any(1)[:, None, None]
        return jnp.where(started, self._run(params, y, exog).correlations, jnp.nan)

    @on_fit
    @model_method
    def covariances(self, params: DCCParams, y: Array, *, exog: Array | None = None) -> Array:
        """The conditional covariance matrices, (T, k, k); NaN before a series' start."""
        found = self._run(params, y, exog)
        deviations = jnp.where(self._started(y), jnp.sqrt(found.variances), jnp.nan)
        return _scale(found.correlations, deviations)

    def _outlooks(self, params: DCCParams, state: State, h: int, exog: Array | None) -> Outlook:
        model, margins = self._margins(params)
        return jax.vmap(lambda own, one: look_ahead(model, own, one, h, exog))(margins, state)

    @model_method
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

    @model_method
    def extend(
        self, params: DCCParams, y: Array, shocks: Array, *, exog: Array | None = None
    ) -> Array:
        """The rows (h, k) that follow `y`; each R's Cholesky factor correlates the `shocks`."""
        state = self._run(params, y, exog).state
        z = dynamics(params).correlate(state.correlation, shocks)
        outlooks = self._outlooks(params, state.margins, len(shocks), exog)
        return jax.vmap(Outlook.path, (0, 1), 1)(outlooks, z)

    @model_method
    def simulate(
        self, params: DCCParams, key: Array, n: int, *, exog: Array | None = None
    ) -> Array:
        """A sample path (n, k), after a burn-in from the long-run levels."""
        like = jnp.zeros((BURN_IN + n, len(params.correlation)), params.correlation.dtype)
        shocks = self.draw_shocks(params, key, like)
        z = dynamics(params).correlate(dynamics(params).at_rest(), shocks)
        return self._each(params, lambda model, own, one: model._drive(own, one, exog), z).T

    def draw_shocks(self, params: DCCParams, key: Array, like: Array, /) -> Array:
        """Uncorrelated standardised innovations, shaped as `like`."""
        normal_key, mixing_key = jax.random.split(key)
        shocks = jax.random.normal(normal_key, like.shape, like.dtype)
        if params.nu is None:
            return shocks
        mixing = jax.random.chisquare(mixing_key, params.nu, (len(shocks), 1), like.dtype)
        return shocks * jnp.sqrt((params.nu - 2) / mixing)

    @property
    def periods(self) -> tuple[float, ...]:
        return self.margin.periods

    @property
    def requirements(self) -> Requirements:
        return Requirements(
            ndim=2,
            min_observations=self._min_observations,
            faults=self._faults,
            design=self.margin._design,
            carries_regressors=self.margin.requirements.carries_regressors,
            counted=self._counted,
            pads=True,
            branches_on_gaps=True,
        )

    @property
    def parameterization(self) -> Parameterization:
        return DCCParameterization(self)

    @property
    def objective(self) -> Objective:
        return DCCObjective(self)

    @property
    def report(self) -> Report:
        return DCCReport(self)

    @property
    def _margin_model(self) -> AbstractGARCH:
        return dataclasses.replace(self.margin, dist=self.dist)

    def _margins(self, params: DCCParams) -> tuple[AbstractGARCH, GARCHParams]:
        """The model of one series by itself, and its parameters for each, with the shared `nu`."""
        nu = None if params.nu is None else jnp.full(len(params.correlation), params.nu)
        return self._margin_model, dataclasses.replace(params.margins, nu=nu)

    def _each(self, params: DCCParams, function: Callable[..., Any], columns: Array) -> Any:
        """`function(model, params, column)` for each series, stacked along a first axis."""
        model, margins = self._margins(params)
        return jax.vmap(lambda own, column: function(model, own, column), (0, 1))(margins, columns)

    @model_method
    def init(self, y: Array, *, exog: Array | None = None) -> DCCParams:
        """Starting parameters: each series' own, and the correlations of their residuals."""
        return DCCObjective(self).starts(y, exog)[0]

    def constrain(self, free: dict[str, Any]) -> DCCParams:
        """Valid parameters from a nested dict of arbitrary real numbers."""
        return self._constrain(free, OPEN)

    def unconstrain(self, params: DCCParams) -> dict[str, Any]:
        """The inverse of `constrain`; not finite for invalid parameters."""
        return self._unconstrain(params, OPEN)

    def _constrain(
        self, free: dict[str, Any], squash: Squash, held: DCCParams | None = None
    ) -> DCCParams:
        shared = {"nu": free["nu"]} if "nu" in free else {}
        margins = jax.vmap(
            lambda own, fixed: self._margin_model._constrain({**own, **shared}, squash, fixed)
        )(free["margins"], None if held is None else self._margins(held)[1])
        parts = domain.to_parts(
            free["parts"], squash, None if held is None else persistence_parts(held)
        )
        return DCCParams(
            dataclasses.replace(margins, nu=None),
            parts[: self.p],
            parts[self.p :],
            to_correlation(free["correlation"], len(margins.omega)),
            **domain.to_shape(self.dist, free, squash, held),
        )

    def _unconstrain(self, params: DCCParams, squash: Squash) -> dict[str, Any]:
        model, margins = self._margins(params)
        own = jax.vmap(lambda one: model._unconstrain(one, squash))(margins)
        return {
            "margins": {name: value for name, value in own.items() if name != "nu"},
            "parts": domain.from_parts(persistence_parts(params), squash),
            "correlation": from_correlation(params.correlation),
            **domain.from_shape(self.dist, params, squash),
        }

    def _counted(self, y: Array, /) -> Array:
        return jax.vmap(self.margin._counted, 1, 1)(y)

    def _min_observations(self, columns: int, n_exog: int, /) -> int:
        return self.margin._min_observations(1, n_exog) + 2 * columns + self.p + self.q

    def _faults(self, y: Any, exog: Any, /) -> Iterator[Fault]:
        check_width(y.shape[2])
        xp = y.__array_namespace__()
        needed = self.margin._min_observations(1, 0 if exog is None else exog.shape[2])
        short = (~xp.isnan(y)).sum(1) < needed
        message = f"{{column}} has fewer than the {needed} observed values needed. Drop it"
        yield Fault(Status.TOO_SHORT, short.any(1), message, short.argmax(1))
        yield from degenerate_series(y, self.dist == "t")
        for column in range(y.shape[2]):
            yield from self.margin._regressor_faults(y[:, :, column], exog)
        yield collinear_columns(y)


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
