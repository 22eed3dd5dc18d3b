"""Several breaks in a regression at unknown dates: how many, where, and how certain."""

import math
from numbers import Real
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.batching.series import namespace
from tsjax.data.arguments import check_levels, one_of, positive_int
from tsjax.data.arrays import is_traced
from tsjax.data.tables import Table
from tsjax.numerics.least_squares import LeastSquares, least_squares
from tsjax.stats.machinery.callbacks import on_host
from tsjax.stats.machinery.design import has_noise, where_defined
from tsjax.stats.machinery.result import (
    HypothesisTest,
    HypothesisTests,
    check_significance,
    number,
    verdict,
)
from tsjax.stats.machinery.running import read_regression, regressor_names, run
from tsjax.stats.nulls.partitions import (
    MOST_BREAKS,
    SupFOfPartitions,
    SupFOfRegimes,
    date_error_quantile,
)
from tsjax.stats.tests.break_dates import AbstractBreakTest
from tsjax.stats.tests.breaks import STABLE, chow_path, counted_from_start, unbroken_regression
from tsjax.stats.tests.partitions import best_partitions

_LONGEST = 50_000


class Partitions(eqx.Module):
    """The best fit with each number of breaks from 0 to M, along the first axis of each field.

    Attributes:
        at: (M + 1, M), the first position of each new regime, and then -1.
        coef, stderr: (M + 1, M + 1, k), by regime, and then NaN. Each regime has its own variance.
        rss, bic, lwz: (M + 1,). `bic` is that of R's strucchange, and `lwz` is the criterion of
            Liu, Wu and Zidek (1997).
    """

    at: Any
    coef: Any
    stderr: Any
    rss: Any
    bic: Any
    lwz: Any
    _sides: Any


class BaiPerronTest(AbstractBreakTest):
    """The UDmax test of no break against up to M, with the breaks found.

    `at`, `coef`, `stderr` and `conf_int()` are for the `count` breaks that were chosen. In a panel
    or under `jit` they are padded to M breaks, with -1 for a position and NaN for a number.

    Attributes:
        partitions: The best fit with each number of breaks.
        tests: Sup-F tests of m breaks against none ("2 vs 0") and against one fewer ("2 vs 1").
        names: The k coefficients.
    """

    count: Any = eqx.field(kw_only=True)
    partitions: Partitions = eqx.field(kw_only=True)
    tests: HypothesisTests = eqx.field(kw_only=True)
    names: tuple[str, ...] = eqx.field(static=True, kw_only=True)

    @property
    def at(self) -> Any:
        """The first position of each new regime, counted from 0: (count,)."""
        return self._chosen(self.partitions.at)

    @property
    def coef(self) -> Any:
        """Each regime's coefficients, (count + 1, k)."""
        return self._chosen(self.partitions.coef, 1)

    @property
    def stderr(self) -> Any:
        """Their standard errors, with the dates taken as known."""
        return self._chosen(self.partitions.stderr, 1)

    def conf_int(self, level: float = 95) -> tuple[Any, Any]:
        """Lower and upper limits for each position of `at` (Bai, 1997), rounded outwards.

        They allow the variance and the regressors' moments to differ between regimes. `level` is
        a percentage. The limits of a faint break may lie outside the sample.
        """
        (percent,), sides = check_levels(level), self._chosen(self.partitions._sides)
        xp = namespace(sides)

        def error(probability: float) -> Any:
            return on_host(
                lambda x: date_error_quantile(probability, x[..., 0, :], x[..., 1, :]),
                sides[..., 0, 0],
                sides,
            )

        late, early = error(0.5 + percent / 200), error(0.5 - percent / 200)
        return self.at - xp.ceil(late), self.at - xp.floor(early)

    def summary(self) -> Table:
        """For one series, the criteria, tests and dates for each number of breaks."""
        if self._is_panel:
            return super().summary()
        parts, rows = self.partitions, []
        for m, at in enumerate(parts.at):
            keys = [f"{m} vs 0", f"{m} vs {m - 1}"]
            tests = [number(self.tests[key].pvalue) if m else "" for key in keys]
            figures = map(number, (parts.rss[m], parts.bic[m], parts.lwz[m]))
            starts = ", ".join(map(self._position_words, at[:m]))
            rows.append([f"{m}{'*' * int(m == self.count)}", *figures, *tests, starts])
        header = ["breaks", "RSS", "BIC", "LWZ", "p vs none", "p vs one fewer", "at"]
        notes = [
            f"Null hypothesis: {self.null}.",
            f"UDmax {number(self.statistic)}, p-value {number(self.pvalue)}: "
            f"{verdict(self.pvalue)}. The star marks the chosen number of breaks.",
        ]
        for start, coef in zip([0, *self.at], self.coef, strict=True):
            named = ", ".join(f"{x} {number(y)}" for x, y in zip(self.names, coef, strict=True))
            notes.append(f"From {self._position_words(start)}: {named}.")
        return Table(self.name, header, rows, notes)

    def _more_columns(self) -> dict[str, Any]:
        return {"breaks": self.count}

    def _frame_columns(self) -> dict[str, Any]:
        return super()._frame_columns() | {"at": self.at}

    def _chosen(self, values: Any, extra: int = 0) -> Any:
        xp, axis = namespace(values, self.count), np.ndim(self.count)
        if not axis and not is_traced(values, self.count):
            return values[self.count, : self.count + extra]
        index = xp.reshape(self.count, np.shape(self.count) + (1,) * (values.ndim - axis))
        return xp.take_along_axis(values, index, axis).squeeze(axis)


