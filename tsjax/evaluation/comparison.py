"""The Diebold-Mariano test of equal accuracy."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from tsjax.data.arguments import one_of, positive_int
from tsjax.numerics.convolution import products_at_every_lag
from tsjax.numerics.gaps import observed_mean, observed_rms, split_missing
from tsjax.stats.machinery.calling import compute
from tsjax.stats.machinery.result import HypothesisTest
from tsjax.stats.nulls.distributions import StudentT


def diebold_mariano(
    first: Any, second: Any, h: int = 1, *, loss: str = "squared"
) -> HypothesisTest:
    """Test whether two forecasts are equally accurate, from their errors (T,) or (N, T).

    The errors are `h` steps ahead, from consecutive origins. A negative statistic favours `first`.
    It has the correction and the t distribution of Harvey, Leybourne and Newbold (1997), as in R's
    `dm.test`; where their variance is negative, Bartlett weights are used. `loss` is "squared" or
    "absolute".
    """
    h = positive_int(h, "h, the horizon,")
    return compute(
        _test,
        first,
        second,
        name="diebold_mariano",
        needs=h + 2,
        undefined="has losses that always differ by the same amount, or too few pairs of errors",
        gives="summary",
        h=h,
        loss=one_of(loss, "loss", ("squared", "absolute")),
    )


def _test(first: Array, second: Array, *, h: int, loss: str) -> HypothesisTest:
    (first, seen), (second, also) = split_missing(first), split_missing(second)
    # As a product, the difference of equal squares is exactly zero.
    gaps = (abs(first) - abs(second)) * (abs(first) + abs(second) if loss == "squared" else 1)
    gaps = jnp.where(seen & also, gaps, jnp.nan)
    size, count = observed_rms(gaps), (seen & also).sum()
    gaps, n = gaps / jnp.where(size > 0, size, 1), count.astype(first.dtype)
    mean = observed_mean(gaps)
    acov = products_at_every_lag(split_missing(gaps - mean)[0])[:h] / n
    plain = 2 * acov.sum() - acov[0]
    weighted = 2 * (acov * (1 - jnp.arange(h, dtype=n.dtype) / h)).sum() - acov[0]
    variance = jnp.where(plain > 0, plain, weighted)
    defined = (variance > jnp.finfo(n.dtype).eps) & (count > h + 1)
    statistic = mean * jnp.sqrt((n + 1 - 2 * h + h * (h - 1) / n) / jnp.where(defined, variance, 1))
    return HypothesisTest(
        jnp.where(defined, statistic, jnp.nan),
        StudentT(count - 1),
        name="Diebold-Mariano test",
        null=f"the two forecasts have the same expected {loss} error",
        alternative="one is more accurate: the first, if the statistic is negative",
        nobs=count,
    )
