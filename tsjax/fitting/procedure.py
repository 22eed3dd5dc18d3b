"""Models that are fitted by a procedure of their own, such as a search over other models."""

import abc
from typing import Any, NoReturn

from jax import Array

from tsjax.data.tables import Table
from tsjax.fitting.estimator import Estimate
from tsjax.fitting.pool import Search
from tsjax.fitting.series import Series
from tsjax.models.base import Model


class Procedure(Model):
    """Its parameters record the outcome for one series, in a pytree of fixed shapes.

    `filter`, `forecast` and `extend` are pure functions of them, as in any model, so its fits
    forecast, update and save like any other. It has no likelihood surface to take errors from.
    """

    @abc.abstractmethod
    def _estimate(self, stack: Series, search: Search, progress: bool, /) -> Estimate:
        """Fit a stack of concrete series, giving each a status."""

    @abc.abstractmethod
    def _template(self, n_exog: int, /) -> Any:
        """A pytree with the shapes of one series' parameters."""

    @abc.abstractmethod
    def _describe(self, fit: Any, status: str, /) -> Table:
        """The summary of a fit of one series or a panel; `status` is a line for its notes."""

    def _fallback_words(self, _fit: Any, /) -> str:
        """What one series got in place of the model asked for, and why."""
        return "a simpler model was used in place of the one asked for"

    def init(self, y: Array, *, exog: Array | None = None) -> NoReturn:
        """Not defined: the parameters come from `fit`."""
        raise self._not_one_model(y, exog)

    def constrain(self, free: Any) -> NoReturn:
        """Not defined: the parameters come from `fit`."""
        raise self._not_one_model(free)

    def unconstrain(self, params: Any) -> NoReturn:
        """Not defined: the parameters come from `fit`."""
        raise self._not_one_model(params)

    def _not_one_model(self, *_arguments: Any) -> ValueError:
        return ValueError(f"{self} is not one model with free parameters. Pass it to fit().")
