"""A fitted system, equation by equation."""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import numpy as np

from tsjax.data.tables import Table, format_cell
from tsjax.models.var.params import VARParams, VECMParams, coefficient_table, relations_table


class Coefficients(eqx.Module):
    """`coef` and `stderr` have a row for each of `names` and a column for each of `terms`.

    A coefficient that was not estimated has a standard error of 0.
    """

    coef: np.ndarray
    stderr: np.ndarray
    names: tuple[str, ...] = eqx.field(static=True)
    terms: tuple[str, ...] = eqx.field(static=True)

    @property
    def tvalues(self) -> np.ndarray:
        """The t ratios; NaN for coefficients that were not estimated."""
        return self.coef / np.where(self.stderr > 0, self.stderr, np.nan)

    @property
    def pvalues(self) -> np.ndarray:
        """Two-sided p-values, from the normal distribution."""
        from scipy import special

        return 2 * special.ndtr(-abs(self.tvalues))

    def _tables(self) -> list[Table]:
        """A table for each row."""
        figures = np.stack([self.coef, self.stderr, self.tvalues, self.pvalues], axis=-1)
        header = ("term", "estimate", "std err", "t", "p-value")
        return [
            Table(name, header, [_row(*cells) for cells in zip(self.terms, rows, strict=True)])
            for name, rows in zip(self.names, figures, strict=True)
        ]

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self._tables()))

    def _repr_html_(self) -> str:
        return "".join(table._repr_html_() for table in self._tables())


class Equations(Coefficients):
    """The equations of a system, with each one's `sigma` and `r_squared`.

    For a VECM these explain the changes, the last terms are alpha, and `relations` holds beta.
    """

    sigma: np.ndarray
    r_squared: np.ndarray
    relations: Coefficients | None

    __repr__ = Coefficients.__repr__

    def _tables(self) -> list[Table]:
        """A table for each equation, then for each cointegrating relation."""
        tables = [
            replace(
                table, notes=[f"Residual deviation {format_cell(sigma)}   R-squared {share:.4f}"]
            )
            for table, sigma, share in zip(
                super()._tables(), self.sigma, self.r_squared, strict=True
            )
        ]
        return tables + ([] if self.relations is None else self.relations._tables())


def _row(term: str, figures: np.ndarray) -> tuple[Any, ...]:
    coef, stderr, t, pvalue = figures
    if stderr == 0:
        return term, coef, "fixed", None, None
    return term, coef, stderr, f"{t:.2f}", f"{pvalue:.4f}"


def equations_of(fit: Any) -> Equations:
    """The `Equations` of one fitted system, with the standard errors of Lütkepohl (2005)."""
    if np.ndim(fit.loglik):
        raise ValueError("equations() describes one system: call fit[i].equations().")
    params, y = jax.tree.map(np.asarray, fit.params), np.asarray(fit.y)
    labels = getattr(fit, "_labels", None)
    names = tuple(map(str, getattr(labels, "columns", None) or [f"y{i}" for i in range(len(y.T))]))
    terms = _driver_names(params, getattr(labels, "regressors", None))
    coef, cov = coefficient_table(params, np), np.asarray(fit.params_cov)
    places = _places(params)
    variance, relations = np.diagonal(params.cov), None

    if isinstance(params, VARParams):
        terms += [f"{name}[-{lag + 1}]" for lag in range(len(params.coefs)) for name in names]
        stderr = np.where(coef == 0, 0, _errors(cov, coefficient_table(places, np)))
        factor = fit.nobs / (fit.nobs - (stderr != 0).sum(1))
        stderr, variance = stderr * factor[:, None] ** 0.5, variance * factor
    else:
        relations, free = _relations(params, places, cov, names)
        y, names = np.diff(y, axis=0, prepend=np.nan), tuple(f"d({name})" for name in names)
        terms += [f"{name}[-{lag + 1}]" for lag in range(len(params.gamma)) for name in names]
        terms += [f"{name}[-1]" for name in relations.names]
        coef = np.hstack([coef, params.alpha])
        stderr = _errors(cov, np.hstack([coefficient_table(places, np), places.alpha]), free)

    residuals = np.asarray(fit.residuals)
    y, residuals = (np.ma.masked_where(np.isnan(y + residuals), x) for x in (y, residuals))
    r_squared = np.ma.filled(1 - (residuals**2).mean(0) / y.var(0), np.nan)
    return Equations(coef, stderr, names, tuple(terms), variance**0.5, r_squared, relations)


def _relations(
    params: VECMParams, places: Any, cov: np.ndarray, names: tuple[str, ...]
) -> tuple[Coefficients, np.ndarray]:
    """Beta with its errors given alpha and cov, and the places of its estimated entries."""
    rank, where = params.beta.shape[1], relations_table(places, np)
    variances = places.cov[np.tril_indices(len(places.cov))]
    stderr = _errors(cov, where, np.append(places.alpha, variances))
    stderr[:rank] = 0
    terms = (*names, "intercept" if params.coint_trend is None else "trend")[: len(where)]
    titles = tuple(f"relation{i}" for i in range(rank))
    return Coefficients(relations_table(params, np).T, stderr.T, titles, terms), where[rank:]


def _places(params: Any) -> Any:
    """A tree like `params` that holds each entry's position among the flattened parameters."""
    leaves, structure = jax.tree.flatten(params)
    ends = np.cumsum([leaf.size for leaf in leaves])
    pairs = zip(leaves, ends, strict=True)
    return structure.unflatten([np.arange(end - x.size, end).reshape(x.shape) for x, end in pairs])


def _errors(cov: np.ndarray, places: np.ndarray, known: np.ndarray | None = None) -> np.ndarray:
    """Standard errors at `places`, were the parameters at the places `known` not estimated.

    Beta converges faster than the rest of a VECM, so in the limit neither disturbs the other.
    """
    variance = np.diagonal(cov)
    if known is not None:
        known = known[variance[known] > 0]
        scale = variance[known] ** 0.5
        cross = cov[known] / scale[:, None]
        variance = variance - (cross * np.linalg.solve(cross[:, known] / scale, cross)).sum(0)
    return np.maximum(variance[places], 0) ** 0.5


def _driver_names(params: VARParams | VECMParams, regressors: Any) -> list[str]:
    trends, seasons, given = (
        range(0 if block is None else block.shape[1])
        for block in (params.trend, params.seasonal, params.exog)
    )
    return [
        *["intercept"] * (params.intercept is not None),
        *(f"trend^{i + 1}" if i else "trend" for i in trends),
        *(f"season{i}" for i in seasons),
        *(str(regressors[i]) if regressors else f"x{i}" for i in given),
    ]
