"""One row for each model that the shared tests run on."""

from dataclasses import dataclass
from typing import Any

import numpy as np

import tsjax as tj


@dataclass(frozen=True)
class Case:
    """A model, and true parameters well inside their domain, by the dotted names of their leaves.

    Leaves that are not named keep the value that `init` gives them on unit noise.
    """

    model: Any
    truth: dict[str, Any]
    columns: int | None = None  # k, for a system
    n_exog: int = 0
    length: int = 500  # enough to recover the parameters
    shifts: bool = True  # whether adding a constant to the data only moves the forecast
    steps: tuple[str, ...] = ()  # leaves in which the likelihood is a step function
    unrecoverable: tuple[str, ...] = ()  # leaves that more data do not pin down


CASES: dict[str, Case] = {}
