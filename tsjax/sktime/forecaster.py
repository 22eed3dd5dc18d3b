"""`Forecaster`: a model behind the interface of sktime."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from tsjax.data.extras import require
from tsjax.data.frames.reading import Timing
from tsjax.data.inputs import column_names, read_table
from tsjax.evaluation.windows import with_data
from tsjax.models.adapter import as_model
from tsjax.models.arima import ARIMA
from tsjax.models.predictions import Forecast
from tsjax.models.simple.baselines import Drift
from tsjax.results import entry
from tsjax.results.fit import Fit
from tsjax.results.reporting import report_failures
from tsjax.sktime.history import History, check_counter, moved
from tsjax.sktime.horizon import Horizon, level_of, predict, quantile

_BaseForecaster: Any = require("sktime.forecasting.base").BaseForecaster
_pandas = require("pandas")

_FRAMES = ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"]
_ARRAYS = ("np.ndarray", "numpy3D")
_OPTIONS = (
    *("optimizer", "fixed", "penalty", "loss", "shared", "batch_size"),
    *("max_steps", "tolerance", "progress", "absent"),
)


class Forecaster(_BaseForecaster):
    """Any model as a forecaster of sktime, which fits a panel or a hierarchy in one call.

    Each column of `y` is a series of its own, unless the model is of a system. A relative horizon
    counts from each series' own end. Within the sample, predictions are one step ahead and their
    intervals are normal. As is sktime's custom, a model that takes no regressors ignores `X`.

    Args:
        model: A model, such as `ARIMA((1, 1, 1))`.
        options: Further arguments of `fit`: `optimizer`, `fixed`, `penalty`, `loss`, `shared`,
            `batch_size`, `max_steps`, `tolerance`, `progress` or `absent`.

    Attributes:
        fit_: The `Fit` of all the series, with their statuses, parameters and summary.

    Examples:
        >>> import pandas as pd
        >>> import tsjax as tj
        >>> y = pd.Series(tj.datasets.load("nile"), index=range(1871, 1971))
        >>> forecaster = tj.sktime.Forecaster(tj.Drift()).fit(y)
        >>> forecaster.predict([1, 10]).round(1).to_dict()
        {1971: 736.2, 1980: 701.6}
    """

    _tags: ClassVar[dict[str, Any]] = {
        "authors": "tsjax developers",
        "maintainers": "tsjax developers",
        "y_inner_mtype": _FRAMES,
        "X_inner_mtype": _FRAMES,
        "requires-fh-in-fit": False,
        "X-y-must-have-same-index": False,
        "capability:multivariate": True,
        "capability:exogenous": True,
        "capability:categorical_in_X": False,
        "capability:missing_values": True,
        "capability:insample": True,
        "capability:pred_int": True,
        "capability:pred_int:insample": True,
        "capability:update": True,
    }

    def __init__(self, model: Any, options: dict[str, Any] | None = None) -> None:
        self.model, self.options = model, options
        super().__init__()
        for name in (options or {}).keys() - _OPTIONS:
            raise ValueError(f"options does not take {name}, only {', '.join(_OPTIONS)}.")
        refuses = as_model(model).requirements.refuses
        self.set_tags(**{"capability:exogenous": "exog" not in refuses})

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:  # noqa: ARG003
        """The forecasters that sktime's checks try: one that takes regressors, and one that not."""
        return [{"model": ARIMA((1, 0, 0))}, {"model": Drift(), "options": {"progress": False}}]

    def _fit(self, y: Any, X: Any, fh: Any) -> "Forecaster":  # noqa: ARG002
        self._from_arrays = self._y_metadata["mtype"] in _ARRAYS
        # sktime counts whole numbers in steps of 1, and has looked for the spacing of dates.
        kind = y.index.get_level_values(-1).dtype.kind
        self._freq = self.cutoff.freq if kind in "Mm" else 1 if kind in "iu" else None
        if kind in "iu":
            check_counter(y.index)
        self._estimate(History.of(y, X, as_model(self.model).requirements.ndim > 1))
        return self

    def _update(self, y: Any, X: Any = None, update_params: bool = True) -> "Forecaster":
        if self._y_metadata["mtype"] in _ARRAYS:  # whose rows sktime numbers from 0
            y, X = moved(y, self._next), None if X is None else moved(X, self._next)
            self._set_cutoff_from_y(y)
        history = self._history.with_regressors(X).with_values(y)
        if history.X is not None and not y.index.isin(history.X.index).any():
            raise ValueError("The forecaster was fitted with X, so pass its rows for the new y.")
        if update_params:
            self._estimate(history)
        else:
            self._continue(history)
        return self

    def _predict(self, fh: Any, X: Any) -> Any:
        found, times = self._predictions(fh, X, ())
        return self._frame([found.mean], times)

    def _predict_var(self, fh: Any, X: Any = None, cov: bool = False) -> Any:
        if cov:
            raise NotImplementedError(
                "There are no covariances between steps. For functions of several, use "
                "tj.evaluation.sample_paths(forecaster.fit_, h)."
            )
        found, times = self._predictions(fh, X, ())
        return self._frame([found.variance], times)

    def _predict_quantiles(self, fh: Any, X: Any, alpha: Sequence[float]) -> Any:
        return self._quantiles(fh, X, alpha, alpha)

    def _predict_interval(self, fh: Any, X: Any, coverage: Sequence[float]) -> Any:
        tails = [0.5 + side * x / 2 for x in coverage for side in (-1, 1)]
        return self._quantiles(fh, X, tails, coverage, ["lower", "upper"])

    def _quantiles(self, fh: Any, X: Any, probabilities: Sequence[float], *headers: Any) -> Any:
        found, times = self._predictions(fh, X, [level_of(x) for x in probabilities])
        return self._frame([quantile(found, x) for x in probabilities], times, *headers)

    @property
    def _next(self) -> int:
        """The position of the row after those of an array."""
        return int(self._history.y.index.get_level_values(-1)[self._history.current].max()) + 1

    def _estimate(self, history: History) -> None:
        table, exog, options = history.table(), history.regressors(), self.options or {}
        fit = entry.fit(self.model, table, exog=exog, freq=self._freq, **history.names, **options)
        if (calendar := fit._known_labels.calendar) is None:
            raise ValueError("The index of y shows no spacing. Give it a freq, as by y.asfreq.")
        self._freq = self._freq or calendar.spacing
        self._history, self._estimated, self.fit_ = history, fit, fit

    def _continue(self, history: History) -> None:
        """The last estimates on the data as they now are, even if those were revised or cut."""
        estimated, exog = self._estimated, history.regressors()
        known = np.size(estimated.loglik) // history.width
        if history.instances is not None and len(history.instances) > known:
            estimated = estimated.update(history.table(slice(known, None)), exog)
        timing = Timing(self._freq, estimated._known_labels.absent)
        names, ndim = column_names(**history.names), 1 + history.system
        panel = read_table(history.table(), exog, None, ndim, names, timing).panel
        _check_starts(estimated, panel)
        appended = np.maximum(panel.lengths - np.ravel(estimated._length), 0)
        fit = dataclasses.replace(
            estimated, _labels=panel.labels, _appended=estimated._without_axis(appended)
        )
        fit = report_failures(with_data(fit, panel)._rescored(), np.atleast_1d(estimated.ok))
        self._history, self._estimated, self.fit_ = history, estimated, fit

    def _predictions(self, fh: Any, X: Any, levels: Sequence[float]) -> tuple[Forecast, Any]:
        offsets, times = Horizon.of(fh, self.fit_)
        if X is not None and self._from_arrays:
            # An array holds the rows to come, unless it is long enough to hold the past too.
            rows = X.index.get_level_values(-1)
            if rows.min() == 0 and rows.max() + 1 < self._next + offsets.max():
                X = moved(X, self._next)
        regressors = self._history.with_regressors(X).regressors()
        return predict(self.fit_, offsets, regressors, levels), times

    def _frame(self, parts: list[Any], times: Any, *headers: Any) -> Any:
        """sktime's frame of `parts`, each (N, n) or (N, n, k), side by side for each variable."""
        history, values = self._history, np.stack(parts, axis=-1)
        count, steps = len(values) // history.width, values.shape[1]
        values = values.reshape(count, history.width, steps, -1).swapaxes(1, 2)
        times = times[np.arange(len(times)).reshape(count, -1)[:, :steps].ravel()]
        index, own = times, history.y.index
        if times.dtype.kind == "M":
            index = times.astype(own.get_level_values(-1).dtype)
        if (instances := history.instances) is not None:
            keys = [instances.get_level_values(i).repeat(steps) for i in range(own.nlevels - 1)]
            index = _pandas.MultiIndex.from_arrays([*keys, index])
        elif times.dtype.kind == "M" and (freq := self.cutoff.freq) is not None:
            regular = _pandas.date_range(index[0], periods=steps, freq=freq, unit=index.unit)
            index = regular if regular.equals(index) else index
        columns = history.y.columns
        columns = _pandas.MultiIndex.from_product([columns, *headers]) if headers else columns
        return _pandas.DataFrame(
            values.reshape(len(index), -1), index.set_names(own.names), columns
        )


def _check_starts(estimated: Fit, panel: Any) -> None:
    """Initial states and seasons are estimated for where a series starts."""
    rows, before = np.arange(len(panel)), estimated._known_labels.calendar
    assert before is not None
    starts = before.stamps(rows, 1 - np.ravel(estimated._length))
    earlier = panel.labels.calendar.stamps(rows, 1 - panel.lengths) < starts
    if (earlier & np.ravel(estimated.ok)).any():
        raise ValueError(
            "y has rows from before the data that were fitted. Leave them out, or pass "
            "update_params=True."
        )
