"""Procedures that need no optimiser, and the likelihood of a method that only predicts."""

import abc
from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.data.tables import Table
from tsjax.fitting.estimator import Estimate
from tsjax.fitting.mapping import run_padded
from tsjax.fitting.pool import Search
from tsjax.fitting.procedure import Procedure
from tsjax.fitting.series import Series, map_rows
from tsjax.fitting.survey import survey
from tsjax.models.pure import drop_rows_without_regressors, exog_keyword, pure
from tsjax.models.status import Status
from tsjax.models.units import positive_variance, rounding_noise, typical_size
from tsjax.numerics.gaussian import gaussian_terms


class Predictor(Procedure):
    """A procedure whose likelihood is that of its one-step predictions, taken as normal."""

    @pure
    def loglik_terms(self, params: Any, y: Array, *, exog: Array | None = None) -> Array:
        """The normal log density (T,) of each value under its one-step prediction."""
        filtered = self.filter(params, y, **exog_keyword(exog))
        variance = positive_variance(filtered.variance, typical_size(y))
        counted = ~jnp.isnan(filtered.residuals)
        # The errors of an exact fit are rounding, which must not decide its likelihood.
        mean = jnp.where(filtered.variance == 0, y, filtered.mean)
        return gaussian_terms(y, mean, variance, counted)


class ClosedForm(Predictor):
    """A procedure whose estimate is a pure function of one series."""

    _branches_on_gaps: ClassVar[bool] = False

    @abc.abstractmethod
    def _solve(self, y: Array, exog: Array | None, /) -> tuple[Any, Array | int, Array | bool]:
        """The parameters, with a field `sigma2`; their number; and whether they are a fallback."""

    @abc.abstractmethod
    def _shown(self, params: Any, /) -> dict[str, Any]:
        """The scalars that a summary shows, by name; each is (N,) for a panel."""

    def _reported(self, params: Any, /) -> Any:
        return self._shown(params)

    def _check_takes_exog(self) -> None:
        raise ValueError(f"{self} takes no regressors. For a regression, use ARIMA or DirectAR.")

    def _estimate(self, stack: Series, search: Search, progress: bool, /) -> Estimate:
        if search != Search():
            raise ValueError(f"{self} needs no search: omit optimizer, max_steps and tolerance.")
        found = survey(self, stack)
        usable, stack = found.status == 0, stack._replace(extra=None)
        estimate = run_padded(self, _Solver(self), stack, found, usable, progress=progress)
        return estimate._replace(status=np.where(usable, estimate.status, found.status))

    def _describe(self, fit: Any, status: str, /) -> Table:
        shown = self._shown(fit.params).items()
        if not fit._is_panel:
            notes = [f"{fit.nobs} observations.", status]
            return Table(str(self), ("parameter", "estimate"), list(shown), notes)
        rows = [
            (name, *np.quantile(values[fit.ok], [0.05, 0.5, 0.95]))
            for name, values in shown
            if fit.ok.any()
        ]
        return Table(f"{self}, {len(fit)} series", ("", "5%", "median", "95%"), rows, [status])


@dataclass(frozen=True)
class _Solver:
    """A program for `executor.run`: `Series` in, `Estimate` out."""

    model: ClosedForm

    def __call__(self, batch: Series, count: Array, lanes: int) -> Estimate:
        return map_rows(self._one, batch, count, lanes)

    def _one(self, series: Series) -> Estimate:
        y, exog = series.y, series.exog
        if exog is not None:
            y, exog = drop_rows_without_regressors(y, exog)
        params, n_params, fallback = self.model._solve(y, exog)
        loglik = self.model.loglik(params, y, **exog_keyword(exog))
        exact = (params.sigma2 == 0).all()
        status = jnp.where(exact, int(Status.NO_VARIANCE), int(Status.CONVERGED))
        status = jnp.where(fallback, int(Status.FALLBACK), status)
        usable = jnp.isfinite(loglik) & jnp.isfinite(params.sigma2).all()
        status = jnp.where(usable, status, int(Status.FAILED)).astype(jnp.int8)
        nobs, n_params = (jnp.asarray(x, jnp.int32) for x in (self.model._nobs(y), n_params))
        return Estimate(params, loglik, nobs, n_params, status, jnp.int32(0))


def zero_if_rounding(sigma2: Array, y: Array) -> Array:
    """A variance in the units of `y`, with 0 where it is only that of rounding errors."""
    return jnp.where(jnp.sqrt(sigma2) <= rounding_noise(y.dtype) / 64 * typical_size(y), 0, sigma2)
