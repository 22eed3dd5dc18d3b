"""Execute the notebooks, and fail at the first error or warning. With --write, store the outputs.

python scripts/run_notebooks.py [--write] [notebook ...]
"""

import argparse
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).resolve().parents[1] / "notebooks"
SECONDS_PER_CELL = 900


def execute(path: Path) -> nbformat.NotebookNode:
    """The notebook with fresh outputs, run in an empty folder so that it leaves no file."""
    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(
        notebook, timeout=SECONDS_PER_CELL, record_timing=False, coalesce_streams=True
    )
    with tempfile.TemporaryDirectory() as folder:
        client.execute(cwd=folder)
    for cell in notebook.cells:
        noise = [output for output in cell.get("outputs", []) if output.get("name") == "stderr"]
        for output in noise:
            if "Warning: " in output.text:
                sys.exit(f"{path.name} warns:\n{output.text}")
            cell.outputs.remove(output)  # a progress bar
    return notebook


def main() -> None:
    parser = argparse.ArgumentParser(description="Execute the notebooks.")
    parser.add_argument("notebooks", nargs="*", type=Path, help="by default, all of them")
    parser.add_argument("--write", action="store_true", help="store the new outputs")
    arguments = parser.parse_args()
    paths = arguments.notebooks or sorted(FOLDER.glob("*.ipynb"))
    if not paths:
        sys.exit(f"There are no notebooks in {FOLDER}.")
    for path in paths:
        notebook = execute(path)
        if arguments.write:
            nbformat.write(notebook, path)
        print(f"{path.name} ran", flush=True)


if __name__ == "__main__":
    main()
