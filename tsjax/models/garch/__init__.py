"""Conditional volatility: GARCH and its variants, HAR, and the equations of DCC."""

from tsjax.models.garch.dcc import AbstractDCC
from tsjax.models.garch.figarch import FIGARCH
from tsjax.models.garch.har import HAR, HARParams
from tsjax.models.garch.model import AbstractGARCH
from tsjax.models.garch.params import DCCParams, GARCHParams
from tsjax.models.garch.variants import APARCH, EGARCH, GARCH, GJRGARCH

__all__ = [
    "APARCH",
    "EGARCH",
    "FIGARCH",
    "GARCH",
    "GJRGARCH",
    "HAR",
    "AbstractDCC",
    "AbstractGARCH",
    "DCCParams",
    "GARCHParams",
    "HARParams",
]
