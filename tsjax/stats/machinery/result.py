"""What a hypothesis test returns, and how it prints."""

from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any

import equinox as eqx
import numpy as np

from tsjax.data.arguments import check_levels
from tsjax.data.tables import Table
from tsjax.stats.machinery.callbacks import on_host
from tsjax.stats.machinery.report import AbstractReport
from tsjax.stats.nulls.distributions import AbstractDistribution

_USUAL = {"1%": 0.01, "5%": 0.05, "10%": 0.1}
_SHOWN_SERIES = 10


class HypothesisTest(AbstractReport):
    """The outcome of a test. For a panel each array has a leading axis, and `test[i]` is one row.

    `statistic` is computed by JAX and can be differentiated. `pvalue` and `critical_values` are
    read from `distribution` on the host when asked for, by a callback under `jit` or `vmap`;
    under `grad` they count as constants.

    Attributes:
        statistic: A number, or (N,) for a panel.
        name, null, alternative: The test and its hypotheses, in words.
        nobs, lags: The rows used and the lag chosen, where they apply.
    """

    statistic: Any
    distribution: AbstractDistribution
    name: str = eqx.field(static=True)
    null: str = eqx.field(static=True)
    alternative: str = eqx.field(static=True)
    nobs: Any = None
    lags: Any = None

    @property
    def pvalue(self) -> Any:
        """The probability, under the null hypothesis, of a statistic at least as extreme."""
        return on_host(
            lambda law, x: law.pvalue(x), self.statistic, self.distribution, self.statistic
        )

    @property
    def critical_values(self) -> dict[str, Any]:
        """The critical values at "1%", "5%" and "10%"."""
        return {label: self.critical_value(significance) for label, significance in _USUAL.items()}

    @property
    def df(self) -> Any:
        """The degrees of freedom (of the numerator, for F), or None where there are none."""
        return getattr(self.distribution, "df", None)

    def critical_value(self, significance: float = 0.05) -> Any:
        """The statistic whose p-value is `significance`."""
        check_significance(significance)
        return on_host(
            lambda law: law.critical_value(significance), self.statistic, self.distribution
        )

    def reject(self, significance: float = 0.05) -> Any:
        """Whether the null hypothesis is rejected at `significance`; false if it is untested."""
        check_significance(significance)
        return self.pvalue < significance

    def summary(self) -> Table:
        """The hypotheses, the figures and the verdict at 5%."""
        pvalue = np.ravel(self.pvalue)
        is_panel = self._is_panel
        shown = self[:_SHOWN_SERIES] if np.ndim(self.statistic) == 1 else self
        columns = {"statistic": shown.statistic, "p-value": shown.pvalue}
        columns |= {f"{label} critical": value for label, value in shown.critical_values.items()}
        columns |= {"df": shown.df, "lags": shown.lags, "nobs": shown.nobs}
        columns |= shown._more_columns() | shown._more_words()
        cells = {
            label: np.broadcast_to(values, np.shape(shown.statistic)).ravel()
            for label, values in columns.items()
            if values is not None
        }
        labels = self._known_labels
        ids = np.arange(len(pvalue)) if labels.ids is None else labels.ids
        if len(ids) != len(pvalue):  # several statistics for each series
            ids = np.arange(len(pvalue))
        rows = [
            [str(ids[i])] * is_panel + [number(values[i]) for values in cells.values()]
            for i in range(min(len(pvalue), _SHOWN_SERIES))
        ]
        notes = [f"Null hypothesis: {self.null}.", f"Alternative: {self.alternative}."]
        notes.append(
            f"Verdict: the null hypothesis is {verdict(pvalue if is_panel else pvalue[0])}."
        )
        if len(pvalue) > _SHOWN_SERIES:
            notes.append(f"The first {_SHOWN_SERIES} of {len(pvalue)} rows are shown.")
        key = str(labels.names.id_col) if ids is labels.ids else "row"
        return Table(self.name, [key] * is_panel + list(cells), rows, notes)

    @property
    def _is_panel(self) -> bool:
        return np.ndim(self.statistic) > 0

    def _more_columns(self) -> dict[str, Any]:
        return {}

    def _more_words(self) -> dict[str, Any]:
        return {}

    def _frame_columns(self) -> dict[str, Any]:
        columns = {"statistic": self.statistic, "pvalue": self.pvalue}
        columns |= {f"critical_{label[:-1]}": x for label, x in self.critical_values.items()}
        columns |= {"df": self.df, "lags": self.lags, "nobs": self.nobs, **self._more_columns()}
        return {name: values for name, values in columns.items() if values is not None}


