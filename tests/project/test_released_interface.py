"""A program written against commit d4de31c keeps working."""

import json

from tests.fixtures.released_api import FIXTURE, public_interface

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def still_accepts(old, new):
    """Whether every call that the `old` arguments allowed means the same to the `new` ones."""
    now = {name: (position, kind, default) for position, (name, kind, default) in enumerate(new)}
    for position, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR_"):
            if kind not in [other for _, other, _ in new]:
                return False
            continue
        if name not in now or default not in (None, now[name][2]):
            return False
        if kind in POSITIONAL and now[name][:2] != (position, kind):
            return False
    added = [one for one in new if one[0] not in [name for name, *_ in old]]
    return all(default is not None or kind.startswith("VAR_") for _, kind, default in added)


def test_the_comparison_notices_a_break():
    old = [["y", "POSITIONAL_OR_KEYWORD", None], ["lags", "POSITIONAL_OR_KEYWORD", "1"]]
    assert still_accepts(old, [*old, ["trend", "KEYWORD_ONLY", "'c'"]])
    assert not still_accepts(old, old[::-1]) and not still_accepts(old, old[:1])
    assert not still_accepts(old, [old[0], ["lags", "POSITIONAL_OR_KEYWORD", "2"]])
    assert not still_accepts(old, [*old, ["trend", "KEYWORD_ONLY", None]])


def test_every_released_name_and_signature_is_kept():
    released, present = json.loads(FIXTURE.read_text()), public_interface()
    assert len(released) > 500 and not released.keys() - present.keys()
    broken = {
        name: (old, present[name])
        for name, old in released.items()
        if not (
            still_accepts(old, present[name])
            if isinstance(old, list)
            else old in (None, present[name])
        )
    }
    assert not broken
