"""The Python blocks of each page run, in order, in one namespace."""

import re
from pathlib import Path

import jax
import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[2]
PAGES = {
    path.name: blocks
    for path in sorted([ROOT / "README.md", *ROOT.glob("docs/*.md")])
    if (blocks := re.findall(r"^```python\n(.*?)^```", path.read_text(), re.S | re.M))
}


@pytest.mark.parametrize("page", [pytest.param(x, marks=pytest.mark.xdist_group(x)) for x in PAGES])
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    namespace = {}
    # As in a new interpreter, not under the tests' settings.
    with jax.enable_x64(False), jax.numpy_rank_promotion("allow"):
        for block in PAGES[page]:
            exec(compile(block, page, "exec"), namespace)
    plt.close("all")
    assert "tj" in namespace


def test_links_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)
