"""Tests that the coefficients of a regression stay the same over time."""

import math
from dataclasses import replace
from numbers import Real
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.batching.series import namespace
from tsjax.data.arguments import one_of
from tsjax.data.arrays import is_traced
from tsjax.data.panel import Panel
from tsjax.numerics import dense
from tsjax.numerics.least_squares import LeastSquares, least_squares
from tsjax.numerics.recursive_least_squares import recursive_errors
from tsjax.stats.machinery.design import design_matrix, has_noise, where_defined
from tsjax.stats.machinery.joining import for_each_series
from tsjax.stats.machinery.result import HypothesisTest
from tsjax.stats.machinery.running import read_regression, run
from tsjax.stats.nulls.brownian import CusumBound, SupF
from tsjax.stats.nulls.distributions import FisherF
from tsjax.stats.regression.robust import HAC, check_covariance, effects_covariance
from tsjax.stats.tests.break_dates import AbstractBreakTest

STABLE = "the coefficients are constant"
_UNSPLIT = "has too few complete rows on each side of the break, or no variation to test"


class SupFTest(AbstractBreakTest):
    """`path`, (T,), is the Chow F for a new regime from each position; `at` is its peak."""

    at: Any = eqx.field(kw_only=True)
    path: Any = eqx.field(kw_only=True)

    def _more_columns(self) -> dict[str, Any]:
        return {"at": self.at}


class CusumTest(HypothesisTest):
    """`path`, (T,), is the scaled cumulative sum of `residuals`; it should stay within `bound`."""

    path: Any = eqx.field(kw_only=True)
    residuals: Any = eqx.field(kw_only=True)
    _bound_shape: Any = eqx.field(kw_only=True)

    def bound(self, significance: float = 0.05) -> Any:
        """The height, (T,), that `abs(path)` passes somewhere exactly if the test rejects."""
        height = namespace(self).asarray(self.critical_value(significance))
        return height[..., None] * self._bound_shape


def chow(
    y: Any,
    at: Any,
    *,
    exog: Any = None,
    constant: bool = True,
    covariance: str | HAC = "classical",
) -> HypothesisTest:
    """Chow's (1960) test for a break in all the coefficients of a regression, at a known date.

    Args:
        y: One series (T,) or a panel (N, T); or the result of `ols`, whose regression is tested.
        at: The first position of the new regime, counted from 0, or from the end if negative. For a
            panel it may be (N,).
        exog: Regressors: (T,), (T, m) or (N, T, m).
        constant: Whether the regression has a constant.
        covariance: As for `ols`. "hc3" allows the variance to break too, and a robust test has the
            residual degrees of freedom of the shorter regime.

    Returns:
        A `HypothesisTest`: its `statistic` and `pvalue` are numbers, or (N,) for a panel.

    Examples:
        >>> import tsjax as tj
        >>> test = tj.stats.chow(tj.datasets.load("nile"), 1899 - 1871)
        >>> print(f"{test.statistic:.2f}, p = {test.pvalue:.3f}")
        75.93, p = 0.000
    """
    panel, constant, k = read_regression(y, exog, constant)
    return run(
        _chow,
        panel,
        name="chow",
        needs=2 * k + 1,
        undefined=_UNSPLIT,
        per_series={"at": _from_end(at, panel)},
        constant=constant,
        covariance=check_covariance(covariance),
    )


def chow_forecast(y: Any, at: Any, *, exog: Any = None, constant: bool = True) -> HypothesisTest:
    """Chow's test that the regression before position `at` predicts the rest, however short.

    Args:
        y, at, exog, constant: As for `chow`.

    Returns:
        A `HypothesisTest`: its `statistic` and `pvalue` are numbers, or (N,) for a panel.

    Examples:
        >>> import tsjax as tj
        >>> test = tj.stats.chow_forecast(tj.datasets.load("nile"), -5)
        >>> print(f"{test.statistic:.2f}, p = {test.pvalue:.3f}")
        1.06, p = 0.389
    """
    panel, constant, k = read_regression(y, exog, constant)
    return run(
        _chow_forecast,
        panel,
        name="chow_forecast",
        needs=k + 2,
        undefined=_UNSPLIT,
        per_series={"at": _from_end(at, panel)},
        constant=constant,
    )


