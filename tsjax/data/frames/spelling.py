"""Finds the form in which dates are written, as text or as whole numbers such as 202301."""

import re
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from tsjax.data.calendars.grid import Spacing, as_days
from tsjax.data.calendars.opening import DAY, WEEK
from tsjax.data.calendars.patterns import PERIODS_A_YEAR
from tsjax.data.frames import text

_CLOCK = re.compile(
    r"([ T])(\d{1,2}):\d\d(:\d\d)?(\.\d{1,9})?( ?[ap]m)?( ?(?:Z|UTC|[+-]\d\d(?::?\d\d)?))?$", re.I
)
_MARKERS = {"q": "q", "qtr": "q", "quarter": "q", "h": "h", "s": "h", "m": "m", "month": "m"}
_MARKERS |= dict.fromkeys(["w", "wk", "week", "kw", "cw"], "V")
_MARKERS |= dict.fromkeys(["y", "fy", "cy", "year"], "Yy")
_ORDERS = {"Y", "Yn", "Ym", "mY", "Yq", "qY", "Yh", "hY", "YV", "VY", "Ymd", "dmY", "mdY"}
_DIGITS = {
    4: ["%Y"],
    5: ["%Y%q"],
    6: ["%Y0%q", "%Y%m", "%Y%V"],
    7: ["%Y0%m", "%Y%j"],
    8: ["%Y%m%d"],
    10: ["%Y%m%d%H"],
    12: ["%Y%m%d%H%M"],
    14: ["%Y%m%d%H%M%S"],
}
_SHORT_DIGITS = {4: ["%y%m"], 6: ["%y%m%d"]}
_CODED_YEARS = range(1800, 2200)
_CODES_CHECKED = 5000
_UNITS = {"q": ("quarters", "Q"), "m": ("months", "M"), "V": ("weeks", "W"), "d": ("days", "D")}
_UNITS |= {"j": ("days", "D"), "H": ("hours", "h"), "M": ("times", "min"), "S": ("times", "s")}


class Reading(NamedTuple):
    """Texts as stamps, their form and zone, and anything that the user should confirm."""

    stamps: np.ndarray
    form: str
    zone: str | None
    doubt: str = ""


def read_text(texts: list[str], name: str, hint: Spacing | None = None) -> Reading:
    """The one reading that distinct `texts` have; `hint` is the spacing, if the user gave it."""
    readings, failure = _readings(texts, _forms(_sample(texts)), hint)
    if not readings:
        raise ValueError(
            f"{name} must hold dates in one format, with the year, such as 2024-01-31, Jan 2024 or "
            f"2024-W05, but holds {failure!r}. Convert it to dates first."
        )
    first, *others = readings
    for other in others:
        if (differ := first.stamps != other.stamps).any():
            parts = "day or the month" if "%d" in other.form else "year or the month"
            raise ValueError(
                f"{name} is ambiguous: in {texts[differ.argmax()]!r} either the {parts} could come "
                "first. Pass freq if that settles it, or convert it to dates, with its format."
            )
    if "%y" in first.form and not re.search("%[dqhV]", first.form):
        numbers = {int(x) for x in text.fields_of(texts, first.form, "y")}
        if set(range(1, 29)) <= numbers <= set(range(1, 32)):
            raise ValueError(
                f"{name} is ambiguous: {texts[0]!r} could be a day without its year. Convert it to "
                "dates first, with its format."
            )
    return first._replace(form=_styled(texts, first.form))


def looks_dated(label: str) -> bool:
    """Whether a text could be a date."""
    return bool(_readings([label], _forms(label), None)[0])


def read_codes(numbers: np.ndarray, name: str, hint: Spacing | None) -> Reading | None:
    """Distinct, sorted whole `numbers` as dates, unless they can only be a counter."""
    texts = [str(number) for number in numbers.tolist()]
    width, steps = len(texts[0]), np.diff(numbers)
    if len(texts[-1]) != width or numbers[0] < 0:
        return None
    in_range = width > 4 and all(int(x[:4]) in _CODED_YEARS for x in (texts[0], texts[-1]))
    carry = 10 if width == 5 else 1000 if width == 7 else 100
    counter = len(set(steps.tolist())) < 2 or numbers[0] // carry == numbers[-1] // carry
    readings = _readings(texts, _DIGITS.get(width, []) if in_range else [], hint)[0]
    if not readings and not counter and len(numbers) > 12:
        readings = _readings(texts, _SHORT_DIGITS.get(width, []), hint)[0]
    if not readings:
        return None
    reading = readings[0]
    if not counter or hint is not None:
        return reading
    unit, freq = _UNITS[reading.form.partition("|")[0][-1]]
    weeks = ", freq='W' if they are weeks" if reading.form == "%Y%m" else ""
    step = int(np.gcd.reduce(steps)) or 1
    confirm = f"freq={freq!r}" if step == 1 else "their spacing as freq"
    return reading._replace(
        doubt=f"{name}, from {texts[0]} to {texts[-1]}, is read as {unit}, but could be a counter. "
        f"Pass {confirm} to confirm that{weeks}, or freq={step} if it is a counter."
    )


