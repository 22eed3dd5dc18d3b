"""Which series share a compiled program. Compiling costs seconds, so sizes come in few buckets."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from tsjax.batching.spans import Spans

_SHORT_WIDTHS = (64, 160, 256, 512, 1024, 2048, 4096)
_FEW_SERIES = 16
_TINY_FLOATS = 2**14
# Padding this many cells is cheaper than compiling a narrower program.
_CELLS_WORTH_A_PROGRAM = 2**20
_CELLS_PER_CALL = 2**19
# Floats that the lanes of one call may keep for their gradients.
_WORKING_FLOATS = {"cpu": 2**24, "accelerator": 2**28}
# A CPU's lanes should stay in its cache; an accelerator needs thousands to be busy.
_MAX_LANES = {"cpu": 64, "accelerator": 8192}


class Workload(NamedTuple):
    """What the runner must know of a program to size and pad its batches.

    Attributes:
        footprint: Given whether there are gaps, about how many floats it keeps for a time point.
        pads: Whether leading NaNs are known to change nothing.
        branches_on_gaps: Whether complete series have a faster program.
        shortest: A length that it can be traced for.
    """

    footprint: Callable[[bool | None], int]
    pads: bool
    branches_on_gaps: bool
    shortest: int


class Group(NamedTuple):
    """Series, longest first, that run `capacity` to a call and `lanes` at a time."""

    rows: np.ndarray
    width: int
    gaps: bool | None
    lanes: int
    capacity: int
    tiny: bool = False  # one short series, which takes far longer to compile for than to run


def lane_count(work: Workload, width: int, gaps: bool | None, platform: str | None = None) -> int:
    """How many series of `width` time points to work on at once: a power of two."""
    kind = "cpu" if (platform or jax.default_backend()) == "cpu" else "accelerator"
    affordable = max(_WORKING_FLOATS[kind] // (width * work.footprint(gaps)), 1)
    return min(_MAX_LANES[kind], 1 << (affordable.bit_length() - 1))


def bucket_widths(spans: np.ndarray) -> np.ndarray:
    """Each length rounded up: to a short ladder, and beyond it by less than a quarter."""
    ladder = np.array(_SHORT_WIDTHS)
    unit = 2 ** np.maximum(np.frexp(spans - 1)[1].astype(int) - 3, 0)
    short = ladder[np.minimum(np.searchsorted(ladder, spans), len(ladder) - 1)]
    return np.where(spans <= ladder[-1], short, -(-spans // unit) * unit)


def group_rows(work: Workload, found: Spans, wanted: np.ndarray) -> list[Group]:
    """Split the `wanted` series by gaps and by length, which is rounded up if the work pads."""
    groups = []
    for gaps in (False, True) if work.branches_on_gaps else (None,):
        rows = np.flatnonzero(wanted if gaps is None else wanted & (found.gaps == gaps))
        rows = rows[np.argsort(-found.length[rows], kind="stable")]
        widths = found.length[rows]
        if work.pads:
            widths = _merge_small(bucket_widths(widths))
        for width in np.unique(widths)[::-1].tolist():
            groups.append(_sized(work, rows[widths == width], width, gaps))
    return groups


def _merge_small(widths: np.ndarray) -> np.ndarray:
    """Move each bucket into the next wider one in use, where that is cheap."""
    merged, wider = widths.copy(), None
    for width, count in zip(
        *(part[::-1] for part in np.unique(widths, return_counts=True)), strict=True
    ):
        if wider is not None and count * (wider - width) <= _CELLS_WORTH_A_PROGRAM:
            merged[widths == width] = wider
        else:
            wider = width
    return merged


def _sized(work: Workload, rows: np.ndarray, width: int, gaps: bool | None) -> Group:
    if len(rows) <= _FEW_SERIES and work.pads:
        width = max(width, 256)
    lanes = lane_count(work, width, gaps)
    if len(rows) == 1 or lanes == 1:
        return Group(rows, width, gaps, 1, 1, width * work.footprint(gaps) <= _TINY_FLOATS)
    if len(rows) <= _FEW_SERIES:
        return Group(rows, width, gaps, min(lanes, _FEW_SERIES // 2), _FEW_SERIES)
    return long_queue(work, Group(rows, width, gaps, lanes, lanes))


def long_queue(work: Workload, group: Group) -> Group:
    """`group`, sized for the program that large panels use."""
    lanes = lane_count(work, group.width, group.gaps)
    blocks = min(max(_CELLS_PER_CALL // (group.width * lanes), 4), 32)
    return group._replace(lanes=lanes, capacity=lanes * blocks, tiny=False)
