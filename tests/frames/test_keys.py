"""Whatever goes beside a table is matched by its labels, never by its position."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import tsjax as tj
from tests.frames.reading import LIBRARIES
from tsjax.data.inputs import read_with_weights

pytestmark = pytest.mark.xdist_group("frames")

DAYS = pd.date_range("2024-01-01", periods=4)
TABLE = pd.DataFrame(
    {"store": np.repeat(list("aab"), 4), "item": np.repeat([1, 2, 1], 4), "ds": np.tile(DAYS, 3)}
    | {"y": 0.0, "x": np.arange(12.0)}
)
X, IDS = np.arange(12.0).reshape(3, 4, 1), ["store", "item"]


def weights_of(y, weights):
    return read_with_weights(y, None, weights, ndim=1, names=None)[1].values[..., 0]


@LIBRARIES
def test_a_frame_with_some_of_the_ids_serves_each_series_that_has_them(convert):
    stores = TABLE[TABLE["item"] == 1][["store", "ds", "x"]][::-1]
    assert_array_equal(
        tj.panel(convert(TABLE), exog=convert(stores), id_col=IDS).exog, X[[0, 0, 2]]
    )


@LIBRARIES
def test_rows_with_ids_but_no_time_go_by_id(convert):
    exog = TABLE.sort_values("store", ascending=False, kind="stable")[[*IDS, "x"]]
    exog = convert(exog.reset_index(drop=True))
    assert_array_equal(tj.panel(convert(TABLE), exog=exog, id_col=IDS).exog, X)
    sizes = convert(pd.DataFrame({"store": ["b", "a"], "size": [5.0, 7]}))
    assert tj.panel(convert(TABLE), exog=sizes, id_col=IDS).exog[:, 0, 0].tolist() == [7, 7, 5]
    with pytest.raises(ValueError, match=r"3 rows for series \('b', 1\), and y has 4"):
        tj.panel(convert(TABLE), exog=exog[1:], id_col=IDS)


def test_pandas_rows_go_by_their_index():
    shuffled = TABLE.sample(frac=1, random_state=0)
    for exog in (shuffled.x, shuffled[["x"]], shuffled[[*IDS, "x"]]):
        assert_array_equal(tj.panel(TABLE, exog=exog, id_col=IDS).exog, X)
    assert_array_equal(tj.panel(TABLE.y[4:8], exog=TABLE.x).exog, X[[1]])
    with pytest.warns(tj.DataWarning, match="index labels of y in another order"):
        panel = tj.panel(shuffled, exog=TABLE.x, id_col=IDS)
    assert_array_equal(np.sort(panel.exog, 0), X)


def test_wide_weights_go_by_column_and_date():
    wide = pd.DataFrame(X[..., 0].T, DAYS, list("abc"))
    assert_array_equal(weights_of(wide, wide.iloc[::-1, ::-1]), X[..., 0])
    with pytest.raises(ValueError, match="lacks series 'c'"):
        weights_of(wide, wide[["a", "b"]])


def test_a_list_of_series_is_matched_one_by_one():
    series = [pd.Series(0.0, DAYS[:3]), pd.Series(0.0, DAYS[2:])]
    exog = pd.DataFrame({"u": [0.0, 1, 2, 3], "v": 9.0}, DAYS)
    for given in (exog[::-1], [exog, exog.iloc[::-1, ::-1]]):
        assert_array_equal(tj.panel(series, exog=given).exog[..., 0], [[0, 1, 2], [np.nan, 2, 3]])
    assert_array_equal(weights_of(series, exog.u[::-1]), [[0, 1, 2], [np.nan, 2, 3]])
    systems = tj.panel([exog, exog[["v", "u"]]], system=True)
    assert_array_equal(systems.values[0], systems.values[1])


def test_regressors_that_count_time_points_follow_time_and_not_the_rows():
    trend, one = tj.stats.polynomial_trend(4), TABLE[:4][["ds", "y"]]
    assert tj.panel(one[::-1], exog=trend).exog.ravel().tolist() == [1, 2, 3, 4]
    with pytest.raises(ValueError, match=r"made for 3 time points, but y has 4.*skipped stamp"):
        tj.panel(one.drop(1), exog=tj.stats.polynomial_trend(3))
