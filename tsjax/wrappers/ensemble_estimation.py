"""How an ensemble is fitted and reported: member by member."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import numpy as np

from tsjax.batching.series import Series, map_stack, namespace, usable_values
from tsjax.batching.status import Status, is_usable
from tsjax.data.tables import Table
from tsjax.fitting.estimation import estimate
from tsjax.fitting.faults import find_faults
from tsjax.fitting.optimizer import Search
from tsjax.fitting.options import Options
from tsjax.fitting.running import likelihood, map_model
from tsjax.models.adapter import as_model
from tsjax.models.base import Model
from tsjax.models.methods import param_template
from tsjax.models.objective import Objective
from tsjax.models.parameterization import Parameterization, holds_any
from tsjax.models.procedure import Estimate, Procedure
from tsjax.models.report import Report


class EnsembleParams(eqx.Module):
    """The outcome of `Ensemble` for one series, with M members.

    Attributes:
        members: A tuple of each member's parameters.
        weights: (M,), with sum 1; 0 for a member that was left out.
        status, n_params: (M,), those of each member's own fit.
    """

    members: tuple[Any, ...]
    weights: Any
    status: Any
    n_params: Any


class EnsembleParameterization(Parameterization):
    """The members' parameters, side by side."""

    @property
    def can_explode(self) -> bool:
        return any(member.parameterization.can_explode for member in self.model._members)

    def template(self, columns: tuple[int, ...], n_exog: int, /) -> EnsembleParams:
        members = [param_template(x, columns, n_exog * takes_exog(x)) for x in self.model._members]
        rows = (np.zeros(len(members), kind) for kind in (float, np.int8, np.int32))
        return EnsembleParams(tuple(members), *rows)

    def explodes(self, params: EnsembleParams, y: Any, exog: Any, /) -> Any:
        found = False
        for column, (member, own, more) in enumerate(self.model._each(params, exog)):
            if member.parameterization.can_explode:
                explodes = member.parameterization.explodes(own, y, more.get("exog"))
                found |= explodes & (params.weights[column] > 0)
        return found


class EnsembleObjective(Objective):
    """There is none but the members' own."""

    maximizes_likelihood = False

    def footprint(self, gaps: bool | None, /) -> int:
        return max(member.objective.footprint(gaps) for member in self.model._members)


class EnsembleProcedure(Procedure):
    """Fits each member, and weights those that could be fitted."""

    def for_calendar(self, labels: Any, /) -> Any:
        members = [
            given if own.procedure is None else own.procedure.for_calendar(labels)
            for given, own in zip(self.model.models, self.model._members, strict=True)
        ]
        return dataclasses.replace(self.model, models=members)

    def estimate(self, stack: Series, options: Options, /) -> Estimate:
        model, xp, stack = self.model, namespace(stack), _with_gaps_of_exog(stack)
        _check_only_members_are_held(stack.held, options)
        found = [_fit_member(*pair, stack, options) for pair in enumerate(model._members)]
        statuses, sizes, steps = (
            xp.stack([getattr(one, name) for one in found], axis=1)
            for name in ("status", "n_params", "steps")
        )
        used, refused = is_usable(statuses), find_faults(model, stack)
        weights = used * np.array(model.weights or (1.0,))[None]
        weights /= xp.where(used.any(1), weights.sum(1), np.nan)[:, None]
        params = EnsembleParams(tuple(one.params for one in found), weights, statuses, sizes)

        usable = used.any(1) & (refused == 0)
        loglik, nobs = map_model(likelihood, model, stack.data._replace(params=params), usable)
        causes = {
            Status.FAILED: ~usable,
            Status.FALLBACK: (~used | (statuses == int(Status.FALLBACK))).any(1),
            Status.NO_VARIANCE: (statuses == int(Status.NO_VARIANCE)).all(1),
            Status.NOT_CONVERGED: (statuses == int(Status.NOT_CONVERGED)).any(1),
        }
        status = xp.select(list(causes.values()), list(map(int, causes)), int(Status.CONVERGED))
        status = xp.where(refused, refused, status).astype(np.int8)
        return Estimate(params, loglik, nobs, (sizes * used).sum(1), status, steps.sum(1))


