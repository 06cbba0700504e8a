"""The trigger for restarts against its definition, and the notice before slow work."""

import numpy as np
import plain
from scipy.linalg import eigh, null_space
from scipy.special import expit

from ridgesep import FirthLogit
from ridgesep.simulation import Scenario


def plainly_in_doubt(sample, beta, normal):
    x, trials, p = sample.x, sample.counts.trials, expit(sample.x @ beta)
    weight, free = trials * p * (1 - p), x @ null_space(normal)
    rooted = x * np.sqrt(weight)[:, None]
    hat = rooted @ np.linalg.solve(plain.information(beta, x, trials), rooted.T)
    a = (1 - 2 * p)[:, None] * free
    concave = (free.T * (trials + np.diag(hat)) * p * (1 - p)) @ free
    share = eigh(a.T @ (np.diag(np.diag(hat)) - hat**2) @ a / 2, concave, eigvals_only=True)[-1]
    mobility = np.diag(free @ np.linalg.solve((free.T * weight) @ free, free.T))
    return share > 0.4 or mobility.max() > 20


def test_the_bounds_settle_only_what_the_definition_does():
    found, expected = [], []
    for seed, (k, n) in enumerate([(2, 80), (7, 80), (7, 200), (10, 80), (10, 200)]):
        frame, rng = Scenario(k, n, 1.39, True).draw(seed), np.random.default_rng(seed)
        problem = FirthLogit(frame.pop("y"), frame.assign(const=1))._design.problem
        beta = problem.firth.maximum.beta + rng.normal(0, 0.2, (20, k + 1))
        normals = np.linalg.qr(rng.normal(size=(20, k + 1, 1)))[0].swapaxes(1, 2)
        found += list(problem.firth_objective.in_doubt(beta, normals))
        expected += [plainly_in_doubt(problem.white, *at) for at in zip(beta, normals, strict=True)]
    assert found == expected
    assert 10 < sum(found) < 90
