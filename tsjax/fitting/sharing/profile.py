"""The profile of the shared parameters, and the coordinates that it is minimised in."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from tsjax.batching.series import Series, map_rows
from tsjax.batching.status import FIRST_UNUSABLE, Status
from tsjax.fitting.criterion import Criterion, CriterionData
from tsjax.fitting.estimator import Estimator
from tsjax.models.methods import named_leaves
from tsjax.models.procedure import Estimate
from tsjax.models.sample import standardize

# What an observation costs when its series cannot be fitted, so that failing is never a gain.
_COST_OF_FAILING = 100.0


class Coordinates(eqx.Module):
    """A point is the free parameters of one reference series, so its shared values are valid."""

    criterion: Criterion
    data: CriterionData
    names: tuple[str, ...] = eqx.field(static=True)

    def values(self, point: Array) -> dict[str, Array]:
        """The shared parameters by name, in the user's units."""
        params = self.criterion.params_at(point, self.data)
        leaves = named_leaves(self.data.sample.to_user(self.criterion.model, params))
        return {name: leaves[name] for name in self.names}

    @property
    def unit(self) -> Array:
        """The size of the criterion for one observation: 1, unless it is a loss."""
        if self.criterion.loss is None:
            return jnp.ones_like(self.data.divisor)
        return self.data.divisor / self.data.prepared.nobs


def start_from(criterion: Criterion, series: Series, names: Any) -> tuple[Coordinates, Array]:
    """The coordinates that a reference series gives, and the point to start from."""
    data, points = criterion.prepare(standardize(criterion.model, series))
    return Coordinates(criterion, data, names), points[0]


def variety(y: Any) -> Any:
    """How often each series of a block (B, T, ...) changes: the richest is the reference."""
    return (abs(y[:, 1:] - y[:, :-1]) > 0).reshape(len(y), -1).sum(1)


def with_shared(stack: Series, values: dict[str, Any]) -> Series:
    """`stack` with the shared `values` held in every series."""
    leaves = named_leaves(stack.held)
    for name, value in values.items():
        leaves[name] = value.__array_namespace__().broadcast_to(value, leaves[name].shape)
    held = jax.tree.structure(stack.held).unflatten(leaves.values())
    return stack._replace(held=held)


def pools(status: Any) -> Any:
    """Which series inform the shared values. An exact fit would outweigh all the others."""
    return (status < int(FIRST_UNUSABLE)) & (status != int(Status.NO_VARIANCE))


def total_at(criterion: Criterion, series: Series, free: Any) -> Array:
    """One series' criterion at its free parameters and its held values."""
    standard = standardize(criterion.model, series)
    return criterion.total(criterion.constrain(free, standard), standard)


class Share(NamedTuple):
    """One series' fit, its part of the profile, and the slope of that in each shared value."""

    estimate: Estimate
    total: Any
    slopes: dict[str, Any]
    size: Any


class Profiler(eqx.Module):
    """A program for the runner: `Series` in, `Share` out."""

    estimator: Estimator
    names: tuple[str, ...] = eqx.field(static=True)

    def __call__(self, batch: Series, count: Array | int, lanes: int) -> Share:
        return map_rows(self._one, (batch, self.estimator(batch, count, lanes)), count, lanes)

    def _one(self, row: tuple[Series, Estimate]) -> Share:
        (series, estimate), criterion = row, self.estimator.criterion

        def total(values: dict[str, Array]) -> Array:
            return total_at(criterion, with_shared(series, values), estimate.free)

        held = named_leaves(series.held)
        value, slopes = jax.value_and_grad(total)({name: held[name] for name in self.names})
        return Share(estimate, value, slopes, (~jnp.isnan(series.y)).sum().astype(value.dtype))


def add_up(shares: Share, faultless: Any, unit: Any) -> tuple[Any, dict[str, Any]]:
    """The profile per observation, and its slopes, from every series' share."""
    xp, status = shares.total.__array_namespace__(), shares.estimate.status
    used, sizes = faultless & pools(status), xp.where(faultless, shares.size, 0)
    divisor = unit * xp.maximum(sizes.sum(), 1)

    def mean(leaf: Any) -> Any:
        return xp.where(used.reshape(-1, *[1] * (leaf.ndim - 1)), leaf, 0).sum(0) / divisor

    failing = xp.where(status == int(Status.FAILED), sizes, 0).sum() * unit / divisor
    return mean(shares.total) + _COST_OF_FAILING * failing, jax.tree.map(mean, shares.slopes)


def unless_converged(estimate: Estimate, converged: Any) -> Estimate:
    """The series' statuses, given whether the search for the shared values converged."""
    xp, status = estimate.status.__array_namespace__(), estimate.status
    stopped = pools(status) & ~converged
    status = xp.where(stopped, int(Status.NOT_CONVERGED), status).astype(status.dtype)
    return estimate._replace(status=status)
