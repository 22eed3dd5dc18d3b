"""`Forecaster` gives the numbers of `tj.fit`, alone and within sktime's own tools."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm
from sktime.forecasting.base import ForecastingHorizon
from sktime.forecasting.compose import ForecastByLevel
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.reconcile import ReconcilerForecaster
from sktime.performance_metrics.forecasting import MeanAbsoluteError
from sktime.split import ExpandingWindowSplitter
from sktime.transformations.boxcox import LogTransformer
from sktime.transformations.exponent import ExponentTransformer

import tsjax as tj
from tsjax.results import entry
from tsjax.sktime import Forecaster

pytestmark = pytest.mark.filterwarnings(
    r"ignore::DeprecationWarning:sktime\..*",
    "ignore::pandas.errors.PerformanceWarning",  # the ids are out of order on purpose
)

RNG = np.random.default_rng(0)
AR = tj.ARIMA((1, 0, 0))
MONTHS = pd.period_range("2020-01", periods=56, freq="M", name="month")
X = pd.DataFrame(RNG.normal(size=(56, 2)), MONTHS, ["price", "heat"])
WHOLE = (50 + 3 * X.price + RNG.normal(size=56).cumsum()).rename("sales")
Y = WHOLE[:50]
INDEX = pd.MultiIndex.from_product(
    [["b", "a"], ["v", "u"], MONTHS[:50]], names=["shop", "item", "month"]
)
TREE = pd.DataFrame(50 + RNG.normal(size=(200, 2)).cumsum(0), INDEX, ["sales", "returns"])


def test_means_intervals_quantiles_and_variances_with_regressors_and_gaps():
    y = Y.drop(MONTHS[[20, 21]]).mask(lambda y: y.index == MONTHS[30])
    fit = tj.fit(AR, y, exog=X)
    ahead, fh = fit.forecast(5, 90, X), [-60, -28, 0, 2, 5]
    mean = np.r_[np.nan, fit.fitted[[21, 49]], ahead.mean[[1, 4]]]
    forecaster = Forecaster(AR).fit(y, X[:50], fh)
    later = X.iloc[[51, 54], ::-1]  # only the rows asked for, and in another order of columns
    found = forecaster.predict(X=later)
    assert found.name == "sales" and list(found.index) == [MONTHS[49] + step for step in fh]
    assert_allclose(found, mean)
    variance = forecaster.predict_var(X=later)["sales"].to_numpy()
    assert_allclose(variance[2:], [fit.params.sigma2, *ahead.variance[[1, 4]]])
    assert variance[1] > 1.2 * variance[2]  # after a gap
    assert_allclose(
        forecaster.predict_interval(X=later)["sales", 0.9, "upper"][3:], ahead.upper[90][[1, 4]]
    )
    alpha = [0.9, 0.01, 0.5, 0.503]
    expected = mean[:, None] + np.sqrt(variance)[:, None] * norm.ppf(alpha)
    assert_allclose(forecaster.predict_quantiles(X=later, alpha=alpha), expected, rtol=1e-7)
    with pytest.raises(ValueError, match="'price' has no value at step 5"):
        forecaster.predict(X=later[:1])


def test_quantiles_are_the_models_own_where_it_is_skewed():
    y = np.exp(Y / 4)
    forecaster = Forecaster(tj.BoxCox(tj.Drift(), 0)).fit(y, fh=[3])
    logs = tj.fit(tj.Drift(), np.log(y)).forecast(3)
    expected = np.exp(logs.mean[2] + np.sqrt(logs.variance[2]) * norm.ppf([0.05, 0.5, 0.95]))
    found = forecaster.predict_quantiles(alpha=[0.05, 0.5, 0.95])
    assert_allclose(found.iloc[0], expected, rtol=1e-3)


def test_a_hierarchy_is_one_fit_and_equals_the_loop_of_sktime(monkeypatch):
    calls, fit = [], entry.fit
    monkeypatch.setattr(entry, "fit", lambda *a, **k: calls.append(1) or fit(*a, **k))
    y = TREE.drop([*INDEX[:7], *INDEX[-2:]])
    with pytest.warns(tj.DataWarning, match="start in the past"):
        forecaster = Forecaster(tj.Drift()).fit(y, fh=[1, 3])
    assert len(calls) == 1 and len(forecaster.fit_) == 8
    assert forecaster.fit_["a", "u", "returns"].y[-1] == y.returns.iloc[-1]
    looped = NaiveForecaster("drift").fit(y, fh=[1, 3]).predict()
    pd.testing.assert_frame_equal(forecaster.predict().sort_index(), looped.sort_index())
    looped = ForecastByLevel(Forecaster(tj.Drift()), "local").fit(y, fh=[1, 3])
    pd.testing.assert_frame_equal(
        forecaster.predict_interval(coverage=[0.5, 0.9]).sort_index(),
        looped.predict_interval(coverage=[0.5, 0.9]).sort_index(),
    )
    dated = forecaster.predict(ForecastingHorizon(MONTHS[[50]], is_relative=False))
    assert_allclose(dated.loc["a", "u"], forecaster.predict([3]).loc["a", "u"])


def test_one_bad_series_spoils_no_panel_but_alone_it_is_an_error():
    y = TREE[["sales"]].copy()
    y.iloc[3] = np.inf
    with pytest.warns(tj.FitWarning, match="1 of 4"):
        found = Forecaster(tj.Drift()).fit(y).predict(1)
    assert found.sales.isna().tolist() == [True, False, False, False]
    with pytest.raises(ValueError, match="infinity"):
        Forecaster(tj.Drift()).fit(y.loc["b", "v"])


def test_a_system_takes_the_columns_together():
    forecaster = Forecaster(tj.VAR(1)).fit(
        TREE, X=X.iloc[np.tile(np.arange(50), 4)].set_axis(INDEX)
    )
    fit = tj.fit(tj.VAR(1), TREE.to_numpy().reshape(4, 50, 2), exog=X[:50].to_numpy())
    future = pd.concat(
        {key: X[50:52] for key in INDEX.droplevel(-1).unique()}, names=["shop", "item"]
    )
    found = forecaster.predict_interval([0, 1, 2], future, 0.8).xs("lower", axis=1, level=2)
    expected = fit.forecast(2, 80, X[50:52].to_numpy()).lower[80]
    assert_allclose(found.to_numpy().reshape(4, 3, 2)[:, 1:], expected)
    with pytest.raises(ValueError, match="X at every step"):
        forecaster.predict([2], future[1::2])


def test_update_keeps_or_refits_the_parameters():
    kept = Forecaster(AR).fit(Y[:46], X[:46], fh=[1, 2])
    first = tj.fit(AR, Y[:46], exog=X)
    kept.update(Y[44:], X[44:50], update_params=False)
    expected = first.update(Y[46:], X)
    assert_allclose(kept.predict(X=X[50:]), expected.forecast(2, exog=X).mean)
    assert_allclose(kept.fit_.loglik, expected.loglik)
    # A revised value, which also moves the cutoff back; later rows return with the next update.
    kept.update(Y[47:48] + 5, update_params=False)
    revised = Y + 5 * (Y.index == MONTHS[47])
    assert_allclose(kept.predict(), first.update(revised[46:48], X).forecast(2, exog=X).mean)
    kept.update(Y[49:], update_params=True)
    assert_allclose(kept.predict(X=X), tj.fit(AR, revised, exog=X).forecast(2, exog=X).mean)


def test_rolling_predictions_see_nothing_after_their_cutoffs():
    forecaster = Forecaster(tj.Naive()).fit(Y)
    splitter = ExpandingWindowSplitter(fh=1, initial_window=45)
    found = forecaster.update_predict(Y, splitter, update_params=False)
    assert list(found.index) == list(MONTHS[45:50])
    assert_allclose(found, Y[44:49])


def test_a_panel_is_updated_in_part_and_with_new_series():
    month, y = INDEX.get_level_values(-1), TREE[["sales"]]
    forecaster = Forecaster(tj.Naive()).fit(y[:150][month[:150] < MONTHS[48]], fh=[1])
    forecaster.update(pd.concat([y[150:], y[98:100]]), update_params=False)
    found = forecaster.predict().sales
    assert list(found.index) == [(*INDEX[row][:2], INDEX[row][2] + 1) for row in (47, 99, 147, 199)]
    assert_allclose(found, y.sales.iloc[[47, 99, 147, 199]])


def test_arrays_continue_where_they_ended():
    y, x = WHOLE.to_numpy(), X.to_numpy()
    forecaster = Forecaster(AR).fit(y[:46], x[:46], fh=[1, 2])
    forecaster.update(y[46:50], x[46:50])
    expected = tj.fit(AR, y[:50], exog=x[:50]).forecast(2, exog=x[50:52]).mean
    assert_allclose(forecaster.predict(X=x[50:52]).ravel(), expected)
    assert_allclose(forecaster.predict(X=x).ravel(), expected)


INDICES = {
    "month starts": pd.date_range("2020", periods=53, freq="MS"),
    "quarter ends": pd.date_range("2020", periods=53, freq="QE"),
    "weekdays": pd.date_range("2020", periods=53, freq="B"),
    "days over a clock change": pd.date_range("2024-02-10", periods=53, tz="Europe/Oslo"),
    "hours": pd.date_range("2024-03-29", periods=53, freq="h", tz="Europe/Oslo", unit="s"),
    "weeks as periods": pd.period_range("2020", periods=53, freq="W"),
    "numbers like months": pd.Index(np.arange(202001, 202054)),
    "years": pd.Index(np.arange(1950, 2003)),
}


@pytest.mark.parametrize("name", INDICES)
def test_the_index_is_continued_in_its_own_type_despite_a_gap(name):
    index = INDICES[name]
    forecaster = Forecaster(tj.Naive()).fit(Y.set_axis(index[:50]).drop(index[7]))
    for fh in ([-42, 1, 3], ForecastingHorizon(index[[7, 50, 52]], is_relative=False)):
        found = forecaster.predict(fh)
        pd.testing.assert_index_equal(found.index, index[[7, 50, 52]])
        assert_allclose(found, Y.iloc[[6, 49, 49]])


@pytest.mark.parametrize(
    ("index", "words"),
    [
        (np.arange(0, 100, 2), "moves by 2 or more"),
        (MONTHS[:50].strftime("%Y%m").astype(int), "spells dates, such as 202001"),
        (pd.date_range("2020", periods=50).strftime("%Y%m%d").astype(int), "spells dates"),
    ],
)
def test_whole_numbers_that_are_no_counter_are_refused(index, words):
    y = Y.set_axis(index).to_frame()
    for data in (y, pd.concat({"a": y, "b": y})):
        with pytest.raises(ValueError, match=words):
            Forecaster(tj.Naive()).fit(data)


def test_pipelines_evaluation_and_grid_search():
    piped = (LogTransformer() * Forecaster(tj.Drift())).fit(Y, fh=[1, 2])
    logs = tj.fit(tj.Drift(), np.log(Y)).forecast(2, 90)
    assert_allclose(piped.predict(), np.exp(logs.mean))
    assert_allclose(piped.predict_interval().iloc[:, 1], np.exp(logs.upper[90]))
    piped = (ExponentTransformer(2, offset=0) ** Forecaster(AR)).fit(Y, X[:50], fh=[1, 2])
    assert_allclose(piped.predict(X=X[50:52]), tj.fit(AR, Y, exog=X**2).forecast(2, exog=X**2).mean)

    options = {"cv": ExpandingWindowSplitter([1, 2], 44, 2), "scoring": MeanAbsoluteError()}
    for y in (Y, TREE[["sales"]]):
        for strategy, refit in (("refit", True), ("update", True), ("no-update_params", False)):
            found = evaluate(
                Forecaster(tj.Drift()), y=y, strategy=strategy, error_score="raise", **options
            )
            own = tj.evaluation.backtest(tj.Drift(), y.to_numpy().reshape(-1, 50), 2, refit=refit)
            assert_allclose(found.test_MeanAbsoluteError, own.scores("window")["mae"])
    models = [tj.Mean(), tj.Drift(), tj.Naive()]
    search = ForecastingGridSearchCV(
        Forecaster(AR), param_grid={"model": models}, error_score="raise", **options
    )
    best = search.fit(Y, fh=[1]).best_params_["model"]
    assert str(best) == tj.evaluation.compare(models, Y, 2).best


@pytest.mark.filterwarnings("ignore:Found elements in the index")  # the totals that it added itself
def test_sktime_reconciles_a_hierarchy_by_its_residuals():
    y = TREE[["sales"]]
    found = ReconcilerForecaster(Forecaster(tj.Mean()), "mint_shrink").fit(y, fh=[1]).predict()
    assert_allclose(found.loc["__total", "__total"].sales, TREE.sales.sum() / 50)


def test_options_reach_the_fit_and_bad_calls_are_refused():
    held = Forecaster(AR, {"fixed": {"ar": [0.5]}}).fit(Y, X)
    assert held.clone().options == held.options and held.fit_.params.ar == [0.5]
    plain = Forecaster(tj.Drift()).fit(Y[5:])
    days = Forecaster(tj.Drift()).fit(Y.set_axis(pd.date_range("2020", periods=50)))
    for words, call in {
        "not the class": lambda: Forecaster(tj.Drift),
        "does not take weights": lambda: Forecaster(AR, {"weights": 1}),
        "must have the columns": lambda: held.predict(1, X[["heat"]]),
        "fitted without": lambda: Forecaster(AR).fit(Y).predict(1, X),
        "pass its rows": lambda: held.update(Y.set_axis(MONTHS[:50] + 60)),
        "from before the data": lambda: plain.update(Y, update_params=False),
        "off the spacing": lambda: days.predict(pd.DatetimeIndex(["2020-03-01 12:00"])),
        "of y's type": lambda: days.predict(ForecastingHorizon([60], is_relative=False)),
    }.items():
        with pytest.raises(ValueError, match=words):
            call()
    assert_allclose(days.predict([pd.Timedelta(days=2)]), days.predict([2]))
    with pytest.raises(NotImplementedError, match="sample_paths"):
        plain.predict_var([1, 2], cov=True)
