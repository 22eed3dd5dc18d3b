"""Write docs/api.md from the signatures and the first paragraphs of the docstrings."""

import inspect
from pathlib import Path
from typing import Any

import tsjax as tj

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
_INTRODUCTION = """# API reference

Everything that is public. `help(tj.fit)`, and the like, gives the shapes and conventions in full.
`scripts/api_reference.py` writes this page.
"""


def _row(name: str, thing: Any, *, call: bool, hidden: tuple[str, ...] = ()) -> str:
    if call:
        signature = inspect.signature(thing)
        kept = [
            one.replace(annotation=one.empty)
            for one in signature.parameters.values()
            if one.name not in ("self", *hidden)
        ]
        name += str(inspect.Signature(kept))
    summary = " ".join((inspect.getdoc(thing) or "").split("\n\n")[0].split())
    return f"| `{name}` | {summary.replace('|', '&#124;')} |"


def _section(title: str, rows: list[str]) -> str:
    return "\n".join([f"## {title}", "", "| Name | What it is |", "|---|---|", *rows, ""])


def _is_model(thing: Any) -> bool:
    return isinstance(thing, type) and issubclass(thing, tj.Model) and thing is not tj.Model


def _names(module: Any, wanted: Any) -> list[str]:
    things = {name: getattr(module, name) for name in sorted(module.__all__, key=str.lower)}
    return [
        _row(name, thing, call=inspect.isfunction(thing) or _is_model(thing))
        for name, thing in things.items()
        if wanted(thing)
    ]


def _members(kind: type) -> list[str]:
    public = {name: member for name, member in vars(kind).items() if not name.startswith("_")}
    members = {name: getattr(kind, name) for name in sorted(public)}
    return [_row(name, member, call=inspect.isfunction(member)) for name, member in members.items()]


def _offered_on_fits() -> list[str]:
    owners: dict[Any, list[str]] = {}
    for kind in filter(_is_model, (getattr(tj, name) for name in tj.__all__)):
        for name in dir(kind):
            if getattr(method := getattr(kind, name, None), "on_fit", False):
                owners.setdefault(method, []).append(kind.__name__)
    supplied = ("params", "y", "params_cov", "fit")
    return [
        _row(method.__name__, method, call=True, hidden=supplied)[:-1] + f"({', '.join(kinds)}) |"
        for method, kinds in owners.items()
    ]


def page() -> str:
    """The text of the reference."""
    sections = {
        "Functions": _names(tj, inspect.isfunction),
        "Models": _names(tj, _is_model),
        "Parameters and results": _names(tj, lambda x: isinstance(x, type) and not _is_model(x)),
        "Methods of every model": _members(tj.Model),
        "Methods of a fit": _members(tj.Fit),
        "Methods that some families add to their fits": _offered_on_fits(),
    }
    for module in (tj.stats, tj.evaluation, tj.plot, tj.datasets, tj.distributed):
        sections[module.__name__.replace("tsjax", "tj")] = _names(module, callable)
    return "\n".join([_INTRODUCTION, *(_section(*section) for section in sections.items())])


if __name__ == "__main__":
    PAGE.write_text(page())
