"""The covariance of a pooled fit, from the block structure of its Hessian."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.data.arrays import is_traced
from tsjax.fitting.criterion import standardize
from tsjax.fitting.estimator import Estimate
from tsjax.fitting.inference import curvature
from tsjax.fitting.mapping import map_series
from tsjax.fitting.series import Series
from tsjax.fitting.sharing.profile import Coordinates, pools
from tsjax.models.base import Model
from tsjax.models.pure import named_leaves
from tsjax.numerics.trees import flatten


class _Part(NamedTuple):
    """One series' terms, for its P parameters and the X coordinates of the shared point."""

    own: Any  # (P, P), the covariance if the shared values were known
    moves: Any  # (P, X), how the estimates follow the shared point
    cross: Any  # (P, X), the covariance of their errors with the profile's score
    hessian: Any  # (X, X), of the series' profile
    middle: Any  # (X, X), the variance of its score
    unknown: Any  # (P,)


def pooled_covariance(
    coordinates: Coordinates, point: Any, stack: Series, estimate: Estimate
) -> Any:
    """Each series' covariance (N, P, P), which includes the error of the shared values."""
    traced = is_traced(point, stack, estimate)
    xp, criterion, used = jnp if traced else np, coordinates.criterion, pools(estimate.status)
    with jax.enable_x64(jax.enable_x64.value or not traced):
        tangents = _tangents(coordinates, point)
    parts = map_series(
        _part,
        criterion.model,
        stack._replace(extra=(estimate.params, stack.extra.held)),
        used,
        keywords={"tangents": tangents, "penalty": criterion.penalty},
    )
    hessian, middle = (xp.where(used[:, None, None], x, 0).sum(0) for x in parts[3:5])
    inverse = xp.linalg.pinv(hessian, rtol=xp.finfo(hessian.dtype).eps ** 0.6, hermitian=True)
    cross = parts.cross @ inverse[None] @ parts.moves.mT
    cov = parts.own + parts.moves @ (inverse @ middle @ inverse)[None] @ parts.moves.mT
    unknown = parts.unknown[:, :, None] | parts.unknown[:, None]
    return xp.where(unknown, xp.nan, cov + cross + cross.mT)


@eqx.filter_jit
def _tangents(coordinates: Coordinates, point: Array) -> dict[str, Array]:
    return jax.jacfwd(coordinates.values)(point)


def _part(model: Model, series: Series, *, tangents: dict[str, Array], penalty: Any) -> _Part:
    user = series.extra[0]
    local, standard = curvature(model, series, penalty, model._sandwich), standardize(model, series)
    size = next(iter(tangents.values())).shape[-1]
    given = jnp.concatenate(
        [
            tangents.get(name, jnp.zeros((*leaf.shape, size), leaf.dtype)).reshape(-1, size)
            for name, leaf in named_leaves(user).items()
        ]
    )
    shared = [jnp.full(leaf.size, name in tangents) for name, leaf in named_leaves(user).items()]
    edge = flatten(model._on_boundary(standard.to_standard(model, user)))[0].astype(bool)
    edge &= jnp.concatenate(shared)
    given = jnp.where(edge[:, None], 0, given)

    point, unravel = flatten(user)
    to_standard = jax.jacfwd(lambda x: flatten(standard.to_standard(model, unravel(x)))[0])(point)
    direct = to_standard @ given
    moves = direct - local.inverse @ local.hessian @ direct
    middle = local.hessian if local.scores is None else local.scores
    influence = local.to_user @ local.inverse
    return _Part(
        own=influence @ middle @ influence.T,
        moves=local.to_user @ moves + given,
        cross=influence @ middle @ moves,
        hessian=moves.T @ local.hessian @ moves,
        middle=moves.T @ middle @ moves,
        unknown=local.unknown | edge,
    )
