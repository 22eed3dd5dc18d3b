"""Frames give the results of the arrays that they stand for, joined by key."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tsjax as tj
from tsjax.data import panel

pytestmark = pytest.mark.xdist_group("frames")

RNG = np.random.default_rng(0)
DAYS, IDS = pd.date_range("2024-01-01", periods=43), ["b", "a", "c"]
X = RNG.normal(size=(3, 43, 2))
Y = X @ [2.0, -1.0] + RNG.normal(size=(3, 43))
NAMES = {"id_col": "shop", "time_col": "day", "value_col": "sales"}
MODEL = tj.ARIMA((1, 0, 0))
TABLE = pd.DataFrame(
    {"shop": np.repeat(IDS, 43), "day": np.tile(DAYS, 3), "sales": Y.ravel(), "note": "stray"}
    | {"price": X[..., 0].ravel(), "heat": X[..., 1].ravel(), "stock": 1.0}
)
PAST, FUTURE = (
    part.sample(frac=1, random_state=1) for _, part in TABLE.groupby(TABLE.day > DAYS[39])
)
LIBRARIES = pytest.mark.parametrize(
    "convert", [pd.DataFrame, pl.from_pandas], ids=["pandas", "polars"]
)


@pytest.fixture(scope="module")
def expected():
    return tj.fit(MODEL, Y[:, :40], exog=X[:, :40])


def in_order(frame):
    frame = frame if isinstance(frame, pd.DataFrame) else frame.to_pandas()
    frame = frame.sort_values("day") if "day" in frame else frame
    return frame.set_index("shop").loc[IDS]


@LIBRARIES
def test_a_long_frame_with_regressors_by_name(convert, expected):
    fit = tj.fit(MODEL, convert(PAST), exog=["price", "heat"], **NAMES)
    assert sorted(fit.ids) == sorted(IDS)
    assert_allclose(fit["a"].params.beta, expected.params.beta[1])

    future = convert(FUTURE[["heat", "day", "note", "shop", "price"]])
    frame = fit.forecast(3, level=95, exog=future).to_frame()
    assert type(frame) is type(future)
    assert list(frame.columns) == ["shop", "day", "mean", "variance", "lower_95", "upper_95"]
    assert_allclose(in_order(frame)["mean"], expected.forecast(3, exog=X[:, 40:]).mean.ravel())
    assert_array_equal(in_order(frame)["day"], np.tile(DAYS[40:], 3))

    table = in_order(fit.to_frame(stderr=True))
    assert set(table.status) == {"converged"}
    assert_allclose(table["ar[0]"], expected.params.ar[:, 0])
    assert_allclose(table["stderr_beta[1]"], expected.stderr.beta[:, 1])
    assert_allclose(in_order(fit.fitted_frame()).residuals, expected.residuals.ravel())


@LIBRARIES
def test_regressors_in_a_frame_of_their_own_are_joined(convert, expected):
    beside = TABLE[["shop", "day", "price", "heat"]].sample(frac=1, random_state=2)
    for exog in (
        convert(beside),
        convert(PAST[["price", "heat"]]),
        PAST[["price", "heat"]].to_numpy(),
    ):
        fit = tj.fit(MODEL, convert(PAST), exog=exog, **NAMES)
        assert_allclose(fit["c"].loglik, expected.loglik[2])


def test_troubles_with_regressors_name_the_column():
    fit = tj.fit(MODEL, PAST, exog=["price", "heat"], **NAMES)
    with pytest.raises(ValueError, match="no column 'heat'"):
        fit.forecast(3, exog=FUTURE.drop(columns="heat"))
    with pytest.raises(ValueError, match="'price' has no value at step 4"):
        fit.forecast(4, exog=FUTURE)
    with pytest.warns(tj.FitWarning, match="series 'a'"):
        means = fit.forecast(3, exog=FUTURE[FUTURE.shop != "a"]).mean
    assert_array_equal(np.isnan(means).any(1), fit.ids == "a")
    with pytest.raises(ValueError, match="regressor 'stock' is constant"):
        tj.fit(
            MODEL,
            PAST[PAST.shop == "a"].set_index("day").sales,
            exog=TABLE[:43][["day", "price", "stock"]],
        )


@LIBRARIES
def test_update_takes_some_series_and_opens_skipped_stamps(convert):
    fit = tj.fit(MODEL, convert(PAST), exog=["price", "heat"], **NAMES)
    later = fit.update(convert(FUTURE[(FUTURE.shop == "a") & (FUTURE.day != DAYS[41])]))
    assert_array_equal(later["a"].y[-3:], [Y[1, 40], np.nan, Y[1, 42]])
    assert_array_equal(later["a"].exog[-1], X[1, 42])
    assert_array_equal(later["b"].y, fit["b"].y)
    assert later["a"].fitted_frame()["day"].max() == DAYS[42]
    with pytest.raises(ValueError, match="does not continue"):
        later.update(convert(FUTURE))


@pytest.mark.parametrize(
    "ids",
    [
        pd.Series([7, 3, 7, 3], dtype="int16"),
        pd.Series(pd.Categorical(list("xyxy"), list("zyx"))),
        pl.Series(list("xyxy"), dtype=pl.Enum(list("zyx"))),
        pl.Series(list("xyxy"), dtype=pl.Categorical),
        pl.Series([7, 3, 7, 3], dtype=pl.UInt8),
    ],
)
def test_ids_keep_their_type_and_unused_levels_are_no_series(ids):
    library = pd if isinstance(ids, pd.Series) else pl
    frame = library.DataFrame({"unique_id": ids, "ds": [1, 1, 2, 2], "y": [1.0, 2, 3, 4]})
    fit = tj.fit(tj.Naive(), frame)
    result = fit.forecast(1).to_frame()
    assert result["unique_id"].dtype == ids.dtype
    assert list(zip(result["unique_id"], result["mean"], strict=True)) == [(ids[0], 3), (ids[1], 4)]
    assert_array_equal(fit.by_id(ids[1]).y, [2, 4])


@LIBRARIES
def test_a_wide_frame_is_a_panel_or_a_system(convert):
    wide = convert(pd.DataFrame({"when": DAYS, **dict(zip(IDS, Y, strict=True))}))
    fit = tj.fit(tj.Naive(), wide[:40])
    assert fit.ids.tolist() == IDS
    assert_array_equal(fit.update(wide[40:][["c", "when", "a", "b"]]).y, Y)
    assert list(fit.forecast(1).to_frame()["when"]) == [DAYS[40]] * 3

    system = tj.fit(tj.VAR(1), wide)
    assert_allclose(system.params.coefs, tj.fit(tj.VAR(1), Y.T).params.coefs)
    frame = system.forecast(2).to_frame()
    assert list(frame["variable"]) == list("bbaacc")
    assert_allclose(frame["mean"], system.forecast(2).mean.T.ravel())
    assert "a[-1]" in repr(system.equations())


def test_a_long_frame_of_systems():
    fit = tj.fit(tj.VAR(1), TABLE, id_col="shop", time_col="day", value_col=["sales", "heat"])
    assert_array_equal(fit["a"].y, np.column_stack([Y[1], X[1, :, 1]]))
    with pytest.raises(ValueError, match="list as value_col"):
        tj.fit(tj.VAR(1), TABLE, **NAMES)


@pytest.mark.parametrize(
    "series",
    [
        pd.Series([1, None, 3], dtype="Int64"),
        pd.Series([1, pd.NA, 3], dtype=object),
        pl.Series([1, None, 3]),
        pl.Series([1, float("nan"), 3], dtype=pl.Float32),
    ],
)
def test_nulls_are_gaps(series):
    assert_array_equal(tj.fit(tj.Naive(), series).y, [1, np.nan, 3])


@pytest.mark.parametrize(
    ("frame", "options", "words"),
    [
        (PAST, {}, "'shop' must hold real numbers.*id_col"),
        (PAST, {**NAMES, "id_col": "store"}, "no column 'store'"),
        (PAST, {**NAMES, "value_col": "note"}, "'note' must hold real numbers"),
        (PAST, {**NAMES, "exog": ["sales"]}, "values to be fitted"),
        (PAST.assign(shop=None), NAMES, "has no id"),
        (PAST[:0], NAMES, "no rows"),
        (Y, NAMES, "only when y is a frame"),
    ],
)
def test_a_frame_that_cannot_be_read_says_why(frame, options, words):
    with pytest.raises(ValueError, match=words):
        tj.fit(tj.Naive(), frame, **options)


def test_very_uneven_series_are_not_padded(monkeypatch):
    monkeypatch.setattr(panel, "_MAX_PADDING_CELLS", 0)
    frame = TABLE[(TABLE.shop == "a") | (TABLE.day < DAYS[3])]
    with pytest.warns(tj.DataWarning, match="2 of 3 series end before"):
        fit = tj.fit(tj.Naive(), frame, **NAMES)
    assert fit.y.dtype == object
    assert_allclose(fit.forecast(1).mean[:, 0], [Y[0, 2], Y[1, 42], Y[2, 2]])
    assert len(fit.fitted_frame()) == len(frame)


@LIBRARIES
def test_statistics_read_frames_and_give_them_back(convert):
    data = tj.panel(convert(TABLE), **NAMES)
    test, acf = tj.stats.ljung_box(data, 4), tj.stats.acf(data, 2)
    assert_allclose(test.statistic, tj.stats.ljung_box(Y, 4).statistic)
    table = in_order(data.series_frame(white=test, acf=acf))
    assert_allclose(table[["white_pvalue", "acf[2]"]], np.column_stack([test.pvalue, acf[:, 2]]))
    changes = in_order(data.time_frame(change=tj.stats.diff(data)))
    assert_allclose(changes.change, np.diff(Y, prepend=np.nan).ravel())

    one = convert(TABLE[:43])
    regression = tj.stats.ols(one["sales"], one[["price", "heat"]])
    assert regression.names == ("const", "price", "heat")
    assert_allclose(regression.predict(one[["heat", "note", "price"]]), regression.fitted)
    assert_allclose(tj.stats.acf(convert(pd.DataFrame(Y.T, columns=IDS)), 2), acf)


def test_paired_series_must_have_the_same_stamps():
    with pytest.raises(ValueError, match="same time stamps"):
        tj.stats.ccf(pd.Series(Y[0], DAYS), pd.Series(Y[1], DAYS.shift(1)), 2)


def test_arrays_make_frames_too():
    frame = tj.fit(tj.Naive(), Y).forecast(2, level=None).to_frame("polars")
    assert frame.rows()[2] == (1, 1, Y[1, -1], pytest.approx(np.mean(np.diff(Y[1]) ** 2)))


@LIBRARIES
def test_tests_keep_the_ids_of_their_frame(convert):
    frame = convert(TABLE)
    data = tj.panel(frame, **NAMES)
    test = tj.stats.adf(data, lags=1)
    assert type(test.to_frame()) is type(frame)
    assert_allclose(in_order(test.to_frame()).pvalue, tj.stats.adf(Y, lags=1).pvalue)
    assert all(name in str(test) for name in IDS)
    assert list(test[1:].normalized_bias.to_frame("pandas")[NAMES["id_col"]]) == list(IDS[1:])
    assert list(test[2].to_frame("pandas")[NAMES["id_col"]]) == [IDS[2]]

    checks = tj.stats.diagnose(tj.fit(tj.Naive(), data))
    assert_allclose(in_order(checks.to_frame()).ljung_box_pvalue, checks["ljung_box"].pvalue)
    regression = tj.stats.ols(data, Y[0, ::-1])
    assert_allclose(in_order(regression.to_frame())["coef[const]"], regression.coef[:, 0])
    for report in (
        regression.f_test(),
        tj.stats.breusch_godfrey(regression, 2),
        tj.stats.integration_order(data, lags=0),
        tj.stats.select_trend(data, lags=0),
        tj.stats.select_ar_order(data, 2),
    ):
        assert list(report.to_frame("pandas")[NAMES["id_col"]]) == list(IDS)


def test_a_test_of_one_system_is_one_row():
    test = tj.stats.johansen(pd.DataFrame(Y.T, columns=IDS), 1)
    frame = test.to_frame()
    assert frame["rank"].tolist() == [test.rank()]
    assert_allclose(frame[["trace[0]", "trace[1]", "trace[2]"]], test.trace[None])
