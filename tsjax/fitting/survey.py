"""What is known of each series before it is fitted: its span, its gaps and its faults."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from tsjax.fitting.series import Series
from tsjax.models.base import Model
from tsjax.models.status import Fault, Status
from tsjax.numerics.gaps import has_gaps

_CELLS_AT_ONCE = 2**19


class Survey(NamedTuple):
    """For each of N series: time points from its start, whether it has gaps, and 0 or a fault."""

    span: np.ndarray
    gaps: np.ndarray
    status: np.ndarray


def survey(model: Model, stack: Series, *, check: bool = True) -> Survey:
    """Look through a stack of series on the host; faults are sought only if `check`."""
    count = len(stack.y)
    found = Survey(np.zeros(count, int), np.zeros(count, bool), np.zeros(count, np.int8))
    for rows, block in _blocks(stack):
        y = usable_values(block.y, block.exog)
        if y.shape[1]:
            seen = ~np.isnan(y).reshape(len(y), y.shape[1], -1).all(2)
            found.span[rows] = np.where(seen.any(1), y.shape[1] - seen.argmax(1), 0)
            found.gaps[rows] = has_gaps(y, time_axis=1)
        if check:
            found.status[rows] = first_fault(model, block)
    return found


def _blocks(stack: Series) -> Iterator[tuple[Any, Series]]:
    if stack.y.dtype == object:
        lengths = np.array([len(one) for one in stack.y])
        octaves = np.frexp(lengths)[1]
        groups = [np.flatnonzero(octaves == octave) for octave in np.unique(octaves)]
        groups = [(rows, int(lengths[rows].max())) for rows in groups]
    else:
        groups = [(np.arange(len(stack.y)), stack.y.shape[1])]
    for rows, width in groups:
        size = max(_CELLS_AT_ONCE // max(width, 1), 1)
        for first in range(0, len(rows), size):
            some = rows[first : first + size]
            yield some, stack._replace(extra=None).block(some, max(width, 1))


def usable_values(y: Any, exog: Any) -> Any:
    """A batch `y` with a gap wherever a regressor is missing."""
    if exog is None:
        return y
    xp = y.__array_namespace__()
    missing = xp.isnan(exog).any(2)
    return xp.where(missing.reshape(*missing.shape, *[1] * (y.ndim - 2)), xp.nan, y)


def first_fault(model: Model, batch: Series) -> Any:
    """The status (B,) of each series' first fault, or 0. Tracers may be given."""
    xp = batch.y.__array_namespace__()
    status = xp.zeros(len(batch.y), dtype=xp.int8)
    with np.errstate(all="ignore"):
        for fault in faults(model, batch):
            status = xp.where((status == 0) & fault.where, np.int8(fault.status), status)
            if isinstance(status, np.ndarray) and status.all():
                break  # later checks may assume that there is something to check
    return status


def faults(model: Model, batch: Series) -> Iterator[Fault]:
    """Every objection to a batch of series, the plainest first."""
    y, exog, weights, _ = batch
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
    needed = model._min_observations(
        y.shape[2] if y.ndim == 3 else 1, 0 if exog is None else exog.shape[2]
    )
    observed = (seen if weights is None else seen & (weights > 0)).sum(1)
    message = (
        f"it is too short, with {{detail}} observed (not missing) values where at least {needed} "
        "are needed. Use a longer series or a simpler model"
    )
    yield Fault(Status.TOO_SHORT, observed < needed, message, observed)
    if y.shape[1] < needed:
        return
    yield from model._faults(y, exog)
    if exog is not None:
        yield _dependent_regressors(model, xp.where(seen[:, :, None], exog, xp.nan))


def _dependent_regressors(model: Model, exog: Any) -> Fault:
    xp = exog.__array_namespace__()
    design, own = model._design(exog)
    design = xp.where(xp.isfinite(design).all(2, keepdims=True), design, 0)
    peak = xp.abs(design).max(1, keepdims=True, initial=0)
    design = design / xp.where(peak > 0, peak, 1)
    design = xp.pad(design, ((0, 0), (0, max(design.shape[2] - design.shape[1], 0)), (0, 0)))
    # What is left of each column after those before it, against the column's own length.
    left = xp.abs(xp.diagonal(xp.linalg.qr(design, mode="r"), axis1=1, axis2=2))
    tolerance = 1e-10 if design.dtype == np.float64 else 1e-5
    dependent = (left <= tolerance * xp.sqrt((design**2).sum(1)))[:, own:]
    message = (
        "{regressor} is constant or collinear: after any differencing, it adds nothing to the "
        "model's own terms and the regressors before it. Drop it"
    )
    return Fault(Status.BAD_REGRESSORS, dependent.any(1), message, dependent.argmax(1))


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
