import jax
import numpy as np
import pandas as pd
import pytest

from tests.stats.describing_data import R, close
from tsjax import stats

nan = np.nan


def test_trend_and_fourier_terms_continue_into_the_future():
    trend = stats.polynomial_trend(2, 2, h=1, constant=True)
    close(trend.past, [[1, 1, 1], [1, 2, 4]])
    close(trend.future, [[1, 3, 9]])
    close(stats.fourier_terms(10, 4, 2, h=3).future, R["fourier"])
    close(stats.fourier_terms(900, 365.25, 1).past[:, 0], np.sin(2 * np.pi * np.r_[1:901] / 365.25))


def test_seasonal_dummies_keep_their_phase():
    dummies = stats.seasonal_dummies(2, 3, h=2, start=3)
    close(dummies.values, [[0, 1], [0, 0], [1, 0], [0, 1]])
    assert dummies.names == ("season 2", "season 3")
    close(stats.seasonal_dummies(3, 3, drop_first=False).past, np.eye(3))


def test_interventions():
    close(stats.impulse_intervention(3, [0, 3], h=1).values.T, [[1, 0, 0, 0], [0, 0, 0, 1]])
    close(stats.impulse_intervention(3, 1, h=1, decay=0.5).values[:, 0], [0, 1, 0.5, 0.25])
    close(stats.step_intervention(3, 1, h=1).values[:, 0], [0, 1, 1, 1])
    gradual = jax.jit(lambda decay: stats.step_intervention(3, 1, h=1, decay=decay).values)(0.5)
    close(gradual[:, 0], [0, 0.5, 0.75, 0.875])


def test_lagged_variables_use_what_is_already_known():
    frame = pd.DataFrame({"rain": [1, 2, 3], "sun": [4, 5, 6]})
    lagged = stats.lagged_variables(frame, 2, h=1)
    close(lagged.past, [[nan] * 4, [1, 4, nan, nan], [2, 5, 1, 4]])
    close(lagged.future, [[3, 6, 2, 5]])
    assert lagged.names == ("rain(-1)", "sun(-1)", "rain(-2)", "sun(-2)")
    close(stats.lagged_variables([1, 2], [0, 1], h=2, future=[3, 4]).future, [[3, 2], [4, 3]])


def test_future_columns_are_matched_by_name():
    frame, later = pd.DataFrame({"a": [1, 2], "b": [3, 4]}), pd.DataFrame({"b": [6], "a": [5]})
    close(stats.lagged_variables(frame, [0], h=1, future=later).future, [[5, 6]])
    with pytest.raises(ValueError, match="'b'"):
        stats.lagged_variables(frame, [0], h=1, future=later[["a"]])


def test_joining_shares_columns_across_a_panel():
    own = stats.lagged_variables(np.arange(6).reshape(2, 3, 1), 1, h=1)
    joined = stats.polynomial_trend(3, h=1).join(own)
    close(joined.future, [[[4, 2]], [[4, 5]]])
    assert joined.names == ("t", "x(-1)")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: stats.polynomial_trend(np.ones(5)), "len\\(y\\)"),
        (lambda: stats.fourier_terms(10, 12, 7), "at most half"),
        (lambda: stats.seasonal_dummies(10, 4, start=5), "from 1 to 4"),
        (lambda: stats.step_intervention(10, 10), "from 0 to 9"),
        (lambda: stats.step_intervention(10, 2, decay=1), "decay"),
        (lambda: stats.lagged_variables([1, 2, 3], 2, h=3), "next 2 values"),
        (lambda: stats.polynomial_trend(3).join(stats.polynomial_trend(3, h=1)), "share one"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
