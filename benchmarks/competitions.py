"""`Auto`, `MSTL` and `TBATS` on competition and retail data, beside statsforecast and augurs.

python -m benchmarks.competitions [--data FOLDER] [--no-peers] [part ...]

M3 is bundled; docs/auto.md says where the other files come from. Files and libraries that are
absent are skipped. Times are warm CPU times for a series, with intervals; a slow peer runs on an
even sample, whose size is shown.
"""

import argparse
import importlib.util
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import tsjax as tj
from benchmarks import competition_data
from benchmarks.competition_data import Data

Row = dict[str, Any]

QUANTILES = {0.5: 1.0001, 0.8: 60, 0.9: 80, 0.95: 90, 0.99: 98}  # and the level that each bounds
# The organisers' sMAPE and MASE of Naive2, and the OWA of the overall winner and of the best entry.
M4 = {"Hourly": (18.383, 2.395, 0.440, 0.410), "Weekly": (9.161, 2.777, 0.851, 0.739)}
# The best RMSSE of statsforecast's mean, SBA, TSB, ADIDA and IMAPA, and the best pinball loss of
# a normal or negative binomial distribution around those and of the training values' quantiles.
PARTS = {"carparts": (0.591, 0.370), "raf": (0.611, 0.378), "auto": (0.819, 0.262)}


class Setup(NamedTuple):
    """The folder of the data, and whether to run other libraries."""

    folder: Path
    peers: bool

    def has(self, library: str) -> bool:
        return self.peers and importlib.util.find_spec(library) is not None


def forecast(model: Any, data: Data, level: Any = 95) -> Any:
    fit = tj.fit(model, data.train, exog=data.exog, progress=False)
    return fit.forecast(data.test.shape[1], level, exog=data.future)


def smape(data: Data, mean: np.ndarray) -> float:
    return float(np.mean(200 * np.abs(data.test - mean) / (np.abs(data.test) + np.abs(mean))))


def changes(data: Data, lag: int, power: int) -> np.ndarray:
    """Each training series' mean absolute change over `lag` steps, to the `power`."""
    return np.array([np.nanmean(np.abs(y[lag:] - y[:-lag]) ** power) for y in data.train])


def mase(data: Data, mean: np.ndarray) -> float:
    return float(np.mean(np.nanmean(np.abs(data.test - mean), 1) / changes(data, data.lag, 1)))


def rmsse(data: Data, mean: np.ndarray) -> float:
    return float(np.mean(np.sqrt(np.nanmean((data.test - mean) ** 2, 1) / changes(data, 1, 2))))


def point_and_interval(data: Data, found: Any) -> Row:
    lower, upper = found.lower[95], found.upper[95]
    outside = np.maximum(lower - data.test, 0) + np.maximum(data.test - upper, 0)
    return {
        "sMAPE": smape(data, found.mean),
        "MASE": mase(data, found.mean),
        "MSIS": np.mean((upper - lower + 40 * outside).mean(1) / changes(data, data.lag, 1)),
        "95% cover": f"{np.mean(outside == 0):.1%}",
    }


def m3(_setup: Setup) -> Iterator[Row]:
    """Auto on M3"""
    total = count = 0
    for group in ("yearly", "quarterly", "monthly", "other"):
        data = competition_data.m3(group)
        row = point_and_interval(data, forecast(tj.Auto(data.periods), data))
        total, count = total + row["sMAPE"] * data.test.size, count + data.test.size
        yield {"Group": group, **row}
    yield {"Group": "all points", "sMAPE": total / count}


def m4(setup: Setup) -> Iterator[Row]:
    """Auto on M4"""
    for group, (naive_smape, naive_mase, winner, best) in M4.items():
        if data := competition_data.m4(setup.folder, group):
            row = point_and_interval(data, forecast(tj.Auto(data.periods), data))
            owa = (row["sMAPE"] / naive_smape + row["MASE"] / naive_mase) / 2
            yield {"Group": group, **row, "OWA": owa, "Winner's": winner, "Best entry's": best}


def intermittent(setup: Setup) -> Iterator[Row]:
    """Auto on spare parts"""
    for name, (best_rmsse, best_pinball) in PARTS.items():
        if data := competition_data.spare_parts(setup.folder, name):
            found = forecast(tj.Auto(data.periods), data, tuple(QUANTILES.values()))
            misses = {q: data.test - found.upper[level] for q, level in QUANTILES.items()}
            losses = np.mean([np.maximum(q * x, (q - 1) * x) for q, x in misses.items()], (0, 2))
            yield {
                "Data": name,
                "RMSSE": rmsse(data, found.mean),
                "Best peer's RMSSE": best_rmsse,
                "Pinball": np.mean(losses / changes(data, 1, 1)),
                "Best simple pinball": best_pinball,
            }