def refuse_stray_code(numbers: np.ndarray, name: str) -> None:
    """Refuse distinct, sorted `numbers` that would be dates but for a few; they are no counter."""
    width = len(str(numbers[0]))
    if width < 6 or numbers[0] // 100 == numbers[-1] // 100 or np.ptp(np.diff(numbers)) == 0:
        return
    if numbers[len(numbers) // 2] // 10 ** (width - 4) not in _CODED_YEARS:
        return
    texts = [str(number) for number in numbers[:_CODES_CHECKED].tolist()]
    for form in _DIGITS.get(width, []):
        strays = [x for x in texts if isinstance(text.parse([x], form), str)]
        if (
            0 < len(strays) <= len(texts) // 5
            and len({x[:-2] for x in set(texts) - set(strays)}) > 1
        ):
            raise ValueError(
                f"{name} holds dates such as {min(set(texts) - set(strays))}, but also "
                f"{strays[0]}, which is none. Correct it, or pass freq=1 if they are a counter."
            )


def _sample(texts: list[str]) -> str:
    """A text that shows the whole form. Others may lack a time, and May is no abbreviation."""
    timed = [x for x in texts if ":" in x]
    if timed:
        return max(
            timed, key=lambda x: (x.count(":"), x.count("."), "may" not in x.lower(), len(x))
        )
    return next((x for x in texts if "may" not in x.lower()), texts[0])


def _forms(sample: str) -> Iterator[str]:
    """Each form that has the shape of `sample`."""
    clock = ""
    if found := _CLOCK.search(sample):
        mark, _, seconds, fraction, half, zone = (part or "" for part in found.groups())
        clock = mark + ("%I:%M" if half else "%H:%M") + (seconds and ":%S")
        clock += (fraction and f".%{len(fraction) - 1}f") + re.sub(r"\w+", "%p", half)
        clock += re.sub("[+-].*", "%z", zone)
        sample = sample[: found.start()]
    if sample.isdigit():
        yield from (form + clock for form in _DIGITS.get(len(sample), []))
        return
    tokens = re.findall(r"\d+|[A-Za-z]+|[^\dA-Za-z]+", sample)
    if len(tokens) > 12 or re.search("[%|]", sample):
        return
    for parts in product(*(_roles(tokens, place) for place in range(len(tokens)))):
        order = "".join(part[1] for part in parts if part[0] == "%" and part[1] not in "aA")
        usual = order.translate(str.maketrans("ybB", "Ymm")) in _ORDERS
        if usual and order not in ("yn", "ybd", "yBd") and (order != "y" or len(tokens) == 2):
            yield "".join(parts) + clock


def _roles(tokens: list[str], place: int) -> list[str]:
    """What one token of a date could stand for."""
    token, word = tokens[place], tokens[place].lower()
    if token.isdigit():
        words = [x.lower() for x in tokens[:place] if x.isalnum()]
        before = _MARKERS.get(words[-1], "") if words else ""
        after = _MARKERS.get("".join(tokens[place + 1 : place + 2]).lower(), "")
        if len(token) > 2:
            return ["%Y"] * (len(token) == 4)
        if len(token) == 1 and place == 0 and after in ("q", "h"):
            return [f"%{after}"]
        if before and not (len(token) == 2 and before in "qh"):
            return [f"%{before[-1]}"]
        weeks = ["%V"] * (len(tokens) == 3 and len(tokens[0]) == 4 and tokens[0].isdigit())
        return ["%n", "%d", "%m", "%y", *weeks] if len(token) == 2 else ["%d", "%m", *weeks]
    if word in text.MONTH_NUMBERS:
        return ["%B" if token.title() in text.MONTHS and word != "may" else "%b"]
    if word in (day[:letters].lower() for day in text.WEEKDAYS for letters in (3, 9)):
        return ["%A" if len(word) > 3 else "%a"]
    return [token] if word in _MARKERS or not token.isascii() or not token.isalpha() else []


def _readings(
    texts: list[str], forms: Iterator[str] | list[str], hint: Spacing | None
) -> tuple[list[Reading], str]:
    """The readings that are in doubt between them, and a text that fits no form."""
    readings, failure = [], 0
    for form in forms:
        form = _with_settings(texts, form)
        if isinstance(found := text.parse(texts, form), str):
            failure = max(failure, texts.index(found))
        else:
            readings.append(Reading(found[0], form, found[1]))
    return _likeliest(readings, hint) if len(readings) > 1 else readings, texts[failure]


def _likeliest(readings: list[Reading], hint: Spacing | None) -> list[Reading]:
    def having(code: str) -> list[Reading]:
        return [one for one in readings if code in one.form]

    if having("%V") and hint and hint.rule == "clock" and hint.step % WEEK == 0:
        return having("%V")
    if having("%n") and len(readings[0].stamps) > 1:
        return having("%n")
    if quarters := having("0%q"):  # if the fourth is followed by the first of the next year
        months = np.sort(as_days(quarters[0].stamps).astype("datetime64[M]").astype(int))
        turns = ((months[:-1] % 12 == 9) & (np.diff(months) == 3)).any()
        if (hint.rule, hint.step) == ("month", 3) if hint else turns:
            return quarters
    if having("%j") and hint and hint.rule != "month":
        return having("%j")
    readings = [x for x in readings if not re.search("%[Vnj]|0%q", x.form)] or readings[-1:]
    spans = np.array([np.ptp(one.stamps) + DAY for one in readings])
    if hint and hint.rule == "month":
        months = [np.unique(as_days(x.stamps).astype("datetime64[M]")).size for x in readings]
        readings = [x for x, count in zip(readings, months, strict=True) if count == max(months)]
        spans = spans[np.array(months) == max(months)]
    elif hint and hint.rule != "rows":
        return [x for x, span in zip(readings, spans, strict=True) if span <= 2 * spans.min()]
    # Days or months that are taken for years make the dates span decades.
    kept = (spans <= 5 * spans.min()) | (spans < 2 * 365 * DAY)
    return [x for x, keep in zip(readings, kept, strict=True) if keep or "%Y" in x.form]


def _with_settings(texts: list[str], form: str) -> str:
    """`form`, with the century and the numbering of weeks that suit the texts."""
    settings, years = "", []
    if "%y" in form and (short := [int(x) for x in text.fields_of(texts, form, "y")]):
        seen = np.unique(short)
        first = int(seen[np.diff(seen, prepend=seen[-1] - 100).argmax()])
        century = first + (1900 if first >= 40 else 2000) - 10 * (len(seen) < 80)
        settings, years = f"|{century}", [century + (x - century) % 100 for x in short]
    if "%V" in form:
        if "%Y" in form:
            years = [int(x) for x in text.fields_of(texts, form, "Y")]
        weeks = set(zip(years, map(int, text.fields_of(texts, form, "V")), strict=True))
        settings += f"|{_numbering({(y, w) for y, w in weeks if 1 < y < 9998})}"
    return form + settings


def _numbering(weeks: set[tuple[int, int]]) -> str:
    """The numbering that has all these weeks, and no other at the turn of a year."""
    most = max((week for _, week in weeks), default=0)
    if most in PERIODS_A_YEAR and any({(year, most), (year + 1, 1)} <= weeks for year, _ in weeks):
        return f"p{most}"
    edges = {(year, week) for year, week in weeks if not 0 < week < 52}
    numbers = {week for _, week in edges}
    tried = [text.ISO_WEEKS, *("654321" if 53 in numbers else ""), text.FROM_JANUARY]
    tried = ["W", "U"] if 0 in numbers else tried

    def has(numbering: str, year: int, week: int) -> bool:
        return text.week_of(text.week_start(year, week, numbering), numbering) == (year, week)

    turns = [year for year, week in edges if week == 52 and (year + 1, 1) in weeks]
    valid = [x for x in tried if all(has(x, *edge) for edge in edges)] or tried
    for numbering in valid:
        skipped = (has(numbering, year, 53) and (year, 53) not in weeks for year in turns)
        if numbering == text.FROM_JANUARY or not any(skipped):
            return numbering
    return valid[0]


def _styled(texts: list[str], form: str) -> str:
    """`form`, with the leading zeros and the case that the texts have."""
    seen = {
        code: set(text.fields_of(texts[:2000], form, code))
        for code in "dmVHIaAbBp"
        if f"%{code}" in form
    }
    bare = any(len(value) == 1 for code in "dm" for value in seen.get(code, ()))
    for code, values in seen.items():
        flag = ""
        if code in "aAbBp":
            words = "".join(values)
            flag = "^" if words.isupper() else "," if words.islower() else ""
        elif not any(len(value) == 2 and value[0] == "0" for value in values):
            flag = "-" if (bare and code in "dm") or any(len(x) == 1 for x in values) else ""
        form = form.replace(f"%{code}", f"%{flag}{code}")
    return form