class HypothesisTests(AbstractReport):
    """Several tests of the same data, each found by its key: `tests["ljung_box"].pvalue`."""

    tests: tuple[HypothesisTest, ...]
    labels: tuple[str, ...] = eqx.field(static=True)
    name: str = eqx.field(static=True)

    @property
    def statistic(self) -> dict[str, Any]:
        """Each test's statistic, by key."""
        return {label: test.statistic for label, test in self.items()}

    @property
    def pvalue(self) -> dict[str, Any]:
        """Each test's p-value, by key."""
        return {label: test.pvalue for label, test in self.items()}

    @property
    def critical_values(self) -> dict[str, dict[str, Any]]:
        """Each test's critical values, by key."""
        return {label: test.critical_values for label, test in self.items()}

    def items(self) -> list[tuple[str, HypothesisTest]]:
        """Pairs of key and test."""
        return list(zip(self.labels, self.tests, strict=True))

    def __iter__(self) -> Iterator[str]:
        return iter(self.labels)

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return super().__getitem__(key)
        if key not in self.labels:
            raise KeyError(f"There is no test {key!r}; choose from {', '.join(self.labels)}.")
        return self.tests[self.labels.index(key)]

    def summary(self, significance: float = 0.05, notes: Sequence[str] = ()) -> Table:
        """A row for each test, with its verdict at `significance`."""
        is_panel = self._is_panel
        header = ["test", "null hypothesis", *([] if is_panel else ["statistic", "p-value"])]
        rows = []
        for label, test in self.items():
            pvalue = test.pvalue
            figures = [] if is_panel else [number(test.statistic), number(pvalue)]
            rows.append([label, test.null, *figures, verdict(pvalue, significance)])
        return Table(self.name, [*header, "verdict"], rows, notes)

    @property
    def _is_panel(self) -> bool:
        return self.tests[0]._is_panel

    def _frame_columns(self) -> dict[str, Any]:
        return {
            f"{label}_{part}": getattr(test, part)
            for label, test in self.items()
            for part in ("statistic", "pvalue")
        }


def verdict(pvalue: Any, significance: float = 0.05) -> str:
    """What one p-value, or a panel of them, says at `significance`."""
    undefined, rejected = np.sum(np.isnan(pvalue)), np.sum(pvalue < significance)
    words = f"rejected at {100 * significance:g}%"
    if np.ndim(pvalue):
        count = f"{words} for {rejected} of {np.size(pvalue)}"
        return count + (f", and untested for {undefined}" if undefined else "")
    return "untested" if undefined else words if rejected else f"not {words}"


def t_interval(test: HypothesisTest, estimate: Any, stderr: Any, level: float) -> tuple[Any, Any]:
    """The values that a two-sided t test does not reject; `level` is a percentage."""
    (percent,) = check_levels(level)
    margin = test.critical_value(1 - percent / 100) * stderr
    return estimate - margin, estimate + margin


def number(value: Any) -> str:
    """A count or text in full, and any other figure to four significant digits or more."""
    if isinstance(value, str):
        return value
    value = float(value)
    if abs(value) < 1e9 and (value.is_integer() or abs(value) >= 1000):
        return f"{value:.0f}"
    return f"{value:.4g}"


def check_significance(significance: float) -> None:
    """Refuse a significance level that is not a probability."""
    if not isinstance(significance, Real) or not 0 < float(significance) < 1:
        raise ValueError(
            f"significance must lie between 0 and 1, such as 0.05 for 5%; got {significance!r}."
        )
