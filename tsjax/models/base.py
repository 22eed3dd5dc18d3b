"""The interface that every model has, and the hooks through which a family tunes its fit."""

import abc
import inspect
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from tsjax.data.arguments import Levels
from tsjax.models.problem import Problem
from tsjax.models.pure import exog_keyword
from tsjax.models.results import Filtered, Forecast
from tsjax.models.status import Fault
from tsjax.models.units import Units, typical_size
from tsjax.numerics.trees import flatten


class Model(eqx.Module):
    """An immutable, hashable description of a model. It holds no data and no parameters.

    The methods are pure functions of one series `y`, (T,) or (T, k) for a system, in which NaN is
    missing and leading NaNs are a later start. `jit`, `vmap` and `grad` apply to them all.
    A subclass that defines `init`, `loglik`, `constrain` and `unconstrain` can be given to `fit`.
    """

    _ndim: ClassVar[int] = 1
    _sandwich: ClassVar[bool] = False  # whether `Fit.stderr` takes the sandwich form
    _branches_on_gaps: ClassVar[bool] = True  # whether complete series have a faster program

    @abc.abstractmethod
    def init(self, y: Array, *, exog: Array | None = None) -> Any:
        """Starting parameters from the data."""

    @abc.abstractmethod
    def constrain(self, free: Any) -> Any:
        """Valid parameters from a pytree of arbitrary real numbers, one to one."""

    @abc.abstractmethod
    def unconstrain(self, params: Any) -> Any:
        """The inverse of `constrain`; not finite for invalid parameters."""

    def loglik(self, params: Any, y: Array, *, exog: Array | None = None) -> Array:
        """The log-likelihood, a scalar, with every constant included."""
        return self.loglik_terms(params, y, **exog_keyword(exog)).sum()

    def loglik_terms(self, params: Any, y: Array, *, exog: Array | None = None) -> Array:
        """Each time point's share of the log-likelihood, (T,); 0 where it has none."""
        raise self._lacks("loglik_terms", params, y, exog)

    def filter(self, params: Any, y: Array, *, exog: Array | None = None) -> Filtered:
        """One-step means, variances and residuals, and the last state."""
        raise self._lacks("filter", params, y, exog)

    def forecast(
        self, params: Any, y: Array, h: int, *, level: Levels = (80, 95), exog: Array | None = None
    ) -> Forecast:
        """Forecasts for the `h` steps after `y`. `exog` has T + h rows, past then future."""
        raise self._lacks("forecast", params, y, h, level, exog)

    def simulate(self, params: Any, key: Array, n: int, *, exog: Array | None = None) -> Array:
        """A sample path of `n` time points."""
        raise self._lacks("simulate", params, key, n, exog)

    def extend(self, params: Any, y: Array, shocks: Array, *, exog: Array | None = None) -> Array:
        """The h values that follow `y` if the standardised one-step errors are `shocks`.

        `shocks` and the result are (h,), or (h, k) for a system; `exog` has T + h rows.
        """
        raise self._lacks("extend", params, y, shocks, exog)

    def log_jacobian(self, free: Any) -> Array:
        """The log volume change of `constrain`, to add to a log density sampled over `free`.

        Where the parameters are tied, as in a symmetric matrix, this is the change of volume
        within the set that they can take.
        """
        point, unravel = flatten(free)
        jacobian = jax.jacfwd(lambda x: flatten(self.constrain(unravel(x)))[0])(point)
        return jnp.log(jnp.abs(jnp.diagonal(jnp.linalg.qr(jacobian, mode="r")))).sum()

    def __repr__(self) -> str:
        """The call that builds the model, without the arguments that have their defaults."""
        shown = []
        for name, parameter in inspect.signature(type(self).__init__).parameters.items():
            value = vars(self).get(name, parameter.default)
            if value is not parameter.default and value != parameter.default:
                required = parameter.default is parameter.empty and not shown
                shown.append(repr(value) if required else f"{name}={value!r}")
        return f"{type(self).__name__}({', '.join(shown)})"

    def _lacks(self, method: str, *_arguments: Any) -> NotImplementedError:
        return NotImplementedError(f"{type(self).__name__} must define {method}() for this.")

    # What the data must be like.

    @property
    def _pads(self) -> bool:
        """Whether leading NaNs are known to change nothing; a user's model is tried first."""
        parts = jax.tree.leaves(list(vars(self).values()), is_leaf=lambda x: isinstance(x, Model))
        built_in = type(self).__module__.startswith("tsjax.")
        return built_in and all(part._pads for part in parts if isinstance(part, Model))

    def _check_takes_exog(self) -> None:
        """Raise ValueError if the model has no use for regressors."""

    def _min_observations(self, _columns: int, _n_exog: int, /) -> int:
        """The fewest observed time points that can be fitted."""
        return 1

    def _faults(self, _y: Any, _exog: Any, /) -> Iterator[Fault]:
        """The family's own objections to a batch, `y` (B, T, ...) and `exog` (B, T, m).

        Infinities, short series and collinear regressors are found by the caller. The arrays are
        NumPy's, or tracers under `jit`: use `y.__array_namespace__()`.
        """
        yield from ()

    def _design(self, exog: Any, /) -> tuple[Any, int]:
        """The regressors (B, T, m) as the model sees them, NaN in unused rows, and how many of
        the model's own columns, such as a constant, were put in front. These must be independent.
        """
        return exog, 0

    def _counted(self, y: Array, /) -> Array:
        """Which entries of `y` the likelihood is a density of: not gaps, and not start-up."""
        return ~jnp.isnan(y)

    def _nobs(self, y: Array, /) -> Array:
        return self._counted(y).reshape(len(y), -1).any(1).sum()

    # Units.

    def _units(self, _y: Array, _exog: Array | None, /) -> Units | None:
        """Units in which the data are of order 1, or None if `_rescale` is not defined."""
        return None

    def _rescale(self, params: Any, _units: Units, /) -> Any:
        """The same model for data in `units`, from `params` for data in standard units."""
        return params

    # The search.

    def _problem(self, _gaps: bool | None, /) -> Problem:
        """The optimisation for series with gaps, without, or (None) not known until run."""
        return Problem(self)

    def _init_is_optimal(self, _gaps: bool | None, /) -> bool:
        """Whether `init` is the estimate in closed form, so that no search is needed."""
        return False

    def _starts(self, y: Array, exog: Array | None, /) -> Sequence[Any]:
        """Parameters to search from; the best result is kept."""
        return [self.init(y, **exog_keyword(exog))]

    def _step_sizes(self, params: Any, y: Array, exog: Array | None, /) -> Array | None:
        """For each flattened free parameter, 1 / sqrt(curvature per observation); None if ~1."""
        if type(self)._units is not Model._units:
            return None
        # Nothing is known of the parameters' units, so measure them.
        point, unravel = flatten(self._unfold(params))
        hessian = jax.hessian(
            lambda x: self.loglik(self._fold(unravel(x)), y, **exog_keyword(exog))
        )
        sizes = jnp.sqrt(self._nobs(y) / jnp.abs(jnp.diagonal(hessian(point))))
        ceiling = jnp.maximum(jnp.maximum(jnp.abs(point), typical_size(y).max()), 1)
        return jax.lax.stop_gradient(jnp.where(sizes > 0, jnp.minimum(sizes, ceiling), 1))

    def _footprint(self, _gaps: bool | None, /) -> int:
        """Roughly how many floats a gradient keeps for each time point; it limits the lanes."""
        return 16

    def _fold(self, free: Any, /) -> Any:
        """`constrain` as the optimiser uses it, which may reach the bounds (`FOLDED`)."""
        return self.constrain(free)

    def _unfold(self, params: Any, /) -> Any:
        """The inverse of `_fold`; not finite for invalid parameters."""
        return self.unconstrain(params)

    def _fold_holding(self, free: Any, held: Any, /) -> Any:
        """`_fold`, with the entries that are not NaN in `held`, a tree like the parameters."""
        return hold(self._fold(free), held)

    def _admits(self, params: Any, /) -> Array:
        """Whether parameters that were overwritten by held values are still valid."""
        return jnp.isfinite(flatten(self._unfold(params))[0]).all()

    # The result.

    def _on_boundary(self, params: Any, /) -> Any:
        """A tree like `params`, true for entries at the edge of their domain."""
        return all_false(params)

    def _step_params(self, params: Any, /) -> Any:
        """A tree like `params`, true for entries in which the likelihood is a step function."""
        return all_false(params)

    def _fits_exactly(self, _params: Any, /) -> Array:
        """Whether parameters in standard units leave no residual variance."""
        return jnp.array(False)

    def _count_params(self, params: Any, /) -> Array | int:
        """The number of estimated parameters, for the information criteria."""
        return sum(leaf.size for leaf in jax.tree.leaves(jax.eval_shape(self.unconstrain, params)))

    def _draw_shocks(self, _params: Any, key: Array, like: Array, /) -> Array:
        """Standardised errors for `extend`, from the model's distribution, shaped as `like`."""
        return jax.random.normal(key, like.shape, like.dtype)

    def _reported(self, params: Any, /) -> Any:
        """The part of the parameters that a table of them shows."""
        return params

    def _arma_df(self, _params: Any, /) -> Array | int:
        """The degrees of freedom that a portmanteau test of the residuals loses."""
        return 0


def all_false(params: Any) -> Any:
    """A tree like `params` with no entry marked."""
    return jax.tree.map(lambda leaf: jnp.zeros(jnp.shape(leaf), bool), params)


def hold(params: Any, held: Any) -> Any:
    """`params`, overwritten by `held` wherever that is not NaN."""
    return jax.tree.map(lambda free, value: jnp.where(jnp.isnan(value), free, value), params, held)


def step_keys(key: Array | None, h: int) -> Array:
    """A key for each step ahead, so that step k's draws do not depend on the horizon."""
    key = jax.random.key(0) if key is None else key
    return jax.vmap(lambda step: jax.random.fold_in(key, step))(jnp.arange(h))
