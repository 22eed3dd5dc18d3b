"""The stacks of a panel as plain arrays, without padding ragged rows or repeating shared ones."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tsjax.storage.archive import damaged, too_new


def pack(leaves: Mapping[str, Any]) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """The arrays to write, and the layout of each that is not written as it stands."""
    arrays, layouts = {}, {}
    for name, leaf in leaves.items():
        array = np.asarray(leaf)
        if array.dtype == object:
            array, layouts[name] = np.concatenate(list(array)), "ragged"
        elif array.size and array.ndim > 1 and len(array) > 1 and array.strides[0] == 0:
            array, layouts[name] = array[0], "shared"
        arrays[name] = array
    return arrays, layouts


def unpack(arrays: Mapping[str, np.ndarray], layouts: Mapping[str, str]) -> dict[str, Any]:
    """The inverse of `pack`. `arrays["length"]` has the length of each series."""
    leaves = {name: array[()] for name, array in arrays.items()}
    lengths = arrays["length"]
    for name, layout in layouts.items():
        array = arrays[name]
        if layout == "shared":
            leaves[name] = np.broadcast_to(array, (len(lengths), *array.shape))
        elif layout == "ragged":
            if lengths.sum() != len(array):
                raise damaged(f"{name} has {len(array)} rows for {lengths.sum()} time points")
            rows = np.split(array, np.cumsum(lengths)[:-1])
            leaves[name] = np.fromiter(rows, object, len(rows))
        else:
            raise too_new(f"this release has no layout {layout!r}")
    return leaves
