"""Estimates of ARMA coefficients that need no search, and the choice of an AR order."""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.data.arguments import one_of, positive_int
from tsjax.data.tables import Table
from tsjax.numerics.gaps import observed_mean, split_missing
from tsjax.numerics.gaussian import LOG_2PI
from tsjax.numerics.least_squares import LeastSquares, lag_matrix, least_squares
from tsjax.numerics.polynomials import autoregress, with_leading_one
from tsjax.stats.arma import ARMAProcess, is_stable
from tsjax.stats.calling import compute
from tsjax.stats.correlation import sample_autocovariance
from tsjax.stats.filters import apply_filter
from tsjax.stats.recursions import levinson, toeplitz
from tsjax.stats.result import AbstractReport
from tsjax.stats.spans import centred

_CRITERIA = ("aic", "aicc", "bic")
_UNDEFINED = "has too many gaps for this order, or follows a lower order exactly"


class AREstimate(ARMAProcess):
    """An estimated autoregression, with the asymptotic `stderr` of `ar` and the `nobs` used."""

    stderr: Any
    nobs: Any

    def __init__(self, ar: Any, *, stderr: Any, nobs: Any, **moments: Any) -> None:
        super().__init__(ar, ar[..., :0], **moments)
        self.stderr, self.nobs = stderr, nobs


class OrderSelection(AbstractReport):
    """Criteria for orders 0 and up, each (max_order + 1,), all on the same `nobs` rows.

    `order` minimises the one named `criterion`; in a panel it is -1 for a series that has none.
    The criteria count the constant and the variance as parameters.
    """

    aic: Any
    aicc: Any
    bic: Any
    nobs: Any
    criterion: str = eqx.field(static=True)

    @property
    def order(self) -> Any:
        """The best order."""
        values = getattr(self, self.criterion)
        xp = values.__array_namespace__()
        return xp.where(xp.isnan(values[..., 0]), -1, values.argmin(-1))[()]

    def summary(self) -> Table:
        """The criteria by order; for a panel, how many series choose each order."""
        title = f"Autoregressive order by {self.criterion.upper().replace('CC', 'Cc')}"
        if np.ndim(self.nobs):
            rows = list(zip(*np.unique(self.order, return_counts=True), strict=True))
            return Table(title, ["order", "series"], rows)
        rows = list(zip(range(len(self.aic)), self.aic, self.aicc, self.bic, strict=True))
        note = f"Order {self.order} is best, on a common sample of {self.nobs}."
        return Table(title, ["order", "AIC", "AICc", "BIC"], rows, [note])


def yule_walker(y: Any, order: int) -> AREstimate:
    """The AR(`order`) that has the sample mean and autocovariances of `y`, (T,) or (N, T).

    The estimate is always stationary. `sigma2` has no correction for degrees of freedom. To start
    from autocorrelations instead of data, use `durbin_levinson`.
    """
    order = positive_int(order, "order", 0)
    return _estimate(_yule_walker, y, "yule_walker", order + 2, order=order)


def ar_least_squares(y: Any, order: int) -> AREstimate:
    """The regression of `y`, (T,) or (N, T), on a constant and `order` lags, over complete rows.

    `sigma2` is the mean squared residual, as in R's `ar.ols`. The estimate need not be stationary.
    """
    order = positive_int(order, "order", 0)
    return _estimate(_least_squares, y, "ar_least_squares", 2 * order + 2, order=order)


def hannan_rissanen(
    y: Any, p: int, q: int, *, long_order: int | None = None, refine: bool = True
) -> ARMAProcess:
    """An ARMA(p, q) for `y`, (T,) or (N, T), by regression on the errors of a long autoregression.

    `long_order` defaults to the larger of log(n)**2 (but at most n / 3) and 2 max(p, q). `refine`
    adds the third step of Hannan and Rissanen (1982), which makes the estimate efficient; it is
    skipped for a series whose estimate is not stationary and invertible, before it or after.
    """
    p, q = positive_int(p, "p", 0), positive_int(q, "q")
    if long_order is not None:
        long_order = positive_int(long_order, "long_order", max(p, q))
    needs = (long_order or 2 * max(p, q)) + p + 2 * q + 2
    options = {"p": p, "q": q, "long_order": long_order, "refine": bool(refine)}
    return _estimate(_hannan_rissanen, y, "hannan_rissanen", needs, **options)


def select_ar_order(y: Any, max_order: int, *, criterion: str = "aic") -> OrderSelection:
    """Compare autoregressions of `y`, (T,) or (N, T), of orders 0 to `max_order`.

    Each has a constant, and is fitted by least squares to the rows that the longest can use, so
    that the criteria are comparable. `criterion` is "aic", "aicc" or "bic".
    """
    order = positive_int(max_order, "max_order")
    options = {"order": order, "criterion": one_of(criterion, "criterion", _CRITERIA)}
    return _estimate(_select_order, y, "select_ar_order", 2 * order + 2, **options)