def bai_perron(
    y: Any,
    breaks: int | str = "bic",
    *,
    exog: Any = None,
    constant: bool = True,
    max_breaks: int | None = None,
    trim: float = 0.15,
    significance: float | None = None,
) -> BaiPerronTest:
    """Find and test breaks at unknown dates in all the coefficients (Bai and Perron, 1998, 2003).

    The dates minimise the sum of squared errors over all partitions, as in R's `breakpoints`. The
    tests assume uncorrelated errors of one variance, and no trending regressor.

    Args:
        y, exog, constant: The regression, as for `ols`; by default, shifts in the mean of `y`.
        breaks: Their number, or how to choose it: "bic", "lwz", or "sequential", which adds a
            break while the test against one fewer rejects.
        max_breaks: The most to consider: by default 5, or as many as `trim` allows.
        trim: The least share of the rows in a regime: 0.05, 0.1, 0.15, 0.2 or 0.25. These allow
            9, 8, 5, 3 and 2 breaks.
        significance: The level of the sequential tests; 0.05 by default.

    Returns:
        The UDmax test of no break, with the `count` of breaks, their positions `at` and
        `conf_int()`, and each regime's `coef` and `stderr`, (count + 1, k).

    Examples:
        >>> import tsjax as tj
        >>> found = tj.stats.bai_perron(tj.datasets.load("nile"))
        >>> print(1871 + found.at, found.coef[:, 0].round())
        [1899] [1098.  850.]
    """
    most = _most_breaks(breaks, max_breaks, trim)
    if significance is not None and breaks != "sequential":
        raise ValueError("significance applies only to breaks='sequential'.")
    check_significance(significance := 0.05 if significance is None else significance)
    panel, constant, k = read_regression(y, exog, constant)
    if panel.lengths.max() > _LONGEST:
        raise ValueError(
            f"bai_perron takes time quadratic in the length, and at most {_LONGEST} points. "
            "Aggregate the series, or use sup_f on parts of it."
        )
    slopes = regressor_names(panel) or tuple(f"x{j + 1}" for j in range(k - constant))
    test = run(
        _bai_perron,
        panel,
        name="bai_perron",
        needs=math.ceil((k + 1) / trim - 1e-6),
        footprint=4 * (most + 1) ** 2,
        constant=constant,
        most=most,
        trim=float(trim),
        names=("const",) * constant + slopes,
    )
    found = counted_from_start(test.partitions.at, panel), _count(test, breaks, significance)
    return eqx.tree_at(lambda test: (test.partitions.at, test.count), test, found)._dated(panel)


def _most_breaks(breaks: int | str, max_breaks: int | None, trim: float) -> int:
    if not isinstance(trim, Real) or float(trim) not in MOST_BREAKS:
        raise ValueError(f"trim must be one of {_listed(MOST_BREAKS)}, not {trim!r}.")
    limit, fewest = MOST_BREAKS[float(trim)], 1
    if isinstance(breaks, str):
        one_of(breaks, "breaks", ("bic", "lwz", "sequential"))
    else:
        fewest = max(positive_int(breaks, "breaks", 0), 1)
    most = max(min(5, limit), fewest) if max_breaks is None else max_breaks
    if positive_int(most, "max_breaks", fewest) > limit:
        raise ValueError(f"trim={trim} allows {limit} breaks, not {most}. Use fewer, or trim less.")
    return int(most)


def _count(test: BaiPerronTest, breaks: int | str, significance: float) -> Any:
    xp, parts = namespace(test), test.partitions
    if breaks == "sequential":
        steps = range(1, parts.rss.shape[-1])
        rejected = [test.tests[f"{m} vs {m - 1}"].reject(significance) for m in steps]
        count = xp.cumprod(xp.stack(rejected), 0).sum(0)
    elif isinstance(breaks, str):
        count = xp.argmin(xp.nan_to_num(parts.bic if breaks == "bic" else parts.lwz), -1)
    else:
        count = breaks
    return xp.where(xp.isnan(test.statistic), 0, count)[()]


def _listed(values: Any) -> str:
    return ", ".join(map(str, values))


