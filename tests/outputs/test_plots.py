"""Each figure draws the numbers that it stands for, on the axes that it is given."""

import io
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import tsjax as tj
from tests.outputs.saved_cases import FOLDER, NILE

pytestmark = pytest.mark.xdist_group("outputs")


def saved(name):
    return tj.load(FOLDER / f"{name}.v1.tsjax")


@pytest.fixture
def figure():
    yield (figure := Figure())
    figure.savefig(io.BytesIO(), dpi=30)


def draws(ax, values):
    lines = [np.asarray(line.get_ydata(), float) for line in ax.lines]
    return any(
        y.shape == np.shape(values) and np.allclose(y, values, equal_nan=True) for y in lines
    )


def test_a_fan_has_dates_and_the_users_name_as_plain_text(figure):
    series = pd.Series(NILE, pd.date_range("1871", periods=100, freq="YS"), name=r"$\flow^$")
    fit, ax = tj.fit(tj.Drift(), series[:96]), figure.subplots()
    assert tj.plot.forecast(fit, 4, actual=series[96:], history=20, ax=ax) is ax
    assert draws(ax, NILE[76:96]) and draws(ax, fit.forecast(4).mean) and draws(ax, NILE[96:])
    assert ax.lines[1].get_xdata()[0] == np.datetime64("1967") and len(ax.collections) == 2


def test_a_fan_finds_its_series_in_a_table_and_warns_of_a_foreign_forecast(figure):
    years = pd.date_range("1871", periods=100, freq="YS")
    table = pd.concat(
        pd.DataFrame({"unique_id": key, "ds": years, "y": NILE + k}) for k, key in enumerate("ab")
    )
    fit, ax = tj.fit(tj.Drift(), table[table.ds < years[96]]), figure.subplots()
    later = table[(table.ds >= years[96]) & ((table.ds < years[98]) | (table.unique_id == "a"))]
    line = tj.plot.forecast(fit["b"], 4, actual=later, ax=ax).lines[-1]
    assert draws(ax, NILE[96:98] + 1) and line.get_xdata()[0] == np.datetime64("1967")
    with pytest.raises(ValueError, match="no later row of series 'b'"):
        tj.plot.forecast(fit["b"], 4, actual=later[later.unique_id == "a"], ax=ax)
    with pytest.warns(tj.DataWarning, match="of series 'b', not of series 'a'"):
        tj.plot.forecast(fit["a"], fit.forecast(4)["b"], ax=ax)
    with pytest.warns(tj.DataWarning, match="follows 1966-01-01, but is drawn from .* 1970"):
        tj.plot.forecast(fit.update(later)["a"], fit.forecast(4)["a"], ax=ax)


def test_correlograms_spectrum_and_decomposition(figure):
    axes = figure.subplots(6)
    assert draws(tj.plot.acf(NILE, 5, ax=axes[0]), tj.stats.acf(NILE, 5)[1:])
    assert draws(tj.plot.pacf(NILE, 5, ax=axes[1]), tj.stats.pacf(NILE, 5)[1:])
    assert draws(
        tj.plot.ccf(NILE, NILE[::-1], 5, ax=axes[2]), tj.stats.ccf(NILE, NILE[::-1], 5).values
    )
    assert draws(tj.plot.spectrum(NILE, ax=axes[3]), tj.stats.periodogram(NILE).density)
    parts = tj.stats.hp_filter(NILE, 100)
    assert draws(tj.plot.decomposition(NILE, parts, axes=axes[4:])[1], parts.cycle)


def test_diagnostics_subtract_the_fitted_coefficients_and_roots_are_inverse(figure):
    fit, axes = saved("arima")[0], figure.subplots(5)
    pvalues = tj.plot.diagnostics(fit, 6, axes=axes[:4])[1, 1].lines[0].get_ydata()
    assert np.isnan(pvalues[0]) and pvalues[5] == pytest.approx(tj.stats.ljung_box(fit, 6).pvalue)
    points = [line.get_xdata()[0] for line in tj.plot.roots(fit, ax=axes[4]).lines[-2:]]
    assert_allclose(points, [fit.params.ar[0], -0.1])


def test_responses_volatility_and_regimes(figure):
    axes, system, garch, tar = figure.subplots(3), saved("var"), saved("garch"), saved("threshold")
    tj.plot.impulse_responses(system, 4, variables="consumption", shocks="gdp", axes=axes[:1])
    assert draws(axes[0], system.impulse_responses(4)[:, 1, 0])
    assert draws(tj.plot.volatility(garch, ax=axes[1]), garch.volatility())
    assert draws(tj.plot.regimes(tar, ax=axes[2]), np.repeat(tar.params.thresholds, 2))


def test_backtests(figure):
    result, axes = tj.evaluation.backtest(tj.Drift(), NILE, 4), figure.subplots(2)
    assert draws(tj.plot.backtest(result, ax=axes[0]), result.mean[2])
    assert draws(tj.plot.backtest_scores(result, ax=axes[1]), result.scores("step")["mase"])


def test_the_wrong_fit_or_a_missing_extra_says_what_to_do(monkeypatch):
    with pytest.raises(ValueError, match=r"fit\[0\]"):
        tj.plot.forecast(saved("smoothing"), 2)
    with pytest.raises(ValueError, match="GARCH"):
        tj.plot.volatility(saved("arfima"))
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    monkeypatch.setitem(sys.modules, "dask.dataframe", None)
    with pytest.raises(ImportError, match=r"tsjax\[plot\]"):
        tj.plot.acf(NILE, 5)
    with pytest.raises(ImportError, match=r"tsjax\[dask\]"):
        tj.distributed.forecast(tj.Drift(), None, 1)


def test_notebook_tables_escape_the_users_names():
    frame = pd.DataFrame(saved("var").y, columns=["<script>", "b"])
    shown = [tj.fit(tj.VAR(2), frame).equations(), tj.stats.ols(frame.b, frame[["<script>"]])]
    for html in (result._repr_html_() for result in shown):
        assert "<table>" in html and "&lt;script&gt;" in html and "<script>" not in html
