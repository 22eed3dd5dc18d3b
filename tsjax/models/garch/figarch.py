"""FIGARCH, as an ARCH model with very many lags whose sums are taken by Fourier transforms."""

from collections.abc import Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from tsjax.data.arguments import one_of, positive_int
from tsjax.models.garch import domain
from tsjax.models.garch.estimation import Free
from tsjax.models.garch.figarch_objective import LongMemoryObjective
from tsjax.models.garch.innovations import Innovation
from tsjax.models.garch.long_memory import Fractional, LongMemory
from tsjax.models.garch.model import AbstractGARCH
from tsjax.models.garch.params import GARCHParams, given
from tsjax.models.objective import Objective
from tsjax.numerics.constraints import Squash, near_bounds

_MAX_TRUNCATION = 100_000
# The value of d for each of the usual starts' persistence, and shares of the room for phi and beta.
_STARTS = {
    0.92: (0.4, 0.6, 0.8),
    0.2: (0.15, 0.3, 0.2),
    0.995: (0.85, 0.6, 0.95),
    0.0: (0.2, 0.3, 0),
}


class FIGARCH(AbstractGARCH):
    """The long-memory model of Baillie, Bollerslev and Mikkelsen (1996).

    sigma[t]**2 = omega / (1 - beta) + (1 - (1 - phi L) (1 - L)**d / (1 - beta L)) e[t]**2.

    L is the lag operator. As in the `arch` package, 0 <= d <= 1, 0 <= phi <= (1 - d) / 2 and
    0 <= beta <= d + phi.

    Args:
        p: 1 for a term `phi`, or 0.
        q: 1 for a term `beta`, or 0.
        truncation: how many past squares have a weight. The other arguments are those of `GARCH`.

    Examples:
        >>> import tsjax as tj
        >>> fit = tj.fit(tj.FIGARCH(), tj.datasets.load("dem2gbp"))
        >>> print(fit.params.d.round(2))
        0.35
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
        return LongMemoryObjective(self)

    def _recursion(self, params: GARCHParams) -> LongMemory:
        return LongMemory.of(Fractional.of(params).weights(self.truncation), self._shock(params))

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
