"""How a model on the Box-Cox scale is fitted: the inner model's hooks, with lambda added."""

import math
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tsjax.models.base import Model
from tsjax.models.composite.nested import NestedProblem
from tsjax.models.composite.transformed import BoxCoxParams, BoxCoxUnits, Standard, inner_units
from tsjax.models.foreign import as_model
from tsjax.models.problem import Problem
from tsjax.models.status import Fault, Status
from tsjax.numerics.box_cox import box_cox, log_jacobian
from tsjax.numerics.constraints import FOLDED, OPEN, near_bounds
from tsjax.numerics.gaps import observed_mean, observed_rms, split_missing
from tsjax.numerics.trees import flatten

LAMBDA_RANGE = (-1.0, 2.0)
NOT_POSITIVE = (
    "it holds zero or a negative value, and the Box-Cox transform needs positive ones. Add a "
    "constant first, or fit the model without the transform"
)


class BoxCoxEstimation(Model):
    """The hooks of `BoxCox`. Where they get `exog`, it is `Standard`."""

    model: Any = eqx.field(static=True)
    lam: float | None = eqx.field(static=True)

    @property
    def _inner(self) -> Model:
        return as_model(self.model)

    def constrain(self, free: BoxCoxParams) -> BoxCoxParams:
        """The inner model's constraints, and lambda between -1 and 2."""
        lam = None if free.lam is None else OPEN.to_interval(jnp.asarray(free.lam), *LAMBDA_RANGE)
        return BoxCoxParams(self._inner.constrain(free.inner), lam)

    def unconstrain(self, params: BoxCoxParams) -> BoxCoxParams:
        """The inverse of `constrain`."""
        lam = params.lam
        lam = None if lam is None else OPEN.from_interval(jnp.asarray(lam), *LAMBDA_RANGE)
        return BoxCoxParams(self._inner.unconstrain(params.inner), lam)

    def _lambda(self, params: BoxCoxParams) -> Any:
        return params.lam if self.lam is None else self.lam

    def _first_lambda(self, y: Array) -> Array | None:
        """The search starts from the logarithm, which keeps its digits in any units."""
        return jnp.zeros((), y.dtype) if self.lam is None else None

    def _inner_data(self, lam: Any, y: Array, exog: Any) -> tuple[Array, Array | None, Array]:
        """What the inner model sees, and each time point's log Jacobian (T,)."""
        z, slopes = box_cox(y, lam), log_jacobian(y, lam)
        if isinstance(exog, Standard):
            exog = exog.exog
            units = inner_units(self._inner, lam, y, exog)
            if units is not None:
                values, seen = split_missing(z)  # a NaN would reach lambda's gradient by the units
                values, exog = units.standardize(values, exog)
                z = jnp.where(seen, values, jnp.nan)
                slopes -= jnp.log(units.scale)[None]
        slopes = jnp.where(self._counted(y), slopes, 0).reshape(len(y), -1).sum(1)
        return z, exog, jnp.where((y <= 0).any() | _loses_digits(y, lam).any(), jnp.nan, slopes)

    @property
    def _ndim(self) -> int:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self._inner._ndim

    @property
    def _sandwich(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self._inner._sandwich

    @property
    def _branches_on_gaps(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        return self._inner._branches_on_gaps

    @property
    def _pads(self) -> bool:
        return self._inner._pads

    def _check_takes_exog(self) -> None:
        self._inner._check_takes_exog()

    def _min_observations(self, columns: int, n_exog: int, /) -> int:
        return self._inner._min_observations(columns, n_exog) + (self.lam is None)

    def _faults(self, y: Any, exog: Any, /) -> Iterator[Fault]:
        xp, lam = y.__array_namespace__(), self.lam or 0.0
        yield Fault(Status.NOT_POSITIVE, (y <= 0).reshape(len(y), -1).any(1), NOT_POSITIVE)
        lost = _loses_digits(xp.moveaxis(y, 0, -1), lam).reshape(-1, len(y)).any(0)
        message = (
            f"its values to the power {lam} vanish beside 1, so the Box-Cox transform loses their "
            "digits. Change its units so that the values are nearer 1"
        )
        yield Fault(Status.DEGENERATE, lost, message)
        log = xp.log(xp.where(y > 0, y, np.nan))
        for fault in self._inner._faults(xp.expm1(lam * log) / lam if lam else log, exog):
            yield fault._replace(message=f"on the Box-Cox scale, {fault.message}")

    def _design(self, exog: Any, /) -> tuple[Any, int]:
        return self._inner._design(exog)

    def _counted(self, y: Array, /) -> Array:
        return self._inner._counted(y)

    def _nobs(self, y: Array, /) -> Array:
        return self._inner._nobs(y)

    def _units(self, y: Array, exog: Array | None, /) -> BoxCoxUnits:
        return BoxCoxUnits.of(y, exog)

    def _rescale(self, params: BoxCoxParams, units: BoxCoxUnits, /) -> BoxCoxParams:
        inner = units.rescale(self._inner, params.inner, self._lambda(params))
        return BoxCoxParams(inner, params.lam)

    def _problem(self, gaps: bool | None, /) -> Problem:
        if self.lam is None:
            return Problem(self)

        def to_inner(y: Array, exog: Standard) -> tuple[Array, Array | None, Array]:
            z, regressors, slopes = self._inner_data(self.lam, y, exog)
            return z, regressors, -slopes.sum() / jnp.maximum(self._nobs(y), 1).astype(y.dtype)

        return NestedProblem(self, self._inner._problem(gaps), to_inner, BoxCoxParams)

    def _init_is_optimal(self, gaps: bool | None, /) -> bool:
        return self.lam is not None and self._inner._init_is_optimal(gaps)

    def _starts(self, y: Array, exog: Any, /) -> list[BoxCoxParams]:
        starts = self._inner._starts(*self._inner_data(self.lam or 0.0, y, exog)[:2])
        return [BoxCoxParams(start, self._first_lambda(y)) for start in starts]

    def _step_sizes(self, params: BoxCoxParams, y: Array, exog: Any, /) -> Array | None:
        z, regressors, _ = self._inner_data(self._lambda(params), y, exog)
        sizes = self._inner._step_sizes(params.inner, z, regressors)
        if self.lam is not None:
            return sizes
        if sizes is None:
            sizes = jnp.ones_like(flatten(self._inner._unfold(params.inner))[0])
        # The wider the data's range, the more lambda matters.
        logs = box_cox(y, 0.0)
        spread = observed_rms(logs - observed_mean(logs)[None]).max()
        return lax.stop_gradient(jnp.append(sizes, 1 / jnp.maximum(2 * spread, 1)))

    def _footprint(self, gaps: bool | None, /) -> int:
        return self._inner._footprint(gaps) + 8

    def _fold(self, free: BoxCoxParams, /) -> BoxCoxParams:
        return BoxCoxParams(self._inner._fold(free.inner), _fold_lambda(free.lam))

    def _unfold(self, params: BoxCoxParams, /) -> BoxCoxParams:
        lam = None if params.lam is None else FOLDED.from_interval(params.lam, *LAMBDA_RANGE)
        return BoxCoxParams(self._inner._unfold(params.inner), lam)

    def _fold_holding(self, free: BoxCoxParams, held: BoxCoxParams, /) -> BoxCoxParams:
        lam = _fold_lambda(free.lam)
        if lam is not None and held.lam is not None:
            lam = jnp.where(jnp.isnan(held.lam), lam, held.lam)
        return BoxCoxParams(self._inner._fold_holding(free.inner, held.inner), lam)

    def _admits(self, params: BoxCoxParams, /) -> Array:
        return self._inner._admits(params.inner)

    def _on_boundary(self, params: BoxCoxParams, /) -> BoxCoxParams:
        lam = None if params.lam is None else near_bounds(params.lam, *LAMBDA_RANGE)
        return BoxCoxParams(self._inner._on_boundary(params.inner), lam)

    def _step_params(self, params: BoxCoxParams, /) -> BoxCoxParams:
        lam = None if params.lam is None else jnp.array(False)
        return BoxCoxParams(self._inner._step_params(params.inner), lam)

    def _fits_exactly(self, params: BoxCoxParams, /) -> Array:
        return self._inner._fits_exactly(params.inner)

    def _count_params(self, params: BoxCoxParams, /) -> Array | int:
        return self._inner._count_params(params.inner) + (self.lam is None)

    def _arma_df(self, params: BoxCoxParams, /) -> Array | int:
        return self._inner._arma_df(params.inner)


def _fold_lambda(free: Array | None) -> Array | None:
    return None if free is None else FOLDED.to_interval(free, *LAMBDA_RANGE)


def _loses_digits(y: Any, lam: Any) -> Any:
    """For each column of `y` (T, ...), whether y**lam - 1 keeps under a third of its digits."""
    xp = y.__array_namespace__()
    vanishing = lam * xp.log(xp.where(y > 0, y, 1)) < 2 / 3 * math.log(np.finfo(y.dtype).eps)
    return (vanishing | xp.isnan(y)).all(0) & vanishing.any(0)
