"""The future as seen from one state: paths, variances and tails."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from tsjax.data.arguments import Levels, check_levels, positive_int
from tsjax.models.base import step_keys
from tsjax.models.garch.arma import Arma
from tsjax.models.garch.recursions import Recursion
from tsjax.models.garch.table import typical_size
from tsjax.models.predictions import Forecast

PATHS = 2000
_LONG = 2048


class Outlook(NamedTuple):
    """Everything that is known about the next h steps."""

    recursion: Recursion
    state: Array
    intercepts: Array
    arma: Arma
    mean: Array
    gains: Array
    spreads: Array

    def path(self, shocks: Array) -> Array:
        """The values (h,) that follow from the standardised innovations `shocks`."""

        def step(states: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[Any, Array]:
            (state, error), (z, intercept, gain, spread) = states, row
            state, level = self.recursion.respond(state, intercept, z)
            residual = jnp.sqrt(self.recursion.variance(level)) * z
            return (state, self.arma.transition(error) + gain * residual), error[
                0
            ] + spread * residual

        start = (self.state, jnp.zeros_like(self.arma.ar))
        rows = (shocks, self.intercepts, self.gains, self.spreads)
        return self.mean + lax.scan(step, start, rows)[1]

    def _simulate(
        self,
        key: Array | None,
        paths: int,
        summarise: Callable[[Array, Array, Array], Any],
        cumulative: bool = False,
    ) -> Any:
        """`summarise(levels, centers, scales)` of all paths, stacked over the steps.

        Given a path so far, the next forecast error, or sum of errors, is center + scale * z.
        """
        paths = positive_int(paths, "paths", 2)
        shock = self.recursion.shock
        table = shock.table(self.state)

        def step(states: tuple[Array, Array, Array], row: tuple[Array, ...]) -> tuple[Any, Any]:
            (state, error, total), (key, intercept, gain, spread) = states, row
            z = shock.sample(key, (paths,), table)
            state, levels = jax.vmap(self.recursion.respond, (1, None, 0), (1, 0))(
                state, intercept, z
            )
            deviations = jnp.sqrt(self.recursion.variance(levels))
            centers, scales = total + error[0], spread * deviations
            error = self.arma.transition(error) + jnp.outer(gain, deviations * z)
            total = centers + scales * z if cumulative else total
            return (state, error, total), summarise(levels, _centered(centers, scales), scales)

        zeros = jnp.zeros(paths, self.state.dtype)
        start = (self.state[:, None] + zeros[None], jnp.outer(self.arma.ar, zeros), zeros)
        rows = (step_keys(key, len(self.mean)), self.intercepts, self.gains, self.spreads)
        return lax.scan(step, start, rows)[1]

    def simulated_variances(self, key: Array | None, paths: int) -> Array:
        """The innovations' variances (h,), as means over simulated paths."""
        variance = self.recursion.variance
        return self._simulate(key, paths, lambda levels, *_: variance(levels).mean())

    def analytic_variances(self) -> Array | None:
        """The innovations' variances (h,), if there is a formula."""
        return self.recursion.mean_variances(self.state, self.intercepts)

    def variances(self, key: Array | None, paths: int) -> Array:
        """The innovations' variances (h,): by formula if there is one, else by simulation."""
        positive_int(paths, "paths", 2)
        exact = self.analytic_variances()
        if exact is not None:
            return exact
        # The mean level is known, so only the effect of its spread has to be simulated.
        variance = self.recursion.variance
        ratios = self._simulate(key, paths, lambda x, *_: variance(x / x.mean()).mean())
        return variance(self.recursion.mean_levels(self.state, self.intercepts)) * ratios

    def error_variances(self, variances: Array) -> Array:
        """The variances of the forecast errors, from those of the innovations."""

        def step(cov: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
            gain, variance = row
            return self.arma.carry(cov) + variance * jnp.outer(gain, gain), cov[0, 0]

        past = lax.scan(step, self.arma.at_rest().cov, (self.gains, variances))[1]
        return past + self.spreads**2 * variances

    def forecast(self, level: Levels, key: Array | None, paths: int) -> Forecast:
        """Means, error variances and central intervals."""
        levels = check_levels(level)
        tails = [0.5 + side * one / 200 for side in (-1, 1) for one in levels]
        bounds = list(self.lower_tails(tails, key, paths)[0].T) if levels else []
        lower = dict(zip(levels, bounds[: len(levels)], strict=True))
        upper = dict(zip(levels, bounds[len(levels) :], strict=True))
        return Forecast(self.mean, self.error_variances(self.variances(key, paths)), lower, upper)

    def lower_tails(
        self, probabilities: list[float], key: Array | None, paths: int, cumulative: bool = False
    ) -> tuple[Array, Array]:
        """Quantiles of each step's value, or of the sum so far, and the means below them: (h, n).

        The first step is exact. Later ones simulate the paths before the step, and integrate
        over its own innovation, which needs far fewer paths than sorting outcomes would.
        """
        positive_int(paths, "paths", 2)
        shock, tails = self.recursion.shock, jnp.array(probabilities, self.state.dtype)
        scale = self.spreads[0] * jnp.sqrt(
            self.recursion.variance(self.intercepts[0] + self.state[0])
        )
        found = scale * jnp.stack(jax.vmap(shock.lower_tail)(tails))[None]
        if len(self.mean) > 1:
            mixture = jax.vmap(shock.table(tails).mixture_lower_tail, (0, None, None))
            later = self._simulate(
                key, paths, lambda _, *parts: jnp.stack(mixture(tails, *parts)), cumulative
            )
            found = jnp.concatenate([found, later[1:]])
        mean = (jnp.cumsum(self.mean) if cumulative else self.mean)[:, None]
        return mean + found[:, 0], mean + found[:, 1] / tails[None]


def _centered(centers: Array, scales: Array) -> Array:
    """`centers` without their mean, which is sampling noise, unless a few wild paths made it."""
    mean, noise = centers.mean(), typical_size(centers, scales) / len(centers) ** 0.5
    return centers - jnp.where(jnp.abs(mean) < 6 * noise, mean, 0)


def long_run_variance(recursion: Recursion, intercept: Array) -> Array:
    """The limit of the variance forecasts: by formula if there is one, else by simulation."""
    exact = recursion.long_run_variance(intercept)
    if exact is not None:
        return exact
    arma, ones = (
        Arma.padded(recursion.beta[:0], recursion.beta[:0]),
        jnp.ones(_LONG, intercept.dtype),
    )
    state, level = recursion.steady(intercept)
    outlook = Outlook(recursion, state, intercept * ones, arma, ones, 0 * ones[:, None], ones)
    means = outlook._simulate(
        None, 512, lambda x, *_: jnp.stack([x.mean(), recursion.variance(x).mean()])
    )[_LONG // 4 :].mean(0)
    ratio = means[1] / recursion.variance(means[0])
    return jnp.where(jnp.isinf(level), level, recursion.variance(level) * ratio)
