"""The trigger for restarts against its definition, and the notice before slow work."""

import numpy as np
import plain
import pytest
from cases import FULL, long_arrays
from scipy.linalg import eigh, null_space
from scipy.special import expit

from ridgesep import FirthLogit, RidgeLogit, TuningWarning, firth_logit, ridge_logit
from ridgesep._inference.intervals.profiler import announce_limits
from ridgesep._numerics.objectives import restart_check as doubt
from ridgesep._tuning import bootstrap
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
        found += list(doubt.in_doubt(problem.firth_objective, beta, normals))
        expected += [plainly_in_doubt(problem.white, *at) for at in zip(beta, normals, strict=True)]
    assert found == expected
    assert 10 < sum(found) < 90


def test_slow_tuning_says_so_before_it_starts(monkeypatch):
    monkeypatch.delattr(bootstrap, "resample_penalties")
    x, y = long_arrays(5000, 10)
    with pytest.raises(TuningWarning, match=r"100,000 resamples.*\d minutes.*log_f=1"):
        RidgeLogit(y, x).fit(n_boot=100_000)
    x, y = long_arrays(30_000, 2)
    x[:, 1] = y * (np.arange(30_000) < 50)
    with pytest.raises(TuningWarning, match=r"30,000 different subjects.*minutes.*folds=10"):
        RidgeLogit(y, x).fit(tuning="D")


def test_many_limits_name_the_cheaper_calls(data):
    mixtures = ridge_logit(FULL, data).fit(n_boot=5)._profiler.mixtures
    announce_limits(mixtures, 10_000)
    with pytest.warns(TuningWarning, match="10,000,000 confidence limits.*contrast.*wald"):
        announce_limits(mixtures, 10_000_000)


def test_a_slow_firth_fit_says_so(data, monkeypatch):
    monkeypatch.setattr("ridgesep._numerics.profile.cost.evaluation", lambda objective: 30.0)
    with pytest.raises(TuningWarning, match=r"Firth's fit.*about 4 minutes.*log_f=1"):
        firth_logit(FULL, data).fit()
