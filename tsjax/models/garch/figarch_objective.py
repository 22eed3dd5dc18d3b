"""The fit of a FIGARCH, whose state is too long to carry through a kernel."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from tsjax.models.garch.equations import Premium, State
from tsjax.models.garch.filtering import positive
from tsjax.models.garch.long_memory import Fractional, LongMemory, levels_for_search
from tsjax.models.garch.objective import Opening, VolatilityObjective, opening_of
from tsjax.models.garch.params import GARCHParams, given
from tsjax.numerics.convolution import fft_convolve
from tsjax.numerics.gaps import known_gaps
from tsjax.numerics.steps import summed_scan
from tsjax.numerics.trees import flatten


class _Pass(NamedTuple):
    """The variance equation, and what it gives for each time point, (T,)."""

    recursion: LongMemory
    presample: Array
    levels: Array
    excess: Array  # of each square over `presample`
    residuals: Array
    inflation: Array
    counted: Array


class LongMemoryObjective(VolatilityObjective):
    """Transforms beat a kernel whose state has every lag, unless an ARMA needs each variance."""

    cpu_lanes = 32  # more leave the cache, and fewer are not vectorised

    @property
    def lanes_last(self) -> bool:  # pyright: ignore[reportIncompatibleVariableOverride]
        return bool(self.model.in_mean and self.model._mean_equation().arma_size)

    def _run(
        self, params: GARCHParams, y: Array, exog: Any, opening: Opening, factor: Array | float = 1
    ) -> _Pass:
        """Filter `y`, from `factor` times the usual variance before the sample."""
        model, gaps = self.model, known_gaps.value is not False
        equation, premium = model._mean_equation(exog), model._premium(params)
        _, errors, inflation, _ = equation.filter(params, y, exog, gaps)
        started = jnp.arange(len(y)) >= opening.first + equation.startup
        counted = started & ~jnp.isnan(y)

        presample = opening.rough
        if model.presample != "backcast":
            squares = _residuals(premium, errors, counted, opening.rough) ** 2
            presample = positive(squares.sum() / opening.count)
        presample = factor * presample

        def excess(shared: Any, row: Any, level: Array) -> Array:
            (premium, presample), (error, counted, started) = shared, row
            square = _residuals(premium, error, counted, level) ** 2
            square = jnp.where(counted, square, level) if gaps else square
            return jnp.where(started, square - presample, 0)

        own, data = Fractional.of(params), ((premium, presample), (errors, counted, started))
        alpha = own.weights_by_kernel(model.truncation)
        base = model._intercepts(params, exog, len(y)) + presample * alpha.sum()
        levels = levels_for_search(own, alpha, base, excess, data, gaps or premium is not None)
        recursion = LongMemory.of(alpha, model._shock(params))
        residuals = _residuals(premium, errors, counted, levels)
        return _Pass(
            recursion, presample, levels, excess(*data, levels), residuals, inflation, counted
        )

    def _loglik(
        self, params: GARCHParams, y: Array, exog: Any, weights: Array | None, opening: Opening
    ) -> Array:
        if self.lanes_last:
            return super()._loglik(params, y, exog, weights, opening)
        found, equation = self._run(params, y, exog, opening), self.model._mean_equation(exog)

        def step(_: None, row: Any) -> tuple[None, Array]:
            level, residual, inflation, counted, weight = row
            density = found.recursion.log_density(level, residual)
            density = density if inflation is None else density - jnp.log(inflation) / 2
            density = density if counted is None else jnp.where(counted, density, 0)
            return None, density if weight is None else weight * density

        across_gaps = (None, None)
        if known_gaps.value is not False:
            across_gaps = (found.inflation if equation.arma_size else None, found.counted)
        rows = (found.levels, found.residuals, *across_gaps, weights)
        return summed_scan(step, None, rows, opening.first + equation.startup)

    def end_of_filter(
        self, params: GARCHParams, y: Array, exog: Array | None, /
    ) -> tuple[State, Array]:
        if self.model._mean_equation().arma_size:
            return super().end_of_filter(params, y, exog)
        opening = opening_of(self.model, y, exog)

        def next_level(factor: Array) -> tuple[Array, Array]:
            recursion, presample, _, excess, *_ = self._run(params, y, exog, opening, factor)
            effects = fft_convolve(excess, recursion.alpha)[len(y) - 1 :]
            state = recursion.start(presample) + effects
            return state[0], state

        change, state = jax.grad(next_level, has_aux=True)(jnp.ones((), y.dtype))
        return State(state, None), change

    def suffices(self, params: GARCHParams, _attempt: Array, _nobs: Array, /) -> Array:
        inside = ~flatten(self.model.parameterization.on_boundary(params))[0].any()
        return inside & (given(params.d) > 0.2)

    def footprint(self, gaps: bool | None, /) -> int:
        return super().footprint(gaps) + (2 * self.model.truncation if self.model.in_mean else 16)

    def search_footprint(self, gaps: bool | None, /) -> int:
        return self.footprint(gaps) if self.lanes_last else super().footprint(gaps) + 16


def _residuals(premium: Premium | None, errors: Array, counted: Array, levels: Array) -> Array:
    if premium is None:
        return errors
    return jnp.where(counted, errors - premium(jnp.where(counted, levels, 1)), 0)
