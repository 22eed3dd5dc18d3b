"""Sign restrictions, against the identified set of two variables and a plain accept-reject loop."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import ortho_group

import tsjax as tj

Y = 100 * np.diff(np.log(tj.datasets.load("us_macro")[:, :3]), axis=0)


def test_two_variables_give_a_known_arc():
    fit = tj.fit(tj.VAR(2), Y[:, :2])
    found = fit.sign_bands(1, np.array([[1], [-1]]), replications=0, keep=10_000, of="variance")
    # The shock is (cos a, sin a), with a uniform from -pi / 2 to where the second effect is zero.
    root = np.linalg.cholesky(fit.params.cov)
    end = -np.arctan(root[1, 0] / root[1, 1])
    assert_allclose(found.acceptance, (end + np.pi / 2) / np.pi, atol=0.015)
    shares = [x[0, 0, 0] for x in (found.lower[68], found.estimate, found.upper[68])]
    angles = -np.pi / 2 + (end + np.pi / 2) * np.array([0.16, 0.5, 0.84])
    assert_allclose(shares, np.cos(angles) ** 2, atol=0.025)


def test_against_rejection_sampling_and_with_refits():
    fit, signs = tj.fit(tj.VAR(2), Y), [[1, 0], [1, 1], [1, -1]]
    bases = fit.impulse_responses(3, cumulative=True)
    draws = bases[None] @ ortho_group.rvs(3, 40_000, random_state=0)[:, None, :, :2]
    draws = draws[(draws[:, :2] * signs >= 0).all((1, 2, 3))]
    options = {"through": 1, "of": "cumulative"}
    known = fit.sign_bands(3, signs, replications=0, **options)
    assert_allclose(known.acceptance, 4 * len(draws) / 40_000, rtol=0.15)
    assert (abs(known.estimate - np.median(draws, 0)) < 0.25 * draws.std(0)).all()
    shocks = np.linalg.solve(bases[0], known.closest[0])
    assert_allclose(shocks.T @ shocks, np.eye(2), atol=1e-9)
    assert_allclose(known.closest, bases @ shocks)
    refitted = fit.sign_bands(3, signs, key=jax.random.key(1), **options)
    assert (refitted.closest[:2] * signs >= 0).all()
    assert refitted.stderr[-1].sum() > known.stderr[-1].sum()
    with pytest.raises(ValueError, match="a row for each variable"):
        fit.sign_bands(3, [[1, -1]])
    with pytest.raises(ValueError, match="must hold 1 or -1"):
        fit.sign_bands(3, [[2], [0], [0]])
    with pytest.raises(ValueError, match="signs must be an array"):
        fit.sign_bands(3, pd.DataFrame(signs))
