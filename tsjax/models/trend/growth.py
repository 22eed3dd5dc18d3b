"""S-shaped curves, and a least-squares start for their rate and midpoint."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tsjax.numerics import dense
from tsjax.numerics.gaps import split_missing
from tsjax.numerics.least_squares import least_squares

Shape = Callable[[Array], Array]

# Each rises from 0 to 1 and is steepest at 0. The floor keeps Gompertz's gradient finite.
SHAPES: dict[str, Shape] = {
    "logistic": jax.nn.sigmoid,
    "gompertz": lambda x: jnp.exp(-jnp.exp(-jnp.maximum(x, -10))),
}

# The curve's argument is a + b s, where s runs over (0, 1]. The first (a, b) is a constant.
_GRID = np.array(
    [(50.0, 1.0)]
    + [(-b * s, b) for b in (-30, -10, -4, -1, 1, 4, 10, 30) for s in np.linspace(-0.3, 1.3, 9)]
)
_REFINEMENTS = 30


def rate_and_midpoint(
    shape: Shape, time: Array, y: Array, exog: Array | None
) -> tuple[Array, Array]:
    """Least squares of `y` on `shape(rate * (time - midpoint))` and any regressors.

    The linear coefficients are solved for, and the best point of a grid is refined by
    Levenberg-Marquardt steps.
    """
    span = time[-1]

    def residuals(line: Array) -> Array:
        curve = shape(line[0] + line[1] * time / span)[:, None]
        design = curve if exog is None else jnp.hstack([curve, exog])
        return split_missing(least_squares(design, y).residuals)[0]

    def squares(line: Array) -> Array:
        return (residuals(line) ** 2).sum()

    def refine(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        line, damping = carry
        slopes, errors = jax.jacfwd(lambda x: (residuals(x),) * 2, has_aux=True)(line)
        gram = (slopes[:, :, None] * slopes[:, None]).sum(0)
        gram += damping * jnp.diag(jnp.diagonal(gram))
        step = dense.solve(gram, (slopes * errors[:, None]).sum(0))
        trial = line - step / jnp.maximum(jnp.abs(step / (1 + jnp.abs(line))).max(), 1)
        # A curve that is nearly 0 throughout would need an asymptote that overflows.
        visible = shape(trial[0] + jnp.maximum(trial[1], 0)) > 1e-8
        better = visible & (squares(trial) < (errors**2).sum())
        return (jnp.where(better, trial, line), jnp.where(better, damping / 5, damping * 5)), None

    grid = jnp.asarray(_GRID, y.dtype)
    start = grid[jnp.argmin(lax.map(squares, grid))], jnp.asarray(1e-2, y.dtype)
    a, b = lax.scan(refine, start, length=_REFINEMENTS)[0][0]
    return b / span, -a / b * span
