"""The covariance of the estimates, from the exact Hessian or in the sandwich form."""

import math
import operator
from collections.abc import Collection
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tsjax.batching.buckets import FEW_SERIES
from tsjax.batching.keys import is_built_in
from tsjax.batching.series import Series
from tsjax.data.arrays import is_traced
from tsjax.fitting.criterion import Criterion
from tsjax.fitting.running import map_model
from tsjax.models.base import Model
from tsjax.models.methods import named_leaves
from tsjax.models.sample import Sample, standardize
from tsjax.numerics import dense
from tsjax.numerics.trees import flatten

# Tangent floats per pass; with more, the Hessian is built a few columns at a time.
_TANGENT_BUDGET = 2**24
# For so few, forward mode twice is cheap, and compiles sooner. A user's code may not allow it.
_FEW_PARAMETERS = 5


class Curvature(NamedTuple):
    """The criterion around one series' estimate, over the P flattened standard parameters."""

    hessian: Array
    inverse: Array  # within the directions in which the estimate can move
    scores: Array | None  # the sum of their outer products
    to_user: Array  # the Jacobian of the parameters in the user's units
    unknown: Array  # (P,), the entries that have no normal approximation


class _Slopes(NamedTuple):
    """`Curvature`, before the Hessian is inverted."""

    hessian: Any
    projector: Any
    scores: Any
    to_user: Any
    estimated: Any  # (P,), the entries that are neither held nor padding
    irregular: Any


def covariances(model: Model, stack: Series, usable: Any, progress: bool, **keywords: Any) -> Any:
    """`covariance` of each `usable` series. For a few, NumPy inverts sooner than LAPACK loads."""
    options = {"keywords": keywords, "progress": progress, "quick_to_run": True}
    if len(usable) > FEW_SERIES or is_traced(stack, usable):
        return map_model(covariance, model, stack, usable, **options)
    slopes = map_model(_resolved_slopes, model, stack, usable, **options)
    found = np.full_like(slopes.hessian, np.nan)
    with np.errstate(all="ignore"):
        for row in np.flatnonzero(usable):
            found[row] = _covariance_from(jax.tree.map(operator.itemgetter(row), slopes))
    return found


def covariance(model: Model, series: Series, *, penalty: Any, sandwich: bool) -> Array:
    """(P, P), over the flattened estimates among `series.params`.

    Entries that are held, normalised, or only pad a model get 0. An entry on a boundary, in a step
    function, or in a direction that the data do not identify has no normal approximation and gets
    NaN; the others are conditional on it.
    """
    return _covariance_from(_resolved_slopes(model, series, penalty=penalty, sandwich=sandwich))


def _resolved_slopes(model: Model, series: Series, *, penalty: Any, sandwich: bool) -> _Slopes:
    structure = jax.tree.structure(model.parameterization.estimates(series.params))
    model, params = model.parameterization.resolve(series.params)

    def resolved_penalty(own: Any) -> Array:
        return penalty(structure.unflatten(jax.tree.leaves(own)))

    series = series._replace(params=params)
    return _slopes(model, series, None if penalty is None else resolved_penalty, sandwich)


def _covariance_from(slopes: _Slopes) -> Any:
    local = _inverted(slopes)
    cov = local.inverse if local.scores is None else local.inverse @ local.scores @ local.inverse
    cov = local.to_user @ cov @ local.to_user.T
    unknown = local.unknown[:, None] | local.unknown[None]
    return cov.__array_namespace__().where(unknown, np.nan, cov)


def marks_named(params: Any, names: Collection[str]) -> Array:
    """(P,), true for the flattened entries of the parameters with these dotted names."""
    leaves = named_leaves(params).items()
    return jnp.concatenate([jnp.full(leaf.size, name in names) for name, leaf in leaves])


def curvature(model: Model, series: Series, penalty: Any, sandwich: bool) -> Curvature:
    """What `covariance` is made of; the scores only for the `sandwich` form."""
    return _inverted(_slopes(model, series, penalty, sandwich))


def _inverted(slopes: _Slopes) -> Curvature:
    inverse, unidentified = _invert_within(slopes.hessian, slopes.projector)
    unknown = slopes.estimated & (slopes.irregular | unidentified)
    return Curvature(slopes.hessian, inverse, slopes.scores, slopes.to_user, unknown)


