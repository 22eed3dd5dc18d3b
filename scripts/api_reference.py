"""Write docs/api.md from the signatures and the first paragraphs of the docstrings."""

import ast
import inspect
from pathlib import Path
from typing import Any

import tsjax as tj
from tsjax.models.methods import gives_of

PAGE = Path(__file__).parents[1] / "docs" / "api.md"
_INTRODUCTION = """# API reference

Everything that is public, in a line each. `help(tj.fit)`, and the like, gives the arguments, the
shapes and an example, as do the site's reference pages. [The glossary](glossary.md)
explains `T`, `N` and `k`. `scripts/api_reference.py` writes this page.
"""
# The other methods of these classes serve the built-in families, and may change.
OVERRIDABLE = {
    tj.Parameterization: "units rescale constrain unconstrain on_boundary fits_exactly count",
    tj.Objective: "starts log_prior",
    tj.Report: "regressors columns",
}


def _row(name: str, thing: Any, *, call: bool, hidden: tuple[str, ...] = ()) -> str:
    if call:
        signature = inspect.signature(thing)
        kept = [
            one.replace(name=one.name.lstrip("_"), annotation=one.empty)
            for one in signature.parameters.values()
            if one.name not in ("self", *hidden)
        ]
        name += str(inspect.Signature(kept))
    return _entry(name, inspect.getdoc(thing))


def _entry(name: str, docstring: str | None) -> str:
    summary = " ".join((docstring or "").split("\n\n")[0].split())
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


def _members(*kinds: type) -> list[str]:
    members = {
        name: x
        for kind in kinds
        for name, x in vars(kind).items()
        if name[0] != "_" and name != "procedure"
    }
    described = {name: x for name, x in sorted(members.items()) if hasattr(x, "__get__")}
    return [_row(name, x, call=inspect.isfunction(x)) for name, x in described.items()]


def _overridable() -> list[str]:
    return [
        _row(f"{kind.__name__}.{name}", getattr(kind, name), call=True)
        for kind, names in OVERRIDABLE.items()
        for name in names.split()
    ]


def _offered_on_fits() -> list[str]:
    owners: dict[Any, list[str]] = {}
    for kind in filter(_is_model, (getattr(tj, name) for name in tj.__all__)):
        for name in dir(kind):
            if gives_of(method := getattr(kind, name, None)):
                owners.setdefault(method, []).append(kind.__name__)
    supplied = ("params", "y", "params_cov", "fit")
    return [
        _row(method.__name__, method, call=True, hidden=supplied)[:-1] + f"({', '.join(kinds)}) |"
        for method, kinds in owners.items()
    ]


def _sktime() -> list[str]:
    """Read from the source, as the class cannot be imported without sktime."""
    source = Path(tj.__file__).with_name("sktime").joinpath("forecaster.py").read_text("utf-8")
    kind = _definition(ast.parse(source), "Forecaster")
    arguments = _definition(kind, "__init__").args
    del arguments.args[0]
    for one in (*arguments.args, *arguments.kwonlyargs):
        one.annotation = None
    return [_entry(f"{kind.name}({ast.unparse(arguments)})", ast.get_docstring(kind))]


def _definition(node: Any, name: str) -> Any:
    return next(x for x in node.body if getattr(x, "name", None) == name)


def page() -> str:
    """The text of the reference."""
    sections = {
        "Functions": _names(tj, inspect.isfunction),
        "Models": _names(tj, _is_model),
        "Parameters and results": _names(tj, lambda x: isinstance(x, type) and not _is_model(x)),
        "Methods and properties of a `Model`": _members(tj.Model),
        "What a model of your own may override in its concepts": _overridable(),
        "Methods of a fit": _members(*(x for x in tj.Fit.__mro__ if "tsjax" in x.__module__)),
        "Methods that some families add to their fits": _offered_on_fits(),
    }
    for module in (tj.stats, tj.evaluation, tj.plot, tj.datasets, tj.distributed):
        sections[module.__name__.replace("tsjax", "tj")] = _names(module, callable)
    sections["tj.sktime"] = _sktime()
    return "\n".join([_INTRODUCTION, *(_section(*section) for section in sections.items())])


if __name__ == "__main__":
    PAGE.write_text(page())
