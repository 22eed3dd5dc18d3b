"""The likelihood of GARCH(1, 1) or GJR(1, 1) and its gradient, for many series at once."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from tsjax.numerics.lanes import lane_objective, lane_scan, sum_of_logs


class Inputs(NamedTuple):
    """The first variance, and the parameters; None for those that the model lacks."""

    first: Array
    mean: Array | None
    omega: Array
    alpha: Array
    gamma: Array | None
    beta: Array
    nu: Array | None


@lane_objective
def objective(inputs: Inputs, data: tuple[Array, Array]) -> tuple[Array, Any, Inputs]:
    """Minus the log-likelihood per observation, without the density's constant factor.

    `data` are the series (T,), and how many of its first values are real.
    """
    values, count = data
    first, mean, omega, alpha, gamma, beta, nu = inputs
    times = jnp.arange(len(values), dtype=count.dtype)
    longest = count.max().astype(jnp.int32)

    def error_and_weight(value: Array) -> tuple[Array, Array]:
        error = value if mean is None else value - mean
        return error, alpha if gamma is None else jnp.where(error < 0, alpha + gamma, alpha)

    def forward(variance: Array, value: Array) -> tuple[Array, Array]:
        error, weight = error_and_weight(value)
        return omega + weight * error * error + beta * variance, variance

    variances = lane_scan(forward, first, values, longest, fill=1)[1]

    # `later` is the derivative of 2 * count * value in the next variance.
    def backward(carry: tuple[Array, dict[str, Array]], row: tuple[Array, ...]) -> Any:
        (later, sums), (value, variance, time) = carry, row
        error, weight = error_and_weight(value)
        inverse = jnp.where(time < count, 1 / variance, 0)
        square = error * error * inverse
        influence = 1.0 if nu is None else (nu + 1) / (nu - 2 + square)
        terms = {
            "squares": influence * square,
            "mean": error * (influence * inverse + weight * later),
            "omega": later,
            "alpha": later * error * error,
            "gamma": jnp.where(error < 0, later * error * error, 0),
            "beta": later * variance,
        }
        sums = {name: total + terms[name] for name, total in sums.items()}
        earlier = inverse * (1 - influence * square) + beta * later
        return (earlier, sums), None if nu is None else 1 + square / (nu - 2)

    zero = jnp.zeros_like(first)
    names = [name for name in Inputs._fields[1:-1] if getattr(inputs, name) is not None]
    start = (zero, dict.fromkeys(["squares", *names], zero))
    rows = (values, variances, times)
    (d_first, sums), tails = lane_scan(backward, start, rows, longest, reverse=True, fill=1)

    value = sum_of_logs(jnp.where(times[:, None] < count[None], variances, 1))
    squares, half = sums.pop("squares"), 0.5 / count
    if nu is None:
        value += squares
    else:
        log_tails = sum_of_logs(tails)
        value += (nu + 1) * log_tails
        sums["nu"] = log_tails - squares / (nu - 2)
    if mean is not None:
        sums["mean"] *= -2
    gradient = {name: half * total for name, total in {**sums, "first": d_first}.items()}
    return half * value, (), inputs._replace(**gradient)