def sup_f(y: Any, *, exog: Any = None, constant: bool = True, trim: float = 0.15) -> SupFTest:
    """The sup-F (Quandt-Andrews) test for a break at an unknown date: the largest Chow F.

    Andrews (1993) and R's strucchange report this statistic times `df`. The p-value allows for the
    search over dates.

    Args:
        y: One series (T,) or a panel (N, T); or the result of `ols`, whose regression is tested.
        exog: Regressors: (T,), (T, m) or (N, T, m).
        constant: Whether the regression has a constant.
        trim: The least share of the rows on each side of the break.

    Returns:
        A `HypothesisTest` that also has `at`, the first position of the new regime, and the `path`
        of F statistics, shaped like `y`.

    Examples:
        >>> import tsjax as tj
        >>> test = tj.stats.sup_f(tj.datasets.load("nile"))
        >>> print(1871 + test.at, test.reject())
        1899 True
    """
    if not isinstance(trim, Real) or not 0.01 <= float(trim) <= 0.45:
        raise ValueError(f"trim must lie between 0.01 and 0.45, not {trim!r}.")
    panel, constant, k = read_regression(y, exog, constant)
    test = run(
        _sup_f,
        panel,
        name="sup_f",
        needs=math.ceil((k + 1) / trim - 1e-6),
        gives="series",
        constant=constant,
        trim=float(trim),
    )
    return replace(test, at=counted_from_start(test.at, panel))._dated(panel)


def cusum(
    y: Any, *, exog: Any = None, constant: bool = True, residuals: str = "recursive"
) -> CusumTest:
    """The CUSUM test that the coefficients of a regression are stable over time.

    Args:
        y: One series (T,) or a panel (N, T); or the result of `ols`, whose regression is tested.
        exog: Regressors: (T,), (T, m) or (N, T, m).
        constant: Whether the regression has a constant.
        residuals: "recursive" (Brown, Durbin and Evans, 1975), or "ols" (Ploberger and Krämer,
            1992), which needs a constant and no trending regressor.

    Returns:
        A `HypothesisTest` that also has the `path` of the sum and its `bound(significance)`, each
        shaped like `y`.

    Examples:
        >>> import tsjax as tj
        >>> test = tj.stats.cusum(tj.datasets.load("nile"))
        >>> print(f"{test.statistic:.2f}, p = {test.pvalue:.3f}")
        2.07, p = 0.000
    """
    recursive = one_of(residuals, "residuals", ("recursive", "ols")) == "recursive"
    panel, constant, k = read_regression(y, exog, constant)
    if not (recursive or constant):
        raise ValueError("The OLS-based test needs an unweighted regression with a constant.")
    options: dict[str, Any] = {"constant": constant, "recursive": recursive}
    return run(_cusum, panel, name="cusum", needs=k + 3, gives="series", **options)


def counted_from_start(at: Any, panel: Panel) -> Any:
    """Negative positions as counted from each series' start; 0, for none, becomes -1."""
    lengths = panel.lengths[0] if panel.single else panel.lengths
    lengths = np.reshape(lengths, np.shape(lengths) + (1,) * (np.ndim(at) - np.ndim(lengths)))
    return namespace(at).where(at < 0, at + lengths, -1)[()]


def _from_end(at: Any, panel: Panel) -> Any:
    """Positions as negative numbers, which padding in front does not change."""
    at = for_each_series(panel, at, "at")
    xp, lengths = namespace(at), panel.lengths[0] if panel.single else panel.lengths
    at = xp.asarray(at)
    if at.dtype.kind not in "iu" or at.shape not in ((), np.shape(lengths)):
        raise ValueError(f"at must be a whole-number position, or one for each series, not {at}.")
    at = at.astype(int)
    if panel.single and not is_traced(at) and not 0 < abs(at) < lengths:
        raise ValueError(f"at must lie inside the series, from 1 to {lengths - 1}, not {at}.")
    return xp.where(at < 0, at, at - lengths)


def unbroken_regression(
    y: Array, exog: Array | None, constant: bool
) -> tuple[LeastSquares, Array, Array]:
    """The fit without a break, its design, and whether it can be tested."""
    design = design_matrix(y, exog, constant)
    if not design.shape[1]:
        raise ValueError("There is no coefficient to test: pass exog, or keep the constant.")
    fit = least_squares(design, y)
    return fit, design, has_noise(fit, y) & fit.kept.all()


