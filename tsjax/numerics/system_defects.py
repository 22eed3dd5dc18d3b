"""Why a system of series cannot be regressed on its lags, and which column is to blame."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

from tsjax.numerics.least_squares import dependent_columns
from tsjax.numerics.systems import Layout, has_lags, time_index


class Defect(NamedTuple):
    """The systems (B,) that have a defect, and the `{column}` or `{regressor}` of its message."""

    kind: Literal["short", "column", "regressor"]
    where: Any
    message: str
    position: Any


def system_defects(y: Any, exog: Any, layout: Layout) -> Iterator[Defect]:
    """The defects of `y` (B, T, k) and `exog` (B, T, m), in NumPy or JAX, plainest first."""
    xp, k = y.__array_namespace__(), y.shape[2]
    seen = ~xp.isnan(y)
    needed = layout.rows_needed(k, 0 if exog is None else exog.shape[2]) - layout.lags
    started = has_lags(y, layout.lags)[:, :-1].cumsum(1) > 0
    yield _defect("short", ~seen.any(1), "{column} has no observed values. Drop it")
    yield _defect(
        "short",
        (seen & started[:, :, None]).sum(1) < needed,
        f"{{column}} is too short: it needs {needed} observed values after the first "
        f"{layout.lags} complete rows in a row. Use more data, fewer lags or fewer columns",
    )
    if y.shape[1] < needed + layout.lags:
        return
    constant = xp.where(seen, y, -xp.inf).max(1) == xp.where(seen, y, xp.inf).min(1)
    yield _defect("column", constant, "{column} is constant. Drop it")

    drivers = layout.drivers(time_index(y), exog)
    now = _dependent(xp.concat([drivers, y], axis=2))
    rows = [y[:, layout.lags - lag : y.shape[1] - lag] for lag in range(layout.lags, -1, -1)]
    ever = _dependent(xp.concat([drivers[:, layout.lags :], *rows], axis=2))
    d = drivers.shape[2]
    yield _defect(
        "short",
        ever[:, : layout.deterministic],
        "some season has no complete row with complete lags. Use more data, or period=1",
    )
    if exog is not None:
        yield _defect(
            "regressor",
            ever[:, layout.deterministic : d],
            "{regressor} is constant or collinear: on the rows that are fitted, it adds nothing to "
            "the deterministic terms and the regressors before it. Drop it",
        )
    yield _defect(
        "column",
        now[:, d:],
        "{column} is collinear: it is a combination of the columns before it, the deterministic "
        "terms and the regressors. Drop it",
    )
    yield _defect(
        "column",
        ever[:, d:].reshape(len(y), -1, k).any(1),
        "{column} is collinear: with the lags of the system, it is determined exactly, as a time "
        "index or a lagged copy would be. Drop it",
    )


def _defect(kind: Literal["short", "column", "regressor"], flags: Any, message: str) -> Defect:
    first = (flags.cumsum(1) == 0).sum(1)
    return Defect(kind, flags.any(1), message, first)


def _dependent(table: Any) -> Any:
    """Which columns of `table` (B, T, n) those before them span, if it has rows enough to tell."""
    rows = table.__array_namespace__().isfinite(table).all(2, keepdims=True).sum(1)
    return dependent_columns(table, of_covariance=True) & (rows >= table.shape[2])
