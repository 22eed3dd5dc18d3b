"""Exponential smoothing: the classical methods and the ETS family."""

from tsjax.models.smoothing.models import ETS, SES, Holt, HoltWinters
from tsjax.models.smoothing.params import SmoothingParams

__all__ = ["ETS", "SES", "Holt", "HoltWinters", "SmoothingParams"]
