"""The demo: `python -m tsjax` fits and forecasts the 1,428 monthly series of the M3 competition."""

import time

import tsjax as tj
from tsjax.data.tables import Table


def _timed(model: tj.Model, m3: tj.datasets.Competition) -> tuple[str, tj.Fit, tj.Forecast]:
    began = time.perf_counter()
    fit = tj.fit(model, m3.train)
    forecast = fit.forecast(m3.horizon)
    return f"{time.perf_counter() - began:.2f} s", fit, forecast


def main() -> None:
    """Print forecasts, their accuracy on the held-out values, and the time taken."""
    m3, rows = tj.datasets.m3("monthly"), []
    print(f"Fitting {len(m3.train):,} monthly series of M3, and forecasting {m3.horizon} months.")
    airline = tj.ARIMA((0, 1, 1), (0, 1, 1), period=m3.period)
    models = {"airline ARIMA": airline, "ETS(M,Ad,M)": tj.ETS("MAdM", period=m3.period)}
    for name, model in models.items():
        first = _timed(model, m3)[0]
        again, fit, forecast = _timed(model, m3)
        mase = tj.evaluation.mase(m3.test, forecast.mean, m3.train, m3.period, axis=None)
        inside = tj.evaluation.coverage(m3.test, forecast.lower[95], forecast.upper[95], axis=None)
        rows.append((name, int(fit.ok.sum()), f"{mase:.3f}", f"{inside:.1f}%", first, again))

        parts = (forecast.mean, forecast.lower[95], forecast.upper[95], m3.test)
        steps = [
            (step + 1, *(f"{part[-1, step]:.0f}" for part in parts)) for step in (0, 5, 11, 17)
        ]
        header = ("month", "forecast", "lower 95%", "upper 95%", "actual")
        print(f"\n{Table(f'{name}: series {m3.ids[-1]}', header, steps)}", flush=True)
    header = ("model", "series ok", "MASE", "95% coverage", "first call", "next call")
    notes = ["A first call compiles once on this machine; later processes load the result."]
    print(f"\n{Table('All series, on the held-out values', header, rows, notes)}")


if __name__ == "__main__":
    main()
