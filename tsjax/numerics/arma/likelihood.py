"""The likelihood and the predictions of one series, by kernels to which `vmap` adds lanes."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from tsjax.numerics.arma.differencing import Differencing
from tsjax.numerics.arma.filters import Arma, Degrees, Filters
from tsjax.numerics.arma.layout import Layout, complete_layout, gapped_layout
from tsjax.numerics.arma.pins import diffuse_start
from tsjax.numerics.arma.sums import Sums
from tsjax.numerics.gaps import branch_on_gaps, shift
from tsjax.numerics.gaussian import LOG_2PI, concentrated
from tsjax.numerics.lanes import across_lanes, lane_objective


class Integrated(NamedTuple):
    """A process whose differences are an ARMA."""

    arma: Arma
    period: int
    differencing: Differencing
    degrees: Degrees | None = None

    def profile(self, w: Array, layout: Layout, floor: float) -> tuple[Array, Array]:
        """Minus the log-likelihood per observation at the best scale, and that scale's square.

        `w` is `layout.differences` of the series, and `floor` is added to the variance. There is
        one reverse-mode derivative, in `arma` and `w`.
        """
        return _objective(self.period, floor)((self.arma, w), (layout, None, self.degrees))

    def loglik(self, sigma2: Array, z: Array, weights: Array | None = None) -> Array:
        """Of `z` (T,), for `sigma2` times the covariances of `arma`; each term has a weight.

        There is one reverse-mode derivative, in `arma`, `sigma2` and `z`.
        """

        def laid_out(arrange: Callable[[Differencing, Array], Layout]) -> Array:
            layout = arrange(self.differencing, z)
            now = lax.stop_gradient(sigma2)
            w = layout.differences(self.differencing, z) * lax.rsqrt(now)
            each = None
            if weights is not None:
                each = layout.to_front(jnp.where(jnp.isnan(weights), 0, weights).astype(z.dtype))
            kernel = _objective(self.period, None)
            deviance, sums = kernel((self.arma, w), (layout, each, self.degrees))
            deviance += sums.squares * (now / sigma2 - 1)  # 0, but for its derivative
            return -0.5 * (deviance + sums.weights * (LOG_2PI + jnp.log(sigma2)))

        return branch_on_gaps(z, lambda: laid_out(gapped_layout), lambda: laid_out(complete_layout))

    def predictions(self, z: Array, size: int) -> tuple[Array, Array]:
        """The mean and variance (T,) of each value of `z` given those before; no derivative.

        The variance is infinite while diffuse, and NaN before the start. What is still diffuse is
        taken to be as small as can be over `size` time points.
        """
        diffuse = diffuse_start(self.differencing, size, z)
        layout = gapped_layout(self.differencing, z, diffuse)
        layout = layout._replace(length=len(z) - layout.first)
        inputs = self.arma, layout.differences(self.differencing, z)
        errors, variances = _one_step(self.period)(inputs, (layout, None, self.degrees))
        values, level = layout.filled(self.differencing, z)
        variances = jnp.where(diffuse.unknown, jnp.inf, shift(variances, layout.first))
        started = (jnp.arange(len(z)) >= layout.first) & ~jnp.isnan(z).all()
        means = values - shift(errors, layout.first, 0) + level
        return means, jnp.where(started, variances, jnp.nan)


@functools.cache
def _objective(period: int, floor: float | None) -> Callable[[Any, Any], tuple[Array, Any]]:
    def factor_of(sums: Sums) -> Array:
        """One over the variance, which is 1 unless it is concentrated out."""
        if floor is None:
            return jnp.ones_like(sums.squares)
        return 1 / (sums.squares / sums.weights + floor)

    @jax.jit
    def kernel(inputs: Any, data: Any) -> tuple[Array, Any, Any]:
        sums, gradient = Filters(period, *inputs, *data).sums_and_gradient(factor_of)
        if floor is None:
            return sums.squares + sums.logs, sums, gradient
        gradient = jax.tree.map(lambda x: x * (0.5 / sums.weights)[None], gradient)
        variance = sums.squares / sums.weights
        return concentrated(variance + floor, sums.logs / sums.weights), variance, gradient

    return lane_objective(kernel)


@functools.cache
def _one_step(period: int) -> Callable[[Any, Any], tuple[Array, Array]]:
    return across_lanes(jax.jit(lambda inputs, data: Filters(period, *inputs, *data).one_step()))
