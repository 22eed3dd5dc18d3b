"""The covariance of a pooled fit, from the block structure of its Hessian."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.batching.series import Series, namespace
from tsjax.data.arrays import is_traced
from tsjax.fitting.inference import curvature, marks_named
from tsjax.fitting.running import map_model
from tsjax.fitting.sharing.profile import Coordinates, pools
from tsjax.models.base import Model
from tsjax.models.methods import named_leaves
from tsjax.models.sample import standardize
from tsjax.numerics import dense
from tsjax.numerics.trees import flatten


class _Part(NamedTuple):
    """One series' terms, for its P parameters and the X coordinates of the shared point."""

    own: Any  # (P, P), the covariance if the shared values were known
    moves: Any  # (P, X), how the estimates follow the shared point
    cross: Any  # (P, X), the covariance of their errors with the profile's score
    hessian: Any  # (X, X), of the series' profile
    middle: Any  # (X, X), the variance of its score
    unknown: Any  # (P,)


def pooled_covariances(
    coordinates: Coordinates, point: Any, stack: Series, status: Any
) -> tuple[Any, Any]:
    """Each series' covariance (N, P, P), which includes the error of the shared values.

    The first is of the model's default form, Hessian or sandwich, and the second of the other.
    """
    traced, criterion, used = is_traced(point, stack, status), coordinates.criterion, pools(status)
    with jax.enable_x64(jax.enable_x64.value or not traced):
        tangents = _tangents(coordinates, point)
    keywords = {"tangents": tangents, "penalty": criterion.penalty}
    forms = map_model(_parts, criterion.model, stack, used, keywords=keywords)
    hessian, sandwich = (_combine(parts, used) for parts in forms)
    return (sandwich, hessian) if criterion.model.objective.sandwich else (hessian, sandwich)


def _combine(parts: _Part, used: Any) -> Any:
    xp = namespace(parts, used)
    hessian, middle = (xp.where(used[:, None, None], x, 0).sum(0) for x in parts[3:5])
    inverse = dense.pseudo_inverse(hessian) if xp is jnp else np.linalg.pinv(hessian, 1e-9, True)
    cross = parts.cross @ inverse[None] @ parts.moves.mT
    cov = parts.own + parts.moves @ (inverse @ middle @ inverse)[None] @ parts.moves.mT
    unknown = parts.unknown[:, :, None] | parts.unknown[:, None]
    return xp.where(unknown, xp.nan, cov + cross + cross.mT)


@eqx.filter_jit
def _tangents(coordinates: Coordinates, point: Array) -> dict[str, Array]:
    return jax.jacfwd(coordinates.values)(point)


def _parts(
    model: Model, series: Series, *, tangents: dict[str, Array], penalty: Any
) -> list[_Part]:
    """For the Hessian form, and for the sandwich."""
    user, standard = series.params, standardize(model, series.data)
    try:
        local = curvature(model, series, penalty, True)
    except NotImplementedError:  # a user's model without `loglik_terms` has no sandwich form
        local = curvature(model, series, penalty, False)
    size = next(iter(tangents.values())).shape[-1]
    given = jnp.concatenate(
        [
            tangents.get(name, jnp.zeros((*leaf.shape, size), leaf.dtype)).reshape(-1, size)
            for name, leaf in named_leaves(user).items()
        ]
    )
    edge = flatten(model.parameterization.on_boundary(standard.to_standard(model, user)))[0].astype(
        bool
    )
    edge &= marks_named(user, tangents)
    given = jnp.where(edge[:, None], 0, given)

    point, unravel = flatten(user)
    to_standard = jax.jacfwd(lambda x: flatten(standard.to_standard(model, unravel(x)))[0])(point)
    direct = to_standard @ given
    moves = direct - local.inverse @ local.hessian @ direct
    influence = local.to_user @ local.inverse
    scores = jnp.full_like(local.hessian, jnp.nan) if local.scores is None else local.scores
    return [
        _Part(
            own=influence @ middle @ influence.T,
            moves=local.to_user @ moves + given,
            cross=influence @ middle @ moves,
            hessian=moves.T @ local.hessian @ moves,
            middle=moves.T @ middle @ moves,
            unknown=local.unknown | edge,
        )
        for middle in (local.hessian, scores)
    ]
