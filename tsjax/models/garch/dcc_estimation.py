"""The fields, starting values, constraints and units of DCC."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from tsjax.data.arguments import one_of, positive_int
from tsjax.models.base import Model, hold
from tsjax.models.garch import domain
from tsjax.models.garch.correlation import Dynamics, from_correlation, normalize, to_correlation
from tsjax.models.garch.estimation import spread_over_lags
from tsjax.models.garch.model import AbstractGARCH
from tsjax.models.garch.params import DCCParams, GARCHParams
from tsjax.models.garch.specification import NO_VOLATILITY, nearly_constant
from tsjax.models.garch.variants import GARCH
from tsjax.models.pure import pure
from tsjax.models.status import Fault, Status
from tsjax.models.units import Units, regressor_scale
from tsjax.numerics.constraints import FOLDED, OPEN, Squash

_STARTS = ((0.03, 0.94), (0.05, 0.4))


def dynamics(params: DCCParams) -> Dynamics:
    """The recursion of the correlations."""
    return Dynamics(params.alpha, params.beta, params.correlation)


class EstimableDCC(Model):
    """What `fit` needs of `DCC`."""

    margin: AbstractGARCH = eqx.field(static=True)
    p: int = eqx.field(static=True)
    q: int = eqx.field(static=True)
    dist: str = eqx.field(static=True)

    _ndim: ClassVar[int] = 2
    _sandwich: ClassVar[bool] = True

    def __init__(
        self, margin: AbstractGARCH | None = None, *, p: int = 1, q: int = 1, dist: str = "normal"
    ) -> None:
        margin = GARCH() if margin is None else margin  # pyright: ignore[reportCallIssue]
        if not isinstance(margin, AbstractGARCH):
            raise ValueError(
                f"margin must be a GARCH, GJRGARCH, EGARCH or APARCH model, not {margin!r}. "
                "Give DCC's own orders by name, as p= and q=."
            )
        if margin.dist != "normal":
            raise ValueError(
                "The series of a DCC share one distribution. Leave the margin's dist alone, and "
                "pass dist='normal' or 't' to DCC."
            )
        self.margin = margin
        self.p, self.q = positive_int(p, "p"), positive_int(q, "q", 0)
        self.dist = one_of(dist, "dist", ("normal", "t"))

    @property
    def _margin_model(self) -> AbstractGARCH:
        return dataclasses.replace(self.margin, dist=self.dist)

    def _margins(self, params: DCCParams) -> tuple[AbstractGARCH, GARCHParams]:
        """The model of one series by itself, and its parameters for each, with the shared `nu`."""
        nu = None if params.nu is None else jnp.full(len(params.correlation), params.nu)
        return self._margin_model, dataclasses.replace(params.margins, nu=nu)

    def _each(self, params: DCCParams, function: Callable[..., Any], columns: Array) -> Any:
        """`function(model, params, column)` for each series, stacked along a first axis."""
        model, margins = self._margins(params)
        return jax.vmap(lambda own, column: function(model, own, column), (0, 1))(margins, columns)

    @pure
    def init(self, y: Array, *, exog: Array | None = None) -> DCCParams:
        """Starting parameters: each series' own, and the correlations of their residuals."""
        return self._starts(y, exog)[0]

    def _starts(self, y: Array, exog: Array | None, /) -> list[DCCParams]:
        _check_width(y.shape[1])

        def own(column: Array) -> tuple[GARCHParams, Array]:
            params = self.margin._starts(column, exog)[0]
            filtered = self.margin.filter(params, column, exog=exog)
            seen = self.margin._counted(column)
            return params, jnp.where(seen, filtered.residuals, 0) / jnp.sqrt(
                jnp.where(seen, filtered.variance, 1)
            )

        margins, z = jax.vmap(own, 1)(y)
        products = z @ z.T
        ridge = 1e-4 * jnp.diagonal(products) + jnp.finfo(y.dtype).eps
        correlation = normalize(products + jnp.diag(ridge))
        shape = domain.start_shape(self.dist, y)
        return [
            DCCParams(
                margins,
                spread_over_lags(alpha, self.p, y),
                spread_over_lags(beta, self.q, y),
                correlation,
                **shape,
            )
            for alpha, beta in (_STARTS if self.q else _STARTS[1:])
        ]

    def constrain(self, free: dict[str, Any]) -> DCCParams:
        """Valid parameters from a nested dict of arbitrary real numbers."""
        return self._constrain(free, OPEN)

    def unconstrain(self, params: DCCParams) -> dict[str, Any]:
        """The inverse of `constrain`; not finite for invalid parameters."""
        return self._unconstrain(params, OPEN)

    def _fold(self, free: dict[str, Any], /) -> DCCParams:
        return self._constrain(free, FOLDED)

    def _unfold(self, params: DCCParams, /) -> dict[str, Any]:
        return self._unconstrain(params, FOLDED)

    def _fold_holding(self, free: dict[str, Any], held: DCCParams, /) -> DCCParams:
        return hold(self._constrain(free, FOLDED, held), held)

    def _constrain(
        self, free: dict[str, Any], squash: Squash, held: DCCParams | None = None
    ) -> DCCParams:
        shared = {"nu": free["nu"]} if "nu" in free else {}
        margins = jax.vmap(
            lambda own, fixed: self._margin_model._constrain({**own, **shared}, squash, fixed)
        )(free["margins"], None if held is None else self._margins(held)[1])
        parts = domain.to_parts(free["parts"], squash, None if held is None else _parts(held))
        return DCCParams(
            dataclasses.replace(margins, nu=None),
            parts[: self.p],
            parts[self.p :],
            to_correlation(free["correlation"], len(margins.omega)),
            **domain.to_shape(self.dist, free, squash, held),
        )

    def _unconstrain(self, params: DCCParams, squash: Squash) -> dict[str, Any]:
        model, margins = self._margins(params)
        own = jax.vmap(lambda one: model._unconstrain(one, squash))(margins)
        return {
            "margins": {name: value for name, value in own.items() if name != "nu"},
            "parts": domain.from_parts(_parts(params), squash),
            "correlation": from_correlation(params.correlation),
            **domain.from_shape(self.dist, params, squash),
        }

    def _step_sizes(self, params: DCCParams, _y: Array, _exog: Array | None, /) -> Array:
        sizes = jax.tree.map(jnp.ones_like, jax.eval_shape(self._unfold, params))
        sizes["margins"] = jax.vmap(self.margin._step_tree)(params.margins)
        return ravel_pytree(sizes)[0]

    def _footprint(self, _gaps: bool | None, /) -> int:
        return 256

    def _on_boundary(self, params: DCCParams, /) -> DCCParams:
        model, margins = self._margins(params)
        parts = domain.parts_at_bounds(_parts(params))
        return DCCParams(
            dataclasses.replace(jax.vmap(model._on_boundary)(margins), nu=None),
            parts[: self.p],
            parts[self.p :] | parts[: self.p].all(),
            jnp.zeros(params.correlation.shape, bool),
            **domain.shape_at_bounds(self.dist, params),
        )

    def _units(self, y: Array, exog: Array | None, /) -> Units:
        own = jax.vmap(lambda column: self.margin._units(column, exog), 1)(y)
        return Units(own.loc, own.scale, regressor_scale(exog, y))

    def _rescale(self, params: DCCParams, units: Units, /) -> DCCParams:
        def rescale(own: GARCHParams, loc: Array, scale: Array) -> GARCHParams:
            return self.margin._rescale(own, Units(loc, scale, units.exog_scale))

        margins = jax.vmap(rescale)(params.margins, units.loc, units.scale)
        return dataclasses.replace(params, margins=margins)

    def _counted(self, y: Array, /) -> Array:
        return jax.vmap(self.margin._counted, 1, 1)(y)

    def _min_observations(self, columns: int, n_exog: int, /) -> int:
        return self.margin._min_observations(1, n_exog) + 2 * columns + self.p + self.q

    def _design(self, exog: Any, /) -> tuple[Any, int]:
        return self.margin._design(exog)

    def _arma_df(self, params: DCCParams, /) -> int:
        return self.margin._arma_df(params.margins)

    def _faults(self, y: Any, exog: Any, /) -> Iterator[Fault]:
        _check_width(y.shape[2])
        xp = y.__array_namespace__()
        needed = self.margin._min_observations(1, 0 if exog is None else exog.shape[2])
        short = (~xp.isnan(y)).sum(1) < needed
        message = f"{{column}} has fewer than the {needed} observed values needed. Drop it"
        yield Fault(Status.TOO_SHORT, short.any(1), message, short.argmax(1))
        flat = nearly_constant(y)
        yield Fault(Status.DEGENERATE, flat.any(1), f"{{column}} {NO_VOLATILITY}", flat.argmax(1))
        for column in range(y.shape[2]):
            yield from self.margin._faults(y[:, :, column], exog)
        yield _collinear_columns(y)


def _collinear_columns(y: Any) -> Fault:
    xp = y.__array_namespace__()
    complete = xp.isfinite(y).all(2, keepdims=True)
    count = complete.sum(1, keepdims=True).astype(y.dtype)
    values = xp.where(complete, y, 0)
    values = xp.where(complete, values - values.sum(1, keepdims=True) / xp.maximum(count, 1), 0)
    left = xp.abs(xp.diagonal(xp.linalg.qr(values, mode="r"), axis1=1, axis2=2))
    tolerance = float(xp.finfo(y.dtype).eps) ** 0.5
    dependent = (left < tolerance * xp.linalg.norm(values, axis=1)) & (count[:, 0] > y.shape[2])
    message = "{column} is a linear combination of the columns before it (collinear). Drop it"
    return Fault(Status.DEGENERATE, dependent.any(1), message, dependent.argmax(1))


def _parts(params: DCCParams) -> Array:
    return jnp.concatenate([params.alpha, params.beta])


def _check_width(columns: int) -> None:
    if columns < 2:
        raise ValueError("DCC needs at least two series, as columns (T, k). For one, use GARCH.")