def _chow(
    y: Array, exog: Array | None = None, *, at: Array, constant: bool, covariance: str | HAC
) -> HypothesisTest:
    _, design, defined = unbroken_regression(y, exog, constant)
    k = design.shape[1]
    after = jnp.arange(-len(y), 0) >= at
    fit = least_squares(jnp.hstack([design, jnp.where(after[:, None], design, 0)]), y)
    shifts, tested = fit.effects[k:], fit.kept[k:]
    variance = effects_covariance(fit, covariance, constant)[0][k:, k:]
    variance = jnp.where(tested[:, None] & tested[None], variance, jnp.eye(k, dtype=y.dtype))
    df_resid = fit.df_resid
    if covariance != "classical":
        # Nothing is pooled, so the shorter regime limits the precision, as in Hsu's (1938) test.
        df_resid = jnp.minimum((fit.used & after).sum(), (fit.used & ~after).sum()) - k
    defined &= (df_resid > 0) & tested.any()
    statistic = shifts @ dense.solve(variance, shifts) / tested.sum()
    return HypothesisTest(
        where_defined(defined, _unless_exact(fit, y, statistic)),
        FisherF(tested.sum(), df_resid),
        "Chow breakpoint test",
        STABLE,
        "they change at the given date",
        fit.nobs,
    )


def _chow_forecast(
    y: Array, exog: Array | None = None, *, at: Array, constant: bool
) -> HypothesisTest:
    whole, design, defined = unbroken_regression(y, exog, constant)
    early = least_squares(design, jnp.where(jnp.arange(-len(y), 0) < at, y, jnp.nan))
    df = whole.df_resid - early.df_resid
    statistic = (whole.rss - early.rss) / df * early.df_resid / early.rss
    return HypothesisTest(
        where_defined(
            defined & (early.df_resid > 0) & (df > 0), _unless_exact(early, y, statistic)
        ),
        FisherF(df, early.df_resid),
        "Chow forecast test",
        "the early regression predicts the later observations",
        "its forecast errors are too large",
        whole.nobs,
    )


def _unless_exact(fit: LeastSquares, y: Array, statistic: Array) -> Array:
    """A break that leaves no error at all is infinitely significant."""
    return jnp.where(has_noise(fit, y), statistic, jnp.inf)


def chow_path(fit: LeastSquares, margin: Array) -> tuple[Array, Array]:
    """The Chow F (T,) for a new regime from each row, and which leave `margin` rows each side."""
    k = len(fit.kept)
    forward = jnp.nancumsum(recursive_errors(fit) ** 2)
    backward = jnp.nancumsum(recursive_errors(fit, reverse=True)[::-1] ** 2)[::-1]
    split = jnp.append(0, forward[:-1]) + backward
    before = jnp.cumsum(fit.used) - fit.used
    allowed = (margin > k) & fit.used & (before >= margin) & (fit.nobs - before >= margin)
    return (fit.rss / jnp.where(allowed, split, 1) - 1) * (fit.df_resid - k) / k, allowed


def _sup_f(y: Array, exog: Array | None = None, *, constant: bool, trim: float) -> SupFTest:
    fit, design, defined = unbroken_regression(y, exog, constant)
    k = design.shape[1]
    path, allowed = chow_path(fit, jnp.floor(trim * fit.nobs + 1e-6))
    allowed &= defined
    defined, df_resid = allowed.any(), fit.df_resid - k
    at = jnp.argmax(jnp.where(allowed, path, -jnp.inf))
    return SupFTest(
        where_defined(defined, path[at]),
        SupF(jnp.asarray(k), df_resid, trim),
        "Sup-F test",
        STABLE,
        "they change at some date",
        fit.nobs,
        at=jnp.where(defined, at - len(y), 0),
        path=where_defined(allowed, path),
    )


def _cusum(y: Array, exog: Array | None = None, *, constant: bool, recursive: bool) -> CusumTest:
    fit, _, defined = unbroken_regression(y, exog, constant)
    defined &= fit.df_resid >= 3
    residuals = recursive_errors(fit) if recursive else fit.residuals
    seen = ~jnp.isnan(residuals)
    filled, count = jnp.where(seen, residuals, 0), seen.sum()
    if recursive:
        variance = (jnp.where(seen, filled - filled.sum() / count, 0) ** 2).sum() / (count - 1)
        shape = 1 + 2 * jnp.cumsum(seen).astype(y.dtype) / count
    else:
        variance, shape = fit.rss / fit.df_resid, jnp.ones_like(y)
    path = jnp.cumsum(filled) / jnp.sqrt(variance * count)
    return CusumTest(
        where_defined(defined, (jnp.abs(path) / shape).max()),
        CusumBound(bridge=not recursive),
        f"CUSUM test of {'recursive' if recursive else 'OLS'} residuals",
        STABLE,
        "they drift or change",
        fit.nobs,
        path=where_defined(defined & seen, path),
        residuals=residuals,
        _bound_shape=where_defined(seen, shape),
    )
