"""Real tables from `read_csv` to dated forecasts, and the cost of reading long ones.

python -m benchmarks.tables [folder]

The folder holds any of these, as CSV files that may be gzipped; those that it lacks are skipped.

- pasta_daily (date, brand, product, value, promotion), from StefanoDamato/fable.intermittent
- m5_sample (unique_id, date, value, ...), some series of the M5 data, from krzjoa/m5
- pedestrian_hourly (Sensor, Date_Time, Count), from tidyverts/tsibble

All three repositories are on GitHub.
"""

import argparse
import time
import tracemalloc
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

import tsjax as tj
from benchmarks.processes import timed

# For each table: the season, the horizon, and the arguments of `fit`.
TABLES = {
    "pasta_daily": (
        7,
        28,
        {"id_col": ["brand", "product"], "time_col": "date", "value_col": "value"},
    ),
    "m5_sample": (7, 28, {"time_col": "date", "value_col": "value"}),
    "pedestrian_hourly": (
        24,
        168,
        {"id_col": "Sensor", "time_col": "Date_Time", "value_col": "Count", "clock": "local"},
    ),
}
ROWS, DAYS, STORES, REPEATS = 5_000_000, 1000, 50, 3
SIZES = (500_000, 1_000_000, 2_500_000, ROWS)


def real_table(path: Path, period: int, h: int, arguments: dict[str, Any]) -> dict[str, Any]:
    """One table's way to a frame of forecasts, by a model so cheap that the rest shows."""
    reading, table = timed(lambda: pd.read_csv(path))
    fitting, fit = timed(
        lambda: tj.fit(tj.SeasonalNaive(period), table, progress=False, **arguments)
    )
    forecasting, frame = timed(lambda: fit.forecast(h).to_frame())
    stamps = frame[arguments["time_col"]]
    return {
        "rows": len(table),
        "series": len(fit),
        "ok": int(fit.ok.sum()),
        "first": stamps.min(),
        "last": stamps.max(),
        "read_csv_s": reading,
        "fit_s": fitting,
        "forecast_s": forecasting,
    }


def long_table(rows: int, shuffled: bool = False) -> pd.DataFrame:
    """Daily series with two text ids, and with the same ids as one column."""
    rng, count = np.random.default_rng(0), rows // DAYS
    series, day = np.divmod(rng.permutation(rows) if shuffled else np.arange(rows), DAYS)
    stores = pd.Index([f"store {row % STORES}" for row in range(count)])
    items = pd.Index([f"item {row // STORES}" for row in range(count)])
    ids = {"store": stores, "item": items, "unique_id": stores + " " + items}
    columns = {name: values[series] for name, values in ids.items()}
    dates = pd.date_range("2020", periods=DAYS)[day]
    return pd.DataFrame({**columns, "ds": dates, "y": rng.poisson(3.0, rows) * 1.0})


def id_columns(table: Any) -> dict[str, float]:
    """The least processor time to read a table by one id column and by two, taken in turns."""
    best = {"one_s": np.inf, "two_s": np.inf}
    for _ in range(REPEATS):
        for name, id_col in zip(best, ("unique_id", ["store", "item"]), strict=True):
            began = time.process_time()
            tj.panel(table, id_col=id_col)
            best[name] = min(best[name], time.process_time() - began)
    return best | {"ratio": best["two_s"] / best["one_s"]}


def memory(rows: int) -> dict[str, float]:
    """The most that Python and NumPy allocate to read a table by two id columns."""
    table = long_table(rows)
    tracemalloc.start()
    tj.panel(table, id_col=["store", "item"])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"peak_mb": peak / 2**20, "bytes_a_row": peak / rows}


def run(folder: Path | None = None) -> dict[str, dict[Any, Any]]:
    """Every figure, by section and case."""
    found: dict[str, dict[Any, Any]] = {"tables": {}, "id_columns": {}}
    for name, settings in TABLES.items():
        if path := folder and next(folder.glob(f"{name}.csv*"), None):
            found["tables"][name] = real_table(path, *settings)
        else:
            print(f"Skipping {name}, which was not found.")
    for order in ("sorted", "shuffled"):
        table = long_table(ROWS, order == "shuffled")
        found["id_columns"][f"pandas, {order}"] = id_columns(table)
        found["id_columns"][f"polars, {order}"] = id_columns(pl.from_pandas(table))
    return found | {"memory": {rows: memory(rows) for rows in SIZES}}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", nargs="?", type=Path, help="where the real tables are")
    for section, cases in run(parser.parse_args().folder).items():
        if cases:
            print(
                f"\n{section}\n{pd.DataFrame.from_dict(cases, orient='index').round(2).to_string()}"
            )


if __name__ == "__main__":
    main()
