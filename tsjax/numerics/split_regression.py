"""Least squares on both sides of every possible cut of a sorted sample, in one pass.

Rows enter one at a time by square-root-free Givens rotations (Gentleman, 1973), which are as
accurate as a QR factorisation of each subsample. A last axis of lanes, of size 1 where it is
shared, runs several regressions side by side. Nothing here is meant to be differentiated.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from tsjax.numerics.gaps import observed_mean, observed_rms


class SortedRows(NamedTuple):
    """A standardised regression, sorted by a threshold variable; unused rows come last."""

    x: Array
    """(T, k), the constant first."""
    y: Array
    weights: Array
    """(T,), with mean 1 over the rows in use and 0 elsewhere."""
    order: Array
    """(T,): where each row came from."""
    count: Array
    """The number of rows in use."""
    separable: Array
    """(T + 1,): whether the first i rows can be cut from the rest, which ties forbid."""


def sort_rows(x: Array, y: Array, z: Array, weights: Array) -> SortedRows:
    """Sort by `z` the rows with positive weight; the first column of `x` (T, k) is the constant."""
    used = weights > 0
    table = jnp.where(used[:, None], jnp.column_stack([x[:, 1:], y, z]), jnp.nan)
    table = table - observed_mean(table)[None]
    size = observed_rms(table)
    table = jnp.where(used[:, None], table / jnp.where(size > 0, size, 1)[None], 0)
    order = jnp.argsort(jnp.where(used, z, jnp.inf))
    table, weights, count = table[order], jnp.where(used, weights, 0)[order], used.sum()
    apart = jnp.diff(table[:, -1]) > float(jnp.finfo(y.dtype).eps) ** 0.75
    return SortedRows(
        x=jnp.pad(table[:, :-2], ((0, 0), (1, 0)), constant_values=1),
        y=table[:, -2],
        weights=weights / jnp.where(count > 0, weights.sum() / jnp.maximum(count, 1), 1),
        order=order,
        count=count,
        separable=jnp.pad(apart, 1) & (jnp.arange(len(y) + 1) < count),
    )


def fewest_rows(count: Array, trim: float, coefficients: Array | int) -> Array:
    """The least that a side may hold: the share `trim` of `count`, and two rows to spare."""
    share = jnp.ceil(trim * (1 - 1e-6) * count).astype(count.dtype)
    return jnp.maximum(share, coefficients + 2)


class Triangle(NamedTuple):
    """The factorisation of the rows so far. Entry j of each tuple belongs to column j."""

    pivots: tuple[Array, ...]
    loadings: tuple[Array, ...]
    effects: tuple[Array, ...]
    rss: Array


def empty_triangle(x: Array, y: Array, weight: Array) -> Triangle:
    """The state before any row, for rows shaped like `x` (k, lanes), `y` and `weight` (lanes,)."""
    k, design_lanes = len(x), max(x.shape[1], len(weight))
    zeros = jnp.zeros(max(design_lanes, len(y)), y.dtype)
    # A vanishing ridge keeps the rounding errors of a redundant column from explaining anything.
    ridge = jnp.full(design_lanes, float(jnp.finfo(y.dtype).eps) ** 1.5, y.dtype)
    loadings = tuple(jnp.zeros((k - 1 - j, design_lanes), y.dtype) for j in range(k))
    return Triangle((ridge,) * k, loadings, (zeros,) * k, zeros)


def add_row(triangle: Triangle, x: Array, y: Array, weight: Array) -> Triangle:
    """Take one more row into the regression."""
    columns = []
    for pivot, loading, effect in zip(*triangle[:3], strict=True):
        lead, x = x[0], x[1:]
        grown = pivot + weight * lead**2
        keep, take = pivot / grown, weight * lead / grown
        columns.append((grown, keep[None] * loading + take[None] * x, keep * effect + take * y))
        x, y, weight = x - lead[None] * loading, y - lead * effect, weight * keep
    pivots, loadings, effects = zip(*columns, strict=True)
    return Triangle(pivots, loadings, effects, triangle.rss + weight * y**2)


def running_rss(x: Array, y: Array, weights: Array) -> Array:
    """The residual sum of squares of the first 0, 1, ..., T rows, (T + 1, lanes).

    `x` is (T, k, lanes), and `y` and `weights` are (T, lanes).
    """

    def step(triangle: Triangle, row: tuple[Array, Array, Array]) -> tuple[Triangle, Array]:
        triangle = add_row(triangle, *row)
        return triangle, triangle.rss

    rss = lax.scan(step, empty_triangle(x[0], y[0], weights[0]), (x, y, weights))[1]
    return jnp.pad(rss, ((1, 0), (0, 0)))
