"""Estimation by way of other models' fits."""

import abc
from typing import Any, NamedTuple

from tsjax.batching.series import Series


class Estimate(NamedTuple):
    """The results for one series, or stacked for many, in the user's units."""

    params: Any
    loglik: Any
    nobs: Any
    n_params: Any
    status: Any
    steps: Any
    free: Any = None  # where values are held, the optimum's free parameters in standard units
    held: Any = None  # where values are shared, those as well as the fixed ones
    covariances: Any = None  # where they do not follow from one series' likelihood: by form


class Procedure(abc.ABC):
    """How a model that chooses among, combines or wraps others is estimated from their fits.

    The parameters record the outcome for one series in a pytree of fixed shapes, of which the
    model's methods are pure functions. So its fits forecast, update and save like any other.
    """

    def __init__(self, model: Any) -> None:
        self.model = model

    @abc.abstractmethod
    def estimate(self, stack: Series, options: Any, /) -> Estimate:
        """Fit a stack, concrete or traced, by calls of `fitting.estimation.estimate`."""

    def for_calendar(self, _labels: Any, /) -> Any:
        """The model to fit to series with these `Labels`, which hold any dates and may be None."""
        return self.model
