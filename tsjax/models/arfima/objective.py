"""The fit of an ARFIMA: a search over d, ar and ma, with the rest found by least squares."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from tsjax.models.arfima.covariance import TERMS
from tsjax.models.arfima.params import ARFIMAParams, bound_memory, free_memory
from tsjax.models.arfima.whitening import exact_products
from tsjax.models.arfima.whittle import Periodogram, periodogram, whittle_products
from tsjax.models.objective import Objective
from tsjax.models.sample import Sample
from tsjax.models.units import rounding_noise
from tsjax.numerics import dense
from tsjax.numerics.constraints import FOLDED
from tsjax.numerics.gaussian import concentrated
from tsjax.numerics.least_squares import least_squares
from tsjax.numerics.polynomials import resize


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


class ProfileObjective(Objective):
    """The likelihood with the mean, the regressors' coefficients and the variance concentrated out.

    Long memory leaves the likelihood nearly flat in the mean, which would slow a joint search.
    """

    def prepare(self, sample: Sample, /) -> tuple[Regression, Array]:
        y, exog = sample.y, sample.exog
        data = detrend(y, exog)
        if self.model.method == "whittle":
            data = data._replace(periodogram=periodogram(data.table))
        starts = [free_memory(start, FOLDED) for start in self.starts(y, exog)]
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

    def starts(self, y: Array, exog: Array | None, /) -> list[ARFIMAParams]:
        # d and a root near 1 can stand in for each other, and each choice has its own optimum.
        shapes = [(-0.3, 0.85, 0.0)] * (self.model.p > 0) + [(0.4, 0.0, -0.7)] * (self.model.q > 0)
        shapes += [(0.0, 0.9, -0.75), (0.1, -0.8, 0.7)] * (self.model.p > 0 and self.model.q > 0)
        starts = [self.model.init(y, exog=exog)]
        for shape in shapes:
            d, ar, ma = jnp.array(shape, y.dtype)
            lags = {"ar": resize(ar[None], self.model.p), "ma": resize(ma[None], self.model.q)}
            starts.append(dataclasses.replace(starts[0], d=d, **lags))
        return starts

    def footprint(self, gaps: bool | None, /) -> int:
        if gaps is False:
            return 16 if self.model.method == "whittle" else 64
        return 2 * TERMS**2
