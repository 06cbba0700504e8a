"""Leave-one-out on long data, and on resamples that hold copies of a subject."""

import warnings

import numpy as np
import plain
import pytest
from cases import arrays, long_arrays, random_frame
from pytest import approx
from scipy.special import expit

from ridgesep import RidgeLogit, TuningWarning
from ridgesep._tuning import holdout, series

GRID = np.geomspace(0.03, 300, 30)


def tuned(x, y, rules="D", **options):
    """Each rule's result, and the held-out predictions that they share."""
    model = RidgeLogit(y, x, **options)
    with warnings.catch_warnings(action="ignore", category=TuningWarning):
        results = [model.fit(rule, grid=GRID) for rule in rules]
    return *results, model._design.problem.memo["held out"][1]


def awkward(kind, n=560):
    rng = np.random.default_rng(0)
    z, options = rng.normal(size=(n, 6)), {}
    if kind == "skewed":
        z = np.exp(1.3 * z)
    if kind == "rare":
        z[:, 1:] = z[:, 1:] > 1.7
    if kind == "levels":
        z = np.column_stack([z[:, 0], rng.integers(0, 16, (n, 1)) == np.arange(1, 16)])
    if kind == "counts":
        options = {"freq_weights": rng.integers(1, 4, n), "offset": rng.normal(0, 0.5, n)}
    eta = (z - z.mean(axis=0)) / z.std(axis=0) @ rng.normal(0, 0.15, z.shape[1]) - 0.5
    return np.column_stack([np.ones(n), z]), (rng.random(n) < expit(eta)) * 1.0, options


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["normal", "skewed", "rare", "levels", "counts"])
def test_the_series_chooses_as_well_as_exact_refits(kind, monkeypatch):
    x, y, options = awkward(kind)
    deviance, wrong, held = tuned(x, y, "DC", **options)
    monkeypatch.setattr(holdout, "MOST_REFITTED", 10**9)
    exact, exactly_wrong, refitted = tuned(x, y, "DC", **options)
    assert held.by_series and not refitted.by_series
    path = exact.tuning.path
    assert path[deviance.lam] - path.min() < 0.01
    assert list(deviance.tuning.path) == approx(list(path), abs=0.03)
    assert wrong.tuning.ties == exactly_wrong.tuning.ties


@pytest.mark.parametrize("copies", [1, 3])
def test_the_series_against_plain_refits(copies):
    x, y = long_arrays(800, 4)
    weights, some = np.full(800, copies), np.arange(12)
    design = RidgeLogit(y, x, freq_weights=weights)._design
    fits = design.penalty("none").fits(2.0)
    found, doubt = series.held_out(
        fits.objective, fits.maximum.beta, design.group[some], y[some], weights[some]
    )
    precision = plain.precision(x, 2.0, "none")
    exact = [x[i] @ plain.ridge(x, y, precision, weights * (np.arange(800) != i))[1] for i in some]
    assert not doubt.any()
    assert found == approx(exact, abs=3e-5)


def test_refits_grow_no_faster_than_the_rows(monkeypatch):
    refitted, refit = [], holdout.HeldOut._refit

    def counting(self, index, sets, beta):
        refitted.append(len(sets))
        return refit(self, index, sets, beta)

    monkeypatch.setattr(holdout.HeldOut, "_refit", counting)
    assert tuned(*long_arrays(8000, 5))[1].by_series
    assert sum(refitted) < 20


def test_small_and_separated_data_keep_their_refits():
    assert not tuned(*long_arrays(500, 2))[1].by_series
    x, y = long_arrays(520, 2)
    x[:, 1] = y * (np.arange(520) < 20)
    assert not tuned(x, y)[1].by_series


@pytest.mark.parametrize("folds", [None, 24])
def test_copies_of_a_subject_leave_together(folds):
    x, y = arrays(random_frame(1, 24))
    copies = np.arange(24) % 3 + 1
    model = RidgeLogit(y, x, freq_weights=copies)
    subjects = holdout.Subjects(model._design.group, y.astype(int), np.ones(24, int), copies)
    holdout.declare_copies(model._design.problem, subjects)
    with warnings.catch_warnings(action="ignore", category=TuningWarning):
        path = model.fit("D", grid=[0.1, 3.0], folds=folds).tuning.path
    for lam, value in path.items():
        precision = plain.precision(x.repeat(copies, axis=0), lam, "unit")
        held = [
            x[i] @ plain.ridge(x, y, precision, copies * (np.arange(24) != i))[1] for i in range(24)
        ]
        assert value == approx(-2 * plain.loglike([1], np.array(held)[:, None], y, copies))
