"""The results as a page of the manual, and its chart."""

import os
import platform
import re
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

DOCS = Path(__file__).parents[1] / "docs"
# Another Python brings another JAX, so its results and its page are kept apart.
_PYTHON = ".".join(platform.python_version_tuple()[:2])
SUFFIX = "" if _PYTHON == "3.11" else f"-{_PYTHON}"
_OTHER_PAGE = f"""# Benchmarks on Python {_PYTHON}

`make benchmark PYTHON=python{_PYTHON}` writes this page, by the same [method](benchmarks.md).

"""
_VECTORS = {"avx512f": "AVX-512", "avx2": "AVX2"}
_PACKAGES = ("jax", "statsforecast", "statsmodels", "rustima", "scivol", "arch", "tsecon")


def write(section: str, found: Any) -> None:
    """Fill in this section of benchmarks/page.md. The page's other sections stay as they are."""
    fields, path = _fields(section, found), DOCS / f"benchmarks{SUFFIX}.md"
    head, *templates = _parts(Path(__file__).with_name("page.md").read_text())
    old = {_title(x): x for x in _parts(path.read_text())} if path.exists() else {}
    page = _OTHER_PAGE if SUFFIX else head
    for template in templates:
        if set(re.findall(r"\{(\w+)", template)) <= fields.keys():
            filled = (_tables_alone(template) if SUFFIX else template).format(**fields)
            page += f"{filled.rstrip()}\n\n*{_machine(filled)}.*\n\n"
        elif _title(template) in old:
            page += old[_title(template)].rstrip() + "\n\n"
    path.write_text(page.rstrip() + "\n")
    if section == "warm" and not SUFFIX:
        _chart(found)


def _fields(section: str, found: Any) -> dict[str, Any]:
    match section:
        case "warm":
            return {"warm": _warm(found)}
        case "scale":
            return {"scale": _scale(found), "lengths": _lengths(found["lengths"])}
        case "accuracy":
            return {"accuracy": _accuracy(*found)}
        case "bootstrap":
            return found
    return {section: found}


def _parts(page: str) -> list[str]:
    return re.split(r"(?m)^(?=## )", page)


def _title(part: str) -> str:
    return part.partition("\n")[0]


def _tables_alone(part: str) -> str:
    paragraphs = part.strip().split("\n\n")
    return "".join(f"{x}\n\n" for x in paragraphs if x.startswith("#") or "{" in x)


def _table(header: str, rows: list[tuple[Any, ...]]) -> str:
    lines = [header.split(" | "), ["---"] * len(rows[0]), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}"


def _machine(text: str) -> str:
    """The processor, and the versions of JAX and of the peers that `text` names."""
    info = Path("/proc/cpuinfo")
    fields = info.read_text() if info.exists() else ""
    name = re.search(r"model name\s*: (.*)", fields)
    vectors = next((f" with {x}" for flag, x in _VECTORS.items() if flag in fields), "")
    named = [x for x in _PACKAGES if x == "jax" or (re.search(rf"\b{x}\b", text) and find_spec(x))]
    versions = ", ".join(f"{package} {version(package)}" for package in named)
    return f"{name[1] if name else platform.machine()}{vectors}, {os.cpu_count()} cores; {versions}"


def _ours(rows: list[dict[str, Any]], key: str) -> dict[str, float]:
    return {row["job"]: row[key] for row in rows if row["library"] == "tsjax"}


def _later(row: dict[str, Any], key: str) -> str:
    return _figure(row["later"][key]) if "later" in row else ""


