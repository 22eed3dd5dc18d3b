"""Models of several seasons, whole or fractional."""

from tsjax.models.seasonal.autoregression import SeasonalAR, SeasonalARParams
from tsjax.models.seasonal.tbats import TBATS
from tsjax.models.seasonal.tbats_recursion import TBATSParams

__all__ = ["TBATS", "SeasonalAR", "SeasonalARParams", "TBATSParams"]
