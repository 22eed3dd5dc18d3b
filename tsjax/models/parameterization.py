"""How a model's parameters are scaled, bounded and counted."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.batching.tracing import trusting_params
from tsjax.data.arrays import is_traced
from tsjax.models.methods import exog_keyword
from tsjax.models.plausibility import STEPS_CHECKED, is_implausible
from tsjax.models.units import Units
from tsjax.numerics.gaps import fill_forward, known_gaps
from tsjax.numerics.trees import flatten


class Parameterization:
    """How a model's parameters are scaled, bounded and counted. Override what applies.

    Each method is a pure function for one series. Unless it says otherwise, `params` are in
    standard units: those in which a fit runs.

    Attributes:
        model: The model that this belongs to.
        discrete: The dotted names of parameters in which the likelihood is a step function.
        can_explode: Whether valid parameters can give absurd forecasts, so that `explodes` is
            asked after each fit, update, load and backtest window.
    """

    discrete: tuple[str, ...] = ()
    can_explode: bool = False

    def __init__(self, model: Any) -> None:
        self.model = model

    def template(self, columns: tuple[int, ...], n_exog: int, /) -> Any:
        """A tree with the parameters' shapes, for series (T, *columns) and `n_exog` regressors."""
        y, exog = example_shapes(self.model, columns, n_exog)
        with trusting_params(), known_gaps(False):
            return jax.eval_shape(lambda y, x: self.model.init(y, **exog_keyword(x)), y, exog)

    def units(self, _y: Array, _exog: Array | None, /) -> Units | None:
        """`Units` in which the data are of order 1, or None to fit them as they are."""
        return None

    def rescale(self, params: Any, _units: Units, /) -> Any:
        """The same model for data in `units`, from `params` for data in standard units."""
        return params

    def constrain(self, free: Any, _held: Any = None, /) -> Any:
        """`Model.constrain` as the optimiser uses it, which may reach the bounds.

        `held` is a tree like the parameters, NaN where they are free. Its values are imposed
        afterwards; they are given for ranges that depend on them.
        """
        return self.model.constrain(free)

    def unconstrain(self, params: Any, /) -> Any:
        """The inverse of `constrain`; not finite for invalid parameters."""
        return self.model.unconstrain(params)

    def admits(self, params: Any, /) -> Array:
        """Whether parameters that were overwritten by held values are still valid."""
        return jnp.isfinite(flatten(self.unconstrain(params))[0]).all()

    def on_boundary(self, params: Any, /) -> Any:
        """A tree like `params`, true for entries at the edge of their range."""
        return all_false(params)

    def fits_exactly(self, _params: Any, /) -> Array:
        """Whether the parameters leave no residual variance."""
        return jnp.array(False)

    def explodes(self, params: Any, y: Array, exog: Array | None, /) -> Array:
        """Whether the next forecasts have left all reason; all is in the user's units."""
        return forecast_explodes(self.model, params, y, exog)

    def count(self, params: Any, /) -> Array | int:
        """The number of estimated parameters, for the information criteria."""
        free = jax.eval_shape(self.model.unconstrain, params)
        return sum(leaf.size for leaf in jax.tree.leaves(free))

    def arma_df(self, _params: Any, _held: Any, /) -> Any:
        """The degrees of freedom that a portmanteau test loses; the trees may be a panel's."""
        return 0

    def estimates(self, params: Any, /) -> Any:
        """`params` with None for all that only records a choice: what has standard errors."""
        return params

    def resolve(self, params: Any, /) -> tuple[Any, Any]:
        """The one model that `params` stand for, and its parameters: the leaves of `estimates`."""
        return self.model, params

    def unused(self, _params: Any, /) -> Any:
        """A tree like `params`, true for the entries that only pad a model; None without any."""
        return None


def example_shapes(model: Any, columns: tuple[int, ...], n_exog: int) -> tuple[Any, Any]:
    """The shapes of a series and its regressors that are long enough to trace `model` with."""
    length = 2 * model.requirements.needed(columns, n_exog) + 8
    y = jax.ShapeDtypeStruct((length, *columns), jnp.result_type(float))
    return y, jax.ShapeDtypeStruct((length, n_exog), y.dtype) if n_exog else None


def all_false(params: Any) -> Any:
    """A tree like `params` with no entry marked."""
    return jax.tree.map(lambda leaf: jnp.zeros(jnp.shape(leaf), bool), params)


def hold(params: Any, held: Any) -> Any:
    """`params`, overwritten by `held` wherever that is not NaN."""
    return jax.tree.map(lambda free, value: jnp.where(jnp.isnan(value), free, value), params, held)


def holds_any(held: Any) -> bool:
    """Whether a tree of held values, NaN where free, has any; a traced one may."""
    return is_traced(held) or not all(np.isnan(leaf).all() for leaf in jax.tree.leaves(held))


def count_held(held: Any, *names: str) -> Any:
    """How many entries of the named vectors are held, for one series or each of a panel."""
    leaves = [] if held is None else [getattr(held, name) for name in names]
    return sum((leaf == leaf).sum(-1) for leaf in leaves if leaf is not None)


def forecast_explodes(
    model: Any, params: Any, y: Array, exog: Array | None, level: int | None = None, **options: Any
) -> Array:
    """Whether the model's forecast, with the regressors at their last values, is implausible.

    With a `level`, that interval's width is judged, as suits tails that leave no variance.
    """
    h = min(model.requirements.max_horizon or STEPS_CHECKED, STEPS_CHECKED)
    if exog is not None:
        exog = fill_forward(jnp.pad(exog, ((0, h), (0, 0)), constant_values=jnp.nan))
    try:
        ahead = model.forecast(params, y, h, level=level, **options, **exog_keyword(exog))
    except NotImplementedError:  # a wrapper around a user's model that does not forecast
        return jnp.array(False)
    variance = ahead.variance
    if level:
        variance = ((ahead.upper[level] - ahead.lower[level]) / 4) ** 2
        variance = jnp.nan_to_num(variance, nan=jnp.finfo(variance.dtype).max)
    return is_implausible(ahead.mean[None], variance[None], y[None])[0]
