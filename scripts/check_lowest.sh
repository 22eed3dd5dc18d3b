#!/usr/bin/env bash
# A smoke test on the lowest versions that pyproject.toml declares, the extras' included.
set -euo pipefail
checkout="$(cd "$(dirname "$0")/.." && pwd)"
work="$(mktemp -d)"
trap 'rm -rf "$work"' EXIT
cd "$work"

"${PYTHON:-python3}" -m venv env
env/bin/python - "$checkout/pyproject.toml" >lowest.txt <<'END'
import sys
import tomllib

with open(sys.argv[1], "rb") as file:
    project = tomllib.load(file)["project"]
for group in (project["dependencies"], *project["optional-dependencies"].values()):
    print("\n".join(requirement.replace(">=", "==") for requirement in group))
END
# The oldest Dask and Matplotlib are older than pandas 3.
env/bin/pip install --quiet --no-compile --requirement lowest.txt "pandas<3" "$checkout"
TSJAX_CACHE=off env/bin/python "$checkout/scripts/smoke_test.py"
