"""The fit of an ARFIMA: a search over d, ar and ma, with the rest found by least squares."""

from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from tsjax.models.arfima.params import ARFIMAParams, bound_memory, free_memory
from tsjax.models.arfima.whitening import exact_products
from tsjax.models.arfima.whittle import Periodogram, periodogram, whittle_products
from tsjax.models.problem import Problem
from tsjax.models.units import rounding_noise
from tsjax.numerics import dense
from tsjax.numerics.constraints import FOLDED
from tsjax.numerics.gaussian import concentrated
from tsjax.numerics.least_squares import least_squares

if TYPE_CHECKING:
    from tsjax.models.arfima.model import ARFIMA


class Regression(NamedTuple):
    """A series less its ordinary least-squares fit, which leaves little to cancel later."""

    table: Array  # (T, 2 + m): the residuals, with NaN at gaps, the constant and the regressors
    coef: Array
    periodogram: Periodogram | None = None


def detrend(y: Array, exog: Array | None) -> Regression:
    """Regress `y` on a constant and `exog`."""
    design = jnp.column_stack([jnp.ones_like(y)] if exog is None else [jnp.ones_like(y), exog])
    fit = least_squares(design, y)
    table = jnp.column_stack([fit.residuals, jnp.where(fit.used[:, None], design, 0)])
    return Regression(table, fit.coef)


class ProfileProblem(Problem):
    """The likelihood with the mean, the regressors' coefficients and the variance concentrated out.

    Long memory leaves the likelihood nearly flat in the mean, which would slow a joint search.
    """

    model: "ARFIMA" = eqx.field(static=True)

    def prepare(self, y: Array, exog: Array | None) -> tuple[Regression, Array]:
        data = detrend(y, exog)
        if self.model.method == "whittle":
            data = data._replace(periodogram=periodogram(data.table))
        starts = [free_memory(start, FOLDED) for start in self.model._starts(y, exog)]
        return data, jnp.stack([jnp.hstack([s["d"], s["ar"], s["ma"]]) for s in starts])

    def evaluate(self, point: Array, data: Regression) -> tuple[Array, ARFIMAParams]:
        p = self.model.p
        d, ar, ma = bound_memory({"d": point[0], "ar": point[1:][:p], "ma": point[1:][p:]}, FOLDED)
        gram, log_determinant = self._whitened_products(d, ar, ma, data)
        nobs = jnp.maximum((~jnp.isnan(data.table[:, 0])).sum(), 1).astype(point.dtype)
        if len(gram) == 2:
            correction = gram[1:, 0] / gram[1, 1]
        else:
            correction = dense.solve(gram[1:, 1:], gram[1:, 0])
        sigma2 = (gram[0, 0] - gram[0, 1:] @ correction) / nobs
        sigma2 = jnp.maximum(sigma2, rounding_noise(point.dtype) ** 2)
        coef = data.coef + correction
        params = ARFIMAParams(d, ar, ma, coef[0], sigma2, coef[1:] if len(coef) > 1 else None)
        return concentrated(sigma2, log_determinant / nobs), params

    def objective(self, point: Array, data: Regression) -> Array:
        return self.evaluate(point, data)[0]

    def params(self, point: Array, data: Regression) -> ARFIMAParams:
        return self.evaluate(point, data)[1]

    def finish(self, _point: Array, aux: ARFIMAParams, _data: Regression) -> ARFIMAParams:
        return aux

    def _whitened_products(self, d: Array, ar: Array, ma: Array, data: Regression) -> Any:
        """table' inverse(covariance) table, and the log-determinant of the covariance."""

        def whittle() -> tuple[Array, Array]:
            assert data.periodogram is not None
            return whittle_products(d, ar, ma, data.periodogram)

        return self.model._by_method(
            data.table[:, 0], lambda: exact_products(d, ar, ma, data.table), whittle
        )
