"""The starting values, constraints and units of DCC."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from tsjax.batching.status import Fault, Status
from tsjax.models.garch import domain
from tsjax.models.garch.correlation import Dynamics, normalize
from tsjax.models.garch.estimation import spread_over_lags
from tsjax.models.garch.params import DCCParams, GARCHParams
from tsjax.models.objective import Objective
from tsjax.models.parameterization import Parameterization
from tsjax.models.report import Report
from tsjax.models.requirements import with_constant
from tsjax.models.units import Units, regressor_scale
from tsjax.numerics.constraints import FOLDED
from tsjax.numerics.least_squares import dependent_columns

_STARTS = ((0.03, 0.94), (0.05, 0.4))
_LEAST_OVERLAP = 20


def dynamics(params: DCCParams) -> Dynamics:
    """The recursion of the correlations."""
    return Dynamics(params.alpha, params.beta, params.correlation)


def start_weights(p: int, q: int, like: Array) -> list[tuple[Array, Array]]:
    """Values of `alpha` and `beta` to search from."""
    sums = _STARTS if q else _STARTS[1:]
    return [(spread_over_lags(a, p, like), spread_over_lags(b, q, like)) for a, b in sums]


class DCCParameterization(Parameterization):
    """Each series' own units and bounds, and correlations that stay positive definite."""

    @property
    def can_explode(self) -> bool:
        return self.model.margin.parameterization.can_explode

    def units(self, y: Array, exog: Array | None, /) -> Units:
        own = jax.vmap(lambda column: self.model.margin.parameterization.units(column, exog), 1)(y)
        return Units(own.loc, own.scale, regressor_scale(exog, y))

    def rescale(self, params: DCCParams, units: Units, /) -> DCCParams:
        def rescale(own: GARCHParams, loc: Array, scale: Array) -> GARCHParams:
            return self.model.margin.parameterization.rescale(
                own, Units(loc, scale, units.exog_scale)
            )

        margins = jax.vmap(rescale)(params.margins, units.loc, units.scale)
        return dataclasses.replace(params, margins=margins)

    def constrain(self, free: dict[str, Any], held: Any = None, /) -> DCCParams:
        return self.model._constrain(free, FOLDED, held)

    def unconstrain(self, params: DCCParams, /) -> dict[str, Any]:
        return self.model._unconstrain(params, FOLDED)

    def on_boundary(self, params: DCCParams, /) -> DCCParams:
        model, margins = self.model._margins(params)
        parts = domain.parts_at_bounds(persistence_parts(params))
        return DCCParams(
            dataclasses.replace(jax.vmap(model.parameterization.on_boundary)(margins), nu=None),
            parts[: self.model.p],
            parts[self.model.p :] | parts[: self.model.p].all(),
            jnp.zeros(params.correlation.shape, bool),
            **domain.shape_at_bounds(self.model.dist, params),
        )

    def explodes(self, params: DCCParams, y: Array, exog: Array | None, /) -> Array:
        def own(model: Any, margin: GARCHParams, column: Array) -> Array:
            return model.parameterization.explodes(margin, column, exog)

        return self.model._each(params, own, y).any()

    def arma_df(self, params: Any, _held: Any, /) -> Any:
        return self.model.margin.parameterization.arma_df(params.margins, None)


class DCCObjective(Objective):
    """The joint likelihood, from each series' own start."""

    sandwich = True

    def starts(self, y: Array, exog: Array | None, /) -> list[DCCParams]:
        check_width(y.shape[1])

        def own(column: Array) -> tuple[GARCHParams, Array]:
            params = self.model.margin._starts(column, exog)[0]
            filtered = self.model.margin.filter(params, column, exog=exog)
            seen = self.model.margin._counted(column)
            return params, jnp.where(seen, filtered.residuals, 0) / jnp.sqrt(
                jnp.where(seen, filtered.variance, 1)
            )

        margins, z = jax.vmap(own, 1)(y)
        products = z @ z.T
        ridge = 1e-4 * jnp.diagonal(products) + jnp.finfo(y.dtype).eps
        correlation = normalize(products + jnp.diag(ridge))
        shape = domain.start_shape(self.model.dist, y)
        weights = start_weights(self.model.p, self.model.q, y)
        return [DCCParams(margins, *pair, correlation, **shape) for pair in weights]

    def step_sizes(self, params: DCCParams, _y: Array, _exog: Array | None, /) -> Array:
        sizes = jax.tree.map(
            jnp.ones_like, jax.eval_shape(self.model.parameterization.unconstrain, params)
        )
        sizes["margins"] = jax.vmap(self.model.margin._step_tree)(params.margins)
        return ravel_pytree(sizes)[0]

    def footprint(self, _gaps: bool | None, /) -> int:
        return 256


class DCCReport(Report):
    """The regressors are those of the margins."""

    def regressors(self, n_exog: int, /) -> dict[str, Sequence[int]]:
        found = self.model.margin.report.regressors(n_exog)
        return {f"margins.{name}": columns for name, columns in found.items()}

    def doubts(self, fit: Any, /) -> list[str]:
        return [*self.model.margin.report.doubts(fit), *_barely_overlapping(fit)]


def _barely_overlapping(fit: Any) -> list[str]:
    for y, usable in zip(fit._stack().y, np.ravel(fit.ok), strict=True):
        if usable and np.isnan(y).any():
            seen = 1.0 - np.isnan(y)
            shared = seen.T @ seen + _LEAST_OVERLAP * np.eye(y.shape[1])
            if shared.min() < _LEAST_OVERLAP:
                names = fit._known_labels.columns or range(y.shape[1])
                first, second = (names[i] for i in divmod(int(shared.argmin()), y.shape[1]))
                return [
                    f"The columns {first!r} and {second!r} share only {shared.min():.0f} rows, so "
                    "their correlation is not estimated from the data. Drop one, or ignore it."
                ]
    return []


def collinear_columns(y: Any) -> Fault:
    """The systems of a batch (B, T, k) whose covariance is singular."""
    rows = y.__array_namespace__().isfinite(y).all(2).sum(1, keepdims=True)
    dependent = dependent_columns(with_constant(y)[0], of_covariance=True)[:, 1:]
    dependent &= rows > y.shape[2]
    message = "{column} is a linear combination of the columns before it (collinear). Drop it"
    return Fault(Status.DEGENERATE, dependent.any(1), message, dependent.argmax(1))


def persistence_parts(params: DCCParams) -> Array:
    return jnp.concatenate([params.alpha, params.beta])


def check_width(columns: int) -> None:
    if columns < 2:
        raise ValueError("DCC needs at least two series, as columns (T, k). For one, use GARCH.")
