"""Dynamic factor models."""

from tsjax.models.factors.model import DynamicFactor
from tsjax.models.factors.nowcast import Nowcast
from tsjax.models.factors.params import DynamicFactorParams

__all__ = ["DynamicFactor", "DynamicFactorParams", "Nowcast"]
