"""What the tests accept besides plain series: fits, and regressions with their designs."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from tsjax.data.arrays import is_traced
from tsjax.data.labels import labels_of
from tsjax.data.panel import Panel
from tsjax.numerics.least_squares import dependent_columns
from tsjax.stats.machinery.calling import compute, read
from tsjax.stats.machinery.programs import Gives

_DEGENERATE = (
    "leaves no variation to test: it is constant, follows its trend or regressors exactly, or "
    "has too few complete rows for this many terms"
)


def run(
    core: Callable[..., Any],
    y: Any,
    *,
    name: str,
    needs: int,
    undefined: str = _DEGENERATE,
    gives: Gives = "summary",
    footprint: int = 32,
    **options: Any,
) -> Any:
    """`compute` for a statistic that is NaN where it is undefined."""
    sizes = {"needs": needs, "gives": gives, "footprint": footprint}
    return compute(core, y, name=name, undefined=undefined, **sizes, **options)


def residuals_of(y: Any) -> Any:
    """The standardised residuals of a fit or a regression; any other `y` as it is."""
    residuals = getattr(y, "standardized_residuals", None)
    if residuals is None:
        return y
    if hasattr(y, "loglik") and np.ndim(residuals) > np.ndim(y.loglik) + 1:
        raise ValueError(
            "This fit has several variables: test one column of its standardized_residuals, or "
            "for a VAR or VECM use diagnose, portmanteau or multivariate_normality."
        )
    return named_like(y, residuals)


def named_like(result: Any, values: Any, exog: Any = None, ndim: int = 1) -> Panel:
    """`values` as a panel with the ids of the fit or regression that they came from."""
    panel, labels = read(values, exog, ndim), getattr(result, "_labels", None)
    if labels is None:
        return panel
    return replace(panel, labels=labels_of(labels, len(panel)).ids_alone())


def read_regression(y: Any, exog: Any, constant: bool) -> tuple[Panel, bool, int]:
    """The data of a regression, whether to add a constant, and the number of coefficients.

    A `Regression` stands for its own data: no test depends on more than its residuals and design.
    """
    if hasattr(y, "whitened_design"):
        if exog is not None or not constant:
            raise ValueError(
                "A regression already has its regressors: leave out exog and constant."
            )
        constant = y.constant and y.method == "ols"
        exog = y.whitened_design[..., int(constant) :]
        residuals = (y.standardized_residuals.T * y.sigma2**0.5).T
        y, exog = named_like(y, residuals, exog if exog.shape[-1] else None), None
    panel = read(residuals_of(y), exog)
    _refuse_redundant_column(panel, bool(constant))
    return panel, bool(constant), count_regressors(panel) + bool(constant)


def count_regressors(panel: Panel) -> int:
    """The number of columns of each series' `exog`."""
    return 0 if panel.exog is None else panel.exog[0].shape[-1]


def regressor_names(panel: Panel) -> tuple[str, ...] | None:
    """The names that the regressors had in a frame."""
    names = getattr(panel.labels, "regressors", None)
    return names and tuple(map(str, names))


def _refuse_redundant_column(panel: Panel, constant: bool) -> None:
    """Name a collinear regressor, if there is one series or all share their regressors."""
    exog, names = panel.exog, regressor_names(panel)
    if not isinstance(exog, np.ndarray) or is_traced(panel.values):
        return
    if not panel.single and exog.strides[0]:
        return
    design = np.column_stack([np.ones((len(exog[0]), int(constant))), exog[0]])
    rows = np.isfinite(design).all(1)
    design = design[rows & np.isfinite(panel.values[0]) if panel.single else rows]
    if len(design) <= design.shape[1]:
        return
    redundant = dependent_columns(design[None])[0]
    if redundant.any():
        column = int(redundant.argmax()) - constant
        raise ValueError(
            f"Column {names[column] if names else column!r} of exog is constant, or a combination "
            "of the columns before it. Drop it, or pass constant=False if it is the constant."
        )
