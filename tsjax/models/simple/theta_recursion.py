"""The recursion of the Theta models of Fiorucci, Pellegrini, Louzada, Petropoulos and Koehler.

A prediction is simple smoothing of the series, plus `trend_weight` times what the same smoothing
misses of a straight line. All here is of the seasonally adjusted series less its first value, and
time counts from that value.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from tsjax.models.simple.theta import learn
from tsjax.numerics import vector_math
from tsjax.numerics.gaps import split_missing


class Line(NamedTuple):
    """The least-squares line through the values so far, as sums that do not lose digits."""

    count: Array
    mean_time: Array
    time_squares: Array
    mean: Array
    products: Array

    def including(self, time: Array, value: Array, weight: Array) -> "Line":
        """The line with one more value, which a `weight` of 0 leaves out."""
        count = self.count + weight
        share = weight / jnp.where(count > 0, count, 1)
        later, higher, lever = time - self.mean_time, value - self.mean, share * self.count
        return Line(
            count,
            self.mean_time + share * later,
            self.time_squares + lever * later**2,
            self.mean + share * higher,
            self.products + lever * later * higher,
        )

    def coefficients(self) -> tuple[Array, Array]:
        """The value at time 0, and the slope; the line through one value is flat."""
        slope = self.products / jnp.where(self.time_squares > 0, self.time_squares, 1)
        return self.mean - slope * self.mean_time, slope


class Smoother(NamedTuple):
    """Simple smoothing, and what it misses of a constant 1 and of a slope of 1."""

    level: Array
    uncertainty: Array  # the level's variance over sigma2, which gaps raise
    unlearnt: Array
    lag: Array

    def after(self, value: Array, gain: Array, uncertainty: Array) -> "Smoother":
        """The smoother one step on."""
        level, kept = self.level + gain * (value - self.level), 1 - gain
        return Smoother(level, uncertainty, kept * self.unlearnt, 1 + kept * self.lag)

    def missed(self, intercept: Array, slope: Array) -> Array:
        """By how much the smoothing of this line would fall short of its next value."""
        return self.unlearnt * intercept + self.lag * slope


class State(NamedTuple):
    """All that the past says of the next value, which is at `time`."""

    smoother: Smoother
    line: Line
    time: Array


def prediction(params: Any, state: State) -> Array:
    """The next value's mean."""
    intercept, slope = state.line.coefficients()
    dynamic = params.dynamic > 0
    line = jnp.where(dynamic, intercept, 0), jnp.where(dynamic, slope, params.slope)
    return state.smoother.level + params.trend_weight * state.smoother.missed(*line)


def observe(params: Any, state: State, value: Array, seen: Array) -> State:
    """The state after `value`, or after a gap."""
    smoother = state.smoother.after(value, *learn(params.alpha, state.smoother.uncertainty, seen))
    line = state.line.including(state.time, value, seen.astype(value.dtype))
    return State(smoother, line, state.time + 1)


def run(params: Any, z: Array, first_level: Array) -> tuple[State, tuple[Array, Array]]:
    """The last state, and the one-step means and variances over sigma2, each (T,)."""
    values, seen = split_missing(z)
    started, ended = jnp.cumsum(seen) > 0, lax.cumsum(seen.astype(int), reverse=True) == 0

    def step(state: State, row: tuple[Array, ...]) -> tuple[State, tuple[Array, Array]]:
        value, seen, started, ended = row
        mean, uncertainty = prediction(params, state), state.smoother.uncertainty
        # Gaps at the end are steps of the forecast, which takes its own means for values.
        guessed = follow(params, state, 0 * value, seen=False)[0]
        later = jax.tree.map(
            partial(jnp.where, ended), guessed, observe(params, state, value, seen)
        )
        later = jax.tree.map(partial(jnp.where, started), later, state)
        return later, (mean, 1 + uncertainty)

    zero = jnp.zeros_like(first_level)
    start = State(Smoother(first_level, zero, zero + 1, zero), Line(*[zero] * 5), zero)
    return lax.scan(step, start, (values, seen, started, ended))


