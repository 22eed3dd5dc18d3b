"""The test of a unit root against a trend that breaks once, at an unknown date."""

from dataclasses import replace
from numbers import Real
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from tsjax.data.arguments import one_of
from tsjax.numerics.gaps import shift, split_missing
from tsjax.numerics.least_squares import LeastSquares, lag_matrix, least_squares
from tsjax.stats.machinery.calling import read
from tsjax.stats.machinery.design import has_noise, trend_terms, where_defined
from tsjax.stats.machinery.running import run
from tsjax.stats.nulls.tabulated import FEWEST_ROWS, Tabulated
from tsjax.stats.tests.augmentation import choose_lags, lag_options
from tsjax.stats.tests.break_dates import AbstractBreakTest
from tsjax.stats.tests.breaks import counted_from_start

_BREAKS = {"c": "level", "t": "slope", "ct": "level and slope"}
_TABULATED_TRIMS = (0.05, 0.1, 0.15, 0.2, 0.25, 0.3)
_FEWEST_TABULATED = 19


class ZivotAndrewsTest(AbstractBreakTest):
    """`path`, (T,), is the t ratio for a new regime from each position; it is lowest `at`."""

    at: Any = eqx.field(kw_only=True)
    path: Any = eqx.field(kw_only=True)

    def _more_columns(self) -> dict[str, Any]:
        return {"at": self.at}


def zivot_andrews(
    y: Any,
    trend: str = "c",
    lags: int | str | None = None,
    *,
    max_lags: int | None = None,
    trim: float = 0.15,
) -> ZivotAndrewsTest:
    """The test of Zivot and Andrews (1992): a unit root, against a trend with one break.

    The statistic is the lowest Dickey-Fuller t ratio over the dates of the break.

    Args:
        y: One series (T,) or a panel (N, T). Rows whose lags touch a gap are left out.
        trend: What breaks: the level ("c"), the slope ("t") or both ("ct"). The regression always
            has a constant and a linear trend.
        lags: The number of lagged differences, or "aic" (the default) or "bic" to choose it once,
            as `adf` with a trend does.
        max_lags: A bound on that choice, in place of Schwert's rule.
        trim: The share of the observations at each end in which no break is sought.

    Returns:
        A `HypothesisTest` that also has `at`, the first position of the new regime, and the `path`
        of t ratios, shaped like `y`.

    Examples:
        >>> import tsjax as tj
        >>> test = tj.stats.zivot_andrews(tj.datasets.load("nile"), lags=1)
        >>> print(1871 + test.at, test.reject())
        1899 True
    """
    if not isinstance(trim, Real) or not 0 <= float(trim) <= 1 / 3:
        raise ValueError(f"trim must lie between 0 and 1/3, such as 0.15, not {trim!r}.")
    panel, options = read(y), lag_options(lags, max_lags)
    given = options["lags"] if isinstance(options["lags"], int) else 0
    test = run(
        _zivot_andrews,
        panel,
        name="zivot_andrews",
        needs=1 + given + max(_FEWEST_TABULATED, FEWEST_ROWS + given),
        gives="series",
        footprint=64,
        trend=one_of(trend, "trend", _BREAKS),
        trim=float(trim),
        **options,
    )
    return replace(test, at=counted_from_start(test.at, panel))._dated(panel)


def _zivot_andrews(
    y: Array, *, trend: str, trim: float, lags: int | str, max_lags: int | None
) -> ZivotAndrewsTest:
    terms = trend_terms(y, "ct")
    detrended = least_squares(terms, y).residuals
    level = shift(detrended, 1)
    change = detrended - level
    columns = jnp.column_stack([terms, level])
    width, chosen = choose_lags(y, change, columns, lags, max_lags, _FEWEST_TABULATED)
    lagged = jnp.where((jnp.arange(width) < chosen)[None], lag_matrix(change, width), 0)
    fit = least_squares(jnp.hstack([terms, lagged, level[:, None]]), change)
    path, estimable = _t_ratios_by_date(fit, trend)

    seen = ~jnp.isnan(y)
    margin = jnp.floor(trim * seen.sum() + 1e-6)
    # As in arch, the dates at which a slope alone may change come one step earlier.
    before = jnp.cumsum(seen) - seen + (trend == "t")
    defined = has_noise(fit, y) & fit.kept[-1]
    defined &= fit.nobs >= jnp.maximum(_FEWEST_TABULATED, FEWEST_ROWS + chosen)
    allowed = defined & estimable & seen & (before > margin) & (before <= seen.sum() - margin)
    at = jnp.argmin(jnp.where(allowed, path, jnp.inf))
    nearest = min(_TABULATED_TRIMS, key=lambda tabulated: abs(tabulated - trim))
    return ZivotAndrewsTest(
        where_defined(allowed.any(), path[at]),
        Tabulated(fit.nobs, "zivot_andrews", f"{trend} {nearest}", "lower", 0.5),
        f"Zivot-Andrews test (break in {_BREAKS[trend]})",
        "the series has a unit root, and no break",
        f"the series is stationary around a trend whose {_BREAKS[trend]} can change once",
        fit.nobs,
        chosen,
        at=jnp.where(allowed.any(), at - len(y), 0),
        path=where_defined(allowed, path),
    )


def _t_ratios_by_date(fit: LeastSquares, trend: str) -> tuple[Array, Array]:
    """The last column's t ratio (T,) once a break at each date is added, and where it exists.

    A step's products with any columns are their sums from its date on, and a ramp's are the sums
    of those. So all the dates cost as much as one regression.
    """

    def onward(values: Array) -> Array:
        return lax.cumsum(values, reverse=True)

    rows = fit.used.astype(fit.rss.dtype)
    errors = split_missing(fit.residuals)[0] / jnp.sqrt(jnp.where(fit.rss > 0, fit.rss, 1))
    step, count = onward(jnp.column_stack([fit.basis, errors])), onward(rows)
    ramp, area = onward(step), onward(count)
    added = {"c": (step, count), "t": (ramp, 2 * onward(area) - area)}
    noise = jnp.finfo(rows.dtype).eps ** 0.75

    # In units that give the residuals a length of one: the estimate, its variance and the RSS.
    effect = fit.effects[-1] / jnp.sqrt(jnp.where(fit.rss > 0, fit.rss, 1))
    variance, rss, estimable, first = 1, 1, jnp.ones_like(fit.used), None
    for products, square in (added[kind] for kind in trend):
        left = square - (products[:, :-1] ** 2).sum(1)
        on_level, on_error = products[:, -2], products[:, -1]
        if first is not None:
            overlap = (area - (step[:, :-1] * ramp[:, :-1]).sum(1)) / first
            left = left - overlap**2 * first
            on_level, on_error = on_level - overlap * step[:, -2], on_error - overlap * step[:, -1]
        estimable &= left > noise * square
        first = left = jnp.where(estimable, left, 1)
        effect = effect - on_level * on_error / left
        variance, rss = variance + on_level**2 / left, rss - on_error**2 / left
    spread = variance * jnp.maximum(rss, noise) / jnp.maximum(fit.df_resid - len(trend), 1)
    return effect / jnp.sqrt(spread), estimable
