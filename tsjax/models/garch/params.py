"""The parameters of the volatility models."""

import equinox as eqx
from jax import Array


class GARCHParams(eqx.Module):
    """Parameters of `GARCH` and its variants; `None` where a model lacks one."""

    mean: Array | None
    """(): the mean of the series, net of regressors. It is not an AR intercept."""
    omega: Array
    """(): the intercept of the variance equation."""
    alpha: Array
    """(p,): the weights of past shocks."""
    beta: Array
    """(q,): the weights of past variances."""
    gamma: Array | None = None
    """(p,): asymmetry. Leverage makes it positive in GJR and APARCH, and negative in EGARCH."""
    delta: Array | None = None
    """(): the power in APARCH."""
    nu: Array | None = None
    """(): the degrees of freedom of a t or skewed t, or the shape of a GED."""
    skew: Array | None = None
    """(): Hansen's lambda, in (-1, 1); negative for a longer left tail."""
    ar: Array | None = None
    ma: Array | None = None
    sar: Array | None = None
    sma: Array | None = None
    mean_coefs: Array | None = None
    """One coefficient for each regressor in the mean."""
    variance_coefs: Array | None = None
    """One coefficient for each regressor in the variance equation."""
    premium: Array | None = None
    """(): with `in_mean`, the coefficient of the volatility, variance or log variance."""
    phi: Array | None = None
    """(p,): FIGARCH's short-run weight; its `alpha` is empty."""
    d: Array | None = None
    """(): FIGARCH's fractional order, from 0 to 1."""


class DCCParams(eqx.Module):
    """Parameters of `DCC` for k series."""

    margins: GARCHParams
    """Each series' own parameters: every leaf has a leading axis k."""
    alpha: Array
    """(p,): the weights of past products of standardised residuals."""
    beta: Array
    """(q,): the weights of past values of Q."""
    correlation: Array
    """(k, k): the correlation matrix to which Q reverts."""
    nu: Array | None = None
    """(): the degrees of freedom of a multivariate t."""


def given(field: Array | None) -> Array:
    """A parameter that the model in use must have."""
    if field is None:
        raise ValueError("params lack a field that this model needs. Start from model.init(y).")
    return field
