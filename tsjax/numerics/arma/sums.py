"""The sums that make a Gaussian likelihood, as the filters add them up and take them back."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from tsjax.numerics import vector_math


class Sums(NamedTuple):
    """Weighted sums over time, for each lane."""

    squares: Array  # of the standardised one-step errors
    logs: Array  # of their variances
    weights: Array

    def add(self, error: Array, precision: Array, weight: Array) -> "Sums":
        """With one more time point, whose error has the variance 1 / `precision`."""
        used = weight != 0
        return Sums(
            self.squares + jnp.where(used, weight * error * error * precision, 0),
            self.logs - jnp.where(used, weight * vector_math.log(precision), 0),
            self.weights + weight,
        )


def slopes(error: Array, precision: Array, weight: Array, factor: Array) -> tuple[Array, Array]:
    """The derivatives of `factor * squares + logs` in one error and in its variance."""
    scaled = factor * error * precision
    return 2 * weight * scaled, weight * precision * (1 - scaled * error)
