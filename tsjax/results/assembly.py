"""A fit from a panel and its estimates."""

from typing import Any

import jax
import numpy as np

from tsjax.batching.progress import BarSetting
from tsjax.batching.series import Series, namespace
from tsjax.batching.status import Status
from tsjax.data.panel import Panel
from tsjax.fitting.estimation import has_no_covariance
from tsjax.fitting.options import Options
from tsjax.models.adapter import as_model
from tsjax.models.procedure import Estimate
from tsjax.results.record import AnyFit


def assemble(
    kind: type[AnyFit], model: Any, panel: Panel, stack: Series, options: Options, found: Estimate
) -> AnyFit:
    """The fit, of this `kind`, of a panel, from its stack and its estimates."""
    covariances, status = found.covariances or (None, None), found.status
    if has_no_covariance(options):
        estimates = as_model(model).parameterization.estimates(found.params)
        size = sum(leaf[0].size for leaf in jax.tree.leaves(estimates))
        covariances = (np.broadcast_to(np.nan, (len(panel), size, size)), None)
    if panel.labels is not None and panel.labels.refusals is not None:
        refused = panel.labels.refusals != ""
        status = namespace(status).where(refused, np.int8(Status.BAD_DATES), status)
    # The fit keeps its own copy, so that later changes to the caller's array cannot reach it.
    data = (_own_copy(stack.y), _own_copy(stack.exog), stack.weights)
    held = stack.held if found.held is None else found.held
    leaves = (*found[:4], found.steps, *data, status, panel.lengths, held, *covariances)
    return kind(
        model,
        *(jax.tree.map(lambda leaf: leaf[0], leaves) if panel.single else leaves),
        shared=options.sharing.names if options.sharing else (),
        _penalty=options.kept_penalty if covariances[0] is None else None,
        _labels=panel.labels,
        _bar=BarSetting(options.progress),
    )


def _own_copy(stack: Any) -> Any:
    if not isinstance(stack, np.ndarray):
        return stack
    shared = stack.strides[0] == 0
    return np.broadcast_to(stack[0].copy(), stack.shape) if shared else stack.copy()