def autoregression(y: Array, order: int) -> LeastSquares:
    """The regression of one series on a constant and then its lags."""
    return least_squares(jnp.column_stack([jnp.ones_like(y), lag_matrix(y, order)]), y)


def _estimate(core: Any, y: Any, name: str, needs: int, **options: Any) -> Any:
    return compute(
        core,
        y,
        name=name,
        needs=needs,
        requires=["varying"],
        undefined=_UNDEFINED,
        gives="summary",
        footprint=2 * needs + 16,
        **options,
    )


def _only_if(defined: Array, result: Any) -> Any:
    return jax.tree.map(
        lambda x: jnp.where(defined, x, jnp.nan) if eqx.is_inexact_array(x) else x, result
    )


def _yule_walker(y: Array, *, order: int) -> AREstimate:
    covariances, nobs = sample_autocovariance(y, order), (~jnp.isnan(y)).sum()
    solved = levinson(covariances)
    sigma2 = solved.variances[-1]
    inverse = jnp.linalg.inv(toeplitz(covariances)[1:, 1:])
    stderr = jnp.sqrt(sigma2 * jnp.diag(inverse) / nobs)
    return AREstimate(solved.ar, sigma2=sigma2, mean=observed_mean(y), stderr=stderr, nobs=nobs)


def _least_squares(y: Array, *, order: int) -> AREstimate:
    fit = autoregression(centred(y), order)
    ar, sigma2 = fit.coef[1:], fit.rss / fit.nobs
    intercept = fit.coef[0] + observed_mean(y) * (1 - ar.sum())
    stderr = jnp.sqrt(sigma2 * jnp.diag(fit.inverse_gram)[1:])
    estimate = AREstimate(ar, sigma2=sigma2, intercept=intercept, stderr=stderr, nobs=fit.nobs)
    return _only_if(fit.kept.all() & (fit.df_resid > 0), estimate)


def _hannan_rissanen(
    y: Array, *, p: int, q: int, long_order: int | None, refine: bool
) -> ARMAProcess:
    x, order = centred(y), None
    if long_order is None:
        nobs, least = (~jnp.isnan(y)).sum(), 2 * max(p, q)
        order = jnp.maximum(jnp.minimum((jnp.log(nobs) ** 2).astype(int), nobs // 3), least)
        long_order = max(int(math.log(len(y)) ** 2) + 1, least)
    long_ar = levinson(sample_autocovariance(x, long_order), order).ar
    errors = apply_filter(x, with_leading_one(-long_ar))
    fit = least_squares(jnp.hstack([lag_matrix(x, p), lag_matrix(errors, q)]), x)
    coef = _third_step(x, fit.coef, p) if refine else fit.coef
    estimate = ARMAProcess(coef[:p], coef[p:], sigma2=fit.rss / fit.df_resid, mean=observed_mean(y))
    return _only_if(fit.kept.all() & (fit.df_resid > 0), estimate)


def _third_step(x: Array, coef: Array, p: int) -> Array:
    """One Gauss-Newton step on the conditional sum of squares."""

    def admissible(coef: Array) -> Array:
        return is_stable(coef[:p]) & is_stable(-coef[p:])

    safe = jnp.where(admissible(coef), coef, 0)
    ar, ma, q = safe[:p], safe[p:], len(coef) - p
    past = lag_matrix(x, max(p, q))
    rows = ~jnp.isnan(x) & ~jnp.isnan(past).any(1)
    drive = jnp.where(rows, x - split_missing(past)[0][:, :p] @ ar, 0)
    errors = autoregress(-ma, drive)
    slopes = [lag_matrix(autoregress(ar, errors), p), lag_matrix(autoregress(-ma, errors), q)]
    better = coef + least_squares(jnp.hstack(slopes), jnp.where(rows, errors, jnp.nan)).coef
    return jnp.where(admissible(coef) & admissible(better), better, coef)


def _select_order(y: Array, *, order: int, criterion: str) -> OrderSelection:
    fit = autoregression(centred(y), order)
    n, k = fit.nobs.astype(y.dtype), jnp.arange(2, order + 3, dtype=y.dtype)
    rss = fit.rss + jnp.pad(jnp.cumsum(fit.effects[:0:-1] ** 2)[::-1], (0, 1))
    # Orders that fit exactly tie, so that the lowest wins.
    rss = jnp.maximum(rss, rss[0] * jnp.finfo(y.dtype).eps ** 1.5)
    deviance = n * (LOG_2PI + 1 + jnp.log(rss / n))
    aic = deviance + 2 * k
    aicc = aic + jnp.where(n > k + 1, 2 * k * (k + 1) / jnp.maximum(n - k - 1, 1), jnp.inf)
    selection = OrderSelection(aic, aicc, deviance + jnp.log(n) * k, fit.nobs, criterion)
    return _only_if(n > order + 1, selection)
