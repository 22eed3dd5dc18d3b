"""Common factors of AR and MA polynomials. The orders depend on the values, so this is NumPy."""

from typing import NamedTuple

import numpy as np


class Cancelled(NamedTuple):
    """The inverse roots that two polynomials shared, and the coefficients that remain."""

    shared: np.ndarray
    ar: np.ndarray
    ma: np.ndarray


def cancel(ar: np.ndarray, ma: np.ndarray, tolerance: float) -> Cancelled:
    """Remove pairs of inverse roots, nearest first, that lie within `tolerance` of each other."""
    nothing = Cancelled(np.zeros(0, complex), ar, ma)
    if not (np.isfinite(ar).all() and np.isfinite(ma).all()):
        return nothing
    left, right = (np.roots(np.trim_zeros(np.r_[1, x], "b")) for x in (-ar, ma))
    shared = []
    while len(left) and len(right):
        distance = abs(left[:, None] - right[None])
        i, j = np.unravel_index(distance.argmin(), distance.shape)
        if distance[i, j] > tolerance:
            break
        shared.append((left[i] + right[j]) / 2)
        left, right = np.delete(left, i), np.delete(right, j)
    if not shared:
        return nothing
    ar, ma = (np.atleast_1d(np.poly(roots)).real[1:] for roots in (left, right))
    return Cancelled(np.array(shared, complex), -ar, ma)


def stack_padded(rows: list[np.ndarray], fill: float) -> np.ndarray:
    """Vectors of any lengths as a matrix, padded at the end."""
    width = max(map(len, rows))
    return np.stack([np.pad(row, (0, width - len(row)), constant_values=fill) for row in rows])