def _warm(rows: list[dict[str, Any]]) -> str:
    ours = _ours(rows, "warm_ms")
    return _table(
        "Job | Library | Warm, ms each | Times ours | First call, s | In a later process, s | MB"
        " | Below best | Series",
        [
            (
                row["job"] if row["library"] == "tsjax" else "",
                row["library"],
                _figure(row["warm_ms"]),
                "" if row["library"] == "tsjax" else _figure(row["warm_ms"] / ours[row["job"]]),
                _figure(row["first_seconds"]),
                _later(row, "first_seconds"),
                _figure(row["peak_mb"]),
                "" if row["below_best"] is None else f"{row['below_best']:.1%}",
                row["series"],
            )
            for row in rows
        ],
    )


def _accuracy(ours: dict[str, Any], peer: dict[str, Any]) -> str:
    rows = []
    for library, groups in (("tsjax", ours), ("statsforecast", peer)):
        for same in zip(*(group["rows"] for group in groups.values()), strict=True):
            cells = [
                f"{x['mase']:.3f} ({x['coverage']:.1f}%"
                + (f" → {x['calibrated']:.1f}%)" if "calibrated" in x else ")")
                for x in same
            ]
            rows.append((f"{library} {same[0]['model']}", *cells))
    return _table("Model | Yearly | Quarterly | Monthly", rows)


def _scale(found: dict[str, Any]) -> str:
    gains, (small, large) = sorted(found["core_gains"]), found["two_cores"]["warm"]
    million, look = found["million"], found["first_look"]

    def first(name: str) -> str:
        return f"{found[name]['first']:.1f} s, {found[name]['peak_mb']:,.0f} MB"

    return _table(
        "Job | Result",
        [
            ("10,000 series of 120 points, warm", f"{small:.2f} s"),
            (
                f"Two cores over one: median (range) of {len(gains)} turns in one process",
                f"{gains[len(gains) // 2]:.2f} times as fast ({gains[0]:.2f} to {gains[-1]:.2f})",
            ),
            (
                "100,000 series, warm",
                f"{large:.1f} s; {large / small:.1f} times the time of 10,000",
            ),
            ("1,000,000 series, warm", f"{million['warm'][0]:.0f} s, {million['peak_mb']:,.0f} MB"),
            ("One series of 1,000,000 points, first call", first("million_points")),
            ("Period 365 on three years of days, first call", first("daily")),
            (
                "First fit, summary and forecast of one series",
                f"{look['first']:.1f} s; the next series {look['next']:.3f} s",
            ),
            ("From Ctrl-C to the prompt", f"{found['interrupt']['delay']:.3f} s"),
            (
                "Reading a shuffled pandas frame of 5,000,000 rows",
                f"{found['frame']['read']:.1f} s",
            ),
        ],
    )


def _lengths(families: dict[str, Any]) -> str:
    pairs = {name: found["warm"] for name, found in families.items()}
    rows = [
        (name, _figure(1e3 * a), _figure(1e3 * b), f"{b / a:.1f}") for name, (a, b) in pairs.items()
    ]
    return _table("Family | 5,000 points, ms | 50,000 points, ms | Ratio", rows)


def _chart(rows: list[dict[str, Any]]) -> None:
    from matplotlib.figure import Figure

    jobs = list(_ours(rows, "warm_ms"))
    places = [place + 0.7 * jobs.index(row["job"]) for place, row in enumerate(rows)]
    figure = Figure(figsize=(7.5, 5), layout="constrained")
    ax, times = figure.subplots(), [row["warm_ms"] for row in rows]
    colours = ["C0" if row["library"] == "tsjax" else "0.7" for row in rows]
    bars = ax.barh(places, times, color=colours, log=True)
    ax.bar_label(bars, list(map(_figure, times)), padding=3, fontsize="small")
    names = [f"{row['job']}:  " * (row["library"] == "tsjax") + row["library"] for row in rows]
    ax.set_yticks(places, names, fontsize="small")
    ax.set(xlabel="Milliseconds to fit a series, warm, on one core (log scale)")
    ax.set(xlim=(min(times) / 3, max(times) * 3), ylim=(max(places) + 1, -1))
    ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(DOCS / "benchmarks.png", dpi=110)
