"""What an ARIMA's orders imply: its differences, its state, its filter and its regression."""

import dataclasses
from collections.abc import Callable
from types import ModuleType
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from tsjax.models.arima import conditional, covariance_filter, innovations
from tsjax.models.arima.differencing import Differencing
from tsjax.models.arima.params import ARIMAParams, Process
from tsjax.models.arima.starts import Orders
from tsjax.models.base import Model
from tsjax.numerics.gaps import branch_on_gaps, observed_mean, start_index


class Specification(Model):
    """The arguments of `ARIMA`, and what follows from them."""

    order: tuple[int, int, int] = eqx.field(static=True)
    seasonal_order: tuple[int, int, int] = eqx.field(static=True)
    period: int = eqx.field(static=True)
    constant: bool | None = eqx.field(static=True)
    method: str = eqx.field(static=True)

    @property
    def _differencing(self) -> Differencing:
        return Differencing((self.period,) * self.seasonal_order[1] + (1,) * self.order[1])

    @property
    def _orders(self) -> Orders:
        return self.order[0], self.order[2], self.seasonal_order[0], self.seasonal_order[2]

    @property
    def _has_constant(self) -> bool:
        return not self._differencing.lags if self.constant is None else self.constant

    @property
    def _constant_is_on(self) -> Any:
        """A search over orders switches the constant off in a program that has one."""
        return self._has_constant

    @property
    def _reach(self) -> int:
        """How far back the AR part and the differences go."""
        return self.order[0] + self.seasonal_order[0] * self.period + self._differencing.degree

    @property
    def _state_size(self) -> int:
        return max(self._reach, self.order[2] + self.seasonal_order[2] * self.period + 1)

    def _process(self, params: ARIMAParams) -> Process:
        return Process(params, self.period, self._differencing)

    def _by_filter(self, z: Array, call: Callable[[ModuleType], Any]) -> Any:
        if self.method == "css":
            return call(conditional)
        return branch_on_gaps(z, lambda: call(covariance_filter), lambda: call(innovations))

    def _one_step(self, process: Process, z: Array, *, gaps: bool = False) -> tuple[Array, Array]:
        if gaps and self.method == "exact":
            return covariance_filter.one_step(process, z)
        return self._by_filter(z, lambda kind: kind.one_step(process, z))

    def _predict(self, params: ARIMAParams, z: Array, h: int) -> tuple[Array, Array, Array, Array]:
        process = self._process(params)
        return self._by_filter(z, lambda kind: kind.predict(process, z, h))

    def _trend(self, y: Array, length: int) -> Array:
        time = (jnp.arange(length) - start_index(y) + 1).astype(y.dtype)
        return self._differencing.trend(time)

    def _regressors(self, y: Array, exog: Array | None, length: int) -> Array:
        """The constant's column, if any, and the regressors: (length, m)."""
        own = jnp.where(self._constant_is_on, self._trend(y, length), 0)
        own = own[:, None][:, : int(self._has_constant)]
        return own if exog is None else jnp.concatenate([own, exog], axis=1)

    def _with_regression(self, params: ARIMAParams, sigma2: Array, values: Array) -> ARIMAParams:
        own = int(self._has_constant)
        mean, beta = values[0] if own else None, values[own:] if len(values) > own else None
        return dataclasses.replace(params, sigma2=sigma2, mean=mean, beta=beta)

    def _steady_trend(self, z: Array, length: int) -> tuple[Array, Array]:
        """The trend whose differences equal the mean difference of `z`, and what that leaves."""
        trend = self._trend(z, length)
        differences = self._differencing.apply(z)
        mean = observed_mean(differences)
        first = jnp.arange(self._differencing.degree + 1, dtype=z.dtype)
        unit = self._differencing.apply(self._differencing.trend(first))[-1]
        return mean / unit * trend, differences - mean

    def _regression(self, params: ARIMAParams, y: Array, exog: Array | None, length: int) -> Array:
        """The deterministic part of the series, over `length` time points."""
        total = jnp.zeros(length, y.dtype)
        if exog is not None and params.beta is not None:
            total = (exog * params.beta[None]).sum(1)
        if params.mean is not None:
            return total + params.mean * self._trend(y, length)
        # An exact fit continues its constant differences, though the model has no term for them.
        steady = self._steady_trend(y - total[: len(y)], length)[0]
        return total + jnp.where(params.sigma2 == 0, steady, 0)
