"""Curves in time with ARMA residuals."""

from tsjax.models.trend.model import TrendCurve
from tsjax.models.trend.params import TrendCurveParams

__all__ = ["TrendCurve", "TrendCurveParams"]
