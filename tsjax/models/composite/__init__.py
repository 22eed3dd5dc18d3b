"""Models that are built around another model."""

from tsjax.models.composite.box_cox import BoxCox
from tsjax.models.composite.transformed import BoxCoxParams
from tsjax.models.composite.trend import TrendCurve, TrendCurveParams

__all__ = ["BoxCox", "BoxCoxParams", "TrendCurve", "TrendCurveParams"]