def _slopes(model: Model, series: Series, penalty: Any, sandwich: bool) -> _Slopes:
    parameterization, held = model.parameterization, series.held
    standard = standardize(model, series)
    params = standard.to_standard(model, series.params)
    point, unravel = flatten(params)
    criterion = Criterion(model, penalty)

    free = jnp.ones(len(point), bool) if held is None else jnp.isnan(flatten(held)[0])
    padding = parameterization.unused(params)
    unused = jnp.zeros(len(point), bool) if padding is None else _marks(padding)
    irregular = _marks(parameterization.on_boundary(params)) | marks_named(
        params, parameterization.discrete
    )
    irregular = free & (irregular | parameterization.fits_exactly(params))
    still = irregular | unused
    projector = _projector(criterion, standard, params, still)

    columns = max(_TANGENT_BUDGET // (series.y.size * 16), 1)
    forward = len(point) <= _FEW_PARAMETERS and is_built_in((model, penalty))
    hessian = _hessian(lambda x: criterion.total(unravel(x), standard), point, columns, forward)
    hessian = jnp.where(still[:, None] | still[None], 0, hessian)
    scores = None
    if sandwich:
        terms = model.objective.loglik_terms
        scores = jax.jacfwd(lambda x: terms(unravel(x), standard.y, standard.exog))(point)
        scores = scores if standard.weights is None else scores * standard.weights[:, None]
        scores = jnp.where(still[None], 0, scores)
        scores = scores.T @ scores

    to_user = jax.jacfwd(lambda x: flatten(standard.to_user(model, unravel(x)))[0])(point)
    to_user = jnp.where(unused[:, None], 0, to_user)
    return _Slopes(hessian, projector, scores, to_user, free & ~unused, irregular)


def _marks(tree: Any) -> Array:
    return flatten(tree)[0].astype(bool)


def _hessian(function: Any, point: Array, columns: int, forward: bool) -> Array:
    if columns >= len(point):
        return jax.jacfwd((jax.jacfwd if forward else jax.jacrev)(function))(point)
    # Forward over forward stores nothing along a very long series.
    slope = jax.jacfwd(function) if columns == 1 and len(point) <= 8 else jax.grad(function)
    basis = jnp.eye(len(point), dtype=point.dtype)
    return lax.map(lambda v: jax.jvp(slope, (point,), (v,))[1], basis, batch_size=columns)


def _projector(criterion: Criterion, standard: Sample, params: Any, still: Array) -> Array:
    """Projects onto the directions in which the estimate can move, given its ties and holds."""
    point, unravel = flatten(criterion.model.parameterization.unconstrain(params))
    if len(point) == len(still) and standard.held is None:
        return jnp.diag(~still).astype(point.dtype)
    tangents = jax.jacfwd(lambda x: flatten(criterion.constrain(unravel(x), standard))[0])(point)
    tangents = jnp.where(still[:, None] | ~jnp.isfinite(tangents), 0, tangents)
    lengths = jnp.linalg.norm(tangents, axis=0, keepdims=True)
    basis, sizes = dense.singular_vectors(tangents / jnp.where(lengths > 0, lengths, 1))
    # An entry that a normalisation fixes would get the rounding of the others as its error.
    moves = (tangents != 0).any(1, keepdims=True)
    basis = jnp.where(moves & (sizes[None] > jnp.finfo(point.dtype).eps ** 0.5), basis, 0)
    return basis @ basis.T


def _invert_within(hessian: Any, projector: Any) -> tuple[Any, Any]:
    """The inverse on the projector's range, and the entries involved in a flat direction."""
    xp = hessian.__array_namespace__()
    within = projector @ hessian @ projector
    typical = xp.median(xp.abs(xp.diagonal(hessian)))
    outside = xp.eye(len(hessian), dtype=hessian.dtype) - projector
    full = within + xp.where(typical > 0, typical, 1) * outside
    diagonal = xp.abs(xp.diagonal(full))
    scale = 1 / xp.sqrt(xp.where(diagonal > 0, diagonal, 1))
    eigh = _eigh_on_host if xp is np else dense.eigh
    values, vectors = eigh(full * scale[:, None] * scale[None])
    curved = values > (1e-10 if hessian.dtype == np.float64 else 1e-5)
    vectors_scaled = projector @ (vectors * scale[:, None])
    cov = (vectors_scaled * xp.where(curved, 1 / values, 0)[None]) @ vectors_scaled.T
    return cov, xp.where(curved[None], 0, vectors**2).sum(1) > 1e-6


def _eigh_on_host(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if not np.isfinite(matrix).all():  # NumPy would raise
        return np.full(len(matrix), np.nan), np.full_like(matrix, np.nan)
    return np.linalg.eigh((matrix + matrix.T) / 2)


def standard_errors(cov: Any, params: Any) -> Any:
    """Square roots of the diagonal of `cov` (..., P, P), in a tree shaped like `params`."""
    xp = cov.__array_namespace__()
    errors = xp.sqrt(xp.abs(xp.diagonal(cov, axis1=-2, axis2=-1)))
    leaves, structure = jax.tree.flatten(params)
    parts, first = [], 0
    for leaf in leaves:
        size = math.prod(leaf.shape[cov.ndim - 2 :])
        parts.append(errors[..., first : first + size].reshape(leaf.shape)[()])
        first += size
    return structure.unflatten(parts)
