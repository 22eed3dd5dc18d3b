"""Any model, fitted on the Box-Cox scale and forecast on the original one."""

import math
from numbers import Real
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from tsjax.data.arguments import Levels, one_of
from tsjax.data.arrays import as_floats, concrete_value, is_traced
from tsjax.models.base import Model
from tsjax.models.composite.box_cox_estimation import NOT_POSITIVE, BoxCoxEstimation
from tsjax.models.composite.transformed import BoxCoxParams, Standard
from tsjax.models.foreign import as_model
from tsjax.models.pure import exog_keyword, on_fit, pure
from tsjax.models.results import Filtered, Forecast
from tsjax.numerics.box_cox import back_transformed_mean, box_cox, inverse_box_cox


class BoxCox(BoxCoxEstimation):
    """`model` for z = (y**lam - 1) / lam, or for log(y) at lam = 0. `y` must be positive.

    The likelihood is that of `y`: it includes the Jacobian, so criteria compare across lambdas and
    with the untransformed model. Predictions and intervals are on the scale of `y`.

    Args:
        model: The model of the transformed series. The columns of a system share one lambda.
        lam: Lambda, or None to estimate it, between -1 and 2, with the other parameters.
        bias_adjust: Whether point predictions are means, to second order, and not medians.
    """

    bias_adjust: bool = eqx.field(static=True)

    def __init__(self, model: Any, lam: float | None = None, *, bias_adjust: bool = False) -> None:
        inner = as_model(model)
        if lam is not None and (
            isinstance(lam, bool) or not isinstance(lam, Real) or not math.isfinite(lam)
        ):
            raise ValueError(
                f"lam must be a number, such as 0 for logarithms, or None to estimate it, "
                f"not {lam!r}."
            )
        if hasattr(inner, "_estimate"):
            raise ValueError(
                f"{model} is a procedure, not one model with a likelihood. Put BoxCox around a "
                "given model, or fit this one to tj.stats.box_cox(y, lam)."
            )
        has_steps = type(inner)._step_params is not Model._step_params
        if lam is None and has_steps and inner._init_is_optimal(True):
            raise ValueError(
                f"{model} is not fitted by gradient, so lambda cannot be estimated with it. Give "
                "lam, and compare the likelihoods of several values."
            )
        self.model = model
        self.lam = None if lam is None else float(lam)
        self.bias_adjust = one_of(bias_adjust, "bias_adjust", (False, True))

    def init(self, y: Array, *, exog: Any = None) -> BoxCoxParams:
        """The inner model's start, at the given lambda or else at 0."""
        if isinstance(exog, Standard):
            return self._first_guess(y, exog)
        return self._init(_positive(y), exog=exog)

    def loglik(self, params: BoxCoxParams, y: Array, *, exog: Any = None) -> Array:
        """The inner log-likelihood plus the log Jacobian of the values that it counts."""
        if isinstance(exog, Standard):
            return self._density(params, y, exog, total=True)
        return self._loglik(params, _positive(y), exog=exog, total=True)

    def loglik_terms(self, params: BoxCoxParams, y: Array, *, exog: Any = None) -> Array:
        """Each time point's share of `loglik`, (T,)."""
        if isinstance(exog, Standard):
            return self._density(params, y, exog, total=False)
        return self._loglik(params, _positive(y), exog=exog, total=False)

    def filter(self, params: BoxCoxParams, y: Array, *, exog: Array | None = None) -> Filtered:
        """One-step predictions on the scale of `y`, and the inner model's last state."""
        return self._filter(params, _positive(y), exog=exog, back=True)

    @on_fit
    def filter_transformed(
        self, params: BoxCoxParams, y: Array, *, exog: Array | None = None
    ) -> Filtered:
        """The inner model's filter, whose residuals are the ones to test."""
        return self._filter(params, _positive(y), exog=exog, back=False)

    def forecast(
        self,
        params: BoxCoxParams,
        y: Array,
        h: int,
        *,
        level: Levels = (80, 95),
        exog: Array | None = None,
        **options: Any,
    ) -> Forecast:
        """The inner forecast, transformed back: exact intervals, and second-order variances.

        Other keywords, such as `key` and `paths`, go to the inner model.
        """
        return self._forecast(params, _positive(y), h, level=level, exog=exog, options=options)

    def extend(
        self, params: BoxCoxParams, y: Array, shocks: Array, *, exog: Array | None = None
    ) -> Array:
        """The h values that follow `y` if the inner model's standardised errors are `shocks`."""
        return self._extend(params, _positive(y), shocks, exog=exog)

    @pure
    def simulate(
        self, params: BoxCoxParams, key: Array, n: int, *, exog: Array | None = None
    ) -> Array:
        """A path of the inner model, transformed back; 0 or infinity past the transform's range."""
        path = self.model.simulate(params.inner, key, n, **exog_keyword(exog))
        return _back(path, self._lambda(params))

    def _draw_shocks(self, params: BoxCoxParams, key: Array, like: Array, /) -> Array:
        return self._inner._draw_shocks(params.inner, key, like)

    def _first_guess(self, y: Array, exog: Any) -> BoxCoxParams:
        z, exog, _ = self._inner_data(self.lam or 0.0, y, exog)
        return BoxCoxParams(self._inner.init(z, **exog_keyword(exog)), self._first_lambda(y))

    def _density(self, params: BoxCoxParams, y: Array, exog: Any, *, total: bool) -> Array:
        z, exog, slopes = self._inner_data(self._lambda(params), y, exog)
        if total:  # a user's model may have no terms
            return self._inner.loglik(params.inner, z, **exog_keyword(exog)) + slopes.sum()
        return self._inner.loglik_terms(params.inner, z, **exog_keyword(exog)) + slopes

    @pure
    def _init(self, y: Array, *, exog: Array | None) -> BoxCoxParams:
        return self._first_guess(y, exog)

    @pure
    def _loglik(self, params: BoxCoxParams, y: Array, *, exog: Array | None, total: bool) -> Array:
        return self._density(params, y, exog, total=total)

    @pure
    def _filter(
        self, params: BoxCoxParams, y: Array, *, exog: Array | None, back: bool
    ) -> Filtered:
        lam = self._lambda(params)
        found = self._inner.filter(params.inner, box_cox(y, lam), **exog_keyword(exog))
        if back:
            mean, variance, _ = self._moments(found.mean, found.variance, lam)
            found = Filtered(mean, variance, y - mean, found.state)
        return _void_unless_positive(found, y)

    @pure
    def _forecast(
        self,
        params: BoxCoxParams,
        y: Array,
        h: int,
        *,
        level: Levels,
        exog: Array | None,
        options: dict[str, Any],
    ) -> Forecast:
        lam = self._lambda(params)
        keywords = {"level": level, **exog_keyword(exog), **options}
        found = self._inner.forecast(params.inner, box_cox(y, lam), h, **keywords)
        mean, variance, slope = self._moments(found.mean, found.variance, lam)
        lower, upper = jax.tree.map(lambda z: _back(z, lam), (found.lower, found.upper))
        covariance = found.covariance
        if covariance is not None:
            covariance = covariance * slope[:, :, None] * slope[:, None]
        return _void_unless_positive(Forecast(mean, variance, lower, upper, covariance), y)

    @pure
    def _extend(
        self, params: BoxCoxParams, y: Array, shocks: Array, *, exog: Array | None
    ) -> Array:
        lam = self._lambda(params)
        path = self._inner.extend(params.inner, box_cox(y, lam), shocks, **exog_keyword(exog))
        return _void_unless_positive(_back(path, lam), y)

    def _moments(self, mean: Array, variance: Array, lam: Any) -> tuple[Array, Array, Array]:
        """The point prediction and variance of y from those of z, and their deviations' ratio."""
        known, finite = ~jnp.isnan(mean), jnp.isfinite(variance)
        centre, spread = jnp.where(known, mean, 0), jnp.where(finite, variance, 0)
        median, base = inverse_box_cox(centre, lam), 1 + lam * centre
        base = jnp.where(base > 0, base, 1)
        # The term in variance**2. It is slightly negative for lambda in (0.6, 1), and left out.
        curvature = jnp.maximum((1 - lam) * (3 - 5 * lam) / 2, 0)
        slope = median / base * jnp.sqrt(1 + curvature * spread / base**2)
        point = back_transformed_mean(centre, spread, lam) if self.bias_adjust else median
        variance = jnp.where(finite, slope**2 * spread, variance)
        return jnp.where(known, point, jnp.nan), variance, slope


def _back(z: Array, lam: Any) -> Array:
    endless = jnp.isinf(z)
    values = inverse_box_cox(jnp.where(endless, 0, z), lam)
    return jnp.where(endless, jnp.where(z > 0, jnp.inf, 0), values)


def _positive(y: Any) -> Any:
    """`y`, unless its values can be seen and some are not positive."""
    if is_traced(y):
        values = concrete_value(y) if isinstance(y, jax.Array) else None
    else:
        values = as_floats(y)
    if values is not None and (values <= 0).any():
        raise ValueError(f"y cannot be transformed: {NOT_POSITIVE}.")
    return y


def _void_unless_positive(results: Any, y: Array) -> Any:
    """Under `jit` nothing can be raised, and such values must not pass for gaps."""

    def void(leaf: Array) -> Array:
        return jnp.where((y <= 0).any(), jnp.nan, leaf) if eqx.is_inexact_array(leaf) else leaf

    return jax.tree.map(void, results)
