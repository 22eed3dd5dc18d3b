"""The state-space model of a user's own matrices."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tsjax.data.arguments import one_of, positive_int
from tsjax.data.arrays import as_floats
from tsjax.models.pure import exog_keyword, named_leaves, pure
from tsjax.models.statespace.bounds import (
    Bounds,
    at_bounds,
    map_bounded,
    read_bounds,
    released,
    stretched,
    within,
)
from tsjax.models.statespace.kalman_model import KalmanModel
from tsjax.models.statespace.matrices import SystemMatrices, first_state, to_system
from tsjax.models.units import typical_size
from tsjax.numerics.state_space import Chain
from tsjax.numerics.trees import flatten


class StateSpace(KalmanModel):
    """The linear Gaussian model whose matrices `system` builds from any pytree of parameters.

    Args:
        system: `system(params)` returns `SystemMatrices`. If it has an argument `t`, it is called
            for each time point, with the steps since the first observed value. If `n_exog` is set,
            it gets that time point's regressors, (n_exog,), as `exog`. Both are traced.
        start: Starting parameters, or a function `start(y)` that returns them; it is also passed
            `exog=` if it has that argument.
        bounds: `(low, high)` for parameters by name, with None for an open side, as in
            `{"sigma2": (0, None), "phi": (-1, 1)}`.
        n_exog: The number of regressors.
        multivariate: Whether a series is (T, k), not (T,).
    """

    system: Callable[..., SystemMatrices] = eqx.field(static=True)
    start: Callable[..., Any] = eqx.field(static=True)
    bounds: Bounds = eqx.field(static=True)
    n_exog: int = eqx.field(static=True)
    multivariate: bool = eqx.field(static=True)

    def __init__(
        self,
        system: Callable[..., SystemMatrices],
        start: Any,
        *,
        bounds: Mapping[str, tuple[float | None, float | None]] | Bounds = (),
        n_exog: int = 0,
        multivariate: bool = False,
    ) -> None:
        if not callable(system):
            raise ValueError(
                "system must be a function from parameters to tj.SystemMatrices, "
                f"not {type(system).__name__}."
            )
        self.system = system
        self.bounds = read_bounds(bounds)
        self.n_exog = positive_int(n_exog, "n_exog", 0)
        self.multivariate = one_of(multivariate, "multivariate", (False, True))
        # An Equinox network is callable too, but it is a pytree of parameters.
        is_function = callable(start) and jax.tree_util.all_leaves([start])
        self.start = start if is_function else _Constant.of(start, self.bounds)
        if _takes(system, "exog") != (n_exog > 0):
            raise ValueError(
                "To use regressors, give the system function an argument named exog, and set "
                "n_exog to their number. Do both or neither."
            )

    def __repr__(self) -> str:
        return f"StateSpace({getattr(self.system, '__name__', type(self.system).__name__)})"

    @pure
    def init(self, y: Array, *, exog: Array | None = None) -> Any:
        """The starting parameters that `start` gives."""
        self._check_width(exog)
        params = self.start(y, **exog_keyword(exog if _takes(self.start, "exog") else None))
        return jax.tree.map(lambda leaf: jnp.asarray(leaf, y.dtype), params, is_leaf=_is_numbers)

    def constrain(self, free: Any) -> Any:
        """Parameters within `bounds`: by exp for one side, and by tanh for two."""
        return within(self.bounds, free, folded=False)

    def unconstrain(self, params: Any) -> Any:
        """The inverse of `constrain`."""
        return released(self.bounds, params, folded=False)

    def _chain(self, params: Any, time: Array, exog: Array | None, dtype: Any) -> Chain:
        self._check_width(exog)
        rows = exog_keyword(exog) | ({"t": time} if _takes(self.system, "t") else {})
        matrices = self.system(params, **{name: values[0] for name, values in rows.items()})
        first = to_system(matrices, dtype)
        if len(first.loadings) > 1 and not self.multivariate:
            raise ValueError(
                f"The observation matrix has {len(first.loadings)} rows. For several observed "
                "variables, set multivariate=True."
            )

        def at(row: dict[str, Array]) -> Any:
            return to_system(self.system(params, **row), dtype) if row else first

        return Chain(at, rows, *first_state(matrices, first))

    def _check_width(self, exog: Array | None) -> None:
        width = 0 if exog is None else exog.shape[1]
        if width != self.n_exog:
            raise ValueError(f"{self} has n_exog={self.n_exog}, but exog has {width} columns.")

    @property
    def _ndim(self) -> int:  # pyright: ignore[reportIncompatibleVariableOverride]
        return 1 + self.multivariate

    @property
    def _pads(self) -> bool:
        return isinstance(self.start, _Constant)

    def _check_takes_exog(self) -> None:
        if not self.n_exog:
            raise ValueError(
                f"{self} takes no exog. Give its system function an argument named exog, and set "
                "n_exog."
            )

    def _design(self, exog: Any, /) -> tuple[Any, int]:
        # The columns may be anything, such as known variances, and need not be independent.
        return exog.__array_namespace__().ones_like(exog[:, :, :1]), 0

    def _min_observations(self, columns: int, _n_exog: int, /) -> int:
        known = self.start.values if isinstance(self.start, _Constant) else ()
        return sum(map(len, known)) // columns + 2

    def _counted(self, y: Array, /) -> Array:
        # The regressors are not given here. Any that vary use up equally many values.
        exog = np.random.default_rng(0).uniform(0.5, 1.5, (len(y), self.n_exog))
        exog, y = jnp.asarray(exog, y.dtype) if self.n_exog else None, lax.stop_gradient(y)
        return self._counted_under(self.init(y, exog=exog), y, exog)

    def _news(self, params: Any, y: Array, exog: Array | None) -> tuple[Array, Array, Array]:
        """The counted errors and their variances, flat, with 0 and 1 for the rest; their count."""
        run = self._run(params, y, exog)
        error = jnp.where(run.counted, run.steps.updates.error, 0).ravel()
        variance = jnp.where(run.counted, run.steps.updates.variance, 1).ravel()
        return error, variance, run.counted.sum().astype(y.dtype)

    def _starts(self, y: Array, exog: Array | None, /) -> list[Any]:
        """The user's start, with its variances brought to the data's size if they are far off.

        Else the first to get there would explain everything, and leave the others on a plateau.
        """
        start = self.init(y, exog=exog)
        if all(np.isfinite(high - low) for _, (low, high) in self.bounds):
            return [start]

        def attempt(ratio: Array, power: Array) -> tuple[Array, tuple[Array, Array]]:
            factor = jnp.where((ratio > 100) | ((ratio < 0.01) & (ratio > 0)), ratio**power, 1)
            error, variance, count = self._news(stretched(self.bounds, start, factor), y, exog)
            squares = (error**2 / variance).sum()
            deviance = jnp.nan_to_num(squares + jnp.log(variance).sum(), nan=jnp.inf)
            return jnp.where(power == 0, squares / count, ratio), (factor, deviance)

        # A parameter with one bound may be a variance, a standard deviation, or neither.
        powers = jnp.array([0, 1, 0.5], y.dtype)
        factors, deviances = lax.scan(attempt, jnp.ones((), y.dtype), powers)[1]
        return [stretched(self.bounds, start, factors[jnp.argmin(deviances)])]

    def _step_sizes(self, params: Any, y: Array, exog: Array | None, /) -> Array:
        """From the information matrix, which unlike the Hessian is sound far from the optimum."""
        free = self._unfold(params)
        point, unravel = flatten(free)

        def news(x: Array) -> tuple[tuple[Array, Array], tuple[Array, Array, Array]]:
            found = self._news(self._fold(unravel(x)), y, exog)
            return (found[0], jnp.log(found[1])), found

        (moves, stretches), (error, variance, count) = jax.jacfwd(news, has_aux=True)(point)
        variance *= (error**2 / variance).sum() / count
        sizes = lax.rsqrt((moves**2 / variance[:, None] + stretches**2 / 2).sum(0) / count)
        reach = jnp.maximum(typical_size(y).max(), 1)
        ceilings = map_bounded(
            self.bounds, free, lambda x, *_: jnp.ones_like(x), lambda x: jnp.maximum(abs(x), reach)
        )
        sizes = jnp.minimum(sizes, flatten(ceilings)[0])
        return lax.stop_gradient(jnp.where(sizes > 0, sizes, 1))

    def _footprint(self, _gaps: bool | None, /) -> int:
        return 256

    def _fold(self, free: Any, /) -> Any:
        return within(self.bounds, free, folded=True)

    def _unfold(self, params: Any, /) -> Any:
        return released(self.bounds, params, folded=True)

    def _on_boundary(self, params: Any, /) -> Any:
        return at_bounds(self.bounds, params)


@dataclass(frozen=True)
class _Constant:
    """Starting parameters that do not depend on the data, in a form that can be hashed."""

    structure: Any
    shapes: tuple[tuple[int, ...], ...]
    values: tuple[tuple[float, ...], ...]

    @classmethod
    def of(cls, params: Any, bounds: Bounds) -> "_Constant":
        params = jax.tree.map(lambda leaf: as_floats(leaf, "start"), params, is_leaf=_is_numbers)
        leaves = named_leaves(params)
        if not leaves:
            raise ValueError("start must hold at least one parameter, as in {'sigma2': 1.0}.")
        map_bounded(bounds, params, lambda leaf, *_: leaf)
        for name, leaf in leaves.items():
            low, high = dict(bounds).get(name, (-np.inf, np.inf))
            if not ((low < leaf) & (leaf < high)).all():
                raise ValueError(
                    f"The start of {name!r} must lie strictly between {low} and {high}, not {leaf}."
                )
        shapes = tuple(leaf.shape for leaf in leaves.values())
        values = tuple(tuple(leaf.ravel().tolist()) for leaf in leaves.values())
        return cls(jax.tree.structure(params), shapes, values)

    def __call__(self, _y: Array) -> Any:
        return self.structure.unflatten(map(np.reshape, self.values, self.shapes))


def _is_numbers(node: Any) -> bool:
    """Whether `node` is a list that stands for an array."""
    return isinstance(node, list) and all(isinstance(x, Real) or _is_numbers(x) for x in node)


def _takes(function: Callable[..., Any], name: str) -> bool:
    return name in inspect.signature(function).parameters
