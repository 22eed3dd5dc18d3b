"""Products of several arrays with one seasonal AR polynomial, and their adjoint. Lanes are last.

The arrays are joined into one, so each but the last must end in enough zeros to hold its product.
A three-dimensional array is a stack of such polynomials.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from tsjax.numerics.arma.rows import window
from tsjax.numerics.lanes import lane_scan
from tsjax.numerics.polynomials import apply_ar, pad_rows
from tsjax.numerics.trees import split

Lags = tuple[Array, Array]  # the ordinary and the seasonal coefficients


def times(lags: Lags, period: int, arrays: Sequence[Any]) -> Any:
    """Each of `arrays` times the polynomial."""
    if not any(map(len, lags)):
        return arrays
    x, separate = _join(arrays)
    return separate(apply_ar(lags[1], apply_ar(lags[0], x), period))


def pull_back(
    lags: Lags, period: int, arrays: Sequence[Any], d_products: Sequence[Any]
) -> tuple[Lags, Any]:
    """The derivatives in `lags` and in `arrays`, from those in the results of `times`."""
    if not any(map(len, lags)):
        return lags, d_products
    (x, separate), d_product = _join(arrays), _join(d_products)[0]
    d_middle = apply_ar(lags[1], d_product[::-1], period)[::-1]
    # For each factor: what it multiplies, after zeros for its reach, and the product's derivative.
    spacings = (1, period)
    reaches = [len(factor) * spacing for factor, spacing in zip(lags, spacings, strict=True)]
    earlier = pad_rows(x, reaches[0], 0), pad_rows(apply_ar(lags[0], x), reaches[1], 0)

    def add(totals: list[Array], row: tuple[Array, ...]) -> tuple[list[Array], None]:
        time, *slopes = row
        for k in (k for k in range(2) if reaches[k]):
            lagged = window(earlier[k], time, reaches[k])[:: spacings[k]]
            totals = [*totals[:k], totals[k] - slopes[k][None] * lagged, *totals[k + 1 :]]
        return totals, None

    rows = jnp.arange(len(x), dtype=jnp.int32), d_middle, d_product
    totals = lane_scan(add, [jnp.zeros_like(x) for x in lags], rows, jnp.int32(len(x)))[0]
    return (totals[0][::-1], totals[1][::-1]), separate(apply_ar(lags[0], d_middle[::-1])[::-1])


def _join(arrays: Sequence[Any]) -> tuple[Array, Callable[[Array], Any]]:
    leaves, structure = jax.tree.flatten(tuple(arrays))
    flat = [x.reshape(-1, x.shape[-1]) for x in leaves]

    def separate(joined: Array) -> Any:
        parts = zip(split(joined, [len(x) for x in flat]), leaves, strict=True)
        return structure.unflatten([part.reshape(leaf.shape) for part, leaf in parts])

    return jnp.concatenate(flat), separate
