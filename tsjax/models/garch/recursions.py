"""The variance equations, with their parameters filled in.

Each follows a *level* (the variance, a power of it, or its logarithm):

    level[t] = intercept[t] + sum(news[t - i][i]) + sum(beta[j] level[t - j])

The state, (max(p, q),), holds what the past has contributed to each of the next levels.
"""

import abc
import dataclasses
import functools
import math
import operator
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from tsjax.models.garch.innovations import Innovation, absolute_power, log_limit
from tsjax.numerics.polynomials import psi_weights, resize

NORMAL_MEAN_SIZE = math.sqrt(2 / math.pi)

# Under a t, E exp(c |z|) is infinite, and so is every EGARCH variance beyond the first step.
# Shocks are capped at this tail probability instead.
_CAPPED_TAIL = 1e-4
_SUMMED_LAGS = 256
_NO_REVERSION = 1e-5  # an estimate at the bound of its persistence is nearer to 1 than this


class Recursion(eqx.Module):
    """A variance equation."""

    alpha: eqx.AbstractVar[Array]
    gamma: eqx.AbstractVar[Array | None]
    beta: eqx.AbstractVar[Array]
    shock: eqx.AbstractVar[Innovation]
    has_corner: ClassVar[bool] = False  # whether the news may have one at a residual of 0

    @abc.abstractmethod
    def variance(self, level: Array) -> Array:
        """The variance at `level`."""

    @abc.abstractmethod
    def level(self, variance: Array) -> Array:
        """The inverse of `variance`."""

    @abc.abstractmethod
    def news(self, residual: Array, level: Array) -> Array:
        """What one residual adds to each of the next p levels."""

    @abc.abstractmethod
    def presample_news(self, level: Array) -> Array:
        """`news` before the sample, as the `arch` package has it."""

    @abc.abstractmethod
    def mean_news(self) -> tuple[Array, Array]:
        """The expectation of `news` is slope * level + offset: these two, each (p,)."""

    def persistence(self) -> Array:
        """The sum of the autoregressive weights of the expected level."""
        return self.mean_news()[0].sum() + self.beta.sum()

    def news_or_mean(
        self,
        residual: Array,
        level: Array,
        seen: Array | bool | None,
        expected: tuple[Array, Array] | None,
    ) -> Array:
        """`news`, or where it is not `seen` its expectation, from `expected = mean_news()`."""
        news = self.news(residual, level)
        if seen is None or expected is None:
            return news
        return jnp.where(seen, news, expected[0] * level + expected[1])

    def log_densities(self, levels: Array, residuals: Array, counted: Array) -> Array:
        """The log density of each residual at its level, or 0 where it is not `counted`."""
        return jnp.where(counted, self.log_density(jnp.where(counted, levels, 1), residuals), 0)

    def log_density(self, level: Array, residual: Array) -> Array:
        """The log density of a residual at its level."""
        logs = self.log_variance(level)
        return self.shock.log_density(residual * jnp.exp(-0.5 * logs)) - 0.5 * logs

    def log_variance(self, level: Array) -> Array:
        """The logarithm of `variance`."""
        return jnp.log(self.variance(level))

    def start(self, presample: Array) -> Array:
        """The state when the sample starts, after a past with the variance `presample`."""
        level = self.level(presample)
        return self.constant_state(self.presample_news(level), level)

    def advance(self, state: Array, news: Array, level: Array) -> Array:
        """The state one step later."""
        size = len(state)
        return resize(state[1:], size) + resize(news, size) + resize(self.beta, size) * level

    def advance_by_lag(
        self,
        state: tuple[Array, ...],
        residual: Array,
        level: Array,
        seen: Array | bool,
        expected: tuple[Array, Array] | None,
    ) -> tuple[Array, ...]:
        """`advance` by `news_or_mean`, for a state of scalars, which suit a kernel better."""

        def entry(lag: int) -> Array:
            terms = [*state[lag + 1 : lag + 2], *(x * level for x in self.beta[lag : lag + 1])]
            if lag < len(self.alpha):
                weights = (self.alpha, self.gamma, expected)
                alpha, gamma, own = jax.tree.map(operator.itemgetter(lag), weights)
                single = dataclasses.replace(self, alpha=alpha, gamma=gamma)
                terms.append(single.news_or_mean(residual, level, seen, own))
            return functools.reduce(operator.add, terms)

        return tuple(map(entry, range(len(state))))

    def for_search(self) -> "Recursion":
        """This equation without its guards against overflow: a search rejects such points."""
        return self

    def constant_state(self, news: Array, level: Array) -> Array:
        """The state after a long past with the same `news` and `level`."""
        size = max(len(news), len(self.beta))
        return jnp.cumsum((resize(news, size) + resize(self.beta, size) * level)[::-1])[::-1]

    def steady(self, intercept: Array, slowest: float = 0.0) -> tuple[Array, Array]:
        """The state and the level at their long-run means, if they revert at all.

        If not, `slowest` stands in for 1 - persistence.
        """
        slope, offset = self.mean_news()
        rate = 1 - self.persistence()
        level = (intercept + offset.sum()) / jnp.where(rate > _NO_REVERSION, rate, slowest)
        return self.constant_state(slope * level + offset, level), level

    def filter(
        self,
        residuals: Array,
        intercepts: Array,
        presample: Array,
        started: Array,
        seen: Array | None,
    ) -> tuple[Array, Array]:
        """The last state and the levels (T,). Where not `seen`, news takes its expectation."""
        expected = None if seen is None else self.mean_news()

        def step(
            state: Array, row: tuple[Array, Array, Array, Array | None]
        ) -> tuple[Array, Array]:
            residual, intercept, started, seen = row
            level = intercept + state[0]
            news = self.news_or_mean(residual, level, seen, expected)
            return jnp.where(started, self.advance(state, news, level), state), level

        return lax.scan(step, self.start(presample), (residuals, intercepts, started, seen))

    def respond(self, state: Array, intercept: Array, z: Array) -> tuple[Array, Array]:
        """The next state if the standardised innovation is `z`, and the level that scales it."""
        level = intercept + state[0]
        news = self.news(jnp.sqrt(self.variance(level)) * z, level)
        return self.advance(state, news, level), level

    def mean_levels(self, state: Array, intercepts: Array) -> Array:
        """The expected levels of the next h steps."""
        slope, offset = self.mean_news()

        def step(state: Array, intercept: Array) -> tuple[Array, Array]:
            level = intercept + state[0]
            return self.advance(state, slope * level + offset, level), level

        return lax.scan(step, state, intercepts)[1]

    def mean_variances(self, state: Array, intercepts: Array) -> Array | None:
        """The expected variances of the next h steps, if there is a formula."""
        del state, intercepts

    def long_run_variance(self, intercept: Array) -> Array | None:
        """The limit of `mean_variances`, if there is a formula."""
        del intercept


