"""Classical time-series models on JAX."""

from tsjax import datasets, stats
from tsjax.models.base import Model
from tsjax.models.results import Filtered, Forecast
from tsjax.models.status import Status

__all__ = [
    "Filtered",
    "Forecast",
    "Model",
    "Status",
    "datasets",
    "stats",
]
