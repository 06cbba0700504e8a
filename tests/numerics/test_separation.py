import itertools
import pickle
import re

import numpy as np
import pandas as pd
import plain
import pytest
from cases import FULL, A, arrays, long_arrays, random_frame
from separated_sets import diagnose, draw

from ridgesep import RidgeLogit, SeparationWarning, detect_separation, firth_logit, ridge_logit
from ridgesep._numerics.solver import separation


def test_endometrial(data):
    found = detect_separation(FULL, data.set_axis(data.index + 100))
    assert (found.kind, found.terms, found.directions) == ("quasi-complete", ["NV"], {"NV": 1})
    assert list(found.rows) == list(data.index[data.NV == 1] + 100)
    assert "NV (+inf)" in str(found)


def test_no_separation(data):
    found = detect_separation("HG ~ PI + EH", data)
    assert (found.kind, found.terms, len(found.rows)) == ("none", [], 0)
    assert "not separated" in str(found)
    assert re.search("Separation:? +none", str(firth_logit("HG ~ PI + EH", data).fit().summary()))


def test_direction_follows_the_event():
    assert detect_separation("y ~ x", A, event=0).directions == {"x": -1}


def test_columns_that_separate_only_together():
    points = [(0, 0, 0), (2, 0, 0), (0, 2, 0), (1, 2, 1), (2, 1, 1), (3, 0, 1), (0, 3, 1)]
    found = detect_separation("y ~ u + v", pd.DataFrame(points, columns=["u", "v", "y"]))
    assert (found.kind, found.directions) == ("complete", {"Intercept": -1, "u": 1, "v": 1})


@pytest.mark.parametrize("formula", ["y ~ a * b * c * d", "y ~ C(a) * C(b) * C(c) * C(d)"])
def test_empty_cells_are_named(formula):
    cells = np.array(list(itertools.product((0, 1), repeat=4)))[[*range(1, 15)] * 2 + [1, 2]]
    frame = pd.DataFrame(cells, columns=list("abcd"))
    frame["y"] = np.random.default_rng(0).integers(2, size=30)
    found = detect_separation(formula, frame)
    assert found.kind == "quasi-complete"
    names = [cell.replace("C(", "").replace(")", "") for cell in found.empty_cells]
    assert names == ["a=0, b=0, c=0, d=0", "a=1, b=1, c=1, d=1"]
    assert found.empty_cells[0] in str(found)
    with pytest.raises(ValueError, match="No row has"):
        firth_logit(formula, frame).fit()


@pytest.mark.slow
@pytest.mark.parametrize("shortcut", [True, False])
@pytest.mark.parametrize("seed", range(20))
def test_agrees_with_one_program_per_row_and_term(seed, shortcut, monkeypatch):
    if not shortcut:
        monkeypatch.setattr(
            separation, "_overlapping", lambda a: (np.zeros(len(a), bool), 0 * a[0])
        )
    frame = random_frame(seed, 16, effect=1.5).assign(c=lambda f: f.c.round(seed % 2))
    rows, directions = plain.separation(*arrays(frame))
    found = detect_separation("y ~ a + b + c", frame)
    assert list(found.rows) == rows
    assert found.directions == {["Intercept", *"abc"][j]: way for j, way in directions.items()}


@pytest.mark.parametrize("kind", ["none", "quasi-complete", "complete", "rare overlap"])
def test_long_data(kind, monkeypatch):
    sizes, program = [], separation._largest_separated_set
    monkeypatch.setattr(
        separation, "_largest_separated_set", lambda a: sizes.append(len(a)) or program(a)
    )
    x, y = long_arrays(30_000, 4)
    exposed = np.flatnonzero(y)[:3]
    if kind == "complete":
        y = x[:, 1] + x[:, 2] > 1
    elif kind != "none":
        x[:, 4] = np.isin(np.arange(30_000), exposed)
        y[exposed[0]] = kind == "quasi-complete"
    found = RidgeLogit(y, x).fit(lam=1).separation
    assert found.kind == kind.replace("rare overlap", "none")
    assert kind != "quasi-complete" or (list(found.rows), found.terms) == (list(exposed), ["x4"])
    assert sum(sizes) < 1000


