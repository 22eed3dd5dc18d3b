"""The collections that `competitions` scores. A reader gives None if its file is absent."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import tsjax as tj


class Data(NamedTuple):
    """Series to fit, the (N, h) values that followed, and the `lag` that scales MASE."""

    train: list[np.ndarray]
    test: np.ndarray
    periods: tuple[float, ...]
    lag: int = 1
    exog: Any = None
    future: Any = None

    def even_rows(self, count: int) -> np.ndarray:
        """The middles of `count` equal runs of series."""
        count = min(count, len(self.train))
        return ((np.arange(count) + 0.5) * len(self.train) / count).astype(int)

    def take(self, rows: np.ndarray) -> "Data":
        """Some series, without regressors."""
        return Data([self.train[row] for row in rows], self.test[rows], self.periods, self.lag)


def m3(group: str) -> Data:
    data = tj.datasets.m3(group)
    return Data(data.train, data.test, (data.period,), data.period)


def m4(folder: Path, group: str) -> Data | None:
    train, test = (_read(folder, f"{group}-{part}", index_col=0) for part in ("train", "test"))
    if train is None or test is None:
        return None
    periods, lag = ((24, 168), 24) if group == "Hourly" else ((52,), 1)
    return Data([y[~np.isnan(y)] for y in train.to_numpy()], test.to_numpy(float), periods, lag)


def spare_parts(folder: Path, name: str) -> Data | None:
    """The complete series whose training part varies."""
    if (frame := _read(folder, name, header=None)) is None:
        return None
    values, h = frame.dropna().to_numpy(float), 12 if name == "raf" else 6
    values = values[values[:, :-h].std(1) > 0]
    return Data(list(values[:, :-h]), values[:, -h:], (12,))


def m5_sample(folder: Path) -> Data | None:
    if (frame := _read(folder, "m5_sample", parse_dates=["date"])) is None:
        return None
    frame["event"] = frame["event_name_1"].notna()
    return _on_grid(frame, ["unique_id"], "D", ["sell_price", "snap", "event"], 28, (7, 365.25))


def pasta_daily(folder: Path) -> Data | None:
    if (frame := _read(folder, "pasta_daily", parse_dates=["date"])) is None:
        return None
    return _on_grid(frame, ["brand", "product"], "D", ["promotion"], 28, (7, 365.25))


def pedestrian_hourly(folder: Path) -> Data | None:
    """By the local clock; of an hour that comes twice, the first."""
    if (frame := _read(folder, "pedestrian_hourly")) is None:
        return None
    frame = frame.assign(date=pd.to_datetime(frame["Date_Time"].str[:19]), value=frame["Count"])
    return _on_grid(frame.drop_duplicates(["Sensor", "date"]), ["Sensor"], "h", [], 168, (24, 168))


TABLES = {read.__name__: read for read in (m5_sample, pasta_daily, pedestrian_hourly)}


def _read(folder: Path, name: str, **options: Any) -> Any:
    found = [path for end in (".csv", ".csv.gz") if (path := folder / f"{name}{end}").exists()]
    return pd.read_csv(found[0], **options) if found else None


def _on_grid(
    frame: Any, ids: list[str], step: str, regressors: list[str], h: int, periods: tuple[float, ...]
) -> Data:
    """Each series with NaN for its missing stamps, less its last `h` steps."""
    tables = [
        rows.set_index("date").sort_index()[["value", *regressors]].astype(float).asfreq(step)
        for _, rows in frame.groupby(ids)
    ]
    values = [table["value"].to_numpy() for table in tables]
    data = Data([y[:-h] for y in values], np.array([y[-h:] for y in values]), periods)
    if not regressors:
        return data
    exog = [table[regressors].ffill().to_numpy() for table in tables]
    return data._replace(exog=[x[:-h] for x in exog], future=np.array([x[-h:] for x in exog]))
