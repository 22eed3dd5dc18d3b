"""AutoARIMA beside statsforecast and R: warm, on one core, with and without gaps.

python -m benchmarks.automatic [folder]

The folder holds Hourly-train.csv.gz, the file of github.com/Mcompetitions/M4-methods compressed.
A row is skipped if its data are absent, and a peer if it is not installed. Each series is fitted
without the last horizon of its training values, on which the forecasts are then scored.
"""

import argparse
import importlib.util
import os
import shutil
import subprocess
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import tsjax as tj
from benchmarks.processes import timed
from tsjax.evaluation import mase

Panel = list[np.ndarray]

# For each line of values, prints the seconds, d, D, the AICc and the forecasts.
_R = """
suppressMessages(library(forecast))
given <- as.integer(commandArgs(TRUE))
invisible(auto.arima(lh))
for (line in readLines(file("stdin"))) {
  y <- ts(as.numeric(strsplit(line, " ")[[1]]), frequency = given[1])
  seconds <- system.time(fit <- auto.arima(y))[["elapsed"]]
  cat(seconds, fit$arma[6:7], fit$aicc, forecast(fit, given[2])$mean, "\\n")
}
"""


def _r(panel: Panel, period: int, h: int) -> np.ndarray | None:
    check = ["Rscript", "-e", "library(forecast)"]
    if not shutil.which("Rscript") or subprocess.run(check, capture_output=True).returncode:
        return None
    lines = "".join(" ".join(map(str, y)).replace("nan", "NA") + "\n" for y in panel)
    command = ["Rscript", "-e", _R, str(period), str(h)]
    output = subprocess.run(command, input=lines, text=True, capture_output=True, check=True).stdout
    return np.array([line.split() for line in output.splitlines()], float)


def _statsforecast(panel: Panel, period: int, h: int) -> np.ndarray | None:
    if importlib.util.find_spec("statsforecast") is None:
        return None
    from statsforecast.models import AutoARIMA

    AutoARIMA().fit(panel[0][:40])
    rows = []
    for y in panel:
        seconds, fit = timed(lambda y=y: AutoARIMA(season_length=period).fit(y))
        differences = fit.model_["arma"][5:7]
        rows.append([seconds, *differences, fit.model_["aicc"], *fit.predict(h)["mean"]])
    return np.array(rows)


PEERS = {"R": _r, "statsforecast": _statsforecast}


class Job(NamedTuple):
    """One row of the table."""

    name: str
    panel: Panel
    period: int
    h: int
    missing: Callable[[int], int]  # how many values to remove, given the length
    peer: str
    sample: int  # how many series the peer gets
    required: int


def _jobs(folder: Path | None) -> Iterator[Job]:
    monthly = list(tj.datasets.m3("monthly").train)
    yield Job("M3 monthly", monthly, 12, 18, lambda _: 0, "statsforecast", 20, 60)
    yield Job("M3 monthly, two gaps", monthly[::4], 12, 18, lambda _: 2, "R", 10, 20)
    yield Job("M3 monthly, a tenth missing", monthly[::4], 12, 18, lambda n: n // 10, "R", 10, 4)
    if folder is not None and (path := folder / "Hourly-train.csv.gz").exists():
        import pandas as pd

        hourly = [y[~np.isnan(y)] for y in pd.read_csv(path, index_col=0).to_numpy()]
        yield Job("M4 hourly, period 24", hourly[::3], 24, 48, lambda _: 0, "statsforecast", 2, 60)


def _with_gaps(y: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    gaps = rng.choice(np.arange(1, len(y) - 1), count, replace=False)
    return np.where(np.isin(np.arange(len(y)), gaps), np.nan, y)


def _row(job: Job, share: float) -> list[Any]:
    rng, h, model = np.random.default_rng(0), job.h, tj.AutoARIMA(job.period)
    whole = job.panel[:: round(1 / share)]
    panel = [_with_gaps(y[:-h], job.missing(len(y) - h), rng) for y in whole]
    tj.fit(model, panel, progress=False)
    seconds, fit = timed(lambda: tj.fit(model, panel, progress=False))
    ours = 1e3 * seconds / len(panel)
    cells = [job.name, f"{ours:.1f} ({len(panel)})"]
    count = max(round(job.sample * share), 1)
    sample = ((np.arange(count) + 0.5) * len(panel) / count).astype(int)
    found = PEERS[job.peer]([panel[row] for row in sample], job.period, h)
    if found is None:
        return [*cells, f"{job.peer} is not installed", "", job.required, "", ""]
    past, future = [whole[row][:-h] for row in sample], np.array([whole[x][-h:] for x in sample])
    means = fit.forecast(h, None).mean[sample], found[:, 4:]
    errors = (float(mase(future, mean, past, job.period, axis=None)) for mean in means)
    alike = (fit.params.structure[sample][:, [1, 4]] == found[:, 1:3]).all(1)
    as_good = alike & (fit.aicc[sample] < found[:, 3] + 0.1)
    theirs = 1e3 * found[:, 0].mean()
    cells += [f"{job.peer} {theirs:,.0f} ({count})", f"{theirs / ours:.0f}", job.required]
    return [*cells, " / ".join(f"{x:.3f}" for x in errors), f"{as_good.sum()} of {alike.sum()}"]


def main() -> None:
    parser = argparse.ArgumentParser(description="Time AutoARIMA beside statsforecast and R.")
    parser.add_argument("folder", nargs="?", type=Path, help="where M4's hourly series are")
    parser.add_argument("--share", type=float, default=1, help="of the series, for a quick look")
    arguments = parser.parse_args()
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:1])
    warnings.showwarning = lambda *_, **__: None  # some peers reset the filters when imported
    header = ["AutoARIMA", "tsjax, ms (series)", "Peer, ms (series)", "Lead", "Required"]
    header += ["MASE, tsjax / peer", "AICc as low"]
    print("|", " | ".join(header), "|\n" + "|---" * len(header) + "|")
    for job in _jobs(arguments.folder):
        print("|", " | ".join(map(str, _row(job, arguments.share))), "|", flush=True)
    print(
        "\nThe peer fits an evenly spaced sample of the same series, and both quality columns are "
        "for that sample. AICc is compared, to within 0.1, where both took the same differences."
    )


if __name__ == "__main__":
    main()
