"""A fit is indexed, updated, joined and saved by id and date."""

import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tsjax as tj
from tests.frames.reading import LIBRARIES, as_pandas, counting
from tests.frames.test_frames import DAYS, FUTURE, IDS, MODEL, NAMES, PAST, TABLE, X, Y
from tests.frames.test_working_calendars import PATTERNS
from tsjax.results.unused_season import warn_of_unused_season

pytestmark = pytest.mark.xdist_group("frames")

REGRESSORS = ["price", "heat"]
SORTED = TABLE[TABLE.day < DAYS[40]]


@pytest.fixture(scope="module")
def fit():
    return tj.fit(MODEL, SORTED, exog=REGRESSORS, **NAMES)


@pytest.fixture(scope="module")
def results(fit):
    backtest = tj.evaluation.backtest(tj.Naive(), TABLE, 3, **NAMES)
    return {"loglik": fit, "mean": fit.forecast(3, exog=FUTURE), "actual": backtest}


@pytest.mark.parametrize("leaf", ["loglik", "mean", "actual"])
def test_results_are_indexed_by_position_or_id(results, leaf):
    result = results[leaf]
    assert result.ids.tolist() == IDS and len(result) == 3
    keys = [(1, 1), ("a", 1), (["c", "b"], [2, 0]), (pd.Index(["c"]), [2]), (slice(1, 3), [1, 2])]
    for key, rows in [*keys, (result.ids != "a", [0, 2]), ([-1, 0], [2, 0])]:
        assert_array_equal(getattr(result[key], leaf), getattr(result, leaf)[rows])
        assert result[key].to_frame().shop.unique().tolist() == np.ravel(result.ids[rows]).tolist()
    with pytest.raises(KeyError, match="No series has the id 'z'"):
        result[["a", "z"]]
    with pytest.raises(IndexError, match="by_id"):
        result[1001]
    with pytest.raises(TypeError, match="one series"):
        result[0][0]


def test_numbers_and_tuples_are_ids_too():
    table = TABLE.assign(item=TABLE.shop.map({"b": 2, "a": 0, "c": 1}))
    numbered = tj.fit(tj.Naive(), table, **NAMES | {"id_col": "item"})
    assert_array_equal(numbered.by_id([0, 2]).y, Y[[1, 0]])
    both = tj.fit(tj.Naive(), table, **NAMES | {"id_col": ["shop", "item"]})
    assert_array_equal(both["a", 0].y, Y[1])
    assert_array_equal(both.forecast(1)[[("c", 1), ("a", 0)]].mean[:, 0], Y[[2, 1], -1])


def test_scores_make_frames(results):
    backtest = results["actual"]
    for by, key, labels in [("series", "shop", IDS), ("step", "step", [1, 2, 3])]:
        frame = backtest.scores_frame(by)
        assert frame[key].tolist() == labels
        assert_array_equal(frame.mase, backtest.scores(by)["mase"])
    assert backtest["a"].scores_frame().mae.tolist() == [backtest.scores("series")["mae"][1]]


def test_a_printed_forecast_shows_its_numbers(results):
    forecast = results["mean"]
    assert ["a", "2024-02-10", f"{forecast.mean[1, 0]:.4f}"] in [
        line.split()[:3] for line in repr(forecast).splitlines()
    ]
    assert f"{forecast.upper[95][2, 2]:.4f}" in forecast["c"]._repr_html_()
    assert "shape=(3, 3)" in repr(jax.eval_shape(lambda: forecast))


@LIBRARIES
def test_update_takes_the_whole_table_again(fit, convert):
    later = fit.update(convert(TABLE.sample(frac=1, random_state=0)))
    assert_array_equal(later.y, Y)
    assert_array_equal(later.exog, X)
    assert_array_equal(later.update(convert(TABLE)).y, Y)
    for column in ("sales", "heat"):
        revised = TABLE.assign(**{column: TABLE[column].where(TABLE.index != 45, 7.0)})
        with pytest.raises(ValueError, match=r"series 'a' has 7\.0.* at 2024-01-03.*fit all"):
            fit.update(convert(revised))


