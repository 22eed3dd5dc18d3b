"""Regressors that carry their own future rows."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from tsjax.data.arrays import is_traced
from tsjax.data.labels import Labels


class Regressors(eqx.Module):
    """Columns for a fit and for its forecast. Pass the whole as `exog=` to both, or its parts.

    Attributes:
        past: (n, m), for `tj.fit(model, y, exog=...)`.
        future: (h, m), for `fit.forecast(h, exog=...)`.
        names: What each column is.
    """

    past: Any
    future: Any
    names: tuple[str, ...] = eqx.field(static=True)
    # Where the rows have dates: the labels of one series that ends with `past`.
    _dates: Labels | None = eqx.field(static=True, default=None, repr=False, kw_only=True)

    @property
    def values(self) -> Any:
        """Past and future rows together, (n + h, m), as a model's own `forecast` takes them."""
        xp = jnp if is_traced(self) else np
        return xp.concatenate([self.past, self.future], axis=-2)

    def join(self, *others: "Regressors") -> "Regressors":
        """These columns followed by those of `others`, which must have the same n and h."""
        parts = (self, *others)
        sizes = {(part.past.shape[-2], part.future.shape[-2]) for part in parts}
        if len(sizes) > 1:
            raise ValueError(f"Regressors must share one (n, h), but have {sorted(sizes)}.")
        dates, *more = [part._dates for part in parts if part._dates is not None] or [None]
        if any(other != dates for other in more):
            raise ValueError("Regressors must be for the same dates. Make them from the same data.")
        xp, blocks = jnp if is_traced(parts) else np, [part.values for part in parts]
        rows = np.broadcast_shapes(*(block.shape[:-1] for block in blocks))
        values = xp.concatenate([xp.broadcast_to(x, (*rows, x.shape[-1])) for x in blocks], -1)
        names = [name for part in parts for name in part.names]
        return split_regressors(values, self.past.shape[-2], names, dates)


def split_regressors(
    values: Any, n: int, names: Sequence[str], dates: Labels | None = None
) -> Regressors:
    """`values`, of which the first `n` rows are past."""
    return Regressors(values[..., :n, :], values[..., n:, :], tuple(names), _dates=dates)
