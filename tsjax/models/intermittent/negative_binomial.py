"""The negative binomial distribution with a `mean`, and the variance mean * (1 + `dispersion`)."""

import math

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import betainc, ndtr

# Gamma functions are moved up by this much, to where Stirling's series is good to 1e-11.
_SHIFT = 8
# Chances are summed up to this count. Larger quantiles are found by bisection.
_SUMMED = 100
# With a mean and a shape above this, the continued fraction of `betainc` is slow to converge, and
# the distribution is normal but for a little skewness.
_NEARLY_NORMAL = 1e4


def log_kernel(y: Array, mean: Array, dispersion: Array) -> Array:
    """The log probability of `y`, plus log(y!).

    A difference of log gamma functions would lose its digits near the Poisson limit, and be slow.
    """
    mean += jnp.finfo(y.dtype).eps ** 0.75  # a run of zeros may have worn it down to 0
    ratios = [(mean + j * dispersion) / (mean + (y + j) * dispersion) for j in range(_SHIFT)]
    moved = jnp.log(math.prod(ratios[:3])) + jnp.log(math.prod(ratios[3:]))
    low, high = mean + _SHIFT * dispersion, mean + (y + _SHIFT) * dispersion
    rising = (low / dispersion - 0.5) * jnp.log1p(y * dispersion / low) + y * (jnp.log(high) - 1)
    rising += _stirling(dispersion / high) - _stirling(dispersion / low)
    return moved + rising - (y + mean / dispersion) * jnp.log1p(dispersion)


def _stirling(inverse: Array) -> Array:
    square = inverse**2
    return inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680)))


def cdf(count: Array, mean: Array, dispersion: Array) -> Array:
    """The chance of at most `count`."""
    shape = jnp.maximum(mean / dispersion, jnp.finfo(count.dtype).eps)
    normal, deviation = jnp.minimum(shape, mean) > _NEARLY_NORMAL, jnp.sqrt(mean * (1 + dispersion))
    a, b = (jnp.where(normal, 1, x) for x in (shape, jnp.maximum(count, 0) + 1))
    exact = betainc(a, b, jnp.broadcast_to(1 / (1 + dispersion), b.shape))
    z, skewness = (count + 0.5 - mean) / deviation, (1 + 2 * dispersion) / deviation
    z = jnp.clip(z, -40, 40)
    return jnp.where(count < 0, 0, jnp.where(normal, ndtr(z - skewness * (z**2 - 1) / 6), exact))


def quantile(chance: Array, mean: Array, dispersion: Array) -> Array:
    """The least count whose `cdf` reaches `chance`. Its derivatives are 0."""
    chance, mean, dispersion = lax.stop_gradient(jnp.broadcast_arrays(chance, mean, dispersion))
    eps = jnp.finfo(mean.dtype).eps
    chance = jnp.clip(chance, eps, 1 - 64 * eps)

    def add(state: tuple[Array, ...]) -> tuple[Array, ...]:
        k, term, total, found = state
        term *= (mean + k * dispersion) / ((k + 1) * (1 + dispersion))
        return k + 1, term, total + term, found + (total < chance)

    none = jnp.exp(-mean / dispersion * jnp.log1p(dispersion))
    start = (jnp.zeros((), mean.dtype), none, none, jnp.zeros_like(mean))
    *_, total, found = lax.while_loop(
        lambda s: (s[0] < _SUMMED) & (s[2] < chance).any(), add, start
    )

    def halve(state: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = state
        middle = jnp.floor((low + high) / 2)
        enough = cdf(middle, mean, dispersion) >= chance
        later = jnp.where(enough, low, middle + 1), jnp.where(enough, middle, high)
        return jnp.where(is_open(state), later[0], low), jnp.where(is_open(state), later[1], high)

    def is_open(state: tuple[Array, Array]) -> Array:
        return state[1] - state[0] > 4 * eps * state[1]

    # Cantelli's inequality brackets the quantile.
    deviation, odds = jnp.sqrt(mean * (1 + dispersion)), jnp.sqrt(chance / (1 - chance))
    bracket = jnp.maximum(jnp.floor(mean - deviation / odds), 0), jnp.ceil(mean + deviation * odds)
    low, high = (jnp.where(total >= chance, found, end) for end in bracket)
    return lax.while_loop(lambda state: is_open(state).any(), halve, (low, high))[1]
