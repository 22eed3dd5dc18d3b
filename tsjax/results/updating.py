"""New observations appended to a fit, with its parameters unchanged."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from tsjax.batching.series import Series, namespace
from tsjax.batching.status import Status, is_usable
from tsjax.data.arrays import is_traced
from tsjax.data.frames.columns import is_frame
from tsjax.data.frames.joining import future_regressors, new_rows
from tsjax.data.panel import Panel, as_panel, read_exog, stack_ragged
from tsjax.data.traced import as_traced_panel
from tsjax.fitting.faults import recheck
from tsjax.fitting.running import likelihood, map_model
from tsjax.results.record import AnyFit, Record
from tsjax.results.reporting import report_failures


def update(fit: AnyFit, new_y: Any, exog: Any) -> AnyFit:
    """See `Fit.update`."""
    model, old = fit._model, fit._stack()
    new = _read_new(fit, new_y, exog)
    lengths, status, params = fit._with_axis((fit._length, fit._status, fit.params))
    weights = None if old.weights is None else _ones_like(new)
    parts = zip(old[:3], (new.values, new.exog, weights), strict=True)
    data = (None if a is None else _append(a, lengths, b, new.lengths) for a, b in parts)
    stack = Series(*data, params=params)

    was_ok, status = is_usable(status), recheck(model, stack, status)
    loglik, nobs = map_model(likelihood, model, stack, is_usable(status))
    xp = namespace(loglik, status)
    status = xp.where(is_usable(status) & xp.isnan(loglik), np.int8(Status.FAILED), status)
    appended = new.lengths + (0 if fit._appended is None else fit._with_axis(fit._appended))
    changed = {"y": stack.y, "exog": stack.exog, "weights": stack.weights, "loglik": loglik}
    changed |= {"nobs": nobs, "_status": status, "_length": lengths + new.lengths}
    changed |= {"_appended": appended}
    labels = fit._labels and fit._known_labels.moved(new.lengths)
    updated = replace(fit, **fit._without_axis(changed), _labels=labels)
    return updated if is_traced(updated) else report_failures(updated, was_ok)


def _read_new(fit: Record, new_y: Any, exog: Any) -> Panel:
    old, ndim = fit._stack(), fit._model.requirements.ndim
    labels, count = fit._known_labels, len(old.y)
    if is_frame(new_y) and (exog is None or is_frame(exog)):
        new = Panel(*new_rows(new_y, exog, labels, count, ndim))
        if (new.exog is None) == (old.exog is None):
            return _checked(fit, new)
    elif is_frame(new_y):
        values, lengths, _ = new_rows(new_y, None, replace(labels, regressors=None), count, ndim)
        return _checked(fit, Panel(values, lengths, read_exog(exog, lengths, not fit._is_panel)))
    elif is_frame(exog) and old.exog is not None:
        exog = future_regressors(exog, labels, count, None)
    if (exog is None) != (old.exog is None):
        needs = "has no regressors" if old.exog is None else "has regressors: pass their new rows"
        raise ValueError(f"exog does not match the fit, which {needs}.")
    traced = is_traced(new_y, exog)
    xp = jnp if traced else np
    if _rank(new_y) == ndim - 1 + fit._is_panel:  # one time point, with no time axis
        new_y = xp.expand_dims(xp.asarray(new_y), int(fit._is_panel))
    if fit._is_panel and ndim == 1 and _rank(new_y) == 2 and np.shape(new_y)[1] == 1:
        new_y = xp.asarray(new_y)[..., None]  # (N, 1) is a point per series here, not one series
    return _checked(fit, (as_traced_panel if traced else as_panel)(new_y, exog, ndim=ndim))


def _checked(fit: Record, new: Panel) -> Panel:
    old = fit._stack()
    if len(new) != len(old.y) or new.values[0].shape[1:] != old.y[0].shape[1:]:
        expected = (len(old.y),) * fit._is_panel + ("n",) + old.y[0].shape[1:]
        raise ValueError(f"new_y must continue each series of the fit, with shape {expected}.")
    columns = 0 if old.exog is None else old.exog[0].shape[1]
    if new.exog is not None and new.exog[0].shape[1] != columns:
        raise ValueError(f"exog must have the fit's {columns} columns.")
    return new


def _rank(values: Any) -> int | None:
    try:
        return None if getattr(values, "dtype", None) == np.dtype(object) else np.ndim(values)
    except (ValueError, TypeError):
        return None


def _ones_like(new: Panel) -> np.ndarray:
    return stack_ragged([np.ones(length) for length in new.lengths])


def _append(old: Any, old_lengths: Any, new: Any, new_lengths: np.ndarray) -> Any:
    even = bool((new_lengths == new_lengths[0]).all())
    if is_traced(old, new):
        if not even:
            raise ValueError("Under jit, vmap or grad, each series must get as many new values.")
        return jnp.concatenate([old, new], axis=1)
    if even and old.dtype != object:
        return np.concatenate([old, new], axis=1)
    rows = zip(old, old_lengths, new, new_lengths, strict=True)
    return stack_ragged([np.concatenate([a[len(a) - m :], b[len(b) - n :]]) for a, m, b, n in rows])