def _bai_perron(
    y: Array,
    exog: Array | None = None,
    *,
    constant: bool,
    most: int,
    trim: float,
    names: tuple[str, ...],
) -> BaiPerronTest:
    whole, design, defined = unbroken_regression(y, exog, constant)
    k, nobs, time = design.shape[1], whole.nobs, jnp.arange(len(y))
    shortest = jnp.floor(trim * nobs + 1e-6).astype(nobs.dtype)
    defined &= shortest > k
    edges = best_partitions(whole, shortest, most)

    def regime(start: Array, end: Array) -> tuple[LeastSquares, Array]:
        """The regression on these rows, and its largest Chow F."""
        fit = least_squares(design, y, (time >= start) & (time < end))
        path, allowed = chow_path(fit, shortest)
        peak = jnp.where(allowed, jnp.where(has_noise(fit, y), path, 0), -jnp.inf).max()
        return fit, peak

    # Fitted afresh, because the search has no derivative.
    m, j = np.tril_indices(most + 1)
    place = np.zeros((most + 1, most + 1), int)
    place[m, j] = np.arange(len(m))
    fits, peaks = jax.vmap(regime)(edges[m, j], edges[m, j + 1])
    fits = fits._replace(residuals=None, basis=None, used=fits.used.sum(1, keepdims=True))
    fits, peaks = jax.tree.map(lambda leaf: leaf[place], (fits, peaks))
    parts = _partitions(fits, edges[:, 1:-1] - len(y), defined, y)

    def test(count: int, fewer: int, statistic: Array, law: Any) -> HypothesisTest:
        statistic = where_defined(defined & (statistic > -jnp.inf), statistic)
        hypotheses = f"the number of breaks is {fewer}", f"it is {count}"
        return HypothesisTest(statistic, law, "Sup-F test", *hypotheses, nobs)

    df, counts = jnp.asarray(k), jnp.arange(1, most + 1)
    ratios = (parts.rss[0] / parts.rss[1:] - 1) * (nobs - (counts + 1) * k) / (counts * k)
    tests = {}
    for count in range(1, most + 1):
        law = SupFOfPartitions(df, nobs, trim, count)
        tests[f"{count} vs 0"] = test(count, 0, ratios[count - 1], law)
    for fewer in range(1, most):
        law = SupFOfRegimes(df, fits.nobs[fewer, : fewer + 1], shortest)
        tests[f"{fewer + 1} vs {fewer}"] = test(
            fewer + 1, fewer, peaks[fewer, : fewer + 1].max(), law
        )
    return BaiPerronTest(
        where_defined(defined, ratios.max()),
        SupFOfPartitions(df, nobs, trim, most, up_to=True),
        "Bai-Perron test",
        STABLE,
        f"they change at up to {most} dates",
        nobs,
        count=jnp.zeros_like(nobs),
        partitions=parts,
        tests=HypothesisTests(tuple(tests.values()), tuple(tests), "Tests of the number of breaks"),
        names=names,
    )


def _partitions(fits: LeastSquares, at: Array, defined: Array, y: Array) -> Partitions:
    """From the regressions (M + 1, M + 1) by the number of breaks and the regime."""
    exists, k = defined & np.tri(len(at), dtype=bool), fits.coef.shape[-1]
    rows, nobs = jnp.maximum(fits.nobs, 1).astype(y.dtype), fits.nobs[0, 0].astype(y.dtype)
    # Exact fits must tie, so that the criteria choose the fewest breaks among them.
    rounding = float(jnp.finfo(y.dtype).eps) ** 1.6 * jnp.nansum(jax.lax.stop_gradient(y) ** 2)
    rss = jnp.maximum(jnp.where(exists, fits.rss, 0).sum(1), rounding)
    size = (k + 1) * jnp.arange(1, len(at) + 1, dtype=y.dtype)
    bic = nobs * (jnp.log(2 * jnp.pi * rss / nobs) + 1) + jnp.log(nobs) * size
    lwz = jnp.log(rss / (nobs - size + 1)) + (size - 1) * 0.299 * jnp.log(nobs) ** 2.1 / nobs

    estimated = exists[..., None] & fits.kept
    variance = jnp.maximum(fits.rss, rounding)
    squares = jnp.where(estimated, jnp.linalg.diagonal(fits.inverse_gram), 1)
    stderr = jnp.sqrt(squares * (variance / jnp.maximum(fits.df_resid, 1))[..., None])

    change, sides = jnp.diff(fits.coef, axis=1), []
    for side in (np.s_[:, :-1], np.s_[:, 1:]):
        factor = jnp.where(fits.kept[side][..., None], fits.factor[side], 0)
        shift = (jnp.einsum("mjab,mjb->mja", factor, change) ** 2).sum(-1)
        sides.append(jnp.stack([variance[side], shift], -1) / rows[side][..., None])
    return Partitions(
        at=jnp.where(exists[:, 1:], at, 0),
        coef=where_defined(estimated, fits.coef),
        stderr=where_defined(estimated, stderr),
        rss=where_defined(defined, rss),
        bic=where_defined(defined, bic),
        lwz=where_defined(defined, lwz),
        _sides=where_defined(exists[:, 1:, None, None], jnp.stack(sides, -2)),
    )
