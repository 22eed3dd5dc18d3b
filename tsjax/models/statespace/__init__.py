"""Linear Gaussian state-space models: the user's own, and the structural ones."""

from tsjax.models.statespace.custom import StateSpace
from tsjax.models.statespace.matrices import SystemMatrices
from tsjax.models.statespace.structural import (
    BasicStructural,
    LocalLevel,
    LocalLinearTrend,
    StructuralParams,
)

__all__ = [
    "BasicStructural",
    "LocalLevel",
    "LocalLinearTrend",
    "StateSpace",
    "StructuralParams",
    "SystemMatrices",
]
