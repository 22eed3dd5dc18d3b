"""A curve in time, with ARMA residuals."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tsjax.data.arguments import Levels, one_of, positive_int
from tsjax.models.arima import ARIMA, ARIMAParams
from tsjax.models.base import Model, all_false
from tsjax.models.composite.growth import SHAPES, rate_and_midpoint
from tsjax.models.composite.nested import NestedProblem
from tsjax.models.problem import Problem
from tsjax.models.pure import on_fit, pure
from tsjax.models.results import Filtered, Forecast
from tsjax.models.smoothed import Smoothed, smoother
from tsjax.models.units import Units, rounding_noise, typical_size
from tsjax.numerics.gaps import observed_rms, start_index
from tsjax.numerics.trees import flatten

# Past this, powers of time are too nearly collinear for their standard errors.
_MAX_DEGREE = 5


class TrendCurveParams(eqx.Module):
    """The curve and its residuals. Time t is 1 at the first observation.

    Attributes:
        coefs: (degree + 1,) of the polynomial, from the constant up; None for an S-curve.
        asymptote, rate, midpoint: Of an S-curve, which is steepest at t = midpoint; else None.
        beta: (m,) coefficients of the regressors; None without any.
        ar, ma, sigma2: Of the residuals, as in `ARIMA`.
    """

    coefs: Array | None = None
    asymptote: Array | None = None
    rate: Array | None = None
    midpoint: Array | None = None
    beta: Array | None = None
    ar: Array = eqx.field(kw_only=True)
    ma: Array = eqx.field(kw_only=True)
    sigma2: Array = eqx.field(kw_only=True)


class TrendCurve(Model):
    """y = curve(t) + any regression + stationary ARMA residuals, by exact maximum likelihood.

    Args:
        curve: "polynomial" in t; "logistic", asymptote / (1 + exp(-x)); or "gompertz",
            asymptote * exp(-exp(-x)); where x = rate * (t - midpoint).
        order: (p, q) of the residuals.
        degree: Of the polynomial, at most 5. None means a straight line.
    """

    curve: str = eqx.field(static=True)
    order: tuple[int, int] = eqx.field(static=True)
    degree: int | None = eqx.field(static=True)

    def __init__(
        self, curve: str, order: Sequence[int] = (0, 0), *, degree: int | None = None
    ) -> None:
        self.curve = one_of(curve, "curve", ("polynomial", *SHAPES))
        if np.ndim(order) != 1 or len(order) != 2:
            raise ValueError(f"order must be the residuals' (p, q), not {order!r}.")
        self.order = positive_int(order[0], "p", 0), positive_int(order[1], "q", 0)
        self.degree = None if degree is None else positive_int(degree, "degree")
        if degree is not None and curve != "polynomial":
            raise ValueError(f"degree is for a polynomial, and a {curve} curve has none.")
        if (degree or 1) > _MAX_DEGREE:
            raise ValueError(
                f"degree {degree} is past the limit of {_MAX_DEGREE}. For a more flexible trend, "
                "use LocalLinearTrend, or an ARIMA with splines as exog."
            )

    @pure
    def init(self, y: Array, *, exog: Array | None = None) -> TrendCurveParams:
        """The least-squares curve, and ARMA coefficients from its residuals."""
        return self._guesses(y, exog)[0]

    @on_fit
    @pure
    def trend(self, params: TrendCurveParams, y: Array, *, exog: Array | None = None) -> Array:
        """The curve plus any regression, (T,); NaN before the series starts."""
        values = self._mean(params, _time(y, len(y)), exog)
        return jnp.where(jnp.arange(len(y)) >= start_index(y), values, jnp.nan)

    @pure
    def loglik_terms(
        self, params: TrendCurveParams, y: Array, *, exog: Array | None = None
    ) -> Array:
        """Each time point's log density (T,)."""
        inner, columns = self._as_regression(params, _time(y, len(y)), exog)
        return self._arima.loglik_terms(inner, y, exog=columns)

    @pure
    def filter(self, params: TrendCurveParams, y: Array, *, exog: Array | None = None) -> Filtered:
        """One-step predictions. The state is that of the residuals' ARMA."""
        inner, columns = self._as_regression(params, _time(y, len(y)), exog)
        return self._arima.filter(inner, y, exog=columns)

    @smoother
    def smooth(self, params: TrendCurveParams, y: Array, *, exog: Array | None = None) -> Smoothed:
        """The series with its gaps filled, given all the values."""
        inner, columns = self._as_regression(params, _time(y, len(y)), exog)
        return self._arima.smooth(inner, y, exog=columns)

    @pure
    def forecast(
        self,
        params: TrendCurveParams,
        y: Array,
        h: int,
        *,
        level: Levels = (80, 95),
        exog: Array | None = None,
    ) -> Forecast:
        """The curve plus the residuals' forecast. The intervals take the curve as known."""
        inner, columns = self._as_regression(params, _time(y, len(y) + h), exog)
        return self._arima.forecast(inner, y, h, level=level, exog=columns)

    @pure
    def extend(
        self, params: TrendCurveParams, y: Array, shocks: Array, *, exog: Array | None = None
    ) -> Array:
        """The h values that follow `y` if the standardised one-step errors are `shocks` (h,)."""
        inner, columns = self._as_regression(params, _time(y, len(y) + len(shocks)), exog)
        return self._arima.extend(inner, y, shocks, exog=columns)

    @pure
    def simulate(
        self, params: TrendCurveParams, key: Array, n: int, *, exog: Array | None = None
    ) -> Array:
        """A path for t = 1 .. n."""
        inner, columns = self._as_regression(params, _time(params.sigma2[None], n), exog)
        return self._arima.simulate(inner, key, n, exog=columns)

    def constrain(self, free: TrendCurveParams) -> TrendCurveParams:
        """Stationary and invertible residuals with a positive variance; the curve is free."""
        return _with_residuals(free, self._arima.constrain(_residuals(free)))

    def unconstrain(self, params: TrendCurveParams) -> TrendCurveParams:
        """The inverse of `constrain`."""
        return _with_residuals(params, self._arima.unconstrain(_residuals(params)))

    @property
    def _powers(self) -> range:
        """The powers of t in the curve, beside the constant."""
        return range(1, (self.degree or 1) + 1) if self.curve == "polynomial" else range(0)

    @property
    def _arima(self) -> ARIMA:
        return ARIMA((self.order[0], 0, self.order[1]), constant=bool(self._powers))

    def _columns(self, time: Array, exog: Array | None, rate: Any, midpoint: Any) -> Array:
        """The regressors in which the model is linear."""
        own = [time**k for k in self._powers] or [SHAPES[self.curve](rate * (time - midpoint))]
        return jnp.column_stack(own if exog is None else [*own, exog])

    def _as_regression(
        self, params: TrendCurveParams, time: Array, exog: Array | None
    ) -> tuple[ARIMAParams, Array]:
        coefs = params.coefs
        mean, own = (None, params.asymptote) if coefs is None else (coefs[0], coefs[1:])
        beta = jnp.hstack([part for part in (own, params.beta) if part is not None])
        inner = dataclasses.replace(_residuals(params), mean=mean, beta=beta)
        return inner, self._columns(time, exog, params.rate, params.midpoint)

    def _from_regression(
        self, inner: ARIMAParams, rate: Any = None, midpoint: Any = None
    ) -> TrendCurveParams:
        assert inner.beta is not None
        count = len(self._powers) or 1
        own, beta = inner.beta[:count], inner.beta[count:] if len(inner.beta) > count else None
        curve = (None, own[0]) if inner.mean is None else (jnp.append(inner.mean, own), None)
        residuals = {"ar": inner.ar, "ma": inner.ma, "sigma2": inner.sigma2}
        return TrendCurveParams(*curve, rate, midpoint, beta, **residuals)

    def _mean(self, params: TrendCurveParams, time: Array, exog: Array | None) -> Array:
        inner, columns = self._as_regression(params, time, exog)
        assert inner.beta is not None
        return (columns * inner.beta[None]).sum(1) + (0 if inner.mean is None else inner.mean)

    def _guesses(self, y: Array, exog: Array | None) -> list[TrendCurveParams]:
        time, bend = _time(y, len(y)), (None, None)
        if not self._powers:
            bend = rate_and_midpoint(SHAPES[self.curve], time, y, exog)
        starts = self._arima._starts(y, self._columns(time, exog, *bend))
        return [self._from_regression(start, *bend) for start in starts]

    def _min_observations(self, columns: int, n_exog: int, /) -> int:
        return self._arima._min_observations(columns, n_exog + (len(self._powers) or 3))

    def _design(self, exog: Any, /) -> tuple[Any, int]:
        if not self._powers:
            return exog, 0
        xp = exog.__array_namespace__()
        # Counted back from the end, so that padding cannot make the powers collinear.
        own = np.vander(np.arange(exog.shape[1], 0.0, -1), len(self._powers) + 1, increasing=True)
        own = xp.broadcast_to(xp.asarray(own, dtype=exog.dtype), (len(exog), *own.shape))
        return xp.concatenate([own, exog], axis=2), own.shape[2]

    def _units(self, y: Array, exog: Array | None, /) -> Units:
        return self._arima._units(y, exog)

    def _rescale(self, params: TrendCurveParams, units: Units, /) -> TrendCurveParams:
        changed = {"sigma2": units.scale**2 * params.sigma2}
        if params.coefs is not None:
            changed["coefs"] = (units.scale * params.coefs).at[0].add(units.loc)
        if params.asymptote is not None:
            changed["asymptote"] = units.scale * params.asymptote
        if params.beta is not None:
            changed["beta"] = units.scale * params.beta / units.exog_scale
        return dataclasses.replace(params, **changed)

    def _problem(self, gaps: bool | None, /) -> Problem:
        if not self._powers:
            return Problem(self)

        def to_inner(y: Array, exog: Array | None) -> tuple[Array, Array, Array]:
            return y, self._columns(_time(y, len(y)), exog, None, None), jnp.zeros((), y.dtype)

        return NestedProblem(self, self._arima._problem(gaps), to_inner, self._from_regression)

    def _starts(self, y: Array, exog: Array | None, /) -> list[TrendCurveParams]:
        # A variance that starts at 0 stays there, which marks an exact fit.
        noise = 2 * (rounding_noise(y.dtype) * typical_size(y)) ** 2
        return [
            dataclasses.replace(start, sigma2=jnp.where(start.sigma2 <= noise, 0, start.sigma2))
            for start in self._guesses(y, exog)
        ]

    def _step_sizes(self, params: TrendCurveParams, y: Array, exog: Array | None, /) -> Array:
        point, unravel = flatten(params)
        slopes = jax.jacfwd(lambda x: self._mean(unravel(x), _time(y, len(y)), exog))(point)
        effects = observed_rms(jnp.where(jnp.isnan(y)[:, None], jnp.nan, slopes))
        deviation = jnp.sqrt(jnp.where(params.sigma2 > 0, params.sigma2, 1))
        sizes = jnp.where(effects > 0, deviation / effects, 1).at[-1].set(deviation / 2)
        ceiling = jnp.maximum(jnp.abs(point), (~jnp.isnan(y)).sum().astype(y.dtype))
        return lax.stop_gradient(jnp.minimum(sizes, ceiling))

    def _footprint(self, gaps: bool | None, /) -> int:
        return self._arima._footprint(gaps) + 16

    def _fold(self, free: TrendCurveParams, /) -> TrendCurveParams:
        params = _with_residuals(free, self._arima._fold(_residuals(free)))
        return dataclasses.replace(params, sigma2=free.sigma2**2)

    def _unfold(self, params: TrendCurveParams, /) -> TrendCurveParams:
        free = _with_residuals(params, self._arima._unfold(_residuals(params)))
        return dataclasses.replace(free, sigma2=jnp.sqrt(params.sigma2))

    def _on_boundary(self, params: TrendCurveParams, /) -> TrendCurveParams:
        return _with_residuals(all_false(params), self._arima._on_boundary(_residuals(params)))

    def _fits_exactly(self, params: TrendCurveParams, /) -> Array:
        return params.sigma2 == 0

    def _arma_df(self, _params: Any, /) -> int:
        return sum(self.order)


def _time(y: Array, length: int) -> Array:
    """t for `length` rows; it is 1 at the start of `y`, and before."""
    return jnp.maximum(jnp.arange(length) - start_index(y) + 1, 1).astype(y.dtype)


def _residuals(params: TrendCurveParams) -> ARIMAParams:
    return ARIMAParams(params.ar, params.ma, params.ar[:0], params.ma[:0], params.sigma2)


def _with_residuals(params: TrendCurveParams, inner: ARIMAParams) -> TrendCurveParams:
    return dataclasses.replace(params, ar=inner.ar, ma=inner.ma, sigma2=inner.sigma2)
