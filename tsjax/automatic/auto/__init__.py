"""`Auto`: the one call for any series."""

from tsjax.automatic.auto.model import Auto
from tsjax.automatic.auto.params import AutoParams

__all__ = ["Auto", "AutoParams"]
