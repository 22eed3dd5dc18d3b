"""A short pass through each dependency, for scripts/check_lowest.sh."""

import dask.dataframe as dd
import jax
import numpy as np
import optax
import pandas as pd

import tsjax as tj

air = tj.datasets.load("air_passengers")
months = pd.date_range("1949-01", periods=144, freq="MS")
rows = pd.concat(
    pd.DataFrame({"unique_id": f"route {i}", "ds": months, "y": i * air}) for i in range(1, 6)
)

fit = tj.fit(tj.ARIMA((0, 1, 1), (0, 1, 1), 12), rows)
assert np.allclose(fit.params.ma, -0.309, atol=1e-3)
assert fit.forecast(2).to_frame()["ds"].min() == pd.Timestamp("1961-01")
assert (tj.stats.ljung_box(fit).pvalue < 0.05).all()
tj.save(fit, "airline.tsjax")
assert np.array_equal(tj.load("airline.tsjax").loglik, fit.loglik)
tj.plot.forecast(fit[0], 12).figure.savefig("airline.png")

level = tj.fit(tj.ARIMA((0, 0, 0)), air, optimizer=optax.lbfgs())
assert np.isclose(level.params.mean, air.mean())
slopes = jax.grad(lambda y: tj.fit(tj.Mean(), y).forecast(1).mean[0])(air)
assert np.allclose(slopes, 1 / 144)

lazy = tj.distributed.forecast(tj.Drift(), dd.from_pandas(rows.reset_index(drop=True), 5), 3)
found = lazy.assign(width=lazy.upper_95 - lazy.lower_95).compute()
assert len(found) == 15 and np.allclose(found.width, found.upper_95 - found.lower_95)
print("The lowest versions work.")
