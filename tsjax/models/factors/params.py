"""The parameters of a factor model, with their identification, units and boundaries."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.models.parameterization import all_false
from tsjax.models.stationary_system import ColumnUnits, rescaled_beta
from tsjax.models.units import Units
from tsjax.numerics.dense import cholesky, inverse
from tsjax.numerics.lag_matrices import from_stationary, near_unit_circle, to_stationary
from tsjax.numerics.least_squares import least_squares

# Shocks have variance 1, so a factor with such an effect on another has hardly a shock of its own.
_LARGEST_EFFECT = 100


class DynamicFactorParams(eqx.Module):
    """y[t] = mean + beta x[t] + loadings f[t] + e[t], where f[t] = Σ ar[l] f[t-1-l] + u[t].

    The factors' shocks u are independent with variance 1. In an estimate, column j does not load
    on the factors after the jth, and its loading on the jth is not negative.

    Attributes:
        mean: (k,).
        loadings: (k, factors).
        sigma2: (k,), the variances of the independent, idiosyncratic errors e.
        ar: (lags, factors, factors); `ar[l, i, j]` is factor j in the equation of factor i.
        beta: (k, m), or None without regressors.
    """

    mean: Array
    loadings: Array
    sigma2: Array
    ar: Array
    beta: Array | None = None


def identified(params: DynamicFactorParams, cov: Array) -> DynamicFactorParams:
    """The same model in the usual form, from `params` whose factors' shocks have this `cov`."""
    root = cholesky(cov)
    top = params.loadings[: len(cov)] @ root
    turn = root @ least_squares(top.T, top[0]).basis
    ar = inverse(turn)[None] @ params.ar @ turn[None]
    return replace(params, loadings=jnp.tril(params.loadings @ turn), ar=ar)


def least_variance(signal: Array) -> Array:
    """The smallest `sigma2` in a search, for the variance `signal` that the factors' shocks add.

    The collapsed filter loses as many digits as that ratio has.
    """
    return (1e-6 if signal.dtype == jnp.float64 else 1e-3) * (signal + 1e-6)


def from_free(free: dict[str, Any], loadings: Array, sigma2: Array) -> DynamicFactorParams:
    """Parameters with these loadings and variances, and the rest from `free`."""
    ar = to_stationary(free["ar"], jnp.eye(loadings.shape[1], dtype=loadings.dtype))
    return DynamicFactorParams(free["mean"], loadings, sigma2, ar, free["beta"])


def to_free(params: DynamicFactorParams, diagonal: Array, sigma2: Array) -> dict[str, Any]:
    """The free numbers, given those of the loadings' diagonal and of the variances."""
    k, r = params.loadings.shape
    triangular = (jnp.triu(params.loadings, 1) == 0).all()
    return {
        "mean": params.mean,
        "diagonal": jnp.where(triangular, diagonal, jnp.nan),
        "below": params.loadings[np.tril_indices(k, -1, r)],
        "sigma2": sigma2,
        "ar": from_stationary(params.ar, jnp.eye(r, dtype=params.ar.dtype)),
        "beta": params.beta,
    }


def triangle(diagonal: Array, below: Array, k: int) -> Array:
    """Loadings (k, r) from their diagonal and the entries below it."""
    loadings = jnp.pad(jnp.diag(diagonal), ((0, k - len(diagonal)), (0, 0)))
    return loadings.at[np.tril_indices(k, -1, len(diagonal))].set(below)


class FactorParameterization(ColumnUnits):
    """A search may take a variance to zero, and a factor through a change of sign."""

    def template(self, columns: tuple[int, ...], n_exog: int, /) -> DynamicFactorParams:
        (k,), r = columns, self.model.factors
        shapes = [(k,), (k, r), (k,), (self.model.lags, r, r), *[(k, n_exog)] * bool(n_exog)]
        leaves: list[Any] = [jax.ShapeDtypeStruct(x, jnp.result_type(float)) for x in shapes]
        return DynamicFactorParams(*leaves)

    def rescale(self, params: DynamicFactorParams, units: Units, /) -> DynamicFactorParams:
        return replace(
            params,
            mean=units.loc + units.scale * params.mean,
            loadings=units.scale[:, None] * params.loadings,
            sigma2=units.scale**2 * params.sigma2,
            beta=rescaled_beta(params.beta, units),
        )

    def constrain(self, free: dict[str, Any], _held: Any = None, /) -> DynamicFactorParams:
        loadings = triangle(free["diagonal"], free["below"], len(free["mean"]))
        sigma2 = (1 + free["sigma2"]) ** 2 + least_variance((loadings**2).sum(1))
        params = from_free(free, loadings, sigma2)
        signs = jnp.where(free["diagonal"] < 0, -1, 1).astype(loadings.dtype)
        ar = params.ar * jnp.outer(signs, signs)[None]
        return replace(params, loadings=loadings * signs[None], ar=ar)

    def unconstrain(self, params: DynamicFactorParams, /) -> dict[str, Any]:
        diagonal = jnp.diagonal(params.loadings)
        excess = jnp.maximum(params.sigma2 - least_variance((params.loadings**2).sum(1)), 0)
        spread = jnp.where(params.sigma2 < 0, jnp.nan, jnp.sqrt(excess) - 1)
        return to_free(params, jnp.where(diagonal < 0, jnp.nan, diagonal), spread)

    def on_boundary(self, params: DynamicFactorParams, /) -> DynamicFactorParams:
        least = least_variance((params.loadings**2).sum(1))
        at_zero = params.sigma2 < (10 if least.dtype == jnp.float64 else 2) * least
        shockless = (jnp.abs(params.ar) > _LARGEST_EFFECT).any()
        return replace(
            all_false(params), sigma2=at_zero, ar=near_unit_circle(params.ar) | shockless
        )
