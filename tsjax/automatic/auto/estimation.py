"""`Auto`'s decisions for one series, as a pure function."""

import jax
import jax.numpy as jnp
from jax import Array

from tsjax.automatic.auto import combination, lags
from tsjax.automatic.auto.arithmetic import without_first
from tsjax.automatic.auto.backtest import fit_and_try, usable_kinds
from tsjax.automatic.auto.demand import is_demand, zeros_before_launch
from tsjax.automatic.auto.members import Layout, Members
from tsjax.automatic.auto.params import AutoParams
from tsjax.automatic.auto.periods import LONGEST_FOUND, YEARS, find_periods
from tsjax.automatic.auto.scales import choose_scales, takes_logarithms
from tsjax.automatic.auto.seasons import better_period, fits_twice
from tsjax.automatic.auto.smoothers import FEWEST
from tsjax.models.recipe import unknown_if
from tsjax.models.units import rounding_noise
from tsjax.numerics.gaps import observed_mean, shift, start_index
from tsjax.numerics.sparse_autoregression import stable_damping

Periods = tuple[float, ...] | None

# The most time points that are used: at least this many, and this many of the longest cycle.
_MEMORY, _CYCLES = 1024, 4
# A few large demands can pass for a season or for a regressor's effect.
_DEMAND_EVIDENCE, _DEMANDS_PER_SEASON, _DEMANDS_FOR_REGRESSION = 12, 2, 10


def room_for(given: Periods, size: int) -> tuple[int, float]:
    """How many periods a series of `size` points may have, and the shortest that they may be."""
    if given is None:
        return 2, 2
    return sum(int(2 * period) <= size for period in given), min(given, default=2)


def decide(given: Periods, y: Array, exog: Array | None, weights: Array) -> AutoParams:
    """The parameters for the `given` periods, from the shortest up; None asks to find them."""
    bounds = (LONGEST_FOUND,) * 2 if given is None else given
    first = start_index(y)
    x = jnp.zeros((len(y), 0), y.dtype) if exog is None else exog
    memory = max(_MEMORY, round(_CYCLES * max(bounds, default=0)))
    missed, size = start_index(y[::-1]), len(y)
    y, x, weights = (
        shift(part, missed, fill)[-memory:]
        for part, fill in (
            (without_first(y, zeros_before_launch(y)), jnp.nan),
            (x, 0),
            (weights, 0),
        )
    )
    seen, length = ~jnp.isnan(y), len(y) - start_index(y)
    count, skipped = seen.sum(), size - missed - length - first

    scales, logarithms = choose_scales(y), takes_logarithms(y)
    z = scales.forward(y)
    exog_mean = observed_mean(jnp.where(seen[:, None], x, jnp.nan))
    x = _centred(x, exog_mean, seen)
    periods = _periods(given, z, logarithms & (y != 0).all())
    layout = Layout(periods, room_for(given, len(y))[1], *lags.choose_lags(periods, length))
    members, seasons, trials = fit_and_try(y, z, x, jnp.where(seen, weights, 0), layout)
    members = _stabilised(members, lags.longest_lag(bounds, len(y)))

    rest = z[0] - seasons[0].sum(0) - x @ members.beta[0]
    sigma2 = jnp.concatenate([members.smoothers.sigma2, members.autoregressions.sigma2], 1)
    allowed = usable_kinds(members) & jnp.stack([True, logarithms])[:, None]
    exact = allowed & (sigma2 <= rounding_noise(y.dtype) ** 2) & trials.usable.any(0)
    combined = combination.weigh(trials, scales, jnp.where(exact.any(), exact, allowed))
    intermittent = (
        is_demand(y, scales.mean + scales.spread * rest) & (count >= FEWEST) & ~exact.any()
    )
    members = _for_demand(members, periods, (y > 0).sum(), intermittent)

    sigma2 = (combined * sigma2 * scales.slopes(scales.mean)[:, None] ** 2).sum()
    spare = (2 if given is None else len(given)) - len(periods)
    members = members._replace(
        shares=jnp.pad(members.shares, ((0, 0), (0, spare), (0, 0), (0, 0))),
        evidence=jnp.pad(members.evidence, ((0, 0), (0, spare))),
    )
    params = AutoParams(
        periods=jnp.pad(periods, (0, spare)),
        skipped=skipped,
        intermittent=intermittent,
        weights=combined,
        widening=combination.calibrate(trials, scales, combined, count),
        sigma2=unknown_if(count < 2, jnp.where(exact.any(), 0, sigma2)),
        count=count,
        scales=scales,
        exog_mean=exog_mean,
        members=members,
    )
    return jax.tree.map(lambda leaf: leaf.astype(y.dtype), params)


def _centred(x: Array, mean: Array, seen: Array) -> Array:
    """The regressors less their `mean`; 0 in a column that is constant where the series is seen."""
    centred = jnp.where(seen[:, None], x - mean[None], 0)
    varies = abs(centred).max(0, initial=0) > rounding_noise(x.dtype) * abs(mean)
    return jnp.where(varies[None], x - mean[None], 0)


def _periods(given: Periods, z: Array, positive: Array) -> Array:
    z = jnp.where(positive, z[1], z[0])
    if given is None:
        return find_periods(z)
    periods = [
        better_period(z, period, YEARS[period]) if period in YEARS else period
        for period in given[: room_for(given, len(z))[0]]
    ]
    periods = jnp.array(periods, z.dtype)
    return jnp.where(fits_twice(z, periods), periods, 0)


def _stabilised(members: Members, reach: int) -> Members:
    fits = members.autoregressions
    damping = jax.vmap(jax.vmap(lambda lags, ar: stable_damping(lags, ar, reach)))(
        fits.lags, fits.ar
    )
    return members._replace(autoregressions=fits._replace(damping=damping))


def _for_demand(members: Members, periods: Array, demands: Array, intermittent: Array) -> Members:
    """`members`, but if `intermittent` without the effects that too few `demands` bear out."""
    seasonal = members.evidence > _DEMAND_EVIDENCE
    seasonal &= (demands >= _DEMANDS_PER_SEASON * periods)[None]
    return members._replace(
        shares=members.shares * (seasonal | ~intermittent)[..., None, None],
        beta=members.beta * ((demands >= _DEMANDS_FOR_REGRESSION) | ~intermittent),
    )