class Quadratic(Recursion):
    """GARCH, and with `gamma` GJR-GARCH."""

    alpha: Array
    gamma: Array | None
    beta: Array
    shock: Innovation

    def variance(self, level: Array) -> Array:
        return level

    def level(self, variance: Array) -> Array:
        return variance

    def _weights(self, share_negative: Array | float) -> Array:
        return self.alpha if self.gamma is None else self.alpha + share_negative * self.gamma

    def news(self, residual: Array, level: Array) -> Array:
        del level
        if self.gamma is None:
            return self.alpha * residual**2
        return jnp.where(residual < 0, self._weights(1.0), self.alpha) * residual**2

    def log_density(self, level: Array, residual: Array) -> Array:
        return self.shock.scaled_log_density(residual, level) - jnp.log(level) / 2

    def presample_news(self, level: Array) -> Array:
        return self._weights(0.5) * level

    def mean_news(self) -> tuple[Array, Array]:
        slope = self.alpha if self.gamma is None else self._weights(self.shock.variance_shares()[0])
        return slope, jnp.zeros_like(slope)

    def mean_variances(self, state: Array, intercepts: Array) -> Array:
        return self.mean_levels(state, intercepts)

    def long_run_variance(self, intercept: Array) -> Array:
        return self.steady(intercept)[1]


class Power(Recursion):
    """APARCH."""

    alpha: Array
    gamma: Array
    beta: Array
    delta: Array
    shock: Innovation
    has_corner: ClassVar[bool] = True

    def variance(self, level: Array) -> Array:
        return level ** (2 / self.delta)

    def log_variance(self, level: Array) -> Array:
        return 2 / self.delta * jnp.log(level)

    def level(self, variance: Array) -> Array:
        return variance ** (self.delta / 2)

    def news(self, residual: Array, level: Array) -> Array:
        del level
        falls, rises = (
            self.alpha * absolute_power(1 + x, self.delta) for x in (self.gamma, -self.gamma)
        )
        return jnp.where(residual < 0, falls, rises) * absolute_power(residual, self.delta)

    def presample_news(self, level: Array) -> Array:
        return self.alpha * level

    def mean_news(self) -> tuple[Array, Array]:
        slope = self.alpha * power_moment(self.gamma, self.delta, self.shock)
        return slope, jnp.zeros_like(slope)


