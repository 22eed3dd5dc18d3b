"""The data that a forecaster has been given, and the long frames that `fit` reads from them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from tsjax.data.extras import require
from tsjax.data.frames.stamps import read_stamps
from tsjax.data.labels import Names


class Keys(NamedTuple):
    """What sktime's index levels and columns are called in a long frame."""

    levels: list[str]  # the last is the time
    variable: list[str]  # the id that tells columns apart, if each is a series of its own
    values: list[str]
    regressors: list[str]

    @classmethod
    def of(cls, y: Any, X: Any, system: bool) -> "Keys":
        """Their own names as text, made distinct."""
        taken: list[str] = []

        def distinct(names: Iterable[Any]) -> list[str]:
            first = len(taken)
            for name in map(str, names):
                while name in taken:
                    name += "_"
                taken.append(name)
            return taken[first:]

        usual = [*(f"level_{i}" for i in range(y.index.nlevels - 1)), Names().time_col]
        given = zip(y.index.names, usual, strict=True)
        levels = distinct(other if name is None else name for name, other in given)
        regressors = distinct([] if X is None else X.columns)
        variable = distinct(["variable"] * (not system and y.shape[1] > 1))
        return cls(levels, variable, distinct(y.columns if system else ["y"]), regressors)


@dataclass(frozen=True, eq=False)
class History:
    """All rows of `y` and `X` so far, as sktime's frames: the last level of their index is time.

    An instance is a combination of the other levels. It has a series for each column of `y`, or is
    one system. Rows that are not `current` lie past a cutoff that has been moved back.
    """

    y: Any
    X: Any
    current: np.ndarray
    keys: Keys
    system: bool

    @classmethod
    def of(cls, y: Any, X: Any, system: bool) -> "History":
        """The history that starts with these data."""
        X = None if X is None else X.copy()
        return cls(y.copy(), X, np.ones(len(y), bool), Keys.of(y, X, system), system)

    @property
    def width(self) -> int:
        """The series of one instance."""
        return 1 if self.system else self.y.shape[1]

    @property
    def instances(self) -> Any:
        """Their index, in the order of the fit's series; None if time is the only level."""
        return self.y.index.droplevel(-1).unique() if self.y.index.nlevels > 1 else None

    @property
    def names(self) -> dict[str, Any]:
        """The arguments of `fit` that name the columns of `table`."""
        *ids, time = self.keys.levels
        values = self.keys.values if self.system else self.keys.values[0]
        ids += self.keys.variable
        return {"id_col": ids or Names().id_col, "time_col": time, "value_col": values}

    def table(self, instances: slice = slice(None)) -> Any:
        """The current rows of some instances, as a long frame."""
        codes = _codes(self.y.index, self.instances)
        wanted = np.isin(codes, np.arange(codes.max() + 1)[instances])
        y = self.y[self.current & wanted]
        values = y.to_numpy(float, na_value=np.nan).reshape(-1, len(self.keys.values))
        table = y.index.repeat(self.width).to_frame(index=False, name=self._level_names)
        for name in self.keys.variable:
            table[name] = np.tile(np.array([str(x) for x in y.columns], object), len(y))
        table[self.keys.values] = values
        return table

    def regressors(self) -> Any:
        """Every row of `X` as a long frame; None if there is no `X`."""
        if self.X is None:
            return None
        table = self.X.index.to_frame(index=False, name=self._level_names)
        table[self.keys.regressors] = self.X.to_numpy(float, na_value=np.nan)
        return table

    def with_regressors(self, X: Any) -> "History":
        """The history with more rows of `X`, which replace any at the same time."""
        if X is None:
            return self
        if self.X is None:
            raise ValueError("X was given, but the forecaster was fitted without. Fit it with X.")
        return replace(self, X=_merged(self.X, _like(X, self.X, "X")))

    def with_values(self, y: Any) -> "History":
        """The history with more rows of `y`. Each instance in them now ends where they do."""
        y = _like(y, self.y, "y")
        merged = _merged(self.y, y)
        instances = self.instances
        if instances is not None:
            instances = instances.append(y.index.droplevel(-1)).unique()
        codes, times = _codes(merged.index, instances), merged.index.get_level_values(-1)
        order = np.lexsort((times.factorize(sort=True)[0], codes))
        merged, codes = merged.iloc[order], codes[order]
        ends = np.zeros(codes.max() + 1, int)
        for rows in (self.y.index[self.current], y.index):
            places = merged.index.get_indexer(rows)
            ends[codes[places]] = 0
            np.maximum.at(ends, codes[places], places)
        return replace(self, y=merged, current=np.arange(len(merged)) <= ends[codes])

    @property
    def _level_names(self) -> Any:
        return self.keys.levels if len(self.keys.levels) > 1 else self.keys.levels[0]


def moved(frame: Any, steps: int) -> Any:
    """`frame`, whose time is a counter, that many `steps` later."""
    index = frame.index
    later = (
        index.set_levels(index.levels[-1] + steps, level=-1) if index.nlevels > 1 else index + steps
    )
    return frame.set_axis(later)


def check_counter(index: Any) -> None:
    """Refuse whole numbers whose jumps are not gaps, since sktime counts them in steps of 1."""
    times = index.get_level_values(-1).to_numpy(np.int64)
    codes = _codes(index, index.droplevel(-1).unique() if index.nlevels > 1 else None)
    order = np.lexsort((times, codes))
    times, within = times[order], np.diff(codes[order]) == 0
    steps = np.diff(times)[within]
    if not (jumps := steps > 1).any():
        return
    if jumps.all():
        cause = f"moves by {steps.min()} or more"
    elif _spells_dates(times, within, jumps):
        cause = f"spells dates, such as {times[0]}"
    else:
        return
    raise ValueError(
        f"sktime counts whole numbers in steps of 1, but the index of y {cause}. Make it dates "
        "or periods, or number its time points one by one."
    )


def _spells_dates(times: np.ndarray, within: np.ndarray, jumps: np.ndarray) -> bool:
    """Whether a jump, such as 202212 to 202301, is an ordinary step once read as dates."""
    try:
        stamps = read_stamps(nw.from_native(require("pandas").Series(times), series_only=True))
    except ValueError:  # only some of the numbers look like dates
        return False
    elapsed = np.diff(stamps.values)[within]
    return bool(elapsed[jumps].min() < 1.5 * elapsed[~jumps].max())


def _codes(index: Any, instances: Any) -> np.ndarray:
    if instances is None:
        return np.zeros(len(index), int)
    return instances.get_indexer(index.droplevel(-1))


def _like(new: Any, old: Any, name: str) -> Any:
    """`new` with the columns and level names of `old`. A lone column needs no name."""
    if new.index.nlevels != old.index.nlevels:
        raise ValueError(
            f"{name} must have an index of {old.index.nlevels} levels, as in fit, not "
            f"{new.index.nlevels}."
        )
    if new.shape[1] == old.shape[1] == 1 and not isinstance(new.columns[0], str):
        new = new.set_axis(old.columns, axis=1)
    if set(new.columns) != set(old.columns):
        raise ValueError(
            f"{name} must have the columns {list(old.columns)}, as in fit, not {list(new.columns)}."
        )
    return new[old.columns].set_axis(new.index.set_names(old.index.names))


def _merged(old: Any, new: Any) -> Any:
    return require("pandas").concat([old[~old.index.isin(new.index)], new])
