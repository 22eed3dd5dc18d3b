"""Conditional volatility: GARCH and its asymmetric variants, and DCC for systems."""

from tsjax.models.garch.dcc import DCC
from tsjax.models.garch.params import DCCParams, GARCHParams
from tsjax.models.garch.variants import APARCH, EGARCH, GARCH, GJRGARCH

__all__ = ["APARCH", "DCC", "EGARCH", "GARCH", "GJRGARCH", "DCCParams", "GARCHParams"]