def _fit_member(column: int, member: Model, stack: Series, options: Options) -> Estimate:
    prefix, sharing = f"members.{column}.", options.sharing
    names = [
        x.removeprefix(prefix) for x in (sharing.names if sharing else ()) if x.startswith(prefix)
    ]
    options = dataclasses.replace(
        options,
        search=Search() if "optimizer" in member.requirements.refuses else options.search,
        sharing=sharing._replace(names=tuple(names)) if sharing and names else None,
    )
    held = None if stack.held is None else stack.held.members[column]
    exog = stack.exog if takes_exog(member) else None
    own = Series(stack.y, exog, stack.weights, held=held if names or holds_any(held) else None)
    return estimate(member, own, options)


def _check_only_members_are_held(held: EnsembleParams | None, options: Options) -> None:
    shared = options.sharing.names if options.sharing else ()
    if held is not None and (
        holds_any((held.weights, held.status, held.n_params))
        or any(not name.startswith("members.") for name in shared)
    ):
        raise ValueError(
            "Only the members' parameters can be fixed or shared, as in 'members.0.alpha'. Give "
            "the weights to Ensemble itself."
        )


class EnsembleReport(Report):
    """A row for each member."""

    def columns(self, params: EnsembleParams, /) -> Any:
        return {"weights": params.weights}

    def fallback_words(self, fit: Any, /) -> str:
        return "; ".join(
            f"{one.model} {'fell back' if one.ok else 'was left out'}: {one.message}"
            for one in unscored_members(self.model, fit)
            if one.status == Status.FALLBACK or not one.ok
        )

    def summary(self, fit: Any, table: Table, /) -> Table:
        rows, weights = [], np.atleast_2d(fit.params.weights)[np.atleast_1d(fit.ok)]
        for member, weight in zip(unscored_members(self.model, fit), weights.T, strict=True):
            name = member.model
            if not fit._is_panel and member.ok and (chosen := member._model.report.choices(member)):
                name = f"{name} chose {chosen[0]}"
            outcome = int(member.ok.sum()) if fit._is_panel else str(member.status)
            rows.append((str(name), weight.sum() / max(len(weight), 1), outcome))
        if fit._is_panel:
            header = ("member", "mean weight", "series")
            return Table(f"Ensemble, {len(fit)} series", header, rows, table.notes[-1:])
        return Table("Ensemble", ("member", "weight", "status"), rows, table.notes[-1:])


def unscored_members(model: Any, fit: Any) -> Iterator[Any]:
    """The members' fits, but with the ensemble's `loglik` and `nobs`."""
    y = fit._without_axis(_with_gaps_of_exog(fit._stack()).y)
    for column, member in enumerate(model.models):
        status = fit._xp.where(fit.ok, fit.params.status[..., column], fit._status)
        params, prefix = fit.params.members[column], f"members.{column}."
        shared = tuple(x.removeprefix(prefix) for x in fit.shared if x.startswith(prefix))
        size = sum(leaf[0].size for leaf in jax.tree.leaves(fit._with_axis(params)))
        yield dataclasses.replace(
            fit,
            model=member,
            params=params,
            n_params=fit.params.n_params[..., column],
            y=y,
            exog=fit.exog if takes_exog(member) else None,
            shared=shared,
            _status=status.astype(np.int8)[()],
            _held=fit._held and fit._held.members[column],
            # One series' likelihood does not tell the error of a shared value.
            _stored_cov=np.full((*np.shape(status), size, size), np.nan) if shared else None,
        )


def takes_exog(model: Any) -> bool:
    """Whether regressors are passed on to this member."""
    return "exog" not in as_model(model).requirements.refuses


def _with_gaps_of_exog(stack: Series) -> Series:
    """A missing regressor is a gap for every member, so that all see the same series."""
    if stack.exog is None:
        return stack
    return stack._replace(y=map_stack(usable_values, stack.y, stack.exog))