def follow(params: Any, state: State, error: Array, seen: bool = True) -> tuple[State, Array]:
    """The next state and value, if its error is `error` times that of a known level."""
    mean, before = prediction(params, state), state.smoother.uncertainty
    error *= jnp.sqrt(1 + before)
    gain, uncertainty = learn(params.alpha, before, jnp.array(seen))
    smoother = state.smoother.after(mean, params.alpha, uncertainty)
    smoother = smoother._replace(level=smoother.level + gain * error)
    line = state.line.including(state.time, mean + error, jnp.ones_like(mean))
    return State(smoother, line, state.time + 1), mean + error


def moments(params: Any, state: State, h: int) -> tuple[Array, Array]:
    """The exact means, and variances over sigma2, of the next `h` values."""

    def step(carry: tuple[State, Array], _: None) -> tuple[Any, tuple[Array, Array]]:
        state, covariance = carry

        # A step is linear in the error and in the three parts of the state that values move.
        def linear(x: Array) -> tuple[Array, tuple[State, Array]]:
            line = state.line._replace(mean=x[1], products=x[2])
            before = State(state.smoother._replace(level=x[0]), line, state.time)
            later, value = follow(params, before, x[3])
            return _moving(later, value), (later, value)

        slopes, (later, mean) = jax.jacfwd(linear, has_aux=True)(_moving(state, 0 * state.time))
        inputs = jnp.pad(covariance, (0, 1)).at[3, 3].set(1)
        joint = ((slopes[:, :, None] * inputs[None]).sum(1)[:, None] * slopes[None]).sum(2)
        return (later, joint[:3, :3]), (mean, joint[3, 3])

    return lax.scan(step, (state, jnp.zeros((3, 3), state.time.dtype)), length=h)[1]


def _moving(state: State, last: Array) -> Array:
    return jnp.stack([state.smoother.level, state.line.mean, state.line.products, last])


def lines_before(z: Array, weights: Array) -> tuple[Array, Array]:
    """For each time, the intercept and slope (T,) of the line through the values before it."""

    def step(line: Line, row: tuple[Array, ...]) -> tuple[Line, tuple[Array, Array]]:
        return line.including(*row), line.coefficients()

    rows = (jnp.arange(len(z), dtype=z.dtype), split_missing(z)[0], weights)
    return lax.scan(step, Line(*[jnp.zeros((), z.dtype)] * 5), rows)[1]


class Profile(NamedTuple):
    """The best that one alpha can do. `deviance` is -2 loglik, less a constant."""

    deviance: Array
    squares: Array
    first_level: Array
    trend_weight: Array


def profile(alpha: Array, z: Array, weights: Array, lines: Any, bounds: Any) -> Profile:
    """Least squares for the first level, and for a trend weight within `bounds`.

    An error is linear in both. `lines` has the intercept and slope (T,) in use at each time.
    """

    def step(carry: tuple[Smoother, Any], row: tuple[Array, ...]) -> tuple[Any, None]:
        (smoother, sums), (value, seen, weight, *line) = carry, row
        e, u, t = value - smoother.level, smoother.unlearnt, smoother.missed(*line)
        precision = weight / (1 + smoother.uncertainty)
        terms = [precision * x for x in (e * e, e * u, e * t, u * u, u * t, t * t)]
        terms.append(weight * vector_math.log1p(smoother.uncertainty))
        later = smoother.after(value, *learn(alpha, smoother.uncertainty, seen))
        return (later, jax.tree.map(jnp.add, sums, terms)), None

    zero = jnp.zeros_like(alpha)
    start = (Smoother(zero, zero, zero + 1, zero), [zero] * 7)
    ee, eu, et, uu, ut, tt, logs = lax.scan(step, start, (*split_missing(z), weights, *lines))[0][1]
    tiny = jnp.finfo(z.dtype).tiny ** 0.25
    # Where the first values have no weight, nothing may be left to tell the first level by.
    inverse = jnp.where(uu > tiny, 1, 0) / jnp.maximum(uu, tiny)
    ee, et, tt = ee - eu**2 * inverse, et - eu * ut * inverse, tt - ut**2 * inverse
    weight = jnp.clip(et / jnp.maximum(tt, tiny), *bounds)
    squares = jnp.maximum(ee - 2 * weight * et + weight**2 * tt, 0)
    deviance = weights.sum() * jnp.log(squares + tiny) + logs
    return Profile(deviance, squares, (eu - weight * ut) * inverse, weight)
