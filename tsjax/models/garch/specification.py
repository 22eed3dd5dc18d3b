"""What the univariate volatility models are made of, and what they ask of the data."""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from tsjax.batching.status import Fault, Status
from tsjax.data.arguments import one_of, positive_int
from tsjax.models.arima import ARIMA
from tsjax.models.base import Model
from tsjax.models.garch.equations import IN_MEAN
from tsjax.models.garch.mean import MeanEquation
from tsjax.models.garch.stale import degenerate_series
from tsjax.models.requirements import with_constant
from tsjax.numerics.least_squares import dependent_columns


class Specification(Model):
    """The fields of a volatility model, their checks, and the data that it can be fitted to."""

    p: int = eqx.field(static=True)
    q: int = eqx.field(static=True)
    mean: Any = eqx.field(static=True)
    dist: str = eqx.field(static=True)
    presample: str = eqx.field(static=True)
    mean_exog: tuple[int, ...] | None = eqx.field(static=True)
    variance_exog: tuple[int, ...] = eqx.field(static=True)
    in_mean: str | None = eqx.field(static=True)

    _positive_level: ClassVar[bool] = True  # whether the variance equation must stay positive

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
    ) -> None:
        self.p = positive_int(p, "p, the number of ARCH terms,")
        self.q = positive_int(q, "q, the number of lagged variances,", 0)
        self.mean = _checked_mean(mean)
        self.dist = one_of(dist, "dist", ("normal", "t", "skewt", "ged"))
        self.presample = one_of(presample, "presample", ("mean_square", "backcast"))
        self.mean_exog = None if mean_exog is None else _positions(mean_exog, "mean_exog")
        self.variance_exog = _positions(variance_exog, "variance_exog")
        self.in_mean = one_of(in_mean, "in_mean", IN_MEAN)
        if in_mean == "log_variance" and not self._mean_equation().constant:
            raise ValueError(
                "in_mean='log_variance' needs a constant in the mean, or the fit would depend on "
                "the units of the series. Use mean='constant'."
            )

    def _mean_equation(self, exog: Any = None) -> MeanEquation:
        """The mean equation; its regressors are known only if `exog` (..., m) is given."""
        columns = self.mean_exog
        if columns is None:
            width = 0 if exog is None else exog.shape[-1]
            columns = tuple(i for i in range(width) if i not in self.variance_exog)
        if isinstance(self.mean, str):
            return MeanEquation(self.mean == "constant", None, columns)
        return MeanEquation(self.mean.constant is not False, self.mean, columns)

    def _check_columns(self, width: int) -> None:
        used = {*(self.mean_exog or ()), *self.variance_exog}
        if used and max(used) >= width:
            given = f"exog has only {width}" if width else "no exog was given"
            raise ValueError(
                f"The model uses column {max(used)} of exog, counting from 0, but {given}. "
                "Pass the regressors as exog=."
            )
        if self.mean_exog is not None and len(used) < width:
            raise ValueError(
                f"Column {min(set(range(width)) - used)} of exog is in neither mean_exog nor "
                "variance_exog. Add it to one of them, or drop it."
            )

    def _min_observations(self, _columns: int, n_exog: int, /) -> int:
        mean = self._mean_equation()
        return (
            mean.startup + mean.arma_size + 2 * (self.p + n_exog) + self.q + 7 + bool(self.in_mean)
        )

    def _faults(self, y: Any, exog: Any, /) -> Iterator[Fault]:
        yield from degenerate_series(y, self.dist in ("t", "skewt"))
        yield from self._regressor_faults(y, exog)

    def _regressor_faults(self, y: Any, exog: Any, /) -> Iterator[Fault]:
        self._check_columns(0 if exog is None else exog.shape[2])
        if exog is None:
            return
        xp = y.__array_namespace__()
        seen = ~xp.isnan(y)[:, :, None]
        if self.variance_exog and self._positive_level:
            chosen = np.isin(np.arange(exog.shape[2]), self.variance_exog)[None]
            negative = (seen & (exog < 0)).any(1) & chosen
            message = (
                "{regressor} has negative values, and so could make the variance negative. "
                "Square it, or use EGARCH, whose regressors may have any sign"
            )
            yield Fault(Status.NOT_POSITIVE, negative.any(1), message, negative.argmax(1))
        mean = self._mean_equation(exog)
        if mean.columns:
            ones = [xp.ones_like(y)] if mean.constant else []
            table = xp.stack([*ones, *(exog[:, :, i] for i in mean.columns), y], 2)
            exact = dependent_columns(table)[:, -1]
            message = "the regressors explain it exactly, so its volatility is undefined. Drop one"
            yield Fault(Status.DEGENERATE, exact, message)

    def _design(self, exog: Any, /) -> tuple[Any, int]:
        constant = self._mean_equation().constant or self.variance_exog
        return with_constant(exog) if constant else (exog, 0)

    def _counted(self, y: Array, /) -> Array:
        mean = self._mean_equation()
        return ~jnp.isnan(y) & mean.started(y) if mean.startup else ~jnp.isnan(y)


def _checked_mean(mean: Any) -> Any:
    if isinstance(mean, str) and mean in ("zero", "constant"):
        return mean
    if not isinstance(mean, ARIMA):
        raise ValueError(
            f"mean must be 'zero', 'constant' or an ARIMA such as ARIMA((1, 0, 1)), not {mean!r}. "
            "For a regression, pass exog= to the fit."
        )
    if mean.order[1] or mean.seasonal_order[1]:
        raise ValueError(
            "The ARIMA mean of a GARCH model cannot have differences. Difference the series "
            "first, and set d and D to 0."
        )
    return mean


def _positions(columns: Any, name: str) -> tuple[int, ...]:
    listed = np.atleast_1d(np.array(columns, dtype=object))
    found = tuple(positive_int(i, f"Each entry of {name}, a column of exog,", 0) for i in listed)
    if len(set(found)) < len(found):
        raise ValueError(f"{name} lists a column twice: {found}.")
    return found