@LIBRARIES
def test_update_fits_new_ids(fit, convert):
    known = fit[["c", "b"]]
    later = known.update(convert(pd.concat([FUTURE[FUTURE.shop == "b"], PAST[PAST.shop == "a"]])))
    assert later.ids.tolist() == ["c", "b", "a"]
    assert_allclose(later.params.beta, fit.params.beta[[2, 0, 1]])
    ends = later.fitted_frame().groupby("shop").day.max()
    assert ends.to_dict() == {"a": DAYS[39], "b": DAYS[42], "c": DAYS[39]}
    assert_allclose(later.stderr.ar, fit.stderr.ar[[2, 0, 1]])
    with pytest.raises(ValueError, match="id 7 is of another type"):
        known.update(convert(PAST[PAST.shop == "a"].assign(shop=7)))
    with pytest.raises(ValueError, match="'a', which the fit lacks"):
        fit["b"].update(convert(PAST[PAST.shop == "a"]))


def test_new_ids_keep_what_was_fixed():
    known, new = SORTED[SORTED.shop != "a"], SORTED[SORTED.shop == "a"]
    held = tj.fit(tj.SES(), known, fixed={"alpha": 0.25}, **NAMES)
    assert held.update(new)["a"].params.alpha == pytest.approx(0.25)
    with pytest.raises(ValueError, match=r"fixed values of its own.*join"):
        tj.fit(tj.SES(), known, fixed={"alpha": [0.2, 0.3]}, **NAMES).update(new)


def test_a_bad_new_series_spoils_no_other(fit):
    twice = pd.concat([TABLE, SORTED[:2].assign(shop="z", day=DAYS[0])])
    with pytest.warns(tj.FitWarning, match="'z': it has duplicate rows"):
        later = fit.update(twice)
    assert later.ok.tolist() == [True, True, True, False]
    assert_array_equal(later.update(twice).y[:3], Y)


def test_a_wide_frame_takes_new_columns_and_a_sheet_new_months():
    wide = pd.DataFrame(Y.T, DAYS, IDS)
    assert_array_equal(tj.fit(tj.Naive(), wide[IDS[:2]][:40]).update(wide).y, Y)
    sheet = wide.T.set_axis(pd.period_range("2020-01", periods=43, freq="M").astype(str), axis=1)
    assert_array_equal(tj.fit(tj.Naive(), sheet.iloc[:, :40]).update(sheet.iloc[::-1, 38:]).y, Y)


def test_an_unnamed_index_that_goes_on_is_time():
    series = pd.Series(Y[0])
    fit = tj.fit(tj.Naive(), series[:40])
    for new in (series, series[38:], series[40:], series[40:].reset_index(drop=True)):
        assert_array_equal(fit.update(new).y, Y[0])


def test_update_keeps_counting_absent_rows_as_zeros():
    fit = tj.fit(tj.Naive(), SORTED, absent="zero", **NAMES)
    later = fit.update(TABLE[(TABLE.shop == "a") & (TABLE.day == DAYS[42])])
    assert_array_equal(later.y[:, -3:], [[0, 0, 0], [0, 0, Y[1, 42]], [0, 0, 0]])


def test_a_53rd_week_is_learned_when_it_comes():
    stamps = PATTERNS["4-4-5 ends"][0]
    fit = tj.fit(tj.Naive(), counting(stamps)[:30]).update(counting(stamps)[30:43])
    assert_array_equal(fit.y, np.arange(43))
    assert fit.forecast(3).to_frame().ds.tolist() == stamps[43:46].tolist()


