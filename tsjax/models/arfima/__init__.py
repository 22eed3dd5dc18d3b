"""Long memory: the fractionally integrated ARMA model."""

from tsjax.models.arfima.model import ARFIMA
from tsjax.models.arfima.params import ARFIMAParams

__all__ = ["ARFIMA", "ARFIMAParams"]
