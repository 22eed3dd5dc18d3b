"""Which lags a model with regimes uses, and the regression that they make of a series."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.data.arguments import positive_int
from tsjax.data.thresholds import is_sequence
from tsjax.numerics.least_squares import lag_matrix


class Rows(NamedTuple):
    """A series as a regression, with zeros in place of whatever is not known."""

    x: Array  # (T, k): the constant, the lags and the regressors
    y: Array
    z: Array  # (T, delays): the threshold variable at each candidate delay
    known: Array  # whether the row's lags were all observed
    counted: Array  # whether its value was too


class Layout(NamedTuple):
    """The order of each regime, the candidate delays, and whether `exog` sets the regime."""

    orders: tuple[int, ...]
    delays: tuple[int, ...]
    outside: bool

    @property
    def order(self) -> int:
        """The highest order."""
        return max(self.orders)

    @property
    def memory(self) -> int:
        """The longest lag."""
        return max(*self.orders, *self.delays)

    @property
    def ar_mask(self) -> np.ndarray:
        """(regimes, order): which lags each regime has."""
        return np.arange(self.order)[None] < np.array(self.orders)[:, None]

    def columns(self, width: int) -> np.ndarray:
        """(regimes, width): which columns of `Rows.x` each regime has."""
        return np.pad(self.ar_mask, ((0, 0), (1, width - 1 - self.order)), constant_values=True)

    def count_regressors(self, n_exog: int) -> int:
        """How many of the columns of `exog` are regressors."""
        if self.outside and n_exog == 0:
            raise ValueError(
                "A model with outside=True needs its threshold variable: pass it as exog, or as "
                "the first column of exog."
            )
        return n_exog - self.outside

    def regressors(self, exog: Array | None, like: Array) -> Array:
        """The columns of `exog` that are regressors: none, with a row for each of `like`, or m."""
        self.count_regressors(0 if exog is None else exog.shape[1])
        if exog is None:
            return jnp.zeros((len(like), 0), like.dtype)
        return exog[:, int(self.outside) :]

    def has_lags(self, seen: Any) -> Any:
        """Where every lag in use was observed, from `seen` (..., T), NumPy's or JAX's."""
        xp, length = seen.__array_namespace__(), seen.shape[-1]
        padded = xp.pad(seen, [(0, 0)] * (seen.ndim - 1) + [(self.memory, 0)])
        known = xp.ones_like(seen)
        for lag in sorted({*range(1, self.order + 1), *self.delays} - {0}):
            known = known & padded[..., self.memory - lag :][..., :length]
        return known

    def rows(self, y: Array, exog: Array | None) -> Rows:
        """The regression of `y` on its lags and regressors."""
        seen = ~jnp.isnan(y)
        known = self.has_lags(seen)
        x = jnp.column_stack(
            [jnp.ones_like(y), lag_matrix(y, self.order), self.regressors(exog, y)]
        )
        z = lag_matrix(exog[:, 0] if self.outside and exog is not None else y, self.delays)
        x, z = (jnp.where(known[:, None], part, 0) for part in (x, z))
        return Rows(x, jnp.where(known & seen, y, 0), z, known, known & seen)

    def delay_index(self, delay: Array | None) -> Array | int:
        """The position of the candidate that is nearest to the parameter `delay`."""
        if delay is None:
            return 0
        return jnp.argmin(jnp.abs(jnp.array(self.delays, delay.dtype) - delay))

    def delay_at(self, index: Array | int, dtype: Any) -> Array | None:
        """The parameter `delay` for a candidate; a delay that is given is no parameter."""
        return jnp.array(self.delays, dtype)[index] if len(self.delays) > 1 else None

    def stack(self, params: Any) -> Array:
        """The coefficients of the columns of `Rows.x`, (regimes, k)."""
        parts = [params.intercept, jnp.where(self.ar_mask, params.ar, 0)]
        return jnp.column_stack(parts if params.beta is None else [*parts, params.beta])

    def unstack(self, coefficients: Array) -> dict[str, Any]:
        """The inverse of `stack`, by field name."""
        beta = coefficients[:, 1 + self.order :]
        return {
            "intercept": coefficients[:, 0],
            "ar": coefficients[:, 1 : 1 + self.order],
            "beta": beta if beta.size else None,
        }


def check_order(order: Any, regimes: int) -> int | tuple[int, ...]:
    """One order for all regimes, or one for each."""
    if not is_sequence(order):
        return positive_int(order, "order", 0)
    orders = tuple(positive_int(one, "order", 0) for one in order)
    if len(orders) != regimes:
        raise ValueError(
            f"order must be a whole number, or one for each of the {regimes} regimes, not {orders}."
        )
    return orders
