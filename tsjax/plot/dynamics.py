"""How a fitted model passes shocks on: its roots and its impulse responses."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from tsjax.models.adapter import as_model
from tsjax.models.base import main_period
from tsjax.models.responses import Bands
from tsjax.models.varma import VARMA
from tsjax.plot import canvas
from tsjax.plot.inputs import Column, check_fit, column_names
from tsjax.stats import ARMAProcess
from tsjax.stats.machinery.system_calling import pick_variables
from tsjax.stats.systems.projections import LocalProjections
from tsjax.wrappers.box_cox import BoxCox

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def roots(fit: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Inverse AR and MA roots against the unit circle: inside it is stationary and invertible.

    Args:
        fit: An `ARMAProcess`, or the fit of a model with an ARMA part, whose differences are not
            drawn. For a VAR or VECM the points are the eigenvalues of the companion matrix.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> import tsjax as tj
        >>> ax = tj.plot.roots(tj.stats.ARMAProcess(ar=[1.4, -0.7]))
    """
    found = _inverse_roots(fit)
    ax, angles = canvas.one_axes(ax, (4, 4)), np.linspace(0, 2 * np.pi, 361)
    ax.plot(np.cos(angles), np.sin(angles), color=canvas.MUTED, linewidth=1)
    ax.axvline(0, color=canvas.MUTED, linewidth=0.8, zorder=1)
    canvas.draw_zero(ax)
    for (name, points), style in zip(found.items(), ("C0o", "C1x"), strict=False):
        if len(points):
            ax.plot(np.real(points), np.imag(points), style, markersize=5, label=name)
    if any(map(len, found.values())):
        canvas.add_legend(ax, loc="upper right")
    ax.set(xlabel="Real part", ylabel="Imaginary part", aspect="equal")
    ax.margins(0.08)
    ax.locator_params(nbins=5)
    canvas.set_title(ax, "Inverse roots")
    return ax


def _inverse_roots(fit: Any) -> dict[str, np.ndarray]:
    if isinstance(fit, ARMAProcess):
        if np.ndim(fit.sigma2):
            raise ValueError("A figure shows one process. Choose one of the panel: process[0].")
        return {"AR": _factor_roots(fit.ar), "MA": _factor_roots(-fit.ma)}
    check_fit(fit)
    if isinstance(fit.model, VARMA):
        return {"AR": np.asarray(fit.companion_roots()), "MA": np.asarray(fit.ma_roots())}
    if hasattr(fit, "companion_roots"):
        return {"VAR": np.asarray(fit.companion_roots())}
    model, params = fit.model, fit.params
    while isinstance(model, BoxCox):
        model, params = model.model, params.inner
    if getattr(params, "ma", None) is None:
        raise ValueError(
            f"{fit.model} has no ARMA part. Roots are those of a model such as ARIMA, ARFIMA or "
            "VAR, or of an ARMAProcess."
        )
    period = main_period(as_model(model))

    def both(name: str, sign: int) -> np.ndarray:
        seasonal = getattr(params, f"s{name}", None)
        factors = [(getattr(params, name), 1), (() if seasonal is None else seasonal, period)]
        return np.concatenate([_factor_roots(sign * np.asarray(c), lag) for c, lag in factors])

    return {"AR": both("ar", 1), "MA": both("ma", -1)}


def _factor_roots(coefficients: Any, lag: int = 1) -> np.ndarray:
    """The inverse roots of 1 - c[0] z**lag - ..., without solving a polynomial of that degree."""
    powers = np.roots(np.trim_zeros(np.append(1, -np.asarray(coefficients)), "b")).astype(complex)
    return np.outer(powers ** (1 / lag), np.exp(2j * np.pi * np.arange(lag) / lag)).ravel()


