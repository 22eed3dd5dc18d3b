"""ARCH equations with very many lags, whose sums are taken by Fourier transforms."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from tsjax.models.garch.feedback import Excess, Geometric, sweep
from tsjax.models.garch.innovations import Innovation
from tsjax.models.garch.params import GARCHParams, given
from tsjax.models.garch.recursions import Quadratic
from tsjax.numerics.convolution import fft_convolve
from tsjax.numerics.lanes import across_lanes, lane_scan
from tsjax.numerics.steps import summed_scan


class Fractional(NamedTuple):
    """FIGARCH's weights of past squares: 1 - (1 - phi L) (1 - L)**d / (1 - beta L)."""

    d: Array
    phi: Array
    beta: Array

    @classmethod
    def of(cls, params: GARCHParams) -> "Fractional":
        """From a FIGARCH's parameters, where `phi` and `beta` may be empty."""
        return cls(given(params.d), given(params.phi).sum(), params.beta.sum())

    def start(self) -> tuple[Array, Array]:
        """The first weight, and minus the first coefficient of (1 - L)**d."""
        return self.d + self.phi - self.beta, self.d

    def step(self, last: tuple[Array, Array], inverse: Array) -> tuple[Any, Array]:
        """The same two for the lag 1 / `inverse`, and the weight before it."""
        weight, term = last
        after = term * (1 - (1 + self.d) * inverse)
        return (self.beta * weight + after - self.phi * term, after), weight

    def inverse_lags(self, count: int) -> Array:
        """The rows for `step`."""
        return 1 / jnp.arange(2, count + 2, dtype=self.d.dtype)

    def weights(self, count: int) -> Array:
        """The first `count` weights."""
        return lax.scan(self.step, self.start(), self.inverse_lags(count), unroll=4)[1]

    def weights_by_kernel(self, count: int) -> Array:
        """`weights` for a search: with a gradient, and no other derivative."""

        @jax.custom_vjp
        @across_lanes
        def weights(own: Fractional) -> Array:
            return lane_scan(own.step, own.start(), own.inverse_lags(count), jnp.int32(count))[1]

        def total(own: Fractional, cotangents: Array) -> Array:
            def step(last: Any, row: tuple[Array, Array]) -> tuple[Any, Array]:
                after, weight = own.step(last, row[0])
                return after, weight * row[1]

            return summed_scan(step, own.start(), (own.inverse_lags(count), cotangents))

        weights.defvjp(lambda own: (weights(own), own), lambda *x: (jax.grad(total)(*x),))
        return weights(self)


class LongMemory(Quadratic):
    """An ARCH equation whose filter takes O(T log T), however many lags it has."""

    @classmethod
    def of(cls, weights: Array, shock: Innovation) -> "LongMemory":
        """With these weights of past squares."""
        return cls(alpha=weights, gamma=None, beta=weights[:0], shock=shock)

    def filter(
        self,
        residuals: Array,
        intercepts: Array,
        presample: Array,
        started: Array,
        seen: Array | None,
    ) -> tuple[Array, Array]:
        length, base = len(residuals), intercepts + presample * self.alpha.sum()

        def effects(excess: Array) -> Array:
            """On each level, from the first on, of squares that exceed `presample` by so much."""
            return jnp.pad(fft_convolve(excess, self.alpha), (1, 0))

        excess = jnp.where(started if seen is None else seen, residuals**2 - presample, 0)
        if seen is not None:
            # A gap's square is its own level, which depends on those of the gaps before it.
            gaps = started & ~seen
            excess = lax.custom_linear_solve(
                lambda x: x - jnp.where(gaps, effects(x)[:length], 0),
                jnp.where(gaps, base - presample, excess),
                _substitute,
                _substitute,
            )
        found = effects(excess)
        return self.start(presample) + found[length:], base + found[:length]


