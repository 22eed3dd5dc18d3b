"""ARIMA and multiplicative seasonal ARIMA, with regressors."""

from tsjax.models.arima.model import ARIMA
from tsjax.models.arima.params import ARIMAParams

__all__ = ["ARIMA", "ARIMAParams"]
