"""Small jobs that differ only in an ARIMA's orders share one program, as compiling is their cost.

The first model of its kind in a process gets a program of its own, which compiles and runs faster
than the shared one. So does a model that is fitted so often that compiling pays. The search is the
same in either program, and the results differ only by rounding.
"""

import threading
from collections import Counter
from collections.abc import Callable

import jax
import numpy as np

from tsjax.batching.series import Series, row_shape
from tsjax.fitting.options import Options
from tsjax.models.arima.padded import padded, trimmed, widest_like
from tsjax.models.base import Model
from tsjax.models.procedure import Estimate

_MOST_SERIES, _MOST_POINTS = 16, 512
_SERIES_WORTH_A_PROGRAM = 64

_first_of_kind: dict[Model, Model] = {}
_series_fitted: Counter[Model] = Counter()
_lock = threading.Lock()


def in_shared_program(
    model: Model, stack: Series, options: Options, fit: Callable[[Model, Series], Estimate]
) -> Estimate:
    """`fit(model, stack)`, by way of the widest model like it if that saves compiling."""
    count, widest = len(stack.y), widest_like(model)
    given = (options.penalty, options.loss, stack.weights, stack.held, stack.start)
    small = count <= _MOST_SERIES and row_shape(stack.y)[0] <= _MOST_POINTS
    if widest is None or not small or any(option is not None for option in given):
        return fit(model, stack)
    with _lock:
        _series_fitted[model] += count
        is_first = _first_of_kind.setdefault(widest, model) == model
        own = is_first or _series_fitted[model] > _SERIES_WORTH_A_PROGRAM
    if own:
        return fit(model, stack)
    candidates = jax.tree.map(lambda leaf: np.tile(leaf, (count, 1)), padded(model, widest))
    found = fit(widest, stack._replace(candidate=candidates))
    return found._replace(params=trimmed(model, found.params))
