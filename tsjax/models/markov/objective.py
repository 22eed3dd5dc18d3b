"""The search for a Markov-switching model's maximum likelihood."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from tsjax.models.markov.domain import VARIANCE_FLOOR
from tsjax.models.markov.filters import Hamilton, Kim, has_started, regression, step
from tsjax.models.markov.kernel import hamilton_loglik
from tsjax.models.markov.one_lag import MOST_REGIMES, one_lag_loglik
from tsjax.models.markov.parameterization import at_floor, ties, unordered
from tsjax.models.markov.params import MarkovSwitchingParams, by_regime, relabelled
from tsjax.models.markov.starts import SPREADS, all_starts, linear_fit
from tsjax.models.objective import Handicap, Objective, Prepared, free_at, prepare_from
from tsjax.models.sample import Sample
from tsjax.numerics.gaps import branch_on_gaps, known_gaps, observed_mean, split_missing
from tsjax.numerics.polynomials import pad_rows
from tsjax.numerics.steps import summed_scan
from tsjax.numerics.trees import flatten

# What a regime that sits on a few close values can gain in log-likelihood by chance.
_SPURIOUS_GAIN = 10
_CACHE_LINE = 8  # in doubles


class _Split(NamedTuple):
    """A series as the filters read it."""

    values: Array  # 0 at gaps
    seen: Array
    first: Array  # the first row that counts


class _Data(NamedTuple):
    """One series for a plain search."""

    prepared: Prepared
    split: _Split
    centre: Array | None  # what was taken off the regressors


class MarkovObjective(Objective):
    """Several starts on a lane kernel. A plain search numbers the regimes only at its end."""

    lanes_last = True

    def loglik(
        self, params: MarkovSwitchingParams, y: Array, exog: Array | None, weights: Array | None, /
    ) -> Array:
        return self._loglik(params, self._split(y), exog, weights)

    def _split(self, y: Array) -> _Split:
        values, seen = split_missing(y)
        return _Split(values, seen, (~has_started(seen, self.model.order)[:-1]).sum())

    def _loglik(
        self, params: MarkovSwitchingParams, split: _Split, exog: Array | None, weights: Any
    ) -> Array:
        values, seen, first = split

        def by_hamilton(seen: Array | None) -> Array:
            series = values[:, None] - regression(params, exog, values)
            return hamilton_loglik(Hamilton(params), series, first, seen, weights)

        def by_kim() -> Array:
            method = Kim(params)

            def advance(state: Any, row: Any) -> tuple[Any, Array]:
                state, _, _, term = step(method, state, *row[:2])
                return state, term if weights is None else row[2] * term

            rows = method.rows(values, exog)
            if method.order == 1 and method.regimes <= MOST_REGIMES:
                return one_lag_loglik(method, rows, first, seen, weights)
            return summed_scan(advance, method.start(rows, first), (rows, seen, weights), first)

        if not self.model.order:
            return by_hamilton(None if known_gaps.value is False else seen)
        return branch_on_gaps(jnp.where(seen, values, jnp.nan), by_kim, lambda: by_hamilton(None))

    def starts(self, y: Array, exog: Array | None, /) -> Sequence[MarkovSwitchingParams]:
        return all_starts(self.model, linear_fit(y, exog, self.model.order))

    def settled(self, point: Array, attempt: Array, data: _Data, /) -> Array:
        params = unordered(free_at(point, data.prepared))
        return self.suffices(params, attempt, data.prepared.nobs)

    def suffices(self, params: MarkovSwitchingParams, attempt: Array, nobs: Array, /) -> Array:
        """A better optimum was rare where the regimes last, and rarer if they recur and differ."""
        model = self.model
        if model.switching_ar or model.switching_exog or not model.order:
            return jnp.array(False)  # these have more optima
        if model.regimes == 2:
            enough = jnp.where(_are_clear(params, nobs), 3, len(SPREADS))
        else:
            enough = jnp.where(params.transition.diagonal().min() > 0.7, 6, 2 * len(SPREADS))
        return (attempt + 1 >= enough) & ~at_floor(params.sigma2).any() & ~ties(params).any()

    def step_sizes(self, params: MarkovSwitchingParams, y: Array, exog: Array | None, /) -> Array:
        sigma2 = jnp.maximum(jnp.exp(jnp.log(params.sigma2).mean()), VARIANCE_FLOOR)
        damping = jnp.maximum(1 - by_regime(params, "ar").sum(1).mean(), 0.1)
        deviation = jnp.sqrt(sigma2)
        beta = None if exog is None else deviation
        sizes = dataclasses.replace(
            params, transition=1.2, mean=deviation / damping, sigma2=2.0, ar=0.7, beta=beta
        )
        shapes = dataclasses.replace(params, transition=params.transition[:, 1:])
        sizes = jax.tree.map(lambda size, x: jnp.full(x.shape, size, y.dtype), sizes, shapes)
        return jax.lax.stop_gradient(self.model.regimes**0.5 * flatten(sizes)[0])

    def footprint(self, gaps: bool | None, /) -> int:
        order, regimes = self.model.order, self.model.regimes
        moments = 1 if gaps is False else 1 + order + order**2
        return 16 + 4 * regimes ** (max(order, 1) + 1) * moments

    def prepare(self, sample: Sample, /) -> tuple[_Data, Array]:
        model, (y, exog), centre = self.model, sample[:2], None
        if exog is not None and (model.switching_mean or not model.switching_exog):
            # Centred regressors are searched faster, and the means can take up the difference.
            centre = observed_mean(jnp.where(jnp.isnan(y)[:, None], jnp.nan, exog))
            exog = exog - centre[None]
        prepared, points = prepare_from(self, self.starts(y, exog), y, exog)
        # Series whose lengths are a power of two evict each other from the cache as they are read.
        y = pad_rows(y, _CACHE_LINE, 0, jnp.nan)
        exog = None if exog is None else pad_rows(exog, _CACHE_LINE, 0)
        return _Data(prepared._replace(y=y[:0], exog=exog), self._split(y), centre), points

    def evaluate(self, point: Array, data: _Data, /) -> tuple[Array, Any]:
        prepared = data.prepared
        params = unordered(free_at(point, prepared))
        loglik = self._loglik(params, data.split, prepared.exog, None)
        return -loglik / prepared.nobs, self.handicap(params, prepared.nobs)

    def handicap(self, params: MarkovSwitchingParams, nobs: Array, /) -> Handicap:
        return Handicap(at_floor(params.sigma2).any() * _SPURIOUS_GAIN / nobs)

    def params_at(self, point: Array, data: _Data, /) -> MarkovSwitchingParams:
        params, centre = unordered(free_at(point, data.prepared)), data.centre
        if centre is not None and params.beta is not None:
            params = dataclasses.replace(params, mean=params.mean - params.beta @ centre)
        return relabelled(params)


def _are_clear(params: MarkovSwitchingParams, nobs: Array) -> Array:
    """Whether two regimes last, recur, and lie well apart by Bhattacharyya's distance."""
    leaving = jnp.stack([params.transition[0, 1], params.transition[1, 0]])
    rarer = nobs * leaving.min() / leaving.sum()  # the time spent in the rarer regime
    variances = jnp.broadcast_to(params.sigma2, (2,))
    distance = jnp.ptp(by_regime(params, "mean")) ** 2 / (4 * variances.sum())
    distance += 0.5 * jnp.log(variances.mean() / jnp.sqrt(variances.prod()))
    return (leaving.max() < 0.2) & (rarer * leaving.max() > 4) & (rarer * distance > 12)
