"""A `Fit` from a panel and its estimates."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tsjax.data.arrays import is_traced
from tsjax.data.panel import Panel
from tsjax.fitting.criterion import Criterion
from tsjax.fitting.estimator import Estimate
from tsjax.fitting.result import Fit
from tsjax.fitting.series import Series
from tsjax.models.status import Status


def assemble(
    model: Any,
    panel: Panel,
    stack: Series,
    estimate: Estimate,
    criterion: Criterion,
    stored_cov: Any = None,
) -> Fit:
    """`stored_cov` is given where one series' likelihood does not determine the covariance."""
    # The fit keeps its own copy, so that later changes to the caller's array cannot reach it.
    y, exog = (_own_copy(part) for part in (stack.y, stack.exog))
    if has_no_covariance(criterion):
        size = sum(leaf[0].size for leaf in jax.tree.leaves(estimate.params))
        stored_cov = np.broadcast_to(np.nan, (len(panel), size, size))
    params, loglik, nobs, n_params, status, steps = estimate[:6]
    if getattr(panel.labels, "refusals", None) is not None:
        xp = jnp if is_traced(status) else np
        status = xp.where(panel.labels.refusals != "", np.int8(Status.BAD_DATES), status)
    data = (y, exog, stack.weights, status, panel.lengths, stack.extra.held, stored_cov)
    leaves = (params, loglik, nobs, n_params, steps, *data)
    if panel.single:
        leaves = jax.tree.map(lambda leaf: leaf[0], leaves)
    penalty = criterion.penalty if stored_cov is None else None
    return Fit(model, *leaves, _penalty=penalty, _labels=panel.labels)


def has_no_covariance(criterion: Criterion) -> bool:
    """A loss is no likelihood, and a penalty with tracers in it cannot be kept for later."""
    return criterion.loss is not None or is_traced(criterion)


def _own_copy(stack: Any) -> Any:
    if not isinstance(stack, np.ndarray):
        return stack
    shared = stack.strides[0] == 0
    return np.broadcast_to(stack[0].copy(), stack.shape) if shared else stack.copy()
