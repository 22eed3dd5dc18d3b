"""Automatic exponential smoothing."""

import dataclasses
import itertools
from dataclasses import dataclass
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.data.arguments import Levels, check_period, one_of
from tsjax.fitting.estimator import Estimate, status_of
from tsjax.fitting.grouping import Group
from tsjax.fitting.pool import Optimum, Search
from tsjax.fitting.series import Series
from tsjax.models.pure import pure
from tsjax.models.results import Filtered, Forecast
from tsjax.models.smoothing import ETS, SmoothingParams, filtering, forecasting, problem
from tsjax.models.smoothing.base import clearly_positive, smoothing_units
from tsjax.models.smoothing.kernel import concentrated_objective
from tsjax.models.smoothing.params import Form, to_error_form
from tsjax.models.smoothing.recursion import path, smooth
from tsjax.models.smoothing.starts import Components
from tsjax.models.status import Status
from tsjax.models.units import Units, zero_if_noise
from tsjax.selection.candidates import CRITERIA, Selection, Trial, last_value, run_trials, score
from tsjax.selection.weight_priors import log_prior

_CODES = (("A", "M"), ("N", "A", "Ad"), ("N", "A", "M"))
# Simplest first, which settles ties. Additive errors with a multiplicative season are unstable,
# and multiplicative trends explode.
_STRUCTURES = np.array(
    [
        (error, trend, season)
        for season, trend, error in itertools.product(range(3), range(3), range(2))
        if error or season < 2
    ],
    np.int8,
)


class AutoETSParams(eqx.Module):
    """The outcome of `AutoETS` for one series.

    Attributes:
        estimates: As for `ETS`. Parts that the chosen model lacks are 0, and `phi` is then 1.
        structure: (3,), the error (A, M), trend (N, A, Ad) and season (N, A, M), counted from 0.
        tried: (candidates, 3), the structure of each candidate.
        scores: (candidates,), NaN for those that the series did not allow.
    """

    estimates: SmoothingParams
    structure: Any
    tried: Any
    scores: Any


def _form(structure: Array) -> Form:
    return Form(error=structure[0] == 1, trend=False, season=structure[2] == 2)


@dataclass(frozen=True)
class _PaddedETS:
    """A damped trend and perhaps a season, of which a row's structure switches parts off."""

    period: int
    seasonal: bool

    def prepare(self, series: Series) -> tuple[Units, Any, Array]:
        structure = series.extra
        form = _form(structure)
        units = smoothing_units(form, series.y)
        parts = Components(trend=True, damped=True, period=self.period if self.seasonal else 1)
        y = units.standardize(series.y, None)[0]
        data, starts = problem.prepare(form, parts, y, structure[1] > 0, structure[1] == 2)
        return units, (structure, data), starts

    def _params(self, point: Array, structure: Array, data: problem.Data) -> SmoothingParams:
        params = problem.classical_params(_form(structure), point, data)
        params = dataclasses.replace(
            params,
            beta=jnp.where(structure[1] > 0, params.beta, 0),
            initial_trend=jnp.where(structure[1] > 0, params.initial_trend, 0),
            phi=jnp.where(structure[1] == 2, params.phi, 1),
        )
        return to_error_form(params)

    def evaluate(self, point: Array, both: tuple[Array, problem.Data]) -> tuple[Array, Any]:
        structure, data = both
        params = self._params(point, structure, data)
        form = _form(structure)
        form = form if self.seasonal else form._replace(season=False)
        value, sigma2 = concentrated_objective(form, params, data.y, data.span, data.count)
        classical = problem.classical_params(_form(structure), point, data)
        prior = log_prior(classical, self.period, structure[1] > 0, structure[1] == 2)
        return value - prior / data.count, (value, sigma2)

    def settled(self, *_: Any) -> Array:
        return jnp.array(True)  # the priors remove the rival optima at the bounds

    def finish(self, units: Units, both: tuple[Array, problem.Data], optimum: Optimum) -> Trial:
        structure, data = both
        params = self._params(optimum.point, structure, data)
        value, sigma2 = optimum.aux
        params = dataclasses.replace(params, sigma2=zero_if_noise(sigma2))
        loglik = -data.count * (value + jnp.log(units.scale))
        loglik = jnp.where(jnp.isfinite(optimum.value), loglik, jnp.nan)
        status = status_of(jnp.isfinite(loglik), params.sigma2 == 0, optimum.converged, False)
        params = filtering.rescale(_form(structure), params, units)
        return Trial(params, loglik, data.count, None, status, optimum.steps)


