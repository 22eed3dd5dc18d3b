"""`Fit`: the estimates for one series or a panel, and all that follows from them."""

import dataclasses
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import equinox as eqx
import jax
import numpy as np

from tsjax.data.arguments import Levels, check_levels, positive_int
from tsjax.data.arrays import is_traced
from tsjax.data.labels import Labels, labels_of
from tsjax.fitting import calls, frames, reporting, summary, updating
from tsjax.fitting.inference import covariance, standard_errors
from tsjax.fitting.mapping import map_series
from tsjax.fitting.procedure import Procedure
from tsjax.fitting.progress import BarSetting
from tsjax.fitting.series import Series
from tsjax.models.base import Model
from tsjax.models.foreign import as_model
from tsjax.models.results import Filtered, Forecast
from tsjax.models.status import FIRST_UNUSABLE, Status


class Fit(eqx.Module):
    """The result of `fit`, a pytree. For a panel every leaf has a leading axis N, in the input's
    order, and `fit[i]` is one series' fit. A series that is not `ok` has NaN results.

    Attributes:
        model: The model that was fitted.
        params: Its estimated parameters.
        loglik: The log-likelihood, weighted if there are weights, and without any penalty.
        nobs: The time points that the likelihood counts: not gaps, and not start-up.
        n_params: The number of estimated parameters, variances and initial states included.
        steps: The evaluations of the objective that the search took.
        y, exog, weights: The data. In a ragged panel, shorter series are padded in front with NaN.
    """

    model: Any = eqx.field(static=True)
    params: Any
    loglik: Any
    nobs: Any
    n_params: Any
    steps: Any
    y: Any
    exog: Any
    weights: Any
    _status: Any
    _length: Any
    _held: Any = None
    # Set where the covariance cannot be worked out from one series' likelihood and `_penalty`.
    _stored_cov: Any = None
    _penalty: Any = eqx.field(static=True, default=None)
    _labels: Any = eqx.field(static=True, default=None)
    _bar: BarSetting = eqx.field(static=True, default=BarSetting())

    @property
    def status(self) -> Any:
        """What happened: a `Status`, or for a panel an array (N,) of their codes."""
        plain = self._is_panel or is_traced(self._status)
        return self._status if plain else Status(int(self._status))

    @property
    def ok(self) -> Any:
        """Whether the result can be used."""
        return self._status < int(FIRST_UNUSABLE)

    @property
    def message(self) -> Any:
        """The status in words, with the cause and cure of a failure; a list for a panel."""
        if not self._is_panel:
            return reporting.message(self, 0)
        return [reporting.message(self, row) for row in range(len(self))]

    @property
    def aic(self) -> Any:
        """-2 loglik + 2 n_params. Compare criteria only between fits with the same `nobs`."""
        return -2 * self.loglik + 2 * self.n_params

    @property
    def aicc(self) -> Any:
        """AIC with the small-sample correction; infinite unless nobs > n_params + 1."""
        xp, k, spare = self._xp, self.n_params, self.nobs - self.n_params - 1
        return self.aic + xp.where(spare > 0, 2 * k * (k + 1) / xp.maximum(spare, 1), xp.inf)

    @property
    def bic(self) -> Any:
        """-2 loglik + log(nobs) n_params."""
        return -2 * self.loglik + self._xp.log(self._xp.maximum(self.nobs, 1)) * self.n_params

    @property
    def fitted(self) -> Any:
        """One-step predictions, shaped like `y`; NaN during the model's start-up."""
        return self._filtered.mean

    @property
    def residuals(self) -> Any:
        """`y - fitted`: NaN at gaps and during start-up."""
        return self._filtered.residuals

    @property
    def standardized_residuals(self) -> Any:
        """Residuals over their one-step standard deviations; 0 for an exact fit."""
        variance = self._filtered.variance
        return self.residuals / self._xp.sqrt(self._xp.where(variance == 0, np.inf, variance))

    @property
    def arma_df(self) -> Any:
        """The degrees of freedom that a portmanteau test of the residuals loses."""
        count = self._model._arma_df(self.params)
        for name in ("ar", "ma", "sar", "sma"):
            held = getattr(self._held, name, None)
            if held is not None and np.any(count):
                count = count - (held == held).reshape(*np.shape(self.loglik), -1).sum(-1)
        return count

    @cached_property
    def params_cov(self) -> Any:
        """The covariance (P, P) of the flattened parameters, from which `stderr` comes."""
        return self._covariance(sandwich=self._model._sandwich)

    @cached_property
    def stderr(self) -> Any:
        """Standard errors, shaped like `params`: 0 where held fixed, and NaN on a boundary.

        They come from the exact Hessian, or for the GARCH family from the sandwich form.
        """
        return standard_errors(self.params_cov, self.params)

    @cached_property
    def hessian_stderr(self) -> Any:
        """Standard errors from the exact Hessian, whatever the model's default."""
        if not self._model._sandwich:
            return self.stderr
        return standard_errors(self._covariance(sandwich=False), self.params)

    @cached_property
    def sandwich_stderr(self) -> Any:
        """Quasi-likelihood standard errors, which hold if the errors' distribution is wrong."""
        if self._model._sandwich:
            return self.stderr
        return standard_errors(self._covariance(sandwich=True), self.params)

    def forecast(
        self, h: int, level: Levels = (80, 95), exog: Any = None, **options: Any
    ) -> Forecast:
        """Forecasts for the `h` steps after the end of each series.

        `level` gives the intervals in percent. `exog` holds the regressors' future rows, (h, m) or
        (N, h, m), or a frame of them. Other keywords, such as `key` and `paths`, go to the model's
        `forecast`.
        """
        h, extra = positive_int(h, "h, the horizon,"), {}
        if exog is not None or self.exog is not None:
            extra["future"] = calls.read_future(self, exog, h)
        keywords = {"name": "forecast", "h": h, "level": check_levels(level), **options}
        return self._dated(self._map(calls.call_method, keywords, extra=extra, light=not options))

    def update(self, new_y: Any, exog: Any = None) -> "Fit":
        """The fit with `new_y` appended to the data, and the same parameters.

        `new_y` is (n,), or for a panel (N, n), (N,) or a list of arrays of any lengths. `exog`
        holds the regressors' new rows. A frame is matched by id and time, and may hold the
        regressors too. The likelihood and criteria then cover all the data.
        """
        return updating.update(self, new_y, exog)

    def summary(self) -> str:
        """Estimates, standard errors and criteria as a table; for a panel, their spread."""
        return summary.summarize(self)

    @property
    def ids(self) -> np.ndarray:
        """The id of each series (N,): from the frame that was fitted, or else its position."""
        ids = self._known_labels.ids
        return np.arange(np.size(self.loglik)) if ids is None else ids

    def by_id(self, key: Any) -> "Fit":
        """The fit of the series with this id. For text ids, `fit[key]` is the same."""
        if not (found := np.flatnonzero(self.ids == key)).size:
            raise KeyError(f"No series has the id {key!r}; the ids are like {self.ids[:1]}.")
        return self[int(found[0])]

    def to_frame(self, *, stderr: bool = False, library: str | None = None) -> Any:
        """A row for each series: its id, status, criteria and parameters, and if asked `stderr`.

        The frame is of the data's library, unless `library` is "pandas" or "polars".
        """
        return frames.series_frame(self, stderr, library)

    def fitted_frame(self, *, library: str | None = None) -> Any:
        """A long frame of the values, `fitted` and `residuals`, with any ids and dates."""
        return frames.fitted_frame(self, library)

    def __len__(self) -> int:
        if not self._is_panel:
            raise TypeError("This is the fit of one series, not of a panel.")
        return len(self.loglik)

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator["Fit"]:
        return (self[row] for row in range(len(self)))

    def __getitem__(self, rows: Any) -> "Fit":
        """One series' fit, or with a slice, a mask or several positions a smaller panel's."""
        len(self)
        if isinstance(rows, str):
            return self.by_id(rows)
        rows = rows if isinstance(rows, slice) or is_traced(rows) else np.asarray(rows)[()]
        part = jax.tree.map(lambda leaf: leaf[rows], self)
        if self._labels is not None and not is_traced(rows):
            part = dataclasses.replace(part, _labels=self._known_labels.take(rows))
        if part._is_panel or is_traced(part):
            return part
        timed = {name: getattr(part, name) for name in ("y", "exog", "weights")}
        unpadded = jax.tree.map(lambda leaf: leaf[len(leaf) - int(part._length) :], timed)
        return dataclasses.replace(part, **unpadded)

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and name != "model":
            if hasattr(type(self), name):  # a property failed: let it raise its own error
                return getattr(type(self), name).__get__(self)
            if getattr(getattr(type(self.model), name, None), "on_fit", False):
                return calls.bind_to_fit(self, getattr(self.model, name))
        raise AttributeError(f"This fit has no attribute {name!r}.")

    def __dir__(self) -> list[str]:
        kind = type(self.model)
        offered = [name for name in dir(kind) if hasattr(getattr(kind, name, None), "on_fit")]
        return [*super().__dir__(), *offered]

    def __repr__(self) -> str:
        return summary.one_line(self)

    def _repr_html_(self) -> str:
        return summary.summarize(self)._repr_html_()

    @property
    def _model(self) -> Model:
        return as_model(self.model)

    @property
    def _is_panel(self) -> bool:
        return np.ndim(self.loglik) > 0

    @property
    def _known_labels(self) -> Labels:
        return labels_of(self._labels, np.size(self.loglik))

    def _dated(self, forecast: Any) -> Any:
        """A forecast from the end of this fit, able to name its series and dates."""
        if self._known_labels.library is None or not isinstance(forecast, Forecast):
            return forecast
        return dataclasses.replace(forecast, _labels=self._known_labels)

    @property
    def _xp(self) -> Any:
        return jax.numpy if is_traced(self.loglik, self.y) else np

    @cached_property
    def _filtered(self) -> Filtered:
        return self._map(_one_step, along_time=True, light=True)

    def _covariance(self, *, sandwich: bool) -> Any:
        if isinstance(self.model, Procedure):
            raise ValueError(f"{self.model} has no standard errors. Fit one given model for those.")
        if self._stored_cov is not None:
            stored = self._stored_cov
            return stored if sandwich == self._model._sandwich else stored * np.nan
        stack = self._stack()._replace(extra=self._with_axis((self.params, self._held)))
        keywords = {"penalty": self._penalty, "sandwich": sandwich}
        return self._map_stack(covariance, stack, keywords=keywords, light=True)

    def _with_axis(self, tree: Any) -> Any:
        """`tree` with a leading series axis, which the fit of one series lacks."""
        if self._is_panel:
            return tree
        return jax.tree.map(lambda x: x[None] if is_traced(x) else np.asarray(x)[None], tree)

    def _without_axis(self, tree: Any) -> Any:
        return tree if self._is_panel else jax.tree.map(lambda leaf: leaf[0], tree)

    def _stack(self) -> Series:
        stack = self._with_axis(Series(self.y, self.exog, self.weights))
        return stack if is_traced(stack) else jax.tree.map(np.asarray, stack)

    def _map(
        self,
        function: Callable[..., Any],
        keywords: dict[str, Any] | None = None,
        *,
        extra: dict[str, Any] | None = None,
        **options: bool,
    ) -> Any:
        """`map_series` over the usable series. `series.extra` has "params", and the rest of
        `extra`, whose leaves have a series axis even for one series.
        """
        extra = {"params": self._with_axis(self.params), **(extra or {})}
        stack = self._stack()._replace(weights=None, extra=extra)
        return self._map_stack(function, stack, keywords=keywords, **options)

    def _map_stack(self, function: Callable[..., Any], stack: Series, **options: Any) -> Any:
        usable = self._with_axis(self.ok)
        return self._without_axis(
            map_series(function, self._model, stack, usable, progress=self._bar.show, **options)
        )


def _one_step(model: Model, series: Series) -> Filtered:
    filtered = calls.call_method(model, series, name="filter")
    return Filtered(filtered.mean, filtered.variance, filtered.residuals, None)
