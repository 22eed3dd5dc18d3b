"""GARCH(1, 1) as a user would write it."""

# ruff: noqa: ANN001, ANN201

import jax
import jax.numpy as jnp
from jax.scipy.special import logit

import tsjax as tj


class MyGARCH(tj.StepModel):
    def init(self, y):
        return {"mean": jnp.nanmean(y), "omega": 0.05 * jnp.nanvar(y), "alpha": 0.08, "beta": 0.87}

    def constrain(self, free):
        alpha, share = jax.nn.sigmoid(free[2:])
        omega = jnp.exp(free[1])
        return {"mean": free[0], "omega": omega, "alpha": alpha, "beta": share * (1 - alpha)}

    def unconstrain(self, p):
        share = p["beta"] / (1 - p["alpha"])
        return jnp.array([p["mean"], jnp.log(p["omega"]), logit(p["alpha"]), logit(share)])

    def start(self, p, y):
        return self.skip(p, jnp.nanvar(y))

    def step(self, p, variance, y):
        square = (y - p["mean"]) ** 2
        log_density = -0.5 * (jnp.log(2 * jnp.pi * variance) + square / variance)
        return p["omega"] + p["alpha"] * square + p["beta"] * variance, log_density

    def skip(self, p, variance):
        return p["omega"] + (p["alpha"] + p["beta"]) * variance

    def predict(self, p, variance):
        return p["mean"], variance