def test_hourly_updates_cross_the_repeated_hour():
    hours = pd.date_range("2024-10-25 12:00", periods=43, freq="h", tz="Europe/Oslo")
    for stamps in (hours, hours.astype(str)):
        table = counting(stamps)
        fit = tj.fit(tj.Naive(), table[:37], clock="local")
        for row in range(37, 43):
            fit = fit.update(table[row : row + 1])
        assert_array_equal(fit.y, np.delete(np.arange(43), 39))
        assert fit.fitted_frame().ds.iloc[-1] == stamps[-1]


def test_fits_of_one_model_are_joined(fit):
    whole = fit["c"].join(fit[["b"]].update(FUTURE[FUTURE.shop == "b"]), fit["a"])
    assert whole.ids.tolist() == ["c", "b", "a"]
    assert_array_equal(whole["b"].y, Y[0])
    assert_allclose(whole.stderr.beta, fit.stderr.beta[[2, 0, 1]])
    assert whole.fitted_frame().groupby("shop").day.max().tolist() == list(DAYS[[39, 42, 39]])
    assert len(tj.fit(tj.Naive(), Y).join(tj.fit(tj.Naive(), Y[0]))) == 4
    naive = tj.fit(tj.Naive(), TABLE, **NAMES)
    weekly = TABLE[TABLE.day.dt.day_of_week == 0].assign(shop=lambda x: x.shop + "2")
    for other, words in [(naive[0], "both have the id 'b'"), (fit, "one model")]:
        with pytest.raises(ValueError, match=words):
            naive.join(other)
    with pytest.raises(ValueError, match="spacing"):
        naive.join(tj.fit(tj.Naive(), weekly, **NAMES))


def test_a_missing_future_regressor_is_named_by_id_and_date(fit):
    with pytest.warns(tj.FitWarning, match=r"series 'c', regressor 'price'.*2024-02-11"):
        fit.forecast(3, exog=FUTURE[(FUTURE.shop != "c") | (FUTURE.day != DAYS[41])])


def test_regressors_go_whole_to_fit_forecast_and_update():
    terms = tj.stats.fourier_terms(40, 7, 1, h=6)
    fit, plain = (tj.fit(MODEL, SORTED, exog=x, **NAMES) for x in (terms, terms.past))
    assert_allclose(fit.forecast(3, exog=terms).mean, plain.forecast(3, exog=terms.future[:3]).mean)
    for new in (FUTURE, Y[:, 40:]):
        later = fit.update(new, exog=terms)
        assert_array_equal(later.exog[0], terms.values[:43])
    assert_allclose(
        later.forecast(3, exog=terms).mean, later.forecast(3, exog=terms.future[3:]).mean
    )
    with pytest.raises(ValueError, match="3 future rows, but 4 are needed"):
        later.forecast(4, exog=terms)


@LIBRARIES
def test_by_rows_the_future_is_dated_by_the_user(convert, fit):
    days = DAYS[0] + pd.to_timedelta(np.arange(43) ** 2, "D")
    table = TABLE.assign(day=np.tile(days, 3))
    past, future = convert(table[table.day < days[40]]), convert(table[table.day >= days[40]])
    own = tj.fit(MODEL, past, exog=REGRESSORS, freq="rows", **NAMES)
    frame = as_pandas(own.forecast(3, exog=future).to_frame())
    assert frame.day.tolist() == list(days[40:]) * 3
    assert_allclose(frame["mean"], fit.forecast(3, exog=FUTURE).mean.ravel())
    forecast = own.forecast(3, exog=X[:, 40:])
    assert as_pandas(forecast.to_frame()).step.tolist() == [1, 2, 3] * 3
    for dates in (days, list(days.to_pydatetime()), future, future["day"]):
        assert as_pandas(forecast.to_frame(dates=dates)).day.tolist() == frame.day.tolist()
    with pytest.raises(ValueError, match="3 stamps after the end of series 'b'"):
        forecast.to_frame(dates=days[:42])
    assert as_pandas(own.update(convert(table)).fitted_frame()).day.tolist() == table.day.tolist()
    undated = as_pandas(own.update(Y[:, 40:], exog=X[:, 40:]).fitted_frame())
    assert undated.day.isna().sum() == 9


