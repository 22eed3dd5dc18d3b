"""FIGARCH, as an ARCH model with very many lags whose sums are taken by Fourier transforms."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array, lax

from tsjax.data.arguments import one_of, positive_int
from tsjax.models.garch import domain
from tsjax.models.garch.estimation import Free
from tsjax.models.garch.innovations import Innovation
from tsjax.models.garch.model import AbstractGARCH
from tsjax.models.garch.objective import Opening, VolatilityObjective
from tsjax.models.garch.params import GARCHParams, given
from tsjax.models.garch.recursions import Quadratic
from tsjax.models.objective import Objective
from tsjax.numerics.constraints import Squash, near_bounds
from tsjax.numerics.convolution import fft_convolve
from tsjax.numerics.trees import flatten

_MAX_TRUNCATION = 100_000
# The value of d for each of the usual starts' persistence, and shares of the room for phi and beta.
_STARTS = {
    0.87: (0.4, 0.6, 0.8),
    0.05: (0.15, 0.3, 0.2),
    0.995: (0.85, 0.6, 0.95),
    0.0: (0.2, 0.3, 0),
}


class FIGARCH(AbstractGARCH):
    """The long-memory model of Baillie, Bollerslev and Mikkelsen (1996), with the lag operator L:

    sigma[t]**2 = omega / (1 - beta) + (1 - (1 - phi L) (1 - L)**d / (1 - beta L)) e[t]**2.

    As in the `arch` package, 0 <= d <= 1, 0 <= phi <= (1 - d) / 2 and 0 <= beta <= d + phi.

    Args:
        p: 1 for a term `phi`, or 0.
        q: 1 for a term `beta`, or 0.
        truncation: how many past squares have a weight. The other arguments are those of `GARCH`.
    """

    truncation: int = eqx.field(static=True)

    _step_sizes: ClassVar[dict[str, float]] = {"parts": 4.0, "phi": 8.0, "beta": 4.0, "omega": 6.0}

    def __init__(
        self,
        p: int = 1,
        q: int = 1,
        mean: Any = "constant",
        dist: str = "normal",
        *,
        presample: str = "mean_square",
        mean_exog: Sequence[int] | None = None,
        variance_exog: Sequence[int] = (),
        in_mean: str | None = None,
        truncation: int = 1000,
    ) -> None:
        columns = {"mean_exog": mean_exog, "variance_exog": variance_exog}
        super().__init__(1, q, mean, dist, presample=presample, in_mean=in_mean, **columns)
        self.p, self.q = one_of(positive_int(p, "p", 0), "p", (0, 1)), one_of(self.q, "q", (0, 1))
        self.truncation = positive_int(truncation, "truncation", 2)
        if self.truncation > _MAX_TRUNCATION:
            raise ValueError(f"truncation is past the limit of {_MAX_TRUNCATION:,} lags.")

    @property
    def objective(self) -> Objective:
        return _LongMemoryObjective(self)

    def _recursion(self, params: GARCHParams) -> "LongMemory":
        d, phi, beta = given(params.d), given(params.phi).sum(), params.beta.sum()

        def step(last: tuple[Array, Array], lag: Array) -> tuple[Any, Array]:
            weight, term = last  # `term` is minus a coefficient of (1 - L)**d
            after = term * (lag - d) / (lag + 1)
            return (beta * weight + after - phi * term, after), weight

        lags = jnp.arange(1, self.truncation + 1, dtype=d.dtype)
        weights = lax.scan(step, (d + phi - beta, d), lags, unroll=4)[1]
        return LongMemory(alpha=weights, gamma=None, beta=weights[:0], shock=self._shock(params))

    def _intercept(self, params: GARCHParams, effects: Array | float = 0.0) -> Array:
        return (params.omega + effects) / (1 - params.beta.sum())

    def _start(
        self,
        shared: dict[str, Any],
        variance: Array,
        sizes: Array | None,
        alpha: float,
        beta: float,
    ) -> GARCHParams:
        del alpha
        d, phi_share, beta_share = _STARTS[beta]
        phi = self.p * phi_share * (1 - d) / 2
        beta = self.q * beta_share * (d + phi)
        weights = {"d": ((), d), "phi": (self.p, phi), "beta": (self.q, beta), "alpha": (0, 0)}
        arrays = {name: jnp.full(n, x, variance.dtype) for name, (n, x) in weights.items()}
        # About the share of the variance that the weights within the truncation leave.
        omega = (1 - beta) * max(self.truncation**-d, 0.03) * variance
        coefs = None if sizes is None else 0.2 * omega / (len(sizes) * sizes)
        return GARCHParams(omega=omega, variance_coefs=coefs, **arrays, **shared)

    def _parts(self, params: GARCHParams) -> Array:
        return given(params.d)[None]

    def _other_free(self, params: GARCHParams, squash: Squash) -> Free:
        shares = _shares(params)
        return {name: squash.from_interval(share, 0, 1) for name, share in shares.items()}

    def _to_weights(
        self, free: Free, squash: Squash, _shock: Innovation, held: GARCHParams | None
    ) -> tuple[dict[str, Array], Array]:
        parts = domain.to_parts(free["parts"], squash, held and given(held.d)[None])
        phi = domain.keep(squash.to_interval(free["phi"], 0, (1 - parts[0]) / 2), held and held.phi)
        beta = squash.to_interval(free["beta"], 0, parts[0] + phi.sum())
        return {"d": parts[0], "phi": phi, "beta": beta, "alpha": parts[:0]}, parts

    def _weights_at_bounds(self, params: GARCHParams, parts: Array) -> dict[str, Array]:
        flags = {name: near_bounds(share, 0, 1) for name, share in _shares(params).items()}
        return {
            "d": parts[0],
            "phi": flags["phi"] | (given(params.d) > 0.999),
            "beta": flags["beta"],
        }

    def _has_no_news(self, params: GARCHParams) -> Array:
        first = given(params.d) + given(params.phi).sum() - params.beta.sum()
        return jnp.maximum(given(params.d), first) <= domain.NO_WEIGHT


def _shares(params: GARCHParams) -> dict[str, Array]:
    """`phi` and `beta` as shares of the most that they may be."""
    d, phi = given(params.d), given(params.phi)
    tiny = jnp.finfo(d.dtype).tiny
    return {
        "phi": phi / jnp.maximum((1 - d) / 2, tiny),
        "beta": params.beta / jnp.maximum(d + phi.sum(), tiny),
    }


class LongMemory(Quadratic):
    """An ARCH equation whose filter takes O(T log T), however many lags it has."""

    def filter(
        self,
        residuals: Array,
        intercepts: Array,
        presample: Array,
        started: Array,
        seen: Array | None,
    ) -> tuple[Array, Array]:
        length, base = len(residuals), intercepts + presample * self.alpha.sum()

        def effects(excess: Array) -> Array:
            """On each level, from the first on, of squares that exceed `presample` by so much."""
            return jnp.pad(fft_convolve(excess, self.alpha), (1, 0))

        excess = jnp.where(started if seen is None else seen, residuals**2 - presample, 0)
        if seen is not None:
            # A gap's square is its own level, which depends on those of the gaps before it.
            gaps = started & ~seen
            excess = lax.custom_linear_solve(
                lambda x: x - jnp.where(gaps, effects(x)[:length], 0),
                jnp.where(gaps, base - presample, excess),
                _substitute,
                _substitute,
            )
        found = effects(excess)
        return self.start(presample) + found[length:], base + found[:length]


def _substitute(triangle: Callable[[Array], Array], right: Array) -> Array:
    """Solve a unit triangular system by repeated substitution, which ends within its size."""

    def improve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        change = right - triangle(state[0])
        return state[0] + change, jnp.abs(change).max(), state[2] + 1

    def unsettled(state: tuple[Array, Array, Array]) -> Array:
        tolerance = 16 * jnp.finfo(right.dtype).eps * jnp.abs(state[0]).max()
        return (state[1] > tolerance) & (state[2] < len(right))

    start = (right, jnp.full((), jnp.inf, right.dtype), jnp.int32(0))
    return lax.while_loop(unsettled, improve, start)[0]


class _LongMemoryObjective(VolatilityObjective):
    """Transforms beat a kernel whose state has every lag, unless the mean needs each variance."""

    def _loglik(
        self, params: GARCHParams, y: Array, exog: Any, weights: Array | None, opening: Opening
    ) -> Array:
        if self.model.in_mean:
            return super()._loglik(params, y, exog, weights, opening)
        return self.exact_loglik(params, y, exog, weights)

    def suffices(self, params: GARCHParams, _attempt: Array, _nobs: Array, /) -> Array:
        inside = ~flatten(self.model.parameterization.on_boundary(params))[0].any()
        return inside & (given(params.d) > 0.2)

    def footprint(self, gaps: bool | None, /) -> int:
        return super().footprint(gaps) + (2 * self.model.truncation if self.model.in_mean else 16)
