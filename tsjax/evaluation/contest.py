"""`compare`: several models backtested on the same windows and scored on one scale."""

import dataclasses
import inspect
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from tsjax.batching.series import map_stack, usable_values, where_rows
from tsjax.data.arguments import Levels, check_levels, one_of
from tsjax.data.arrays import is_traced
from tsjax.data.frames.writing import FrameWriter
from tsjax.data.inputs import column_names, read_with_weights
from tsjax.data.labels import Labels, labels_of
from tsjax.data.panel import Panel
from tsjax.data.tables import Table
from tsjax.evaluation.backtest_result import Backtest
from tsjax.evaluation.windows import backtest
from tsjax.fitting.options import read_arguments, read_weights
from tsjax.models.adapter import as_model
from tsjax.models.base import main_period
from tsjax.models.predictions import Forecast
from tsjax.results.entry import fit_panel
from tsjax.results.reporting import FitWarning

# Within one series these rank models alike, and the second needs no past that changes.
_UNSCALED = {"mase": "mae", "rmsse": "rmse", "scaled_quantile_loss": "quantile_loss"}
_POINT_SCORES = ("mae", "rmse", "mape", "smape", "mase", "rmsse")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of `compare`.

    Attributes:
        backtests: Each model's `Backtest`, by its name.
        score: What the models are ranked by.
        period: The lag of the naive forecast that scales MASE, RMSSE and the quantile loss.
    """

    backtests: dict[str, Backtest]
    score: str
    period: int
    _panel: Panel
    _options: dict[str, Any]

    @property
    def ids(self) -> np.ndarray:
        """The id of each series (N,), or else its position."""
        return next(iter(self.backtests.values())).ids

    @property
    def best(self) -> Any:
        """The name of the series' best model, or a list for a panel; None if none was fitted.

        A series' models are ranked on the windows that all of them share, leaving out any that
        could not be fitted to its last window. A tie goes to the model that was listed first.
        """
        names, fitted = list(self.backtests), np.ravel(self._ok().any((0, 2)))
        found = [names[i] if ok else None for i, ok in zip(self._ranking()[0], fitted, strict=True)]
        return found[0] if self._panel.single else found

    def scores(self, by: str | None = None) -> dict[str, dict[str, Any]]:
        """Each model's `Backtest.scores`, on the windows to which all could be fitted.

        A model that could be fitted to no window at all has NaN, and does not limit the others.
        """
        return {name: result.scores(by) for name, result in self._common().items()}

    def to_frame(self, by: str | None = None, library: str | None = None) -> Any:
        """`scores` as a frame with a row for each `model`, and each "series", "window" or "step".

        By series, the column `best` marks the winner.
        """
        scores, names = self.scores(by), np.array(list(self.backtests))
        columns = {
            key: np.stack([np.atleast_1d(own[key]) for own in scores.values()], axis=1)
            for key in scores[names[0]]
        }
        rows, model = np.indices(columns[self.score].shape).reshape(2, -1)
        labels, by_series = labels_of(self._panel.labels, len(self._panel)), by == "series"
        keys = labels if by_series else Labels(labels.library)
        writer = FrameWriter(keys, rows, by_series and not self._panel.single, library)
        if by and not by_series:
            writer.add({by: rows + (by == "step")})
        writer.add({"model": names[model]})
        if by_series:
            writer.add({"best": np.atleast_1d(np.array(self.best, object))[rows] == names[model]})
        writer.add(columns)
        return writer.finish()

    def forecast(
        self, h: int | None = None, level: Levels = (80, 95), exog: Any = None
    ) -> Forecast:
        """Each series' forecast by its `best` model, fitted anew to all of its values.

        Where that fit fails, the next best is used. `h` defaults to that of the comparison, and
        `exog` holds the regressors' future rows.
        """
        results, panel = list(self.backtests.values()), self._panel
        h = results[0].mean.shape[-1] if h is None else h
        if exog is not None and panel.exog is None:
            raise ValueError("exog was given, but the comparison has no regressors.")
        waiting, merged = np.ones(len(panel), bool), None
        for choices in self._ranking():
            for column in np.unique(choices[waiting]):
                fit = self._refit(results[column].model, waiting & (choices == column))
                got = waiting & (choices == column) & fit.ok
                if got.any():
                    own = fit.forecast(h, level, None if fit.exog is None else exog)
                    own = fit._with_axis(dataclasses.replace(own, _labels=None))
                    merged, waiting = where_rows(got, own, merged), waiting & ~got
        if merged is None:
            raise ValueError("No model can be fitted to any of the series. Add a simpler one.")
        if waiting.any():
            words = f"No model can be fitted to {waiting.sum()} series, whose forecasts are NaN."
            warnings.warn(words, FitWarning, stacklevel=2)
        merged = jax.tree.map(lambda leaf: leaf[0], merged) if panel.single else merged
        dated = panel.labels is not None and panel.labels.library is not None
        return dataclasses.replace(merged, _labels=panel.labels if dated else None)

    def summary(self) -> Table:
        """The overall scores, best first, and for how many series each model is the best."""
        scores, common = self.scores(), self._shared_windows()
        first = next(iter(self.backtests.values()))
        widest = [f"coverage_{x:g}" for x in sorted(first.lower)[-1:]]
        losses = ["scaled_quantile_loss"] * len(widest)
        keys = list(dict.fromkeys([self.score, "mase", "rmsse", "smape", *losses, *widest]))
        best = [self.best] if self._panel.single else self.best
        order = np.argsort([own[self.score] for own in scores.values()], kind="stable")
        names = [list(scores)[i] for i in order]
        rows = [(name, *(scores[name][key] for key in keys), best.count(name)) for name in names]
        count, windows = common.shape
        title = f"Comparison on {count} series, {windows} windows, {first.mean.shape[-1]} steps"
        notes = [
            f"Scored on the {common.sum()} of {common.size} windows that the models share, and "
            f"scaled by changes at lag {self.period}."
        ]
        return Table(title, ("model", *keys, "best for"), rows, notes)

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _ok(self) -> np.ndarray:
        """(M, N, W)"""
        return np.stack([np.atleast_2d(result.ok) for result in self.backtests.values()])

    def _shared_windows(self) -> np.ndarray:
        ok = self._ok()
        return np.asarray((ok | ~ok.any((1, 2), keepdims=True)).all(0) & ok.any(0))

    def _common(self) -> dict[str, Backtest]:
        shared = self._shared_windows()
        return {name: _only(result, shared) for name, result in self.backtests.items()}

    def _ranking(self) -> np.ndarray:
        """(M, N): for each series, the positions of the models from best to worst."""
        ok, key = self._ok(), _UNSCALED.get(self.score, self.score)
        running = ok[:, :, -1]
        shared = np.asarray((ok | ~running[:, :, None]).all(0))
        scores = np.stack(
            [np.atleast_1d(_only(x, shared).scores("series")[key]) for x in self.backtests.values()]
        )
        return np.lexsort((np.where(running, scores, 0), ~ok.any(2), ~running), axis=0)

    def _refit(self, model: Any, rows: np.ndarray) -> Any:
        panel = _as_taken(self._panel, model)
        if self._options.get("shared") is None and not rows.all():
            # An empty series is skipped, and all that is given for each series stays in step.
            values = map_stack(
                lambda y, keep: np.where(keep[:, None], y, np.nan), panel.values, rows
            )
            panel = dataclasses.replace(panel, values=values)
        return fit_panel(model, panel, **self._options)


def compare(
    models: Sequence[Any] | Mapping[str, Any],
    y: Any,
    h: int,
    *,
    score: str = "mase",
    period: int | None = None,
    level: Levels = (80, 95),
    exog: Any = None,
    id_col: Any = "unique_id",
    time_col: Any = "ds",
    value_col: Any = "y",
    freq: Any = None,
    absent: str = "gap",
    clock: str = "elapsed",
    **options: Any,
) -> Comparison:
    """Backtest several models of one variable on the same windows, and score them on one scale.

    Args:
        models: A list of models, or `{name: model}`.
        y, h, level, id_col, time_col, value_col, freq, absent, clock: As for `backtest`.
        score: What to rank by: a key of `Backtest.scores` other than a coverage.
        period: The lag of the naive forecast that scales the scores; by default the longest of the
            models' periods.
        exog: Regressors, which go to the models that take them. A row that lacks one is a gap for
            every model.
        options: Any other argument of `backtest`, such as `windows`, for all models.
    """
    named, levels = _named(models), check_levels(level)
    of_bounds = ["quantile_loss", "scaled_quantile_loss"] * bool(levels)
    one_of(score, "score", [*_POINT_SCORES, *of_bounds, *(f"interval_score_{x:g}" for x in levels)])
    if is_traced(y, exog):
        raise ValueError("A comparison needs concrete data. Under jit, slice y and call fit.")
    names = column_names(id_col, time_col, value_col)
    timing = {"freq": freq, "absent": absent, "clock": clock}
    panel, weights = read_with_weights(
        y, exog, options.pop("weights", None), ndim=1, names=names, **timing
    )
    if weights is not None:
        weights = read_weights(weights, panel)
        options["weights"] = list(weights) if weights.dtype == object else weights
    if panel.exog is not None:
        if all("exog" in as_model(model).requirements.refuses for model in named.values()):
            raise ValueError("None of the models takes regressors: leave out exog, or add one.")
        values = map_stack(usable_values, panel.values, panel.exog)
        panel = dataclasses.replace(panel, values=values)
    if period is None:
        period = max(main_period(as_model(model)) for model in named.values())
    results = {
        name: _backtest(name, model, panel, h, period=period, level=levels, **options)
        for name, model in named.items()
    }
    of_fit = options.keys() & inspect.signature(read_arguments).parameters.keys()
    kept = jax.tree.map(np.array, (panel.values, panel.exog))
    panel = dataclasses.replace(panel, values=kept[0], exog=kept[1])
    return Comparison(results, score, period, panel, {key: options[key] for key in of_fit})


def _named(models: Any) -> dict[str, Any]:
    if not isinstance(models, list | tuple | Mapping) or not models:
        raise ValueError(f"models must be a list of models, or {{name: model}}, not {models!r}.")
    pairs = models.items() if isinstance(models, Mapping) else zip(models, models, strict=True)
    named = {str(name): model for name, model in pairs}
    if len(named) < len(models):
        raise ValueError("Two of the models have the same name. Pass {name: model}.")
    for model in named.values():
        if isinstance(model, str) or as_model(model).requirements.ndim != 1:
            raise ValueError(f"compare takes models of one variable, not {model!r}.")
    return named


def _backtest(name: str, model: Any, panel: Panel, h: int, **options: Any) -> Backtest:
    """As for a panel, so that one model's failure is a warning, which here names the model."""
    as_panel = dataclasses.replace(_as_taken(panel, model), single=False)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = backtest(model, as_panel, h, **options)
    for warning in caught:
        warnings.warn(f"{name}: {warning.message}", warning.category, stacklevel=3)
    return result[0] if panel.single else result


def _as_taken(panel: Panel, model: Any) -> Panel:
    """`panel`, without its regressors if the model has no use for them."""
    if "exog" not in as_model(model).requirements.refuses:
        return panel
    labels = panel.labels and dataclasses.replace(panel.labels, regressors=None)
    return dataclasses.replace(panel, exog=None, labels=labels)


def _only(result: Backtest, windows: np.ndarray) -> Backtest:
    """`result`, with nothing to score but in the `windows` (N, W)."""
    keep = windows.reshape(result.status.shape)[..., None]
    return dataclasses.replace(result, actual=np.where(keep, result.actual, np.nan))