def test_returns_span_holidays_and_come_back_by_row():
    days = pd.bdate_range("2024-01-01", periods=43).delete([5, 20, 21])
    prices = pd.Series(np.exp(Y[0, :40] / 9), days)
    found = tj.stats.returns(prices, log=True)
    assert np.isfinite(found).sum() == 39
    assert np.nansum(found) == pytest.approx(np.log(prices.iloc[-1] / prices.iloc[0]))
    assert_allclose(tj.panel(prices).time_frame(prices, r=found).r, np.log(prices).diff())
    fit = tj.fit(tj.Naive(), prices)
    frame = fit.fitted_frame(prices[::-1], twice=2 * fit.y)
    assert frame.twice.equals(2 * prices[::-1]) and "residuals" in frame


def test_one_warning_tells_of_absent_rows_and_early_ends():
    sold = TABLE.assign(sales=TABLE.sales.round())[lambda x: (x.sales > 0) & (x.index < 120)]
    with pytest.warns(tj.DataWarning, match="zeros were left out.*start in the past") as caught:
        tj.fit(tj.Naive(), sold, **NAMES)
    assert [warning.filename for warning in caught] == [__file__]


AIR = tj.datasets.load("air_passengers")
MONTHLY = pd.date_range("1949", periods=144, freq="MS")


@pytest.mark.parametrize(
    ("model", "values", "warns"),
    [
        (tj.AutoETS(), AIR, True),
        (tj.AutoARIMA(), AIR[:36], True),
        (tj.BoxCox(tj.Ensemble([tj.AutoETS(), tj.Drift()])), AIR, True),
        (tj.AutoETS(1), AIR, False),
        (tj.AutoETS(12), AIR, False),
        (tj.SES(), AIR, False),
        (tj.AutoETS(), Y.ravel().cumsum(), False),
        (tj.AutoETS(), Y.ravel(), False),
    ],
)
def test_a_season_that_goes_unused_is_told(model, values, warns):
    with warnings.catch_warnings(record=True, action="always") as caught:
        warn_of_unused_season(model, tj.panel(pd.Series(values, MONTHLY[: len(values)])))
    assert ["period=12" in str(warning.message) for warning in caught] == [True] * warns


def test_fit_tells_of_an_unused_season():
    with pytest.warns(tj.DataWarning, match="no period.*period=12"):
        tj.fit(tj.Theta(), pd.Series(AIR, MONTHLY))


def test_new_ids_take_the_shared_values():
    pooled = tj.fit(tj.SES(), SORTED[SORTED.shop != "a"], shared="alpha", **NAMES)
    later = pooled.update(SORTED)
    assert_allclose(later.params.alpha, pooled.params.alpha[0])
    assert_array_equal(later.stderr.alpha[:2], pooled.stderr.alpha)


def test_future_regressors_without_stamps_that_may_hold_the_past_are_doubted(fit):
    expected = fit.forecast(3, exog=FUTURE).mean
    ahead = TABLE[TABLE.day >= DAYS[40]].sort_values("day")[["shop", *REGRESSORS]]
    assert_allclose(fit.forecast(3, exog=ahead).mean, expected)
    with pytest.warns(tj.DataWarning, match="hold the past too"):
        fit.forecast(3, exog=TABLE[["shop", *REGRESSORS]])


def test_an_update_allows_for_a_past_in_single_precision():
    single = tj.fit(tj.Naive(), SORTED.astype({NAMES["value_col"]: "float32"}), **NAMES)
    assert_array_equal(single.update(TABLE).nobs, tj.fit(tj.Naive(), TABLE, **NAMES).nobs)


def test_a_late_row_that_was_taken_for_a_zero_says_so():
    ledger = tj.fit(tj.Naive(), SORTED, absent="zero", **NAMES)
    day = TABLE[TABLE.day == DAYS[40]]
    with pytest.raises(ValueError, match="all the rows of a date"):
        ledger.update(day[:1]).update(day[1:])