def impulse_responses(
    fit: Any,
    horizon: int | Bands | None = None,
    *,
    variables: Column | Sequence[Column] = None,
    shocks: Column | Sequence[Column] = None,
    axes: Any = None,
    **options: Any,
) -> np.ndarray:
    """The impulse responses of a VAR, VECM or VARMA, or local projections, with their bands.

    Args:
        fit: The fit of one system, or its `stats.local_projections`, which need no `horizon`.
        horizon: The last step, for the bands of `fit.delta_bands`; or the result of
            `fit.bootstrap_bands`, to draw those.
        variables, shocks: Those to show, by name or position; by default all.
        axes: The axes to draw on; by default those of a new figure.
        options: Keywords of `fit.delta_bands`, such as `identification` and `level`.

    Returns:
        An array of axes, with a row for each variable and a column for each shock.

    Examples:
        >>> import numpy as np
        >>> import tsjax as tj
        >>> levels = tj.datasets.load("us_macro")[:, :3]  # GDP, consumption, investment
        >>> fit = tj.fit(tj.VAR(2), 100 * np.diff(np.log(levels), axis=0))
        >>> axes = tj.plot.impulse_responses(fit, 10, shocks=0)
    """
    bands, names = _responses(fit, horizon, options)
    rows, columns = (_positions(chosen, names) for chosen in (variables, shocks))
    estimate = np.asarray(bands.estimate)
    if estimate.shape[1:] != (len(names), len(names)):
        raise ValueError(f"The bands have shape {estimate.shape}, so are not those of this fit.")
    # Variance shares start one step ahead, and responses on impact.
    shares = estimate.min() >= 0 and np.allclose(estimate.sum(2), 1) and len(estimate) > 1
    steps = np.arange(len(estimate)) + (shares and options.get("of", "variance") == "variance")

    size = (max(2.3 * len(columns), 4), 1.6 * len(rows) + 0.7)
    axes = canvas.grid_of_axes(axes, (len(rows), len(columns)), size, sharex=True, sharey="row")
    for (row, column), ax in np.ndenumerate(axes):
        entry = (slice(None), rows[row], columns[column])
        lower, upper = (
            {level: bound[entry] for level, bound in side.items()}
            for side in (bands.lower, bands.upper)
        )
        canvas.draw_data(ax, steps, estimate[entry], color=canvas.MODEL, linewidth=1.5)
        canvas.draw_bands(ax, steps, lower, upper)
        canvas.draw_zero(ax)
        canvas.whole_ticks(ax)
    for ax, row in zip(axes[:, 0], rows, strict=True):
        ax.set_ylabel(canvas.literal(names[row]))
    for top, bottom, column in zip(axes[0], axes[-1], columns, strict=True):
        canvas.set_title(top, f"Shock to {names[column]}")
        bottom.set_xlabel("Steps")
    return axes


def _responses(fit: Any, horizon: Any, options: dict[str, Any]) -> tuple[Any, tuple[str, ...]]:
    """The estimates with their bounds, and the names of the variables."""
    if isinstance(fit, LocalProjections):
        if horizon is not None or options:
            raise ValueError("Local projections have their horizon and bands: leave those out.")
        if fit._is_panel:
            raise ValueError("A figure shows one system. Choose one of the panel: projections[0].")
        return fit, fit.names
    check_fit(fit, needs="delta_bands", kinds="a VARMA, VAR or VECM")
    if isinstance(horizon, Bands) and options:
        raise ValueError(f"The bands are given, so {', '.join(options)} cannot apply to them.")
    bands = horizon if isinstance(horizon, Bands) else fit.delta_bands(horizon, **options)
    return bands, column_names(fit)


def _positions(chosen: Any, names: tuple[str, ...]) -> list[int]:
    if chosen is None:
        return list(range(len(names)))
    listed = [chosen] if np.ndim(chosen) == 0 else list(chosen)
    if not listed:
        raise ValueError("variables and shocks must each name at least one column.")
    return [pick_variables([one], names, "column")[0] for one in listed]
