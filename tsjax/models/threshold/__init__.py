"""Autoregressions whose coefficients switch with a threshold variable: TAR and STAR."""

from tsjax.models.threshold.star import STAR, STARParams
from tsjax.models.threshold.tar import TAR, TARParams

__all__ = ["STAR", "TAR", "STARParams", "TARParams"]