def retail(setup: Setup) -> Iterator[Row]:
    """Auto on daily and hourly tables: RMSSE. Peers get no regressors, and lines across gaps"""
    for name, read in competition_data.TABLES.items():
        if not (data := read(setup.folder)):
            continue
        mean, rows = forecast(tj.Auto(data.periods), data, None).mean, data.even_rows(40)
        sample = data.take(rows)
        row = {"Data": name, "Auto": rmsse(data, mean)}
        if setup.has("statsforecast"):
            from statsforecast import models

            short = [period for period in data.periods if period < 200]
            peers = [models.MSTL(short), models.SeasonalNaive(short[-1])]
            peers += [models.AutoETS(7), models.IMAPA(), models.AutoTheta(7)] * (short == [7])
            scores = {
                str(x): rmsse(sample, peer_means(from_statsforecast(x), sample)) for x in peers
            }
            best = min(scores, key=scores.__getitem__)
            row |= {"Sample": len(rows), "Auto there": rmsse(sample, mean[rows])}
            row |= {"statsforecast's best": best, "Its score": scores[best]}
        yield row


def speed(setup: Setup) -> Iterator[Row]:
    """Warm time, and accuracy on the peer's sample"""
    monthly, hourly = competition_data.m3("monthly"), competition_data.m4(setup.folder, "Hourly")
    jobs: list[tuple[Any, Any, dict[str, tuple[Any, int]]]] = [(tj.Auto(12), monthly, {})]
    if hourly:
        jobs += [(kind(hourly.periods), hourly, {}) for kind in (tj.Auto, tj.MSTL, tj.TBATS)]
    if setup.has("statsforecast"):
        from statsforecast import models

        peers = [
            [(models.AutoARIMA(season_length=12), 20)],
            [(models.MSTL([24, 168]), 30)],
            [],
            [(models.TBATS([24, 168]), 30), (models.AutoTBATS([24, 168]), 2)],
        ]
        for job, listed in zip(jobs, peers, strict=False):
            job[2].update({f"statsforecast {x}": (from_statsforecast(x, 95), n) for x, n in listed})
    if hourly and setup.has("augurs"):
        jobs[2][2]["augurs MSTL"] = (from_augurs, len(hourly.train))
    for model, data, rivals in jobs:
        forecast(model, data)
        found, seconds = timed(forecast, model, data)
        own = {"Model": str(model), "ms": 1000 * seconds / len(data.train)}
        yield from [own] * (not rivals)
        for name, (peer, count) in rivals.items():
            rows = data.even_rows(count)
            sample = data.take(rows)
            means, seconds = timed(peer_means, peer, sample)
            each = 1000 * seconds / len(rows)
            yield own | {
                "Peer": name,
                "Its ms": each,
                "Times ours": each / own["ms"],
                "Sample": len(rows),
                "Our sMAPE": smape(sample, found.mean[rows]),
                "Its sMAPE": smape(sample, means),
                "Our MASE": mase(sample, found.mean[rows]),
                "Its MASE": mase(sample, means),
            }


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    began = time.process_time()
    return function(*arguments), time.process_time() - began


def from_statsforecast(model: Any, level: int | None = None) -> Callable[[np.ndarray, int], Any]:
    return lambda y, h: model.forecast(y, h, level=level and [level])["mean"]


def from_augurs(y: np.ndarray, h: int) -> np.ndarray:
    import augurs

    model = augurs.MSTL.ets([24, 168])
    model.fit(y)
    return model.predict(h, 0.95).point()


def peer_means(peer: Callable[[np.ndarray, int], Any], data: Data) -> np.ndarray:
    """A peer's forecasts from the last 2,000 time points, with lines across gaps."""
    filled = (pd.Series(y[-2000:]).interpolate().dropna().to_numpy(copy=True) for y in data.train)
    with warnings.catch_warnings(action="ignore"):
        return np.array([peer(y, data.test.shape[1]) for y in filled])


def markdown(rows: Sequence[Row]) -> str:
    header = list(dict.fromkeys(name for row in rows for name in row))
    cells = [[row.get(name, "") for name in header] for row in rows]
    cells = [[f"{x:.3f}" if isinstance(x, float) else str(x) for x in row] for row in cells]
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *cells])


def main() -> None:
    parts = {part.__name__: part for part in (m3, m4, intermittent, retail, speed)}
    parser = argparse.ArgumentParser(description="Score Auto, MSTL and TBATS on hold-out values.")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--data", type=Path, default=Path("data"), help="the folder of the files")
    parser.add_argument("--no-peers", action="store_true", help="run no other library")
    arguments = parser.parse_args()
    for name in set(arguments.parts) - set(parts):
        parser.error(f"there is no part {name}")
    for name in arguments.parts or parts:
        rows = list(parts[name](Setup(arguments.data, not arguments.no_peers)))
        table = markdown(rows) if rows else f"Skipped: its files are not in {arguments.data}."
        print(f"### {parts[name].__doc__}\n\n{table}\n", flush=True)


if __name__ == "__main__":
    main()