class AutoETS(Selection):
    """The best `ETS` model for each series, by an information criterion.

    The candidates have an additive or multiplicative error, a trend that is absent, additive or
    damped, and a season that is absent, additive or, with multiplicative errors, multiplicative.
    Multiplicative parts are skipped unless a series is positive. Weak priors keep the smoothing
    weights off their bounds; candidates are scored by their likelihood alone. `fit.chosen()` and
    `fit.candidates()` report the outcome.

    Args:
        period: The length of a season; 1 for none.
        criterion: "aicc", "aic" or "bic".
    """

    period: int = eqx.field(static=True)
    criterion: str = eqx.field(static=True)
    _branches_on_gaps: ClassVar[bool] = False

    def __init__(self, period: int = 1, *, criterion: str = "aicc") -> None:
        self.period = check_period(period, seasonal=period != 1)
        self.criterion = one_of(criterion, "criterion", CRITERIA)

    @pure
    def loglik_terms(self, params: AutoETSParams, y: Array, *, exog: None = None) -> Array:
        """Those of the chosen model."""
        return filtering.loglik_terms(_form(params.structure), params.estimates, y)

    @pure
    def filter(self, params: AutoETSParams, y: Array, *, exog: None = None) -> Filtered:
        """That of the chosen model."""
        return filtering.one_step(_form(params.structure), params.estimates, y)

    @pure
    def forecast(
        self,
        params: AutoETSParams,
        y: Array,
        h: int,
        *,
        level: Levels = (80, 95),
        exog: None = None,
    ) -> Forecast:
        """That of the chosen model."""
        form = _form(params.structure)
        return forecasting.by_formula(form, params.estimates, y, h, level)

    @pure
    def extend(self, params: AutoETSParams, y: Array, shocks: Array, *, exog: None = None) -> Array:
        """That of the chosen model."""
        form, estimates = _form(params.structure), params.estimates
        return path(form, estimates, smooth(form, estimates, y)[2], len(y), shocks)

    @property
    def _structures(self) -> np.ndarray:
        return _STRUCTURES[(_STRUCTURES[:, 2] == 0) | (self.period > 1)]

    def _check_takes_exog(self) -> None:
        raise ValueError(f"{self} takes no regressors. For a regression, use AutoARIMA.")

    def _decode(self, structure: np.ndarray, /) -> ETS:
        name = "".join(codes[int(index)] for codes, index in zip(_CODES, structure, strict=True))
        return ETS(name, self.period if structure[2] else 1)

    def _template(self, _n_exog: int, /) -> AutoETSParams:
        zero: Any = np.zeros(())
        seasonal = self.period > 1
        estimates = SmoothingParams(
            *(zero, zero, zero if seasonal else None, zero),
            initial_level=zero,
            initial_trend=zero,
            initial_season=np.zeros(self.period) if seasonal else None,
            sigma2=zero,
        )
        tried = self._structures
        return AutoETSParams(estimates, tried[0], tried, np.zeros(len(tried)))

    def _choose(self, block: Series, group: Group, search: Search, /) -> Estimate:
        structures, count = self._structures, len(block.y)
        models = [self._decode(structure) for structure in structures]
        sizes = np.array([model._count_params(None) for model in models])
        needed = np.maximum([model._min_observations(1, 0) for model in models], sizes + 2)
        observed = (~np.isnan(block.y)).sum(1)
        allowed = observed[:, None] >= needed
        allowed &= clearly_positive(block.y)[:, None] | (structures[:, 0] == 0)

        # Each series has a slot for each candidate, so that the best is picked by one index.
        shape = (count, len(structures))
        template = self._template(0).estimates
        estimates = jax.tree.map(lambda leaf: np.zeros((*shape, *leaf.shape)), template)
        loglik, status, steps = np.full(shape, np.nan), np.zeros(shape, np.int8), np.zeros(shape)
        for seasonal in (False, True):
            where = np.nonzero(allowed & ((structures[:, 2] > 0) == seasonal))
            if len(where[0]):
                family = _PaddedETS(self.period, seasonal)
                trials = run_trials(family, search, block, group, where[0], structures[where[1]])
                loglik[where], status[where] = trials.loglik, trials.status
                steps[where] = trials.steps
                for name, leaf in vars(trials.params).items():
                    if leaf is not None:
                        getattr(estimates, name)[where] = leaf
        scores = score(self.criterion, loglik, sizes, observed[:, None])
        best = np.argmin(scores + 1e-6 * np.arange(len(structures)), axis=1)
        estimates, loglik, status = jax.tree.map(
            lambda leaf: leaf[np.arange(count), best], (estimates, loglik, status)
        )

        naive = np.isinf(scores).all(1)
        walks = last_value(block.y[naive])
        estimates.alpha[naive], estimates.phi[naive], loglik[naive] = 1, 1, walks.loglik
        estimates.initial_level[naive], estimates.sigma2[naive] = walks.first, walks.sigma2
        no_season = (self.period > 1) & ~allowed[:, structures[:, 2] > 0].any(1)
        status[naive | (no_season & (status != Status.NO_VARIANCE))] = Status.FALLBACK
        tried = np.broadcast_to(structures, (*shape, 3))
        params = AutoETSParams(
            estimates, structures[best], tried, np.where(allowed, scores, np.nan)
        )
        return Estimate(
            params, *map(np.asarray, (loglik, observed, sizes[best], status, steps.sum(1)))
        )
