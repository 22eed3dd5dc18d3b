"""From an ARMA to the input of whichever filter suits the gaps, and back. Lanes are last."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from tsjax.numerics.arma import autoregressive, complete, few_gaps, gapped, spectrum
from tsjax.numerics.arma.layout import FEW_GAPS, Gaps, Layout
from tsjax.numerics.arma.rows import by_rows, cpu_rows, stored
from tsjax.numerics.arma.sums import Sums
from tsjax.numerics.gaps import shift
from tsjax.numerics.polynomials import product_of_autocovariances, resize

# With a smaller state, or less work than this for one step's lanes and rows, the filter for any
# gaps is so cheap that a second one would not repay its compiling.
_STATE_FOR_DUMMIES, _WORK_FOR_DUMMIES = 14, 2**20


class Arma(NamedTuple):
    """An ARMA whose two sides each have a factor in B and one in B**period."""

    ar: Array  # (p,)
    seasonal_ar: Array  # (P,)
    acov: Array  # (q + 1,) the autocovariances of the ordinary moving average
    seasonal_acov: Array  # (Q + 1,)


class Degrees(NamedTuple):
    """How far the polynomials really reach, where the rest of an `Arma` is padding.

    This saves time, and leaves the derivatives in the padding meaningless.
    """

    ar: Any
    ma: Any


class Filters:
    """The filters for one call of a kernel. `w` (T, lanes) holds the differences."""

    def __init__(
        self,
        period: int,
        arma: Arma,
        w: Array,
        layout: Layout,
        weights: Array | None,
        degrees: Degrees | None,
    ) -> None:
        self.period, self.arma, self.w = period, stored(arma) if w.shape[1] > 1 else arma, w
        self.layout, self.weights, self.lanes = layout, weights, w.shape[1]
        self.widest = Degrees(
            len(arma.ar) + period * len(arma.seasonal_ar),
            len(arma.acov) - 1 + period * (len(arma.seasonal_acov) - 1),
        )
        self.size = max(*self.widest, 1) + 1
        self.degrees = Degrees(*(jnp.asarray(x, jnp.int32) for x in degrees or self.widest))
        self.degree = jnp.maximum(*self.degrees).max()

    def sums_and_gradient(self, factor_of: Callable[[Sums], Array]) -> tuple[Sums, Any]:
        """The sums, and the derivatives of `factor_of(sums) * squares + logs` in `arma` and `w`."""
        arma, gaps = self.arma, self.layout.gaps
        acov, pull_acov = jax.vjp(self._acov, arma.acov, arma.seasonal_acov)
        ar = self._times_ar(self._one())[0]
        half, reflections = self._half(ar, acov)
        if gaps is None:
            found = self._without_gaps(half, ar, factor_of)
        else:
            found = self._with_gaps(half, ar, factor_of, gaps)
        sums, (d_half, d_ar, d_lags, d_w) = found
        if reflections is None:
            return sums, (Arma(*d_lags, *pull_acov(spectrum.halve_first(d_half))), d_w)
        d_acov = spectrum.solve_transposed(reflections, d_half, self.degree)
        # `half` moves with the AR part so that its equation keeps holding.
        left_side = resize(half[::-1], 2 * self.size - 1)
        d_left_side = -jnp.concatenate([d_acov[:0:-1], 2 * d_acov[:1], d_acov[1:]])
        d_lags = _sum(d_lags, self._pull_ar((left_side, self._one()), (d_left_side, d_ar))[0])
        return sums, (Arma(*d_lags, *pull_acov(d_acov)), d_w)

    def one_step(self) -> tuple[Array, Array]:
        """The errors and their variances, for a layout with gaps."""
        gaps = self.layout.gaps
        assert gaps is not None
        ar, forced, u = self._times_ar(self._one(), self._forced(gaps), self.w)
        law = self._law(self._half(ar, self._acov(*self.arma[2:]))[0], ar, forced)
        return by_rows(gapped.run, len(law.half), self.lanes, law, u, *self._gapped_data(gaps))[:2]

    # Each of the next methods gives the sums, and their derivatives in `half`, in `ar`, in the AR
    # coefficients by any other way, and in `w`.

    def _without_gaps(self, half: Array, ar: Array, factor_of: Any) -> Any:
        start, pull_start = jax.vjp(_first_gain, half, ar)
        kernel = functools.partial(complete.sums_and_gradient, factor_of=factor_of)
        arguments = (start, *self._times_ar(self.w), *self._complete_data(self.layout.length))
        sums, (d_start, d_u) = by_rows(kernel, self.size - 1, self.lanes, *arguments)
        d_lags, (d_w,) = self._pull_ar([self.w], [d_u])
        return sums, (*pull_start(d_start), d_lags, d_w)

    def _with_gaps(self, half: Array, ar: Array, factor_of: Any, gaps: Gaps) -> Any:
        any_gaps = functools.partial(self._with_any_gaps, half, ar, factor_of, gaps)
        size = self._gapped_size(gaps)
        worthwhile = size >= _STATE_FOR_DUMMIES and size**2 * self.w.size >= _WORK_FOR_DUMMIES
        # The dummies' normal equations need double precision.
        if self.weights is not None or half.dtype != jnp.float64 or not worthwhile:
            return any_gaps()
        any_gaps = jax.jit(any_gaps)  # traced once
        few = functools.partial(self._with_few_gaps, half, ar, factor_of, gaps)
        are_few = gaps.count.max() <= jnp.minimum(FEW_GAPS, self._gapped_reach(gaps))
        return lax.platform_dependent(
            cpu=lambda: lax.cond(are_few, few, any_gaps), default=any_gaps
        )

    def _with_any_gaps(self, half: Array, ar: Array, factor_of: Any, gaps: Gaps) -> Any:
        factors = self._forced(gaps), self.w
        forced, u = self._times_ar(*factors)
        law, pull_law = jax.vjp(self._law, half, ar, forced)
        kernel = functools.partial(gapped.sums_and_gradient, factor_of=factor_of)
        sums, (d_law, d_u) = by_rows(
            kernel, len(law.half), self.lanes, law, u, *self._gapped_data(gaps)
        )
        d_half, d_ar, d_forced = pull_law(d_law)
        d_lags, (_, d_w) = self._pull_ar(factors, (d_forced, d_u))
        return sums, (d_half, d_ar, d_lags, d_w)

    def _with_few_gaps(self, half: Array, ar: Array, factor_of: Any, gaps: Gaps) -> Any:
        start, pull_start = jax.vjp(_first_gain, half, ar)
        move = jax.vmap(lambda x, by: shift(x, by, 0), -1, -1)
        w = move(self.w, -gaps.used_up)
        times = gaps.times - gaps.used_up[None]
        sums, (d_start, d_u, d_lags) = few_gaps.sums_and_gradient(
            cpu_rows(self.size - 1, self.lanes),
            start,
            self._times_ar(w)[0],
            *self._complete_data(self.layout.length - gaps.used_up),
            few_gaps.Dummies(times, gaps.count, gaps.forced[-1], self.arma[:2]),
            self.period,
            factor_of,
        )
        more, (d_w,) = self._pull_ar([w], [d_u])
        sums = sums._replace(logs=sums.logs - gaps.log_pins)
        return sums, (*pull_start(d_start), _sum(d_lags, more), move(d_w, gaps.used_up))

    def _complete_data(self, length: Array) -> tuple[Array, complete.Bounds]:
        bounds = complete.Bounds(length.max(), *(x.max() for x in self.degrees))
        return self._weights_where(self._before(length)), bounds

    def _gapped_data(self, gaps: Gaps) -> tuple[Array, Array, Any]:
        counted = self._before(self.layout.length) & (gaps.kinds == gapped.ORDINARY)
        bounds = self.layout.length.max(), self._gapped_reach(gaps)
        return gaps.kinds, self._weights_where(counted), bounds

    def _before(self, length: Array) -> Array:
        return jnp.arange(len(self.w), dtype=jnp.int32)[:, None] < length[None]

    def _weights_where(self, counted: Array) -> Array:
        weights = jnp.ones_like(self.w) if self.weights is None else self.weights
        return jnp.where(counted, weights, 0)

    def _gapped_size(self, gaps: Gaps) -> int:
        return max(self.widest.ar + len(gaps.forced), self.size)

    def _gapped_reach(self, gaps: Gaps) -> Array:
        return jnp.maximum(self.degrees.ar + gaps.used_up, self.degrees.ma).max() + 1

    def _forced(self, gaps: Gaps) -> Array:
        return jnp.pad(
            gaps.forced, ((0, 0), (0, self._gapped_size(gaps) - len(gaps.forced)), (0, 0))
        )

    def _law(self, half: Array, ar: Array, forced: Array) -> gapped.Law:
        half, ar = resize(half, forced.shape[1]), resize(ar, forced.shape[1])
        return gapped.Law(half, ar if self.widest.ar else None, forced)

    def _one(self) -> Array:
        return resize(jnp.ones_like(self.w[:1]), self.size)

    def _acov(self, ordinary: Array, seasonal: Array) -> Array:
        return resize(product_of_autocovariances(ordinary, seasonal, self.period), self.size)

    def _half(self, ar: Array, acov: Array) -> tuple[Array, Array | None]:
        if not self.widest.ar:
            return spectrum.halve_first(acov), None
        return spectrum.solve(ar, acov, self.degree)

    def _times_ar(self, *arrays: Array) -> Any:
        return autoregressive.times(self.arma[:2], self.period, arrays)

    def _pull_ar(self, arrays: Any, d_products: Any) -> Any:
        return autoregressive.pull_back(self.arma[:2], self.period, arrays, d_products)


def _first_gain(half: Array, ar: Array) -> complete.Start:
    moved = half[:1] * ar[1:]
    return (half[1:] + moved) / (2 * half[:1]), half[1:] - moved, 2 * half[0]


def _sum(a: Any, b: Any) -> Any:
    return jax.tree.map(jnp.add, a, b)
