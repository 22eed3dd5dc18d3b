"""Draw docs/forecast.png, the figure of the README."""

from pathlib import Path

import pandas as pd

import tsjax as tj

months = pd.date_range("1949-01", periods=144, freq="MS")
passengers = pd.Series(tj.datasets.load("air_passengers"), months)
model = tj.BoxCox(tj.ARIMA((0, 1, 1), (0, 1, 1), period=12), lam=0)
ax = tj.plot.forecast(tj.fit(model, passengers[:-24]), 24, actual=passengers[-24:], history=72)
ax.set(title="The airline model on the log scale, two years ahead", ylabel="Passengers, thousands")
ax.figure.savefig(Path(__file__).parents[1] / "docs" / "forecast.png", dpi=110)
