"""The number of lags of a VAR, by information criteria on a common sample."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.data.arguments import positive_int
from tsjax.data.arrays import is_traced
from tsjax.data.panel import Panel
from tsjax.data.tables import Table
from tsjax.numerics.systems import Layout, log_determinant, residual_covariance, trend_powers
from tsjax.stats.calling import read
from tsjax.stats.result import AbstractReport
from tsjax.stats.system_calling import columns_of, run_system

_CRITERIA = ("aic", "aicc", "bic", "hq")


class LagOrder(AbstractReport):
    """Each criterion at lags 0 to `max_lags`, per observation as in Lütkepohl (2005, 4.3)."""

    aic: Any
    aicc: Any
    bic: Any
    hq: Any
    nobs: Any

    @property
    def selected(self) -> dict[str, Any]:
        """The best number of lags by each criterion; -1 for a system of a panel that has none."""
        best = {}
        for name in _CRITERIA:
            values = getattr(self, name)
            xp = values.__array_namespace__()
            lags = xp.where(xp.isnan(values[..., 0]), -1, values.argmin(-1))
            best[name] = int(lags) if isinstance(lags, np.ndarray) and not lags.ndim else lags
        return best

    def __getitem__(self, index: Any) -> "LagOrder":
        if np.ndim(self.nobs) == 0:
            raise TypeError("This is one system, not a panel: read .selected.")
        return self._series(index)

    def summary(self) -> Table:
        """The criteria with their minima starred; for a panel, how often each lag is chosen."""
        selected, rows = self.selected, []
        for lag in range(self.aic.shape[-1]):
            if np.ndim(self.nobs):
                rows.append([lag, *(int(np.sum(best == lag)) for best in selected.values())])
            else:
                marks = {name: "*" if best == lag else " " for name, best in selected.items()}
                rows.append([lag, *(f"{getattr(self, x)[lag]:.4f}{marks[x]}" for x in marks)])
        note = "Systems choosing each lag." if np.ndim(self.nobs) else f"{self.nobs} common rows."
        return Table("VAR lag order", ["lags", "AIC", "AICc", "BIC", "HQ"], rows, [note])


def var_order(
    y: Any, max_lags: int | None = None, trend: str = "c", *, period: int = 1, exog: Any = None
) -> LagOrder:
    """Compare VARs of 0 to `max_lags` lags for `y`, (T, k) or (N, T, k), on the same rows.

    `trend`, `period` and `exog` are as for `tj.VAR`; a VECM's `diff_lags` is one less than the
    choice. `max_lags` defaults to 12 (T / 100) ** (1 / 4), or less if that would leave under two
    rows a coefficient, and must be given for systems of different lengths. AICc is that of
    Hurvich and Tsai (1993).
    """
    layout = Layout(0, trend_powers(trend), positive_int(period, "period"))
    if max_lags is None:
        max_lags = _default_limit(read(y, exog, 2), layout)
    layout = layout._replace(lags=positive_int(max_lags, "max_lags", 0))
    return run_system(_criteria, y, exog, layout, name="var_order")


def _default_limit(panel: Panel, layout: Layout) -> int:
    k, n_exog = columns_of(panel), 0 if panel.exog is None else panel.exog[0].shape[1]
    lengths = panel.lengths
    if not is_traced(panel.values):
        lengths = np.array([(~np.isnan(one).all(1)).sum() for one in panel.values])
    limits = {
        min(
            round(12 * (n / 100) ** 0.25),
            math.floor((n - 2 * layout.width(k, n_exog)) / (2 * k + 1)),
        )
        for n in set(lengths.tolist())
    }
    if len(limits) > 1:
        raise ValueError("var_order: the systems differ in length, so pass max_lags for them all.")
    return max(limits.pop(), 1)


def _criteria(y: Array, exog: Array | None, layout: Layout) -> LagOrder:
    fit, k = layout.regress(y, exog), y.shape[1]
    n = fit.nobs.astype(y.dtype)
    # Each lag that is dropped gives back the products of its effects.
    effects = fit.effects[len(fit.effects) - k * layout.lags :].reshape(layout.lags, k, k)
    gains = jnp.pad(effects.mT @ effects / n, ((0, 1), (0, 0), (0, 0)))
    covs = residual_covariance(fit)[None] + jnp.cumsum(gains[::-1], 0)[::-1]
    misfit = jax.vmap(log_determinant)(covs)
    width = len(fit.effects) - k * jnp.arange(layout.lags, -1, -1, dtype=y.dtype)
    spare = n - width - k - 1
    aicc = jnp.where(spare > 0, k * (2 * width + k + 1) / jnp.maximum(spare, 1), jnp.inf)
    share = k * width / n
    penalties = (2 * share, aicc, jnp.log(n) * share, 2 * jnp.log(jnp.log(n)) * share)
    return LagOrder(*(misfit + penalty for penalty in penalties), nobs=fit.nobs)
