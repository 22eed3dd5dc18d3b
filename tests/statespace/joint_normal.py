"""A slow reference: all states and values as one normal vector, conditioned by least squares."""

import numpy as np
from scipy.linalg import block_diag, null_space


class JointNormal:
    """`matrices(t)` gives (T, Z, Q, H, c, d); the first state is N(mean, cov) plus a flat part."""

    def __init__(self, matrices, length, mean, cov, diffuse):
        systems = [matrices(t) for t in range(length)]
        self.k, self.m = k, m = systems[0][1].shape
        noise = block_diag(cov, *(block_diag(system[3], system[2]) for system in systems))
        # Columns: the constant, the flat part, then every noise term.
        flat = np.eye(m)[:, diffuse]
        first = 1 + flat.shape[1]
        terms = np.eye(first + len(noise))
        state = np.outer(mean, terms[0]) + flat @ terms[1:first] + terms[first : first + m]
        values, states = [], []
        for t, (transition, loadings, _, _, drift, offset) in enumerate(systems):
            own = terms[first + m + t * (k + m) :][: k + m]
            values.append(np.outer(offset, terms[0]) + loadings @ state + own[:k])
            states.append(state)
            state = np.outer(drift, terms[0]) + transition @ state + own[k:]
        rows = np.vstack(values + states)
        self.mean, self.flat = rows[:, 0], rows[:, 1:first]
        self.cov = rows[:, first:] @ noise @ rows[:, first:].T
        self.length = length

    def given(self, y):
        """Means and covariances of the values, then of the states, given the entries of `y`."""
        seen = np.flatnonzero(~np.isnan(y))
        flat, d = self.flat[seen], self.flat.shape[1]
        bordered = np.block([[self.cov[np.ix_(seen, seen)], flat], [flat.T, np.zeros((d, d))]])
        links = np.hstack([self.cov[:, seen], self.flat])
        weights = np.linalg.solve(bordered, links.T).T
        mean = self.mean + weights[:, : len(seen)] @ (y.ravel()[seen] - self.mean[seen])
        cov, n = self.cov - weights @ links.T, self.length * self.k
        return (
            *_by_time(mean[:n], cov[:n, :n], self.k),
            *_by_time(mean[n:], cov[n:, n:], self.m),
        )

    def loglik(self, y):
        """The density of the values, given the first ones that determine the flat part."""
        seen = np.flatnonzero(~np.isnan(y))
        flat = self.flat[seen]
        ranks = [0] + [np.linalg.matrix_rank(flat[: i + 1]) for i in range(len(seen))]
        contrasts = null_space(flat.T).T
        contrasts = np.linalg.solve(contrasts[:, np.diff(ranks) == 0], contrasts)
        errors = contrasts @ (y.ravel()[seen] - self.mean[seen])
        cov = contrasts @ self.cov[np.ix_(seen, seen)] @ contrasts.T
        return -0.5 * (
            np.linalg.slogdet(2 * np.pi * cov)[1] + errors @ np.linalg.solve(cov, errors)
        )


def _by_time(mean, cov, size):
    return mean.reshape(-1, size), np.einsum(
        "titj->tij", cov.reshape(-1, size, len(cov) // size, size)
    )
