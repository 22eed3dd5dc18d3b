"""What shocks do to a system: impulse responses, variance shares, their bands, and stability."""

import abc
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.data.arguments import Levels, check_levels, one_of, positive_int
from tsjax.models.methods import Gives, model_method, on_fit, on_fit_giving
from tsjax.models.predictions import gaussian_forecast, safe_sqrt
from tsjax.models.var.bootstrap import bootstrap
from tsjax.models.var.equations import Equations, equations_of
from tsjax.models.var.identification import Identification, structural_impact
from tsjax.models.var.recursions import companion, responses_to
from tsjax.models.var.system import AbstractSystem
from tsjax.numerics import dense
from tsjax.numerics.dense import cholesky
from tsjax.numerics.trees import flatten

Scheme = str | Identification


class Bands(eqx.Module):
    """An estimate, its standard error, and pointwise bounds such as `lower[95]` and `upper[95]`.

    `replications` counts the bootstrap refits that gave a result.
    """

    estimate: Array
    stderr: Array
    lower: dict[float, Array]
    upper: dict[float, Array]
    replications: Array | None = None


class AbstractResponses(AbstractSystem):
    """The analyses of a system's dynamics, which a fit offers too."""

    @abc.abstractmethod
    def _multiplier(self, params: Any) -> tuple[Array, int]:
        """The long-run effects (k, k) of unit errors, and how much rank that matrix lacks."""

    @on_fit
    def impulse_responses(
        self,
        params: Any,
        horizon: int,
        *,
        identification: Scheme = "cholesky",
        cumulative: bool = False,
        df_correction: bool = False,
        y: Any = None,
    ) -> Array:
        """Entry [s, i, j] of (horizon + 1, k, k) is shock j's effect on variable i, s steps on.

        `identification` is "plain" (a unit error), "cholesky" (orthogonal shocks of one standard
        deviation, in the columns' order), "long_run" (Blanchard and Quah) or an `Identification`.
        `df_correction` is as in `forecast`, and only it needs `y`.
        """
        if df_correction:
            if y is None:
                raise ValueError("df_correction counts the rows of the data: pass y= as well.")
            params = self._corrected(params, jnp.asarray(y))
        of = "cumulative" if cumulative else "responses"
        return self._analyse(params, horizon, of, identification)

    @on_fit_giving(Gives.DYNAMICS)
    def variance_decomposition(
        self, params: Any, horizon: int, *, identification: Scheme = "cholesky"
    ) -> Array:
        """Entry [s, i, j] of (horizon, k, k) is shock j's share in the variance of the error of
        forecasting variable i, s + 1 steps ahead.
        """
        return self._analyse(params, horizon, "variance", identification)

    @on_fit
    @model_method
    def long_run_effects(self, params: Any, *, identification: Scheme = "cholesky") -> Array:
        """The limit (k, k) of a stable VAR's cumulative responses, or of a VECM's responses."""
        return self._multiplier(params)[0] @ self._impact(params, identification)

    @on_fit
    @model_method
    def delta_bands(
        self,
        params: Any,
        y: Array,
        horizon: int,
        *,
        params_cov: Array,
        of: str = "responses",
        identification: Scheme = "cholesky",
        level: Levels = 95,
        df_correction: bool = False,
        exog: Array | None = None,
    ) -> Bands:
        """Normal bands `of` "responses", "cumulative" responses or "variance" shares.

        `params_cov`, the covariance of the flattened parameters, is carried through by autodiff.
        """
        del exog  # `model_method` checks the parameters against it and masks `y`
        point, unravel = flatten(params)
        factor = self._df_factor(params, y) if df_correction else 1.0

        def statistic(step: Array) -> tuple[Array, Array]:
            # The correction scales a covariance, and so the coefficients' errors by its root.
            moved = unravel(point + step * factor**0.5)
            moved = eqx.tree_at(lambda p: p.cov, moved, unravel(point + step).cov * factor)
            value = self._analyse(moved, horizon, of, identification)
            return value, value

        slopes, estimate = jax.jacfwd(statistic, has_aux=True)(jnp.zeros_like(point))
        variance = (jnp.tensordot(slopes, params_cov.astype(point.dtype), 1) * slopes).sum(-1)
        normal = gaussian_forecast(estimate, variance, check_levels(level))
        bounds = normal.lower, normal.upper
        if of == "variance":
            bounds = jax.tree.map(lambda share: jnp.clip(share, 0, 1), bounds)
        return Bands(estimate, safe_sqrt(variance), bounds[0], bounds[1])

    @on_fit
    @model_method
    def bootstrap_bands(
        self,
        params: Any,
        y: Array,
        horizon: int,
        *,
        of: str = "responses",
        identification: Scheme = "cholesky",
        level: Levels = 95,
        replications: int = 1000,
        key: Array | None = None,
        df_correction: bool = False,
        exog: Array | None = None,
    ) -> Bands:
        """Percentile bands from a residual bootstrap; `of` is as in `delta_bands`.

        Each replication is refitted as `init` fits: with the model's mask or rank, but without any
        values that were held, weights or penalty.
        """
        replications, levels = positive_int(replications, "replications", 2), check_levels(level)
        factor = self._df_factor(params, y) if df_correction else 1.0

        def statistic(params: Any, factor: Array | float) -> Array:
            scaled = eqx.tree_at(lambda p: p.cov, params, params.cov * factor)
            return self._analyse(scaled, horizon, of, identification)

        # The residuals that are drawn lack the correction once, and each refit's once more.
        draws = bootstrap(
            self, lambda refit: statistic(refit, factor**2), params, (y, exog), key, replications
        )
        tails = jnp.array([[0.5 + side * x / 200 for x in levels] for side in (-1, 1)], y.dtype)
        bounds = jnp.nanquantile(draws, tails.ravel(), axis=0).reshape(2, -1, *draws.shape[1:])
        lower, upper = (dict(zip(levels, side, strict=True)) for side in bounds)
        count = jnp.isfinite(draws).all((1, 2, 3)).sum()
        return Bands(statistic(params, factor), jnp.nanstd(draws, 0, ddof=1), lower, upper, count)

    @on_fit_giving(Gives.DYNAMICS)
    @model_method
    def companion_roots(self, params: Any) -> Array:
        """The eigenvalues (k * lags,) of the companion matrix in levels, largest modulus first.

        A VAR is stable if all lie inside the unit circle; k - rank of a VECM's are 1.
        """
        coefs = self._levels(params).coefs
        roots = dense.eigenvalues(companion(coefs))[: len(coefs) * len(params.cov)]
        return roots[jnp.argsort(-jnp.abs(roots))]

    @on_fit
    def equations(self, fit: Any) -> Equations:
        """Each equation's coefficients, standard errors and fit, which print as tables."""
        return equations_of(fit)

    @model_method
    def _analyse(self, params: Any, horizon: int, of: str, identification: Scheme) -> Array:
        shares = one_of(of, "of", ("responses", "cumulative", "variance")) == "variance"
        last = positive_int(horizon, "horizon", int(shares)) - shares
        if shares and identification == "plain":
            raise ValueError(
                "Variance shares need orthogonal shocks: use identification='cholesky'."
            )
        impact = self._impact(params, identification)
        responses = responses_to(self._levels(params).coefs, impact, last)
        if shares:
            parts = jnp.cumsum(responses**2, 0)
            return parts / parts.sum(2, keepdims=True)
        return jnp.cumsum(responses, 0) if of == "cumulative" else responses

    def _impact(self, params: Any, scheme: Scheme) -> Array:
        k = len(params.cov)
        if not isinstance(scheme, Identification):
            if scheme not in ("plain", "cholesky", "long_run"):
                raise ValueError(
                    "identification must be 'plain', 'cholesky', 'long_run' or a "
                    f"tj.Identification, not {scheme!r}."
                )
            if scheme == "plain":
                return jnp.eye(k, dtype=params.cov.dtype)
            if scheme == "cholesky":
                return cholesky(params.cov)
            scheme = Identification(long_run=np.tri(k))
        return structural_impact(params.cov, *self._multiplier(params), scheme)
