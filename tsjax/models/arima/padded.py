"""One program for many ARIMAs: the orders, the differences and the constant are data."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.models.arima.model import ARIMA
from tsjax.models.arima.objective import ARIMAObjective
from tsjax.models.arima.parameterization import ARIMAParameterization
from tsjax.models.arima.params import ARIMAParams, Process
from tsjax.models.arima.starts import Orders
from tsjax.models.objective import Objective
from tsjax.models.parameterization import Parameterization, all_false
from tsjax.models.units import Units
from tsjax.numerics.arma.differencing import Differencing
from tsjax.numerics.arma.filters import Degrees
from tsjax.numerics.trees import flatten

# The columns of a structure.
P, D, Q, SEASONAL_P, SEASONAL_D, SEASONAL_Q, CONSTANT = range(7)
_LAGS = ("ar", "ma", "sar", "sma")
_LONGEST_SHARED_SEASON = 53


class PaddedARIMA(ARIMA):
    """The `widest` model, with just the orders and constant that `structure` (7,) asks for.

    A kernel's time follows the highest orders among its lanes, so like models should be neighbours.
    """

    structure: Any

    def __init__(self, widest: ARIMA, structure: Any) -> None:
        self.structure = structure
        super().__init__(widest.order, widest.seasonal_order, widest.period, False)

    @property
    def parameterization(self) -> Parameterization:
        return PaddedParameterization(self)

    @property
    def objective(self) -> Objective:
        return PaddedObjective(self)

    @property
    def _differencing(self) -> Differencing:
        counts = self.seasonal_order[1], self.order[1]
        rank, column = np.r_[: counts[0], : counts[1]], np.repeat([SEASONAL_D, D], counts)
        if self.structure.ndim > 1:  # a stack of candidates, which is only passed on
            return super()._differencing
        return super()._differencing._replace(active=rank < self.structure[column])

    @property
    def _used_orders(self) -> Orders:
        orders = jnp.asarray(self.structure, jnp.int32)
        return orders[P], orders[Q], orders[SEASONAL_P], orders[SEASONAL_Q]

    @property
    def _has_constant(self) -> bool:
        return True

    @property
    def _constant_is_on(self) -> Array:
        return self.structure[CONSTANT] > 0

    @property
    def _continues_differences(self) -> Any:
        return ~self._constant_is_on

    def _process(self, params: ARIMAParams) -> Process:
        p, q, seasonal_p, seasonal_q = self._used_orders
        degrees = Degrees(p + self.period * seasonal_p, q + self.period * seasonal_q)
        return super()._process(params)._replace(degrees=degrees)

    def _in_use(self) -> dict[str, Any]:
        """Which lags of each polynomial the structure has."""
        each = zip(_LAGS, self._orders, self._used_orders, strict=True)
        return {name: np.arange(most) < order for name, most, order in each}

    def _masked(self, params: ARIMAParams) -> ARIMAParams:
        used = self._in_use() | {"mean": self._constant_is_on}
        masked = {name: jnp.where(on, getattr(params, name), 0) for name, on in used.items()}
        return dataclasses.replace(params, **masked)


class PaddedParameterization(ARIMAParameterization):
    """What the structure lacks is 0, and does not count."""

    def constrain(self, free: ARIMAParams, held: Any = None, /) -> ARIMAParams:
        return super().constrain(self.model._masked(free), held)

    def rescale(self, params: ARIMAParams, units: Units, /) -> ARIMAParams:
        return self.model._masked(super().rescale(params, units))

    def count(self, params: ARIMAParams, /) -> Array:
        return (~flatten(self.unused(params))[0].astype(bool)).sum()

    def unused(self, params: ARIMAParams, /) -> ARIMAParams:
        used = self.model._in_use() | {"mean": self.model._constant_is_on}
        return dataclasses.replace(all_false(params), **{name: ~on for name, on in used.items()})


class PaddedObjective(ARIMAObjective):
    """The search of the model that the structure stands for, in which unused lags stay at 0."""

    def _masked(self, point: Array) -> Array:
        used = jnp.concatenate(list(self.model._in_use().values()))
        return jnp.where(jnp.pad(used, (0, len(point) - len(used)), constant_values=True), point, 0)


def widest_like(model: Any) -> ARIMA | None:
    """The model whose program serves all the usual orders with the period of `model`, if any."""
    if type(model) is not ARIMA or model.method != "exact":
        return None
    widest = ARIMA((5, 2, 5))
    if any(model.seasonal_order):
        if model.period > _LONGEST_SHARED_SEASON:
            return None
        most = 2 if model.period <= 24 else 1
        widest = ARIMA((5, 2, 5), (most, 1, most), model.period)
    wanted, highest = ((*x.order, *x.seasonal_order) for x in (model, widest))
    return widest if all(a <= b for a, b in zip(wanted, highest, strict=True)) else None


def padded(model: Any, widest: Any) -> PaddedARIMA:
    """`model` as a structure of `widest`."""
    structure = np.array([*model.order, *model.seasonal_order, model._has_constant], np.int8)
    return PaddedARIMA(widest, structure)


def trimmed(model: Any, params: ARIMAParams) -> ARIMAParams:
    """The parameters of `model`, from those of its `padded` form; they may be a panel's."""
    each = zip(_LAGS, model._orders, strict=True)
    lags = {name: getattr(params, name)[..., :order] for name, order in each}
    return dataclasses.replace(params, **lags, mean=params.mean if model._has_constant else None)
