"""Why a series cannot be fitted by a model, or its estimate cannot be used."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from jax import Array, lax

from tsjax.batching.series import Series, namespace, usable_values
from tsjax.batching.spans import dense_blocks
from tsjax.batching.status import Fault, Status, first_fault, is_usable
from tsjax.data.arrays import is_traced
from tsjax.fitting.running import likelihood, map_model
from tsjax.models.base import Model
from tsjax.numerics.least_squares import dependent_columns

# Minus a log density that no change of units can explain: that of an error of 100 deviations.
_IMPOSSIBLE = 5e3


def find_faults(model: Model, stack: Series) -> Any:
    """The status (N,) of each series' first fault, or 0. The stack may be traced."""
    if is_traced(stack.data):
        batch = Series(*(x if x is None else namespace(stack).asarray(x) for x in stack[:3]))
        return first_fault(faults(model, lax.stop_gradient(batch)), batch.y)
    status = np.zeros(len(stack.y), np.int8)
    for rows, block in dense_blocks(stack):
        status[rows] = first_fault(faults(model, block), block.y)
    return status


def flag_explosive(model: Model, stack: Series, status: Any) -> Any:
    """`status`, changed where the forecasts from `stack.params` have left all reason."""
    if not model.parameterization.can_explode:
        return status
    stack = Series(stack.y, stack.exog, params=stack.params)
    stack = lax.stop_gradient(stack) if is_traced(stack) else stack
    explosive = map_model(_explodes, model, stack, is_usable(status), quick_to_run=True)
    return namespace(explosive, status).where(explosive, np.int8(Status.EXPLOSIVE), status)


def recheck(model: Model, stack: Series, status: Any) -> Any:
    """The `status` of estimates, `stack.params`, once the data have changed."""
    found = find_faults(model, stack)
    status = namespace(found, status).where(is_usable(status) & (found != 0), found, status)
    return flag_explosive(model, stack, _flag_outdated(model, stack, status))


def _flag_outdated(model: Model, stack: Series, status: Any) -> Any:
    """An estimate without variance would stay certain of its forecasts, whatever came later."""
    certain = (status == int(Status.NO_VARIANCE)) | (status == int(Status.FALLBACK))
    if not (is_traced(certain) or certain.any()):
        return status
    loglik, nobs = map_model(likelihood, model, stack, certain)
    refuted = (loglik < -_IMPOSSIBLE * nobs) & (loglik > -np.inf)  # else it was never certain
    return namespace(refuted).where(refuted, np.int8(Status.OUTDATED), status)


def _explodes(model: Model, series: Series) -> Array:
    return model.parameterization.explodes(series.params, series.y, series.exog)


def faults(model: Model, batch: Series) -> Iterator[Fault]:
    """Every objection to a batch of series, the plainest first."""
    (y, exog, weights), requirements = batch[:3], model.requirements
    xp = y.__array_namespace__()
    infinite = xp.isinf(y).reshape(len(y), -1).any(1)
    yield Fault(
        Status.INFINITE, infinite, "it holds infinity. Replace that with NaN to treat it as missing"
    )
    if exog is not None:
        columns = xp.isinf(exog).any(1)
        message = "{regressor} holds infinity. Replace that with NaN to skip those rows"
        yield Fault(Status.INFINITE, columns.any(1), message, columns.argmax(1))

    y = usable_values(y, exog)
    seen = ~xp.isnan(y).reshape(*y.shape[:2], -1).all(2)
    needed = requirements.needed(y.shape[2:], batch.n_exog)
    observed = (seen if weights is None else seen & (weights > 0)).sum(1)
    message = (
        f"it is too short, with {{detail}} observed (not missing) values where at least {needed} "
        "are needed. Use a longer series or a simpler model"
    )
    if y.ndim == 3 and y.shape[2] > y.shape[1]:
        message += f". If its {y.shape[2]} columns are time points, transpose it"
    yield Fault(Status.TOO_SHORT, observed < needed, message, observed)
    if y.shape[1] < needed:
        return
    yield from requirements.faults(y, exog)
    if exog is not None and requirements.design is not None:
        design, own = requirements.design(xp.where(seen[:, :, None], exog, xp.nan))
        dependent = dependent_columns(design)[:, own:]
        message = (
            "{regressor} is constant or collinear: after any differencing, it adds nothing to the "
            "model's own terms and the regressors before it. Drop it"
        )
        yield Fault(Status.BAD_REGRESSORS, dependent.any(1), message, dependent.argmax(1))


def explain(model: Model, series: Series, labels: Any = None) -> str | None:
    """The cause and cure of the first fault of a batch of one series, if it has any."""
    with np.errstate(all="ignore"):
        fault = next((fault for fault in faults(model, series) if fault.where[0]), None)
    if fault is None:
        return None
    detail = None if fault.detail is None else fault.detail[0]
    names = {"detail": detail}
    for kind in ("column", "regressor"):
        known = getattr(labels, f"{kind}s", None)
        if f"{{{kind}}}" in fault.message:
            names[kind] = f"{kind} {known[int(detail or 0)]!r}" if known else f"{kind} {detail}"
    return fault.message.format(**names).rstrip(".")
