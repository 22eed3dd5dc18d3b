"""The causal half of an ARMA's spectrum, by Euclid's algorithm. Lanes are the last axis.

`half` solves half(B) ar(1/B) + half(1/B) ar(B) = c(B), where c holds the autocovariances of the
moving average. Then half / ar expands to the autocovariances of the ARMA, the first one halved.
Each step down the Levinson recursion of `ar` lowers the degree of this equation by one (Wilson,
1979). Polynomials are (size, lanes), from the constant term up.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from tsjax.numerics.arma.rows import window
from tsjax.numerics.lanes import lane_scan, read_row
from tsjax.numerics.polynomials import resize

_MAX_UNROLLED = 3


def solve(ar: Array, acov: Array, degree: Array) -> tuple[Array, Array]:
    """`half`, and the reflection coefficients of `ar`. Nothing in the input is past `degree`."""

    def lower(carry: tuple[Array, Array], lag: Any, _: None) -> tuple[Any, Array]:
        ar, acov = carry
        reflection = read_row(ar, lag)
        ar = _reflect(ar, lag, reflection)
        return (ar, acov - _between(lag, read_row(acov, lag)[None] * _mirror(ar, lag))), reflection

    (_, lowest), reflections = _over_lags(lower, (ar, acov), None, degree, reverse=True)
    half = _over_lags(_reflect_step, halve_first(lowest), reflections, degree)[0]
    return half, reflections


def solve_transposed(reflections: Array, d_half: Array, degree: Array) -> Array:
    """The derivative in the autocovariances, from that in `half`."""

    def lift(carry: tuple[Array, Array], lag: Any, reflection: Array) -> tuple[Any, None]:
        ar, d_acov = carry
        image = _mirror(ar, lag)
        taken = _between(lag, d_acov * image).sum(0)
        d_acov = d_acov - jnp.where(_lags(ar) == lag, taken[None], 0)
        return (ar + reflection[None] * image, d_acov), None

    d_lowest = _over_lags(_reflect_step, d_half, reflections, degree, reverse=True)[0]
    one = resize(jnp.ones_like(d_half[:1]), len(d_half))
    return _over_lags(lift, (one, halve_first(d_lowest)), reflections, degree)[0][1]


def halve_first(x: Array) -> Array:
    """`x` with its first row halved: `half` of a moving average with these autocovariances."""
    return jnp.where(_lags(x) == 0, 0.5 * x, x)


def _over_lags(
    step: Callable[..., Any], carry: Any, rows: Array | None, degree: Array, reverse: bool = False
) -> tuple[Any, Any]:
    """Scan `step(carry, lag, row)` over the lags 1 .. `degree`."""
    count = len(jax.tree.leaves(carry)[0]) - 1
    if count > _MAX_UNROLLED:
        both = (jnp.arange(1, count + 1, dtype=jnp.int32), rows)
        return lane_scan(lambda carry, x: step(carry, *x), carry, both, degree, reverse=reverse)
    outputs: list[Any] = [None] * count
    for index in range(count)[:: -1 if reverse else 1]:
        carry, outputs[index] = step(carry, index + 1, None if rows is None else rows[index])
    return carry, jax.tree.map(lambda *parts: jnp.stack(parts), *outputs)


def _reflect_step(x: Array, lag: Any, reflection: Array) -> tuple[Array, None]:
    return _reflect(x, lag, reflection), None


def _reflect(x: Array, lag: Any, reflection: Array) -> Array:
    """Undo, on the rows up to `lag`, the addition of `reflection` times their mirror image."""
    undone = (x - reflection[None] * _mirror(x, lag)) * (1 / (1 - reflection**2))[None]
    return jnp.where(_lags(x) <= lag, undone, x)


def _mirror(x: Array, lag: Any) -> Array:
    """x[lag], x[lag - 1], ..., x[0], then zeros."""
    return window(resize(x[::-1], 2 * len(x)), len(x) - 1 - lag, len(x))


def _between(lag: Any, x: Array) -> Array:
    return jnp.where((_lags(x) > 0) & (_lags(x) < lag), x, 0)


def _lags(x: Array) -> Array:
    return lax.broadcasted_iota(jnp.int32, x.shape, 0)