def _substitute(triangle: Callable[[Array], Array], right: Array) -> Array:
    """Solve a unit triangular system.

    Each round makes one more entry exact, but a dozen rounds usually do for all.
    """

    def repeat(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        change = right - triangle(state[0])
        return state[0] + change, jnp.abs(change).max(), state[2] + 1

    def unsettled(state: tuple[Array, Array, Array]) -> Array:
        tolerance = 16 * jnp.finfo(right.dtype).eps * jnp.abs(state[0]).max()
        return (state[1] > tolerance) & (state[2] < len(right))

    state = (right, jnp.full((), jnp.inf, right.dtype), jnp.int32(0))
    return lax.while_loop(unsettled, repeat, state)[0]


def levels_for_search(
    own: Fractional,
    weights: Array,
    base: Array,
    excess: Excess,
    data: tuple[Any, Any],
    feeds_back: bool,
) -> Array:
    """The levels x (T,) for which x[t] = base[t] + sum(weights[j] excess(*data, x)[t - 1 - j]).

    `excess` ignores the levels unless it `feeds_back`. The result has a gradient, and no other
    derivative.
    """
    weights = weights[: max(len(base) - 1, 2)]
    kernel = jnp.pad(weights, (1, 0))
    if not feeds_back:
        return base + _filtered(kernel, excess(*data, base))
    geometric = lax.stop_gradient(Geometric.like(weights, *own))
    levels = sweep(geometric, len(weights), excess, *data, base)
    found, slopes = jax.jvp(lambda x: excess(*data, x), (levels,), (jnp.ones_like(levels),))
    return _with_feedback(levels, geometric, lax.stop_gradient(slopes), base, kernel, found)


def _spectrum(x: Array, kernel: Array, values: Array) -> Array:
    """The transform of `x`, padded so that `kernel` does not wrap round `values`."""
    needed = len(kernel) + len(values)
    unit = max(1 << needed.bit_length() >> 3, 2)
    return jnp.fft.rfft(x, -(-needed // unit) * unit)


@jax.custom_vjp
def _filtered(kernel: Array, values: Array) -> Array:
    """The start (T,) of the convolution. Autodiff would pull back by complex transforms."""
    return _filtered_forward(kernel, values)[0]


def _filtered_forward(kernel: Array, values: Array) -> tuple[Array, Any]:
    spectra = [_spectrum(x, kernel, values) for x in (kernel, values)]
    return jnp.fft.irfft(spectra[0] * spectra[1])[: len(values)], (kernel, spectra)


def _filtered_backward(saved: Any, cotangent: Array) -> tuple[Array, Array]:
    kernel, spectra = saved
    own = _spectrum(cotangent, kernel, cotangent)
    d_values, d_kernel = (jnp.fft.irfft(own * spectrum.conj()) for spectrum in spectra)
    return d_kernel[: len(kernel)], d_values[: len(cotangent)]


_filtered.defvjp(_filtered_forward, _filtered_backward)


@jax.custom_vjp
def _with_feedback(
    levels: Array, _weights: Geometric, _slopes: Array, _base: Array, _kernel: Array, _excess: Array
) -> Array:
    """`levels`, with the gradient of base + kernel * excess where the excess moves with them."""
    return levels


def _feedback_backward(saved: Any, cotangent: Array) -> tuple[Array | None, ...]:
    weights, slopes, _, kernel, excess = saved

    def total(_: None, row: Any, later: Array) -> Array:
        return row[0] + row[1] * later

    rows, zeros = (cotangent, slopes), jnp.zeros_like(cotangent)
    d_excess = sweep(weights, len(kernel) - 1, total, None, rows, zeros, reverse=True)
    d_base = total(None, rows, d_excess)
    own, other = (_spectrum(x, kernel, excess) for x in (d_base, excess))
    return None, None, None, d_base, jnp.fft.irfft(own * other.conj())[: len(kernel)], d_excess


_with_feedback.defvjp(lambda levels, *saved: (levels, saved), _feedback_backward)
