"""Maps into the parameters' domain, around any values that are held (NaN where they are free)."""

import jax.numpy as jnp
from jax import Array, lax

from tsjax.numerics.constraints import Squash

# The least variance, in standard units. Without one the likelihood has no maximum.
VARIANCE_FLOOR = 1e-3
# The width of the bend at which two regimes are kept from changing places.
_BEND = 0.1


def edge(dtype: jnp.dtype) -> float:
    """How close to 0 or 1 a probability counts as that; a regime may well last 10,000 steps."""
    return 1e-5 if dtype == jnp.float64 else 2e-4


def to_transition(free: Array, squash: Squash, held: Array | None = None) -> Array:
    """(K, K) from (K, K - 1). From the diagonal on, each entry takes a share of its row's rest."""
    shares = squash.to_interval(free, 0, 1)
    given = jnp.full((len(free),) * 2, jnp.nan, free.dtype) if held is None else _rolled(held, 1)
    is_free = jnp.isnan(given)
    given = jnp.where(is_free, 0, given)
    rest, entries = 1 - given.sum(1), []
    for j in range(len(free) - 1):
        share = shares[:, j]
        if held is not None:
            share = jnp.where(is_free[:, j], jnp.where(is_free[:, j + 1 :].any(1), share, 1), 0)
        entries.append(share * rest)
        rest = (1 - share) * rest
    return _rolled(jnp.where(is_free, jnp.stack([*entries, rest], axis=1), given), -1)


def transition_shares(transition: Array) -> Array:
    """The shares (K, K - 1) of `to_transition`; NaN unless each row is of probabilities."""
    rolled = _rolled(transition, 1)
    rests = jnp.cumsum(rolled[:, ::-1], axis=1)[:, :0:-1]
    valid = (rolled >= -1e-12).all() & (jnp.abs(rolled.sum(1) - 1) < 1e-5).all()
    return jnp.where(
        valid, jnp.clip(rolled[:, :-1] / jnp.where(rests > 0, rests, 1), 0, 1), jnp.nan
    )


def _rolled(matrix: Array, direction: int) -> Array:
    """Each row turned so that its diagonal entry comes first, or with -1 turned back."""
    # The gradient of a gather would be a loop.
    return jnp.stack([jnp.roll(row, -direction * i) for i, row in enumerate(matrix)])


def to_variance(free: Array) -> Array:
    """Like an exponential, but folded at the floor, where an optimum is then an ordinary one."""
    return VARIANCE_FLOOR * jnp.cosh(free)


def from_variance(variance: Array) -> Array:
    """The inverse of `to_variance`. A start below the floor is moved to just above it."""
    ratio = variance / VARIANCE_FLOOR
    ratio = jnp.where(ratio < 0.999, 2, jnp.maximum(ratio, 1))
    return jnp.where(variance > 0, jnp.arccosh(ratio), jnp.nan)


def increasing(values: Array, held: Array) -> Array:
    """Values (K,) in order and equal to any `held`, with gaps that follow those of `values`."""
    gaps = jnp.hypot(jnp.diff(values) + _BEND, _BEND) - _BEND
    places = jnp.cumsum(jnp.append(values[0], gaps))
    known, index = ~jnp.isnan(held), jnp.arange(len(held))
    below = lax.cummax(jnp.where(known, index, -1))
    above = lax.cummin(jnp.where(known, index, len(held)), reverse=True)
    has_below, has_above = below >= 0, above < len(held)
    below, above = jnp.where(has_below, below, above), jnp.where(has_above, above, below)
    # Between two held values the places are stretched to fit; beside one they are only shifted.
    held, span = jnp.where(known, held, 0), places[above] - places[below]
    stretch = jnp.where(span > 0, (held[above] - held[below]) / jnp.where(span > 0, span, 1), 1)
    return jnp.where(known.any(), held[below] + stretch * (places - places[below]), places)
