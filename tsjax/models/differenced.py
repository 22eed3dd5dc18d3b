"""A regression whose errors have stationary differences, prepared for a search by the kernels."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from tsjax.models.units import rounding_noise
from tsjax.numerics import dense
from tsjax.numerics.arma.differencing import Differencing
from tsjax.numerics.arma.layout import Layout, complete_layout, gapped_layout
from tsjax.numerics.arma.likelihood import Integrated
from tsjax.numerics.gaps import any_in_batch, fill_forward, has_gaps, known_gaps, shift, start_index


class Regression(NamedTuple):
    """Least squares of the differenced series on the differenced regressors."""

    coefficients: Array  # (m,)
    steps: Array  # (m, m): moves of the coefficients that each change the fit by about its error
    count: Array  # of the differences
    variance: Array

    @property
    def step_sizes(self) -> Array:
        """For each coefficient, about its standard error from one observation; 1 if unknown."""
        sizes = lax.stop_gradient(jnp.sqrt((self.steps**2).sum(1)))
        return jnp.where(sizes > 1e-6, jnp.minimum(sizes, 1e3), 1)

    def coefficients_at(self, moves: Array) -> Array:
        """The coefficients after `moves` (m,)."""
        return self.coefficients + (self.steps * moves[None]).sum(1)


class Residuals(NamedTuple):
    """A series less its regression, (T,), and how much each move takes from that, (m, T)."""

    values: Array
    effects: Array

    def at(self, moves: Array) -> Array:
        """The residuals after `moves` (m,)."""
        return self.values - (self.effects * moves[:, None]).sum(0) if len(moves) else self.values


class Laid(NamedTuple):
    """Differenced residuals as the kernels take them: complete, with gaps, or both if not known."""

    complete: tuple[Residuals, Layout] | None
    gapped: tuple[Residuals, Layout] | None
    has_gaps: Array

    def plus(self, differencing: Differencing, change: Array) -> "Laid":
        """With `change` (T,), which is finite, added to the series."""

        def add(part: tuple[Residuals, Layout] | None) -> tuple[Residuals, Layout] | None:
            if part is None:
                return None
            residuals, layout = part
            more = layout.to_front(differencing.times(change)[: len(change)])
            return residuals._replace(values=residuals.values + more), layout

        return self._replace(complete=add(self.complete), gapped=add(self.gapped))

    def profile(self, process: Integrated, moves: Array) -> tuple[Array, Array]:
        """As `Integrated.profile`, after `moves` (m,) of the regression."""

        def of(part: tuple[Residuals, Layout] | None) -> tuple[Array, Array]:
            assert part is not None
            return process.profile(part[0].at(moves), part[1], rounding_noise(moves.dtype) ** 2)

        if self.complete is None or self.gapped is None:
            return of(self.complete or self.gapped)
        return lax.cond(
            any_in_batch(self.has_gaps), lambda: of(self.gapped), lambda: of(self.complete)
        )


def regress(differencing: Differencing, y: Array, design: Array) -> tuple[Regression, Residuals]:
    """Of `y` (T,) on `design` (T, m); the differenced residuals come first, followed by zeros."""
    both = jnp.concatenate([y[:, None], design], axis=1)
    differences = differencing.apply(both)
    if known_gaps.value is not False:
        # Where gaps leave few differences, those of the filled series have to do.
        filled = differencing.apply(fill_forward(jnp.where(jnp.isnan(y)[:, None], jnp.nan, both)))
        left, possible = ((~jnp.isnan(x[:, 0])).sum() for x in (differences, filled))
        few = left < jnp.maximum(possible / 4, design.shape[1] + 3)
        differences = jnp.where(few, filled, differences)
    differences = shift(differences, -start_index(differences[:, 0]))
    seen = ~jnp.isnan(differences[:, 0])
    differences = jnp.where(seen[:, None], differences, 0)
    w, design = differences[:, 0], differences[:, 1:]
    inverse = _inverse_factor(design)
    basis = _combine(design, inverse)
    coefficients = (inverse * (basis * w[None]).sum(1)[None]).sum(1)
    residuals = w - (design * coefficients[None]).sum(1)
    squares, count = (residuals**2).sum(), seen.sum().astype(y.dtype)
    size = jnp.sqrt(squares)
    fitted = Regression(coefficients, inverse * size, count, squares / jnp.maximum(count, 1))
    return fitted, Residuals(residuals, basis * size)


def in_levels(fitted: Regression, y: Array, design: Array) -> Residuals:
    """The residuals of `y` itself, with its gaps."""
    return Residuals(
        y - (design * fitted.coefficients[None]).sum(1), _combine(design, fitted.steps)
    )


def lay_out(differencing: Differencing, differences: Residuals, levels: Residuals) -> Laid:
    """The results of `regress` and `in_levels`, for whichever filters may have to run."""
    complete, gapped, y = None, None, levels.values
    if known_gaps.value is not True:
        complete = differences, complete_layout(differencing, y)
    if known_gaps.value is not False:
        layout = gapped_layout(differencing, y)
        columns = jnp.where(jnp.isnan(y)[None], jnp.nan, jnp.vstack([y[None], levels.effects]))
        columns = jax.vmap(lambda x: layout.differences(differencing, x))(columns)
        gapped = Residuals(columns[0], columns[1:]), layout
    return Laid(complete, gapped, has_gaps(y))


def _inverse_factor(design: Array) -> Array:
    """The matrix (m, m) that makes the columns of `design` orthonormal."""
    columns = design.shape[1]
    if columns <= 1:
        norms = jnp.sqrt((design**2).sum(0))
        return jnp.diag(1 / jnp.where(norms > 0, norms, 1))
    # The extra rows keep the start finite if the used rows leave a column undetermined.
    identity = jnp.eye(columns, dtype=design.dtype)
    triangle = dense.triangular_factor(jnp.concatenate([design, 1e-8 * identity]))
    return dense.solve_triangular(triangle, identity)


def _combine(design: Array, matrix: Array) -> Array:
    """The columns of `design @ matrix`, as rows."""
    return (design.T[:, None] * matrix[:, :, None]).sum(0)
