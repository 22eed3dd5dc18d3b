"""New observations appended to a fit, with its parameters unchanged."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tsjax.batching.series import Series, namespace
from tsjax.batching.status import Status, is_usable
from tsjax.data.arrays import is_traced
from tsjax.data.frames.beside import future_rows, is_labelled
from tsjax.data.frames.columns import is_frame
from tsjax.data.frames.continuing import new_rows
from tsjax.data.labels import series_words
from tsjax.data.panel import Panel, as_panel, stack_ragged
from tsjax.data.traced import as_traced_panel
from tsjax.fitting.estimation import estimate
from tsjax.fitting.faults import recheck
from tsjax.fitting.options import read_arguments
from tsjax.fitting.running import likelihood, map_model
from tsjax.results.assembly import assemble
from tsjax.results.calls import known_lengths
from tsjax.results.joining import joined
from tsjax.results.record import AnyFit, Record
from tsjax.results.reporting import report_failures


def update(fit: AnyFit, new_y: Any, exog: Any) -> AnyFit:
    """See `Fit.update`."""
    new, count = _read_new(fit, new_y, exog), np.size(fit.loglik)
    if len(new) == count:
        was_ok, updated = fit._with_axis(fit.ok), _continued(fit, new)
    else:
        known, fresh = _part(new, np.arange(count)), _part(new, np.arange(count, len(new)))
        was_ok = np.append(fit.ok, np.ones(len(fresh), bool))
        added = _fitted_alike(fit, fresh)
        updated = joined([_continued(fit, known), added], new.labels)
    return updated if is_traced(updated) else report_failures(updated, was_ok, stacklevel=4)


def _part(new: Panel, rows: np.ndarray) -> Panel:
    lengths = new.lengths[rows]
    values, exog = (
        None
        if stack is None
        else stack_ragged([stack[i][len(stack[i]) - new.lengths[i] :] for i in rows])
        for stack in (new.values, new.exog)
    )
    return Panel(values, lengths, exog, False, new.labels.take(rows))


def _fitted_alike(fit: AnyFit, fresh: Panel) -> AnyFit:
    """The fit of new series, with the penalty and the fixed and shared values of `fit`."""
    cure = "Fit them with tj.fit, and add them with fit.join"
    lacks = f"new_y has {series_words(fresh.labels, 0)}, which the fit lacks."
    if fit._stored_cov is not None and (not fit.shared or np.isnan(fit._stored_cov).all()):
        raise ValueError(f"{lacks} It does not keep the loss or penalty to fit it by. {cure}.")

    def held_for_all(leaf: np.ndarray) -> np.ndarray:
        leaf = leaf[fit.ok] if fit.ok.any() else leaf
        if not np.array_equal(leaf, np.broadcast_to(leaf[0], leaf.shape), equal_nan=True):
            raise ValueError(f"{lacks} Each of its series has fixed values of its own. {cure}.")
        return np.repeat(leaf[:1], len(fresh), 0)

    stack, options = read_arguments(fit._model, fresh, penalty=fit._penalty, progress=fit._bar.show)
    stack = stack._replace(held=jax.tree.map(held_for_all, fit._held))
    added = assemble(
        type(fit), fit.model, fresh, stack, options, estimate(fit._model, stack, options)
    )
    return replace(added, _penalty=fit._penalty)


def _continued(fit: AnyFit, new: Panel) -> AnyFit:
    model, old = fit._model, fit._stack()
    lengths, status, params = fit._with_axis((fit._length, fit._status, fit.params))
    weights = None if old.weights is None else _ones_like(new)
    parts = zip(old[:3], (new.values, new.exog, weights), strict=True)
    data = (None if a is None else _append(a, lengths, b, new.lengths) for a, b in parts)
    stack = Series(*data, params=params)

    status = recheck(model, stack, status)
    loglik, nobs = map_model(likelihood, model, stack, is_usable(status))
    xp = namespace(loglik, status)
    status = xp.where(is_usable(status) & xp.isnan(loglik), np.int8(Status.FAILED), status)
    appended = new.lengths + (0 if fit._appended is None else fit._with_axis(fit._appended))
    changed = {"y": stack.y, "exog": stack.exog, "weights": stack.weights, "loglik": loglik}
    changed |= {"nobs": nobs, "_status": status, "_length": lengths + new.lengths}
    changed |= {"_appended": appended}
    return replace(fit, **fit._without_axis(changed), _labels=fit._labels and new.labels)


def _read_new(fit: Record, new_y: Any, exog: Any) -> Panel:
    """The new values and regressors, with the labels of the whole."""
    old, ndim, labels = fit._stack(), fit._model.requirements.ndim, fit._known_labels
    in_frame = is_frame(new_y) and labels.regressors is not None
    if (exog is not None or in_frame) != (old.exog is not None):
        needs = "has no regressors" if old.exog is None else "has regressors: pass their new rows"
        raise ValueError(f"exog does not match the fit, which {needs}.")
    lengths = known_lengths(fit)
    if is_frame(new_y):
        known = Panel(
            None if is_traced(old) else old.y, lengths, old.exog, not fit._is_panel, labels
        )
        return _checked(fit, new_rows(new_y, exog, known, ndim))
    traced = is_traced(new_y, exog)
    xp, read = (jnp, as_traced_panel) if traced else (np, as_panel)
    if _rank(new_y) == ndim - 1 + fit._is_panel:  # one time point, with no time axis
        new_y = xp.expand_dims(xp.asarray(new_y), int(fit._is_panel))
    if fit._is_panel and ndim == 1 and _rank(new_y) == 2 and np.shape(new_y)[1] == 1:
        new_y = xp.asarray(new_y)[..., None]  # (N, 1) is a point per series here, not one series
    if is_labelled(exog):
        steps = _checked(fit, read(new_y, ndim=ndim)).lengths
        exog, labels = future_rows(exog, labels, lengths, max(int(steps.max()), 1))
        if exog.ndim == 3 and (steps < exog.shape[1]).any():
            exog = [rows[:n] for rows, n in zip(exog, steps, strict=True)]
    new = _checked(fit, read(new_y, exog, ndim=ndim))
    return replace(new, labels=labels.moved(new.lengths))


def _checked(fit: Record, new: Panel) -> Panel:
    old = fit._stack()
    fitting = len(new) == len(old.y) or new.labels is not None
    if not fitting or new.values[0].shape[1:] != old.y[0].shape[1:]:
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