@pytest.mark.parametrize(
    ("gap", "kind"), [(1e-6, "complete"), (0, "quasi-complete"), (-1e-6, "none")]
)
def test_a_narrow_margin(gap, kind):
    frame = pd.DataFrame({"x": [-2, -1, 0, gap, 1, 2], "y": [0, 0, 0, 1, 1, 1]})
    assert ridge_logit("y ~ x", frame).fit(lam=1).separation.kind == kind


DIGITS = {
    "x0": "0000000000101001000100001100001",
    "x1": "1011000001000000000001000000001",
    "x2": "1100100000010010100100100110101",
    "x3": "0010011000011001111100001011000",
    "x4": "1000010001000010001100000001100",
    "y": "1110110001010011111101101111101",
}
H = pd.DataFrame({name: list(map(int, digits)) for name, digits in DIGITS.items()})


def test_a_term_that_nnls_has_missed():
    names = ["Intercept", *H.columns[:-1]]
    expected = {names[j]: way for j, way in plain.separation(*arrays(H))[1].items()}
    assert "x1" in expected
    assert detect_separation("y ~ .", H).directions == expected
    with pytest.warns(SeparationWarning, match="x1"):
        assert ridge_logit("y ~ .", H).fit(lam=0).conf_int().loc["x1"].iloc[1] == np.inf


# SciPy 1.15 gets the last three wrong, if it is believed.
@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(24), 201, 1921, 2870])
def test_random_sparse_sets(seed):
    x, y = draw(seed)
    rows, directions = plain.separation(x, y)
    assert diagnose(x, y) == (rows, directions if rows else {})


def gives_up(a, b, **_):
    raise RuntimeError("Maximum number of iterations reached.")


@pytest.mark.parametrize(
    "nnls",
    [
        lambda a, b, **_: (np.zeros(a.shape[1]), 0.0),
        lambda a, b, **_: (np.ones(a.shape[1]), 1.0),
        lambda a, b, **_: (np.linalg.lstsq(a, b, rcond=None)[0], 0.0),
        lambda a, b, **_: (np.full(a.shape[1], np.nan), np.nan),
        gives_up,
    ],
    ids=["zeros", "ones", "negative weights", "nan", "raises"],
)
def test_a_wrong_least_squares_solver_changes_nothing(nnls, monkeypatch):
    sets = [arrays(H), *map(draw, range(4))]
    expected = [diagnose(*pair) for pair in sets]
    monkeypatch.setattr(separation, "nnls", nnls)
    assert [diagnose(*pair) for pair in sets] == expected


@pytest.mark.parametrize("weight", [0.0, 1.0])
def test_a_wrong_linear_program_is_not_believed(weight, monkeypatch):
    linprog, wrong_in = separation.linprog, {"highs-ds"}

    def spoiled(*args, method, **options):
        solution = linprog(*args, method=method, **options)
        if method in wrong_in:
            solution.x[:] = weight
        return solution

    monkeypatch.setattr(separation, "linprog", spoiled)
    monkeypatch.setattr(separation, "_overlapping", lambda a: (np.zeros(len(a), bool), 0 * a[0]))
    assert diagnose(*arrays(H)) == plain.separation(*arrays(H))
    wrong_in.add("highs-ipm")
    assert detect_separation("y ~ .", H).kind == "undecided"
    with pytest.raises(ValueError, match="no answer that it could prove"):
        ridge_logit("y ~ .", H).fit(lam=0)


def test_the_diagnosis_pickles():
    def twice(x):
        return 2 * x

    found = detect_separation("y ~ C(x0) * x1 + x2 + twice(x2) + x3 + x4", H[H.x0 * H.x1 == 0])
    again = pickle.loads(pickle.dumps(found))
    assert all(word in repr(again) for word in ("Separated rows", "collinear", "Empty cells"))
    assert (repr(again), again.terms) == (repr(found), found.terms)
    assert again.rows.equals(found.rows)


@pytest.mark.parametrize("seed", range(8))
def test_sampling_weights_do_not_change_the_diagnosis(seed):
    x, y = draw(seed)
    frame = pd.DataFrame(x[:, 1:]).assign(y=y)
    weights = 10 ** np.random.default_rng(seed).uniform(-5, 5, len(y))
    weighted = detect_separation("y ~ .", frame, sample_weights=weights)
    assert repr(weighted) == repr(detect_separation("y ~ .", frame))
