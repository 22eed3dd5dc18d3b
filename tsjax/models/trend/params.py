"""The parameters of a trend curve, and the time that it runs along."""

import dataclasses

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from tsjax.models.arima import ARIMAParams
from tsjax.numerics.gaps import start_index


class TrendCurveParams(eqx.Module):
    """The curve and its residuals. Time t is 1 at the first observation.

    Attributes:
        coefs: (degree + 1,) of the polynomial, from the constant up; None for an S-curve.
        asymptote, rate, midpoint: Of an S-curve, which is steepest at t = midpoint; else None.
        beta: (m,) coefficients of the regressors; None without any.
        ar, ma, sigma2: Of the residuals, as in `ARIMA`.
    """

    coefs: Array | None = None
    asymptote: Array | None = None
    rate: Array | None = None
    midpoint: Array | None = None
    beta: Array | None = None
    ar: Array = eqx.field(kw_only=True)
    ma: Array = eqx.field(kw_only=True)
    sigma2: Array = eqx.field(kw_only=True)


def curve_time(y: Array, length: int) -> Array:
    """t for `length` rows; it is 1 at the start of `y`, and before."""
    return jnp.maximum(jnp.arange(length) - start_index(y) + 1, 1).astype(y.dtype)


def residual_params(params: TrendCurveParams) -> ARIMAParams:
    return ARIMAParams(params.ar, params.ma, params.ar[:0], params.ma[:0], params.sigma2)


def with_residuals(params: TrendCurveParams, inner: ARIMAParams) -> TrendCurveParams:
    return dataclasses.replace(params, ar=inner.ar, ma=inner.ma, sigma2=inner.sigma2)
