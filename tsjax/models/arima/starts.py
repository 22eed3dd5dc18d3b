"""Where ARIMA's search begins. With both AR and MA terms, the start decides the optimum."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.numerics.polynomials import resize

Orders = tuple[Any, Any, Any, Any]  # p, q, P, Q


def starting_pacf(residuals: Array, widths: Orders, orders: Orders, period: int) -> Array:
    """Starts (S, sum(widths)), as the partial autocorrelations of the four polynomials.

    `orders` are `widths`, or arrays if the model is padded: the starts that suit them then come
    first, and the other rows are NaN.
    """
    first = [
        *_by_moments(residuals, 1, widths[:2], orders[:2]),
        *_by_moments(residuals, period, widths[2:], orders[2:]),
    ]
    starts, wanted = [jnp.concatenate(first)], [True]
    for suits, leading in _others(*orders):
        fits = all(len(given or ()) <= width for given, width in zip(leading, widths, strict=True))
        if fits and suits is not False:
            parts = [
                own if given is None else resize(jnp.array(given, own.dtype), len(own))
                for own, given in zip(first, leading, strict=True)
            ]
            starts.append(jnp.concatenate(parts))
            wanted.append(suits)
    if all(suits is True for suits in wanted):
        return jnp.stack(starts)
    wanted = jnp.stack([jnp.asarray(suits) for suits in wanted])
    place = jnp.where(wanted, jnp.cumsum(wanted) - 1, -1)
    chosen = np.arange(len(starts))[:, None] == place[None]
    moved = jnp.where(chosen[:, :, None], jnp.stack(starts)[None], 0).sum(1)
    return jnp.where(chosen.any(1, keepdims=True), moved, jnp.nan)


def _by_moments(x: Array, lag: int, widths: Any, orders: Any) -> tuple[Array, Array]:
    """One autocorrelation, put in the AR part, or in the MA part if that suits it better."""
    if sum(widths) == 0:
        return x[:0], x[:0]
    squares = (x**2).sum()
    rho = (x[lag:] * x[: max(len(x) - lag, 0)]).sum() / jnp.where(squares > 0, squares, 1)
    small = jnp.clip(rho, -0.47, 0.47)
    theta = 2 * small / (1 + jnp.sqrt(1 - 4 * small**2))
    use_ar = (orders[0] > 0) & ((rho > 0) | (orders[1] == 0))
    ar, ma = jnp.where(use_ar, jnp.clip(rho, -0.95, 0.95), 0), jnp.where(use_ar, 0, -theta)
    return resize(ar[None], widths[0]), resize(ma[None], widths[1])


def _others(p: Any, q: Any, seasonal_p: Any, seasonal_q: Any) -> list[tuple[Any, tuple[Any, ...]]]:
    """For each further start: whether it suits the orders, and each polynomial's first entries.

    None keeps the first start's. Other optima lie where an MA root is close to the unit circle,
    most often with an AR root that nearly cancels it.
    """
    mixed, cycles = (p >= 1) & (q >= 1), (p >= 2) & (q >= 2)
    return [
        (mixed, ((0.8,), (0.95,), None, None)),
        (mixed, ((-0.85,), (-0.9,), None, None)),
        *((cycles, ((cosine, -0.85), (cosine, -0.85), None, None)) for cosine in (0.85, 0.0, -0.6)),
        ((p >= 1) & (q >= 2), ((0.9,), (0.99, -0.85), None, None)),
        ((p == 0) & (q >= 1), ((), (0.97,), None, None)),
        ((seasonal_p >= 1) & (seasonal_q >= 1), (None, None, (0.9,), (0.7,))),
    ]
