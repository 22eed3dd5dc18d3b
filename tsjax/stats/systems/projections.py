"""Impulse responses by local projections: one regression for each step ahead."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tsjax.data.arguments import Levels, check_levels, check_period, positive_int
from tsjax.data.frames.writing import FrameWriter, bound_columns
from tsjax.data.tables import Table
from tsjax.numerics.gaps import shift
from tsjax.numerics.least_squares import least_squares
from tsjax.numerics.long_run import long_run_covariance
from tsjax.numerics.systems import Layout, time_index, trend_powers
from tsjax.stats.machinery.calling import read
from tsjax.stats.machinery.design import where_defined
from tsjax.stats.machinery.options import normal_margin
from tsjax.stats.machinery.report import AbstractReport
from tsjax.stats.machinery.result import number
from tsjax.stats.machinery.running import count_regressors
from tsjax.stats.machinery.system_calling import column_names, run_system
from tsjax.stats.regression.robust import HAC, covariance_of_sum


class LocalProjections(AbstractReport):
    """Responses with pointwise normal bands. A panel adds a leading axis.

    `to_frame()` has a row for each shock, variable and step.

    Attributes:
        estimate, stderr: (horizon + 1, k, k). Entry [s, i, j] is the effect on variable i, s steps
            on, of a shock that raises variable j by one unit.
        shock_size: (k,), the shocks' standard deviations. `estimate * shock_size` is in the units
            of a VAR's Cholesky responses.
        nobs: (horizon + 1,), the rows in each step's regressions.
        names: The k variables.
    """

    estimate: Any
    stderr: Any
    shock_size: Any
    nobs: Any
    names: tuple[str, ...] = eqx.field(static=True)
    levels: tuple[float, ...] = eqx.field(static=True)

    @property
    def lower(self) -> dict[float, Any]:
        """The lower bounds by level, such as `lower[95]`."""
        return {x: self.estimate - normal_margin(x) * self.stderr for x in self.levels}

    @property
    def upper(self) -> dict[float, Any]:
        """The upper bounds by level."""
        return {x: self.estimate + normal_margin(x) * self.stderr for x in self.levels}

    def summary(self) -> Table:
        """Each response with its standard error; for a panel, the median over the systems."""
        parts = np.stack([self.estimate, self.stderr], -1)
        parts = parts.reshape(-1, *parts.shape[-4:])
        typical = np.ma.median(np.ma.masked_invalid(parts), 0).filled(np.nan)
        rows = [
            [shock, step, *(f"{number(x)} ({number(error)})" for x, error in responses[:, j])]
            for j, shock in enumerate(self.names)
            for step, responses in enumerate(typical)
        ]
        notes = ["Responses to a unit shock, with standard errors in brackets."]
        notes += [f"These are medians over {len(parts)} systems."] * self._is_panel
        return Table("Local projections", ["shock", "step", *self.names], rows, notes)

    @property
    def _is_panel(self) -> bool:
        return np.ndim(self.estimate) > 3

    def _written(self, library: str | None) -> FrameWriter:
        shape = (self._count, *np.shape(self.estimate)[-3:])
        row, shock, variable, step = np.indices((shape[0], *shape[:0:-1])).reshape(4, -1)
        writer, names = FrameWriter(self._known_labels, row, self._is_panel, library), self.names
        writer.add({"shock": np.take(names, shock), "variable": np.take(names, variable)})
        writer.add({"step": step})
        columns = {"estimate": self.estimate, "stderr": self.stderr} | bound_columns(self)
        cells = (row, step, variable, shock)
        writer.add({name: np.reshape(x, shape)[cells] for name, x in columns.items()})
        return writer


def local_projections(
    y: Any,
    horizon: int,
    lags: int,
    trend: str = "c",
    *,
    exog: Any = None,
    period: int = 1,
    cumulative: bool = False,
    level: Levels = 95,
    covariance: HAC | None = None,
) -> LocalProjections:
    """Jordà's (2005) impulse responses, which do not extrapolate a VAR's dynamics.

    Each variable, s steps on, is regressed on today's variable j, on today's variables before j,
    and on `lags` lags of all. So shocks are identified by the order of the columns, as by a VAR's
    Cholesky factor: put a shock that was measured from outside in the first column.

    Args:
        y: One system (T, k) or a panel (N, T, k). Rows that touch a gap are left out.
        horizon: The last step.
        lags: How many lags of every variable are controls.
        trend, period, exog: Further controls, as in a `VAR`, taken at the time of the shock.
        cumulative: Whether the response is that of the sum from the shock to step s.
        level: The bands' levels in percent.
        covariance: A `HAC`; by default Newey and West's with s + 1 lags at step s.

    Returns:
        `estimate`, `stderr`, `lower[95]` and `upper[95]`, each (horizon + 1, k, k). Entry [s, i, j]
        is the effect on variable i, s steps after a shock that raises variable j by one unit.

    Examples:
        >>> import numpy as np
        >>> import tsjax as tj
        >>> y = 100 * np.diff(np.log(tj.datasets.load("us_macro")[:, :3]), axis=0)
        >>> print(tj.stats.local_projections(y, 8, lags=2).estimate[:3, 2, 0].round(2))
        [3.93 1.31 0.75]
    """
    if covariance is not None and not isinstance(covariance, HAC):
        raise ValueError(f"covariance must be a tj.stats.HAC or None, not {covariance!r}.")
    horizon, period = positive_int(horizon, "horizon", 0), positive_int(period, "period")
    period = check_period(period, seasonal=period > 1)
    layout = Layout(positive_int(lags, "lags", 0), trend_powers(trend), period)
    panel = read(y, exog, 2)
    names = column_names(panel)
    return run_system(
        _projections,
        panel,
        None,
        layout,
        name="local_projections",
        needs=layout.rows_needed(len(names), count_regressors(panel)) + horizon + 1,
        horizon=horizon,
        cumulative=bool(cumulative),
        hac=covariance,
        names=names,
        levels=check_levels(level),
    )


def _projections(
    y: Array,
    exog: Array | None,
    layout: Layout,
    *,
    horizon: int,
    cumulative: bool,
    hac: HAC | None,
    names: tuple[str, ...],
    levels: tuple[float, ...],
) -> LocalProjections:
    k = y.shape[1]
    design = jnp.hstack([layout.regressors(y, layout.drivers(time_index(y), exog)), y])
    later = np.tri(k, k, -1, dtype=bool)

    def project(total: Array, step: Array) -> tuple[Array, tuple[Array, ...]]:
        target = shift(y, -step) + (total if cumulative else 0)
        fit = least_squares(design, target)
        # The basis is built column by column, so it holds the regression for every shock j.
        shocks, effects, sizes = fit.basis[:, -k:], fit.effects[-k:], jnp.diag(fit.factor)[-k:]
        omitted = jnp.einsum("tl,li,lj->tij", shocks, effects, later.astype(y.dtype))
        errors = jnp.where(fit.used[:, None], fit.residuals, 0)[..., None] + omitted
        scores = where_defined(fit.used[:, None], (errors * shocks[:, None]).reshape(len(y), -1))

        def variance_of_sum(score: Array) -> Array:
            if hac is None:
                return long_run_covariance(score, step + 2) * fit.nobs
            one = jnp.ones(1, y.dtype)
            return covariance_of_sum(score[:, None], one[None], one, hac)[0][0, 0]

        variance = jax.vmap(variance_of_sum, 1)(scores).reshape(k, k)
        # On impact, a shock moves its own variable by one and those before it not at all.
        known = (step == 0) & ~later
        estimate = jnp.where(known, jnp.eye(k, dtype=y.dtype), effects.T / sizes[None])
        stderr = jnp.where(known, 0, jnp.sqrt(jnp.where(known, 1, variance)) / sizes[None])
        defined = (fit.kept[-k:] & (fit.df_resid > 0))[None]
        results = where_defined(defined, estimate), where_defined(defined, stderr)
        return target, (*results, sizes / jnp.sqrt(fit.nobs.astype(y.dtype)), fit.nobs)

    estimate, stderr, sizes, nobs = lax.scan(project, jnp.zeros_like(y), jnp.arange(horizon + 1))[1]
    return LocalProjections(estimate, stderr, sizes[0], nobs, names, levels)
