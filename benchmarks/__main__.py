"""Run the benchmarks, and write docs/benchmarks.md with its chart.

python -m benchmarks [section ...]

Sections that are not named keep the results of their last run on this checkout.
"""

import argparse
import json
from pathlib import Path

from benchmarks import accuracy, first_calls, impulse_responses, report, scale, speed
from benchmarks.processes import in_new_process

RESULTS = Path(__file__).with_name("results.json")
SECTIONS = {
    "warm": speed.warm_table,
    "whole": speed.whole_table,
    "one_series": speed.one_series_table,
    "first_calls": first_calls.table,
    "scale": scale.run,
    "bootstrap": lambda: in_new_process(impulse_responses.run, 1),
    "accuracy": lambda: {g: in_new_process(accuracy.ours, 2, g) for g in accuracy.GROUPS},
    "peer_accuracy": lambda: {g: in_new_process(accuracy.peer, 2, g) for g in accuracy.GROUPS},
}


def main() -> None:
    parser = argparse.ArgumentParser(description="Run tsjax beside its peers.")
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all")
    names = parser.parse_args().sections or list(SECTIONS)
    for name in set(names) - {*SECTIONS, "report"}:
        parser.error(f"there is no section {name}")
    for name in (name for name in names if name in SECTIONS):
        found = SECTIONS[name]()
        results = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}
        RESULTS.write_text(json.dumps({**results, name: found}))
    results = json.loads(RESULTS.read_text())
    if missing := [name for name in SECTIONS if name not in results]:
        print(f"The page also needs: {' '.join(missing)}")
    else:
        print(report.write(results))


if __name__ == "__main__":
    main()
