"""Run the benchmarks, and write docs/benchmarks.md with its chart.

python -m benchmarks [--data FOLDER] [section ...]

Sections that are not named stay as they are on the page. Each module says which public files it
looks for in the folder.
"""

import argparse
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks import accuracy, cliffs, first_calls, impulse_responses, report, scale, speed
from benchmarks.processes import in_new_process


def _printed_by(module: str, *arguments: Any) -> str:
    command = [sys.executable, "-m", f"benchmarks.{module}", *map(str, arguments)]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout.strip()


def _sections(data: Path) -> dict[str, Callable[[], Any]]:
    return {
        "warm": speed.warm_table,
        "first_calls": first_calls.table,
        "cliffs": cliffs.table,
        "automatic": lambda: _printed_by("automatic", data),
        "auto_accuracy": lambda: _printed_by("competitions", "accuracy", "--data", data),
        "auto_tables": lambda: _printed_by("competitions", "tables", "--data", data),
        "auto_speed": lambda: _printed_by("competitions", "speed", "--data", data),
        "seasons": lambda: _printed_by("seasons", data),
        "volatility": lambda: _printed_by("volatility", data),
        "systems": lambda: _printed_by("systems", data),
        "markov": lambda: _printed_by("markov"),
        "tables": lambda: _printed_by("tables", data),
        "scale": scale.run,
        "bootstrap": lambda: in_new_process(impulse_responses.run, 1),
        "accuracy": lambda: [
            {group: in_new_process(library, 2, group) for group in accuracy.GROUPS}
            for library in (accuracy.ours, accuracy.peer)
        ],
    }


def main() -> None:
    known = list(_sections(Path()))
    parser = argparse.ArgumentParser(description="Run tsjax beside its peers.")
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(known)}; by default all")
    parser.add_argument("--data", type=Path, default=Path("data"), help="the folder of real data")
    arguments = parser.parse_args()
    for name in set(arguments.sections) - set(known):
        parser.error(f"there is no section {name}")
    for name in arguments.sections or known:
        report.write(name, _sections(arguments.data)[name]())


if __name__ == "__main__":
    main()
