"""Fits of one model as the fit of one panel."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from tsjax.data.arrays import is_traced
from tsjax.data.frames.merging import joined_labels
from tsjax.data.panel import stack_ragged
from tsjax.models.methods import named_leaves
from tsjax.results.record import AnyFit, Record

_TIMED = ("y", "exog", "weights")


def join(fits: Sequence[AnyFit]) -> AnyFit:
    """See `Fit.join`."""
    first = fits[0]
    for other in fits:
        if not isinstance(other, Record):
            raise ValueError(f"Only fits can be joined, each as an argument; not {other!r:.40}.")
        if is_traced(other):
            raise ValueError("Fits cannot be joined under jit, vmap or grad.")
        if other.model != first.model:
            raise ValueError(f"Only fits of one model can be joined: {first.model}, {other.model}.")
        if _layout(other) != _layout(first):
            raise ValueError("These fits cannot be joined: they differ in variables or regressors.")
    counts = [np.size(fit.loglik) for fit in fits]
    labels = joined_labels([fit._known_labels for fit in fits], counts)
    return joined(fits, labels if any(fit._labels for fit in fits) else None)


def joined(fits: Sequence[AnyFit], labels: Any) -> AnyFit:
    """The fits, which are known to agree, as a panel with these labels."""
    first = fits[0]
    stores = any(fit._stored_cov is not None or fit._penalty is not first._penalty for fit in fits)
    fits = [_with_covariances(fit) if stores else fit for fit in fits]
    names = [part.name for part in dataclasses.fields(first) if not part.metadata.get("static")]
    fields = {}
    for name in (name for name in names if any(getattr(fit, name) is not None for fit in fits)):
        parts = [_stacked(fit, name, fits) for fit in fits]
        if name in _TIMED:
            lengths = np.concatenate([np.ravel(fit._length) for fit in fits])
            fields[name] = _end_to_end(parts, lengths)
        else:
            fields[name] = jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)
    estimates = named_leaves(fields["params"])
    usable = np.concatenate([np.ravel(fit.ok) for fit in fits])
    common = [x for x in first.shared if len(np.unique(estimates[x][usable], axis=0)) < 2]
    shared = first.shared if len(common) == len(first.shared) else ()
    return dataclasses.replace(fits[0], **fields, shared=shared, _labels=labels)


def _layout(fit: Record) -> Any:
    stack = fit._stack()
    return [None if part is None else part[0].shape[1:] for part in (stack.y, stack.exog)]


def _with_covariances(fit: AnyFit) -> AnyFit:
    """The fit with its covariances stored, as those of some fit that it joins must be."""
    if fit._stored_cov is not None or not fit._model.objective.maximizes_likelihood:
        return fit
    other = fit._covariance(sandwich=not fit._model.objective.sandwich)
    changes = {"_stored_cov": fit.params_cov, "_stored_other_cov": other, "_penalty": None}
    return dataclasses.replace(fit, **changes)


def _stacked(fit: Record, name: str, fits: Sequence[Record]) -> Any:
    """A field with its series axis; if only other fits have it, a value that changes nothing."""
    if (own := getattr(fit, name)) is not None:
        return jax.tree.map(np.asarray, fit._with_axis(own))
    if name == "weights":
        return stack_ragged([np.ones(length) for length in np.ravel(fit._length)])
    like = next(x._with_axis(getattr(x, name)) for x in fits if getattr(x, name) is not None)

    def blank(leaf: np.ndarray) -> np.ndarray:
        value = np.nan if leaf.dtype.kind == "f" else 0
        return np.full((np.size(fit.loglik), *leaf.shape[1:]), value, leaf.dtype)

    return jax.tree.map(blank, like)


def _end_to_end(stacks: list[np.ndarray], lengths: np.ndarray) -> np.ndarray:
    if len({stack.shape[1:] for stack in stacks}) == 1 and stacks[0].dtype != object:
        return np.concatenate(stacks)
    series = (one for stack in stacks for one in stack)
    return stack_ragged([one[len(one) - n :] for one, n in zip(series, lengths, strict=True)])
