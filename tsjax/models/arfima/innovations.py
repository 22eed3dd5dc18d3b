"""Best linear prediction from the whole observed past, for unit innovation variance.

Several columns of data with the same gaps are filtered at once. A predictor's `forecasts`,
(size, columns), is a state of the `Covariances` recursion: its first row after k advances is the
prediction of the value k steps later.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from tsjax.models.arfima.covariance import Covariances
from tsjax.numerics.gaps import branch_on_gaps
from tsjax.numerics.scans import scan_in_blocks


class Lattice(NamedTuple):
    """The predictor for data with no gaps: Schur's recursion, at O(size) a step."""

    forecasts: Array
    # The covariances with the future of the forward and backward prediction errors.
    forward: Array
    backward: Array

    def step(self, law: Covariances, error: Array, seen: Array) -> "Lattice":
        """Take in one row's prediction errors; rows that are not `seen` precede the start."""
        learned = self.forecasts + jnp.outer(self.forward, error / self.forward[0])
        backward = law.advance(self.backward[:, None])[:, 0]
        partial = jnp.where(seen, backward[0] / self.forward[0], 0)
        return Lattice(
            law.advance(learned),
            self.forward - partial * backward,
            jnp.where(seen, backward - partial * self.forward, self.backward),
        )

    def variances(self, law: Covariances, h: int) -> Array:
        """The error variances 1 .. h steps ahead."""
        pair = jnp.column_stack([self.forward, self.backward])
        forward, backward = project(law, pair, h).T
        return self.forward[0] + jnp.cumsum((forward**2 - backward**2).at[0].set(0)) / forward[0]


class Riccati(NamedTuple):
    """The predictor for any pattern of gaps, at O(size**2) a step."""

    forecasts: Array
    forward: Array
    explained: Array  # the covariance matrix of `forecasts`

    def step(self, law: Covariances, error: Array, seen: Array) -> "Riccati":
        """Take in one row's prediction errors, or let time pass if it is not `seen`."""
        gain = jnp.where(seen, self.forward / self.forward[0], 0)
        explained = self.explained + jnp.outer(gain, self.forward)
        explained = law.advance(law.advance(explained).T)
        forecasts = law.advance(self.forecasts + jnp.outer(gain, error))
        return Riccati(forecasts, law.start - explained[0], explained)

    def variances(self, law: Covariances, h: int) -> Array:
        """The error variances 1 .. h steps ahead."""
        nothing = jnp.zeros(self.forecasts.shape[1], self.forward.dtype)

        def wait(state: Riccati, _: Array) -> tuple[Riccati, Array]:
            return state.step(law, nothing, jnp.array(False)), state.forward[0]

        return scan_in_blocks(wait, self, jnp.arange(h))[1]


Predictor = Lattice | Riccati


class Innovations(NamedTuple):
    """One-step predictions (T, columns) and their error variances (T,)."""

    mean: Array
    variance: Array


def fresh_lattice(law: Covariances, columns: int) -> Lattice:
    """The predictor before any data."""
    return Lattice(jnp.zeros((len(law.start), columns), law.start.dtype), law.start, law.start)


def _fresh_riccati(law: Covariances, columns: int) -> Riccati:
    forecasts, forward, _ = fresh_lattice(law, columns)
    return Riccati(forecasts, forward, jnp.zeros((len(forward),) * 2, forward.dtype))


def predict(
    law: Covariances, data: Array, then: Callable[[Innovations, Predictor], Any] | None = None
) -> Any:
    """Filter `data` (T, columns), whose gaps are the NaNs of its first column.

    Gives the `Innovations`, or `then(innovations, last predictor)`.
    """

    def run(start: Predictor) -> Any:
        last, innovations = _run(law, start, data)
        return innovations if then is None else then(innovations, last)

    return branch_on_gaps(
        data[:, 0],
        jax.checkpoint(lambda: run(_fresh_riccati(law, data.shape[1]))),
        lambda: run(fresh_lattice(law, data.shape[1])),
    )


def _run(law: Covariances, start: Predictor, data: Array) -> tuple[Any, Innovations]:
    def step(state: Any, row: tuple[Array, Array]) -> tuple[Any, Innovations]:
        error = jnp.where(row[1], row[0] - state.forecasts[0], 0)
        return state.step(law, error, row[1]), Innovations(state.forecasts[0], state.forward[0])

    seen = ~jnp.isnan(data[:, 0])
    return scan_in_blocks(step, start, (jnp.where(seen[:, None], data, 0), seen))


def filtered_products(law: Covariances, table: Array) -> tuple[Array, Array]:
    """table' inverse(C) table and log det(C), for the covariance C of the observed rows."""
    mean, variance = _run(law, _fresh_riccati(law, table.shape[1]), table)[1]
    seen = ~jnp.isnan(table[:, 0])
    errors = jnp.where(seen[:, None], table - mean, 0)
    return errors.T @ (errors / variance[:, None]), jnp.log(variance).sum(where=seen)


def project(law: Covariances, states: Array, h: int) -> Array:
    """The first row of `states` after 0 .. h - 1 advances, (h, columns)."""
    return lax.scan(lambda states, _: (law.advance(states), states[0]), states, length=h)[1]


def generate(law: Covariances, start: Predictor, shocks: Array) -> Array:
    """The values that follow `start`, of one column, if the standardised errors are `shocks`."""

    def step(state: Any, shock: Array) -> tuple[Any, Array]:
        error = jnp.sqrt(state.forward[:1]) * shock
        return state.step(law, error, jnp.array(True)), state.forecasts[0, 0] + error[0]

    return lax.scan(step, start, shocks)[1]
