"""The scalars of a parameter tree, by name."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tsjax.models.methods import named_leaves
from tsjax.results.record import Record


def entries(tree: Any, *, panel: bool = False) -> Iterator[tuple[str, Any]]:
    """Each scalar of a parameter tree, named as it is indexed: "ar[0]"; (N,) for a panel."""
    for name, leaf in named_leaves(tree).items():
        leaf = np.moveaxis(np.asarray(leaf), 0, -1) if panel else np.asarray(leaf)
        for index in np.ndindex(leaf.shape[:-1] if panel else leaf.shape):
            yield _indexed(name, index), leaf[index]


def regressor_labels(fit: Record) -> dict[str, str]:
    """What to call the coefficients of named regressors: "price" for "beta[0]".

    Where a regressor has several, they keep their parameter's name: "beta[1, price]".
    """
    regressors = fit._known_labels.regressors
    if not regressors:
        return {}
    leaves, found = named_leaves(fit._with_axis(fit._estimates)), []
    for name, columns in fit._model.report.regressors(len(regressors)).items():
        for index in np.ndindex(leaves[name].shape[1:]) if name in leaves else ():
            regressor = str(regressors[columns[index[-1]]])
            found.append(
                (_indexed(name, index), regressor, _indexed(name, (*index[:-1], regressor)))
            )
    alone = [regressor for _, regressor, _ in found]
    plain = len(set(alone)) == len(alone) and not set(alone) & set(leaves)
    return {entry: regressor if plain else full for entry, regressor, full in found}


def _indexed(name: str, index: tuple[Any, ...]) -> str:
    return name + (f"[{', '.join(map(str, index))}]" if index else "")
