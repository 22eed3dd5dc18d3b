#!/usr/bin/env bash
# Install the committed project with no extras, as a wheel and from a git URL, into a new
# environment outside the checkout; run the demo and the README's example after each.
set -euo pipefail
checkout="$(cd "$(dirname "$0")/.." && pwd)"
work="$(mktemp -d)"
trap 'rm -rf "$work"' EXIT
cd "$work"

"${PYTHON:-python3}" -m venv env
awk '/^```python/ {inside = 1; next} inside && /^```/ {exit} inside' "$checkout/README.md" >example.py
test -s example.py
env/bin/pip wheel --quiet --no-deps --wheel-dir wheels "$checkout"

for source in wheels/tsjax-*.whl "git+file://$checkout"; do
    echo "Installing $source"
    env/bin/pip install --quiet "$source"
    env/bin/python -m tsjax
    env/bin/python example.py
    env/bin/pip uninstall --quiet --yes tsjax
done
