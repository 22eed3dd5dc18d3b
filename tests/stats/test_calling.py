"""What every descriptive statistic promises: panels, transformations, precision and messages."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tests.stats.describing_data import GAPPY, HURON, NILE, close
from tsjax import stats
from tsjax.batching import buckets
from tsjax.data import panel

Y = NILE[:41] / 1000
WITH_GAP = np.where(np.arange(41) == 17, np.nan, Y)
STATISTICS = {
    "returns": lambda y: stats.returns(y, log=True),
    "fractional_diff": lambda y: stats.fractional_diff(y, 0.3),
    "box_cox_lambda": lambda y: stats.box_cox_lambda(y, trend="ct"),
    "kernel_smooth": lambda y: stats.kernel_smooth(y, 2),
    "exponential_smooth": lambda y: stats.exponential_smooth(y, 0.3),
    "hp_filter": lambda y: stats.hp_filter(y, 100).trend,
    "beveridge_nelson": lambda y: stats.beveridge_nelson(y, stats.ARMAProcess(0.5, 0.3)).trend,
    "decompose": lambda y: stats.decompose(y, 4, kind="mixed").remainder,
    "stl": lambda y: stats.stl(y, 4, seasonal_window="periodic", inner=1).trend,
    "pacf": lambda y: stats.pacf(y, 4),
    "ccf": lambda y: stats.ccf(y, jnp.roll(y, 1), 2).values,
    "smoothed_spectrum": lambda y: stats.smoothed_spectrum(y, 3, taper=0.1).density[..., :20],
    "yule_walker": lambda y: stats.yule_walker(y, 2).ar,
    "hannan_rissanen": lambda y: stats.hannan_rissanen(y, 1, 1, refine=False).ma,
    "select_ar_order": lambda y: stats.select_ar_order(y, 3).aicc,
}


@pytest.mark.parametrize("name", STATISTICS)
def test_gradients_are_right_with_a_late_start_and_a_gap(name):
    statistic = STATISTICS[name]
    y = Y if name == "fractional_diff" else WITH_GAP
    direction = np.cos(np.arange(41))

    @jax.jit
    @jax.value_and_grad
    def total(series):
        return jnp.nansum(statistic(series) ** 2)

    def padded(step):
        return np.r_[[np.nan] * 7, y + step * direction]

    (_, gradient), (up, _), (down, _) = (total(padded(step)) for step in (0, 1e-6, -1e-6))
    assert np.isfinite(gradient).all()
    close(np.asarray(gradient)[7:] @ direction, (float(up) - float(down)) / 2e-6, 1e-5)


@pytest.mark.parametrize("name", STATISTICS)
def test_single_precision_is_kept_and_lowers_for_a_gpu(name):
    with jax.enable_x64(False):
        traced = jax.jit(jax.vmap(STATISTICS[name])).trace(np.ones((2, 41), "float32"))
        lowered = traced.lower(lowering_platforms=("cuda",))
    assert lowered.out_info.dtype == np.float32 and "f64" not in lowered.as_text()


def test_a_bad_series_spoils_no_gradient():
    def total(alpha, rows):
        return jnp.nansum(stats.exponential_smooth(rows, alpha))

    slopes = jax.jit(jax.grad(total, (0, 1)))(0.5, np.array([[1, 3.0], [1, np.inf]]))
    close(slopes[0], 2)
    close(slopes[1], [[1.5, 0.5], [0, 0]])


def test_concrete_data_get_double_precision_even_inside_a_trace():
    exact, seen = stats.acf(HURON, 10), []
    with jax.enable_x64(False):
        jax.eval_shape(lambda: seen.append(stats.acf(HURON, 10)))
    assert type(seen[0]) is np.ndarray
    np.testing.assert_array_equal(seen[0], exact)


def test_one_warning_counts_bad_series_by_cause():
    rows = [HURON, [], np.ones(20), [1, 2], np.r_[NILE, np.inf], GAPPY, [np.nan] * 30]
    with pytest.warns(stats.StatsWarning) as caught:
        found = stats.acf(rows, 10)
    (warning,) = caught
    assert warning.filename == __file__
    for words in ("5 of 7", "1 where the series holds an inf", "3 where the series is too short"):
        assert words in str(warning.message)
    close(found[[0, 5]], [stats.acf(HURON, 10), stats.acf(GAPPY, 10)])
    assert np.isnan(found[[1, 2, 3, 4, 6]]).all()


def test_buckets_and_unpadded_storage_change_nothing(monkeypatch):
    rng = np.random.default_rng(0)
    rows = [rng.normal(size=size) for size in (5, 300, 20, 40, 100, 7)]
    alphas = np.linspace(0.1, 0.9, 6)
    expected = stats.exponential_smooth(rows, alphas)
    close(expected[2, -20:], stats.exponential_smooth(rows[2], alphas[2]))
    monkeypatch.setattr(buckets, "_CELLS_WORTH_A_PROGRAM", 0)
    monkeypatch.setattr(panel, "_MAX_PADDING_CELLS", 0)
    assert panel.as_panel(rows).values.dtype == object
    close(stats.exponential_smooth(rows, alphas), expected)


def test_one_series_pairs_with_each_of_a_panel():
    found = stats.ccf(HURON, np.stack([NILE[:98], GAPPY]), 5).values
    close(found[1], stats.ccf(HURON, GAPPY, 5).values)


def test_pvalues_when_double_precision_is_local_to_a_thread():
    y = np.random.default_rng(0).normal(size=(2000, 200)) + np.linspace(0, 3, 200)[None]

    def figures(y):
        test = stats.ljung_box(y, 6)
        return test.pvalue, test.critical_value()

    jax.config.update("jax_enable_x64", False)
    try:
        with jax.enable_x64(True):
            found = jax.block_until_ready(jax.jit(figures)(y))
    finally:
        jax.config.update("jax_enable_x64", True)
    np.testing.assert_allclose(found, figures(y), rtol=1e-9)


def test_pvalues_are_constants_under_grad_and_vmap():
    def statistic(y):
        test, fit = stats.durbin_watson(y), stats.ols(y, np.arange(41.0))
        return test.statistic, (test.pvalue, fit.pvalues, *fit.conf_int())

    rows = np.stack([Y, WITH_GAP])
    gradient, found = jax.jit(jax.vmap(jax.grad(statistic, has_aux=True)))(rows)
    assert np.isfinite(gradient).all()
    for ours, expected in zip(found, statistic(rows)[1], strict=True):
        close(ours, expected)


def test_a_panel_with_no_usable_series():
    with pytest.warns(stats.StatsWarning, match="2 of 2"):
        found = stats.acf(np.ones((2, 5)), 300), stats.diff(np.ones((2, 5)), 7)
    assert [x.shape for x in found] == [(2, 301), (2, 5)] and np.isnan(np.hstack(found)).all()
