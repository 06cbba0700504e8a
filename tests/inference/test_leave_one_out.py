"""One coefficient without each unit in turn."""

import pickle

import numpy as np
import pandas as pd
import plain
import pytest
from cases import FULL, arrays, fit, imputed, numbers, random_frame, table
from pytest import approx

from ridgesep import datasets, pool
from ridgesep._inference.intervals import leave_one_out as influence


def prose(thing):
    return " ".join(str(thing).split())


def test_check_points(data):
    result = fit("FC", FULL, data)
    nv, eh = result.leave_one_out("NV"), result.leave_one_out("EH")
    assert list(nv) == ["coef", "lower", "upper", "pvalue", "change"]
    assert (nv.coef.idxmin(), nv.coef.idxmax(), eh.coef.idxmin()) == (41, 43, 17)
    assert list(nv.loc[41])[:3] == approx([2.585213, 0.252419, 7.502354], abs=1e-4)
    assert list(nv.loc[43])[:3] == approx([3.839286, 1.108122, 9.014487], abs=1e-4)
    assert list(eh.loc[17])[:3] == approx([-3.422737, -5.630298, -1.756709], abs=1e-4)
    assert list(nv.change) == approx(list(nv.coef - result.params["NV"]))
    assert "ranges from 13.3 to 46.5; with all it is 18.7" in prose(nv)
    assert "excludes 1, and no single removal changes that." in prose(nv)
    with pytest.raises(NotImplementedError, match="leave_one_out"):
        result.get_influence()


NONE = {"standardize": "none"}


@pytest.mark.parametrize(
    ("method", "option"),
    [
        *((method, None) for method in ("FC", "FLIC", "FLAC", {"lam": 0}, {"prior_or": (1, 16)})),
        ({"log_f": 2, "estimate": "mean", **NONE}, None),
        *(("FC", option) for option in ("groups", "matched", "sample_weights")),
        ({"lam": 0.3, **NONE}, "matched"),
    ],
    ids=str,
)
def test_each_row_is_a_separate_fit(method, option):
    frame = random_frame(1, 48).assign(g=lambda f: [f"g{k % 12}" for k in f.index], w=[1, 1.5] * 24)
    frame = frame.set_axis(frame.index + 100)
    options = {option: "w" if option == "sample_weights" else "g"} if option else {}
    found = fit(method, "y ~ a + b + c", frame, **options).leave_one_out("a")
    unit = frame.g if option in ("groups", "matched") else frame.index
    for label in found.index[:: len(found) // 5]:
        alone = fit(method, "y ~ a + b + c", frame[unit != label], **options)
        assert list(found.loc[label])[:4] == approx(
            list(alone.summary_frame().loc["a"])[:4], abs=1e-5
        )


@pytest.mark.parametrize("options", [{}, {"unpenalized": "c"}], ids=str)
def test_b_keeps_its_lambdas_and_its_scale(options):
    frame = random_frame(2)
    result, (x, y) = fit({"n_boot": 30, **options}, "y ~ a + b + c", frame), arrays(frame)
    row, shape = (
        result.leave_one_out("a").loc[7],
        plain.precision(x, 1, "gelman") * [1, 1, 1, not options],
    )
    x, y = np.delete(x, 7, axis=0), np.delete(y, 7)
    assert row.coef == approx(plain.ridge(x, y, result.lam * shape)[1][1])
    cdf = plain.clip_cdf(x, y, np.outer(result.tuning.draws, shape), np.eye(4)[1])
    assert [cdf(row.lower), cdf(row.upper)] == approx([0.025, 0.975], abs=1e-5)


def test_the_units_that_decide_the_conclusion_are_named():
    found = fit("FC", "y ~ x", table((1, 3, 1), (0, 8, 32))).leave_one_out("x")
    assert list(found.index[found.lower < 0]) == [0, 1, 2]
    assert "excludes 1, but not without any one of 3 subjects (0, 1, 2)" in prose(found)


@pytest.mark.parametrize("method", ["FC", {"log_f": 1}], ids=str)
def test_a_unit_that_alone_informs_a_term(data, method):
    data["rare"] = (data.index == 5) * 1
    result = fit(method, FULL + " + rare", data)
    found = result.leave_one_out("rare")
    assert list(found.index[found.coef.isna()]) == [5]
    assert "no estimate without any one of 1 subject (5)" in prose(found)
    other = result.leave_one_out("NV")
    assert other.notna().all(axis=None)
    if method == "FC":
        assert list(other.loc[5])[:4] == approx(numbers(fit("FC", FULL, data.drop(5)))[1])


def test_of_a_row_with_counts_one_subject_is_left_out():
    counts = pd.DataFrame({"x": [1, 0], "k": [3, 8], "m": [1, 32]})
    found = fit("FC", "k + m ~ x", counts).leave_one_out("x")
    assert found.coef[0, "k"] == approx(np.log(2.5 / 1.5 * 32.5 / 8.5))
    assert found.coef[1, "m"] == approx(np.log(3.5 / 1.5 * 31.5 / 8.5))
    with pytest.raises(ValueError, match="whole subjects"):
        fit("FC", "k + m ~ x", counts / 3).leave_one_out("x")


def test_pooled_and_saved_results():
    frames = [frame.reset_index()[::3] for frame in imputed()[:2]]
    found = pool(fit("FC", FULL, frame) for frame in frames).leave_one_out("EH")
    assert list(found.loc[9])[:4] == approx(
        numbers(pool(fit("FC", FULL, f.drop(9)) for f in frames))[3]
    )
    result = fit("FC", "case ~ des", datasets.des(), matched="set")
    live, saved = (own.leave_one_out("des") for own in (result, pickle.loads(pickle.dumps(result))))
    assert (list(live.index), list(saved.index)) == (list(range(1, 9)), list(range(8)))
    assert saved.to_numpy() == approx(live.to_numpy())
    assert live.coef[1] == approx(np.log(4 * 13))


def test_flic_s_intercept_is_corrected_again():
    frame = table((1, 3, 4), (0, 2, 12))
    found = fit("FLIC", "y ~ x", frame).leave_one_out("Intercept")
    assert list(found.loc[4])[:4] == approx(numbers(fit("FLIC", "y ~ x", frame.drop(4)))[0])


@pytest.mark.filterwarnings("ignore::ridgesep.SeparationWarning")
def test_a_subject_who_alone_prevents_separation():
    frame = table((1, 6, 1), (0, 8, 12))
    found, (alone,) = fit({"lam": 0}, "y ~ x", frame).leave_one_out("x"), frame.query("x > y").index
    assert list(found.index[found.coef.isna()]) == [alone]
    assert found.upper[alone] == np.inf
    assert found.coef[0] == approx(np.log(5 * 12 / 8))


@pytest.mark.parametrize("method", [{"log_f": 1, **NONE}, "FC"], ids=str)
def test_pooled_fits_leave_their_units_out_together(monkeypatch, method):
    frames = [
        random_frame(3, 120).assign(c=lambda f, k=k: f.c + np.sin(k * f.index)) for k in (1, 2)
    ]
    frames[1], singly, refit = frames[1][::-1], [], influence._singly
    monkeypatch.setattr(influence, "_singly", lambda *given: singly.append(1) or refit(*given))
    found = pool(fit(method, "y ~ a + b + c", frame) for frame in frames).leave_one_out("c")
    assert len(singly) < 5
    for label in (0, 77):
        alone = pool(fit(method, "y ~ a + b + c", frame.drop(label)) for frame in frames)
        assert list(found.loc[label])[:4] == approx(numbers(alone)[3], abs=1e-6)