def power_moment(gamma: Array, delta: Array, shock: Innovation) -> Array:
    """E(|z| - gamma z) ** delta."""
    below, above = shock.half_moments(delta)
    return below * absolute_power(1 + gamma, delta) + above * absolute_power(1 - gamma, delta)


class Logarithmic(Recursion):
    """EGARCH."""

    alpha: Array
    gamma: Array
    beta: Array
    shock: Innovation
    capped: bool = eqx.field(static=True, default=True)
    has_corner: ClassVar[bool] = True

    def for_search(self) -> Recursion:
        return dataclasses.replace(self, capped=False)

    def variance(self, level: Array) -> Array:
        return jnp.exp(self.log_variance(level))

    def log_variance(self, level: Array) -> Array:
        if not self.capped:
            return level
        limit = log_limit(level)
        return jnp.where(level > limit, limit, jnp.where(level < -limit, -limit, level))

    def level(self, variance: Array) -> Array:
        return jnp.log(variance)

    def news(self, residual: Array, level: Array) -> Array:
        z = residual * jnp.exp(-0.5 * self.log_variance(level))
        slope = jnp.where(residual < 0, self.gamma - self.alpha, self.gamma + self.alpha)
        return slope * z - NORMAL_MEAN_SIZE * self.alpha

    def presample_news(self, level: Array) -> Array:
        return jnp.zeros_like(self.alpha, level.dtype)

    def _mean_size(self) -> Array:
        return 2 * self.shock.half_moments(jnp.ones((), self.alpha.dtype))[0]

    def mean_news(self) -> tuple[Array, Array]:
        return jnp.zeros_like(self.alpha), self.alpha * (self._mean_size() - NORMAL_MEAN_SIZE)

    def _responses(self, count: int) -> Array:
        """(count, 2): the effects of |z| and of z on the level 1 .. count steps later."""
        weights = jnp.stack([self.alpha, self.gamma], 1)
        decay = psi_weights(self.beta, self.beta[:0], count)
        lagged = [resize(jnp.pad(decay, (lag, 0)), count) for lag in range(len(weights))]
        return jnp.stack(lagged, 1) @ weights

    def _convexity(self, responses: Array) -> Array:
        """log E exp(x) - E x, for x = a |z| + b z and each row (a, b) of `responses`."""
        table = self.shock.table(responses)
        tail = _CAPPED_TAIL if self.shock.heavy_tailed else 100 * jnp.finfo(responses.dtype).eps
        low, high = table.quantile(jnp.array([tail, 1 - tail], responses.dtype))
        z = jnp.clip(table.points, low, high)
        size, sign = jnp.abs(z) - jnp.abs(z) @ table.mass, z - z @ table.mass

        def one(response: Array) -> Array:
            exponent = jnp.minimum(response[0] * size + response[1] * sign, log_limit(z))
            return jnp.log1p((jnp.expm1(exponent) * table.mass).sum())

        return lax.map(one, responses)

    def mean_variances(self, state: Array, intercepts: Array) -> Array:
        gains = jnp.cumsum(self._convexity(self._responses(len(intercepts))))
        return self.variance(self.mean_levels(state, intercepts) + jnp.pad(gains[:-1], (1, 0)))

    def long_run_variance(self, intercept: Array) -> Array:
        responses = self._responses(_SUMMED_LAGS + 1)
        gains = self._convexity(responses[:-1])
        # Far out, responses fall geometrically, and their terms add up to an integral.
        before, last = jnp.abs(responses[-2:]).sum(1)
        lasting = last > 1e-8
        rate = jnp.log(jnp.where(lasting, before, 2) / jnp.where(lasting, last, 1))
        shares = (jnp.arange(32, dtype=rate.dtype) + 0.5) / 32
        far = self._convexity(jnp.outer(shares * jnp.exp(rate / 2), responses[-1])) / shares
        rest = jnp.where(lasting, far.mean() / jnp.abs(rate), 0)
        return jnp.exp(self.steady(intercept)[1] + gains.sum() + rest)
