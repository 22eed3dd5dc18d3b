"""What a model asks of the data."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax.numpy as jnp
from jax import Array

from tsjax.batching.status import Fault


def _no_faults(_y: Any, _exog: Any, /) -> Iterable[Fault]:
    return ()


def _as_given(exog: Any, /) -> tuple[Any, int]:
    return exog, 0


def _observed(y: Array, /) -> Array:
    return ~jnp.isnan(y)


def with_constant(exog: Any, /) -> tuple[Any, int]:
    """The `design` of a model that has a constant."""
    return exog.__array_namespace__().concatenate([exog[:, :, :1] * 0 + 1, exog], axis=2), 1


@dataclass(frozen=True, kw_only=True)
class Requirements:
    """What a model asks of the data, and which arguments of `fit` it cannot use.

    Infinities, short series and collinear regressors are found for every model. `faults` and
    `design` get a batch, in NumPy or under `jit` as tracers: use `y.__array_namespace__()`.

    Attributes:
        ndim: 1 if a series is (T,), and 2 if it is a system (T, k).
        min_observations: The fewest observed time points that can be fitted: a number, or a
            function of the numbers of columns and of regressors.
        faults: `faults(y, exog)` yields a `Fault` for each of the model's own objections to a
            batch, `y` (B, T, ...) and `exog` (B, T, m) or None.
        design: `design(exog)` gives the columns (B, T, n) that must be independent, NaN in unused
            rows, and how many of them are the model's own, in front. None if there is no such need.
        drops_regressors: Whether a series goes without the regressors that it cannot use. One that
            is missing for the whole series then counts as constant, and makes no gaps.
        carries_regressors: Whether a missing regressor keeps its last value, and is not 0. Its row
            is a gap either way, so this matters only where a gap's prediction enters later ones.
        counted: `counted(y)` marks the entries of one series that the likelihood is a density of:
            by default all that are observed. It sets `Fit.nobs`, and so the criteria.
        pads: Whether NaNs in front of a series change no result. Series of different lengths can
            then share a compiled program; otherwise each length compiles its own.
        branches_on_gaps: Whether complete series have a faster program than those with gaps.
        max_horizon: The most steps ahead that it can forecast, if there is a limit.
        refuses: For each argument of `fit` that has no meaning here, such as "exog", the reason.
            "optimizer" stands for `max_steps` and `tolerance` too.
    """

    ndim: int = 1
    min_observations: int | Callable[[int, int], int] = 1
    faults: Callable[[Any, Any], Iterable[Fault]] = _no_faults
    design: Callable[[Any], tuple[Any, int]] | None = _as_given
    drops_regressors: bool = False
    carries_regressors: bool = False
    counted: Callable[[Array], Array] = _observed
    pads: bool = False
    branches_on_gaps: bool = False
    max_horizon: int | None = None
    refuses: Mapping[str, str] = field(default_factory=dict)

    def needed(self, columns: tuple[int, ...], n_exog: int) -> int:
        """`min_observations` for series of shape (T, *columns)."""
        if isinstance(self.min_observations, int):
            return self.min_observations
        return self.min_observations(columns[0] if columns else 1, n_exog)

    def nobs(self, y: Array) -> Array:
        """How many time points of one series are `counted`."""
        return self.counted(y).reshape(len(y), -1).any(1).sum()

    def check_accepts(self, argument: str, model: Any) -> None:
        """Raise ValueError, with the reason, if `model` refuses this argument of `fit`."""
        if argument in self.refuses:
            what = {"exog": "regressors (exog)", "optimizer": "optimizer, max_steps or tolerance"}
            raise ValueError(
                f"{model} takes no {what.get(argument, argument)}: {self.refuses[argument]}."
            )
