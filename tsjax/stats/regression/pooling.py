"""What a test must know of fits whose series share parameters."""

import functools
from typing import Any

import jax
import jax.core
import jax.numpy as jnp
import numpy as np

from tsjax.batching.series import namespace
from tsjax.batching.status import Fault, Status
from tsjax.data.arrays import is_traced
from tsjax.models.adapter import as_model
from tsjax.models.methods import named_leaves
from tsjax.numerics.trees import flatten
from tsjax.stats.machinery.faults import warn_of_faults


def informative_series(restricted: Any, full: Any) -> Any:
    """Which series (N,) have a likelihood in both fits. An exact fit would outweigh all others."""
    if not np.ndim(full.loglik):
        raise ValueError("A fit with shared parameters must be tested on all of its series.")
    xp, counted = namespace(restricted.loglik, full.loglik), True
    for fit in (restricted, full):
        counted = counted & xp.isfinite(fit.loglik)
        if fit.shared:
            counted = counted & (fit.status != int(Status.NO_VARIANCE))
    if not is_traced(counted):
        fault = Fault(Status.FAILED, ~counted, "has no likelihood in one of the fits")
        warn_of_faults("likelihood_ratio_test leaves out", [fault], "series", full._labels)
    return counted


def shared_count(fit: Any) -> int:
    """The free dimensions of the shared parameters, which `n_params` does not count."""
    if not fit.shared:
        return 0
    axes = np.ndim(fit.loglik)
    leaves, structure = jax.tree.flatten(fit.params)
    shapes = tuple(np.shape(leaf)[axes:] for leaf in leaves)
    return _dimensions(as_model(fit.model), structure, shapes, fit.shared)


@functools.lru_cache(64)
def _dimensions(model: Any, structure: Any, shapes: Any, names: tuple[str, ...]) -> int:
    """By the rank of the map from free values, as entries may be tied, like a covariance's."""
    maps = model.parameterization

    def shared(point: Any, unravel: Any) -> Any:
        leaves = named_leaves(maps.constrain(unravel(point)))
        return jnp.concatenate([jnp.ravel(leaves[name]) for name in names])

    with jax.enable_x64(True), jax.core.eval_context():
        params = structure.unflatten([jax.ShapeDtypeStruct(shape, float) for shape in shapes])
        free = jax.tree.map(lambda x: np.zeros(x.shape), jax.eval_shape(maps.unconstrain, params))
        point, unravel = flatten(free)
        slopes = jax.jit(jax.jacfwd(functools.partial(shared, unravel=unravel)))(point + 0.1)
    return int(np.linalg.matrix_rank(np.asarray(slopes)))
