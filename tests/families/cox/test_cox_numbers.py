"""Cox's model against check points, R's survival, firthmodels, and full risk sets."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import plain_cox
import pytest
from pytest import approx

from ridgesep import FirthCox, RidgeCox, datasets, firth_cox, ridge_cox
from ridgesep._families.cox import risk_sums

REFERENCE = Path(__file__).parents[2] / "reference"
R = json.loads((REFERENCE / "coxph.json").read_text())
H, COHORT = plain_cox.example(), datasets.transplant()
PLAIN, LATE = "Surv(stop, died) ~ x + z", "Surv(start, stop, died) ~ x + z + strata(s)"
CMV = "Surv(months, cmv) ~ recipient + donor + akirs"
FOUR = ["coef", "lower", "upper", "pvalue"]


def fit(formula, frame, method, **options):
    return (ridge_cox if method else firth_cox)(formula, frame, **options).fit(**method)


@pytest.mark.parametrize(
    ("formula", "ties", "method", "expected"),
    [
        (PLAIN, "efron", {}, [-2.872310, -7.722895, -0.862420, 0.001260]),
        (PLAIN, "breslow", {}, [-2.794287, -7.644354, -0.786784, 0.001892]),
        (PLAIN, "efron", {"log_f": 1}, [-2.905057, -7.755963, -0.893552, 0.001065]),
        (LATE, "efron", {}, [-2.907634, -7.769620, -0.841194, 0.001884]),
        (CMV, "efron", {}, [1.288676, 0.297533, 2.491371, 0.009267]),
        (CMV, "efron", {"lam": 0}, [1.381691, 0.355311, 2.654948, 0.006738]),
    ],
)
def test_the_check_points(formula, ties, method, expected):
    frame = fit(formula, COHORT if formula == CMV else H, method, ties=ties).summary_frame()
    assert list(frame[FOUR].iloc[0]) == approx(expected, abs=2e-6)
    assert list(frame)[-3:] == ["hazard_ratio", "hr_lower", "hr_upper"]


def test_the_check_points_of_proportional_hazards():
    for method, expected in (
        ({"lam": 0}, [0.015164, 0.756298, 2.830064]),
        ({}, [0.014574, 0.739666, 2.767883]),
    ):
        found = fit(CMV, COHORT, method).proportional_hazards()
        assert list(found) == ["statistic", "df", "pvalue"]
        assert list(found.index) == ["recipient", "donor", "akirs", "all"]
        assert list(found.statistic[:3]) == approx(expected, abs=2e-6)


def as_in_r():
    i = np.arange(90)
    frame = pd.DataFrame({"x": 1 * (i % 3 == 0), "z": 5 * i % 7 - 3, "stop": 2 + 7 * i % 11})
    frame = frame.assign(died=1 * (i * i % 7 < 3), s=i // 30, g=np.array(list("abcd"))[i // 2 % 4])
    return frame.assign(start=np.where(i % 5 < 2, frame.stop // 2, 0))


@pytest.mark.parametrize("r", R["fits"], ids=lambda r: f"{r['formula']} {r['ties']}")
def test_without_a_penalty_it_is_r_s_survival(r):
    frame = COHORT if "cmv" in r["formula"] else as_in_r()
    result = ridge_cox(r["formula"], frame, ties=r["ties"]).fit(lam=0)
    names = {name.replace("[T.", "").removesuffix("]"): name for name in result.params.index}
    order = [names[name] for name in r["coef"]]
    assert list(result.params[order]) == approx(list(r["coef"].values()), abs=1e-7)
    assert list(result.bse[order]) == approx(r["se"], rel=1e-6)
    assert [result.llnull, result.llf] == approx(r["loglik"], abs=1e-7)
    assert [result.aic, result.bic] == approx([r["aic"], r["bic"]], abs=1e-6)
    tests = result.proportional_hazards().rename({"all": "GLOBAL"})
    assert tests.loc[list(r["zph"])].to_numpy() == approx(np.array([*r["zph"].values()]), abs=1e-6)
    risks = result.predict(frame.iloc[R["rows"]], times=R["times"])
    assert risks.to_numpy() == approx(np.array(r["risks"]), abs=1e-7)


def test_with_breslow_s_ties_it_is_firthmodels():
    stored = json.loads((REFERENCE / "firthmodels_cox.json").read_text())
    for name, formula, frame in (("made", PLAIN, H), ("transplant", CMV, COHORT)):
        found = firth_cox(formula, frame, ties="breslow").fit().summary_frame()
        assert found[FOUR].to_numpy() == approx(pd.DataFrame(stored[name]).to_numpy(), abs=1e-6)


def follow_up(seed, n=40, strata=3):
    rng = np.random.default_rng(seed)
    x = np.column_stack([rng.random(n) < 0.3, rng.normal(size=(n, 2))])
    stop = np.ceil(rng.exponential(np.exp(-x @ [1, 0.5, 0])) * rng.choice([4, 1000]))
    start = np.floor(stop * rng.random(n)) * (rng.random(n) < 0.6)
    rows = {"start": start, "strata": rng.integers(strata, size=n), "offset": rng.normal(size=n)}
    return x, stop, rng.random(n) < 0.6, rows


def model_of(kind, x, stop, died, rows, **options):
    own = {"entry" if key == "start" else key: value for key, value in rows.items()}
    return kind(stop, x, died, **own, **options)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize(("n", "strata"), [(40, 1), (40, 3), (400, 1), (400, 3), (600, 150)])
def test_the_objective_is_that_of_full_risk_sets(n, strata, ties):
    x, stop, died, rows = follow_up(n + strata, n, strata)
    plain = plain_cox.Cox(x, stop, died, ties=ties, **rows)
    model, beta = model_of(FirthCox, x, stop, died, rows, ties=ties), np.array([0.7, -1.0, 2.0])
    value, gradient = plain.firth_and_gradient(beta)
    assert model.loglike(beta) == approx(value, abs=1e-8)
    assert model.score(beta) == approx(gradient, abs=1e-8)
    step = 1e-5 * np.eye(3)[0]
    above, below = (plain.firth_and_gradient(beta + own)[1] for own in (step, -step))
    assert model.hessian(beta)[0] == approx((above - below) / 2e-5, abs=1e-5)


@pytest.mark.parametrize("dense", [0, 2**14])
@pytest.mark.parametrize("size", [20, 100, 1000])
def test_hazards_far_apart_do_not_cancel_with_late_entry(size, dense, monkeypatch):
    monkeypatch.setattr(risk_sums, "_DENSE", dense)
    x, stop, died, rows = follow_up(size, 60)
    plain, beta = plain_cox.Cox(x, stop, died, **rows), size * np.array([0.3, -1.0, 0.5])
    model = model_of(RidgeCox, x, stop, died, rows)
    assert model.loglike(beta) == approx(plain.loglike(beta), rel=1e-11)
    assert model.score(beta) == approx(plain.parts(beta)[1], abs=1e-8)


@pytest.mark.parametrize("seed", range(2))
def test_the_limits_are_those_of_a_plain_search(seed):
    x, stop, died, rows = follow_up(seed)
    died &= x[:, 0] == 0
    found = model_of(FirthCox, x, stop, died, rows).fit().summary_frame()[FOUR].iloc[0]
    expected = plain_cox.inference(plain_cox.Cox(x, stop, died, **rows).firth, 3, 0)
    assert list(found) == approx(expected, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("code", [99, 9999, -99999])
@pytest.mark.parametrize("first", [True, False])
def test_a_miscoded_value_does_not_stop_the_search(code, first):
    x, stop, died, _ = follow_up(4)
    x[0, 1], stop[0], died[0] = code, 0.5 if first else stop.max(), first
    result, plain = FirthCox(stop, x, died).fit(), plain_cox.Cox(x, stop, died)
    assert np.isfinite(result.summary_frame()[FOUR]).all(axis=None)
    value, gradient = plain.firth_and_gradient(result.params.to_numpy())
    assert result.llf == approx(value, abs=1e-7)
    assert gradient * result.bse.to_numpy() == approx(0, abs=1e-5)
    without = FirthCox(stop[1:], x[1:], died[1:]).fit().params.to_numpy()
    assert result.llf >= max(plain.firth(without), plain.firth(without * [1, 0, 1])) - 1e-7


@pytest.mark.slow
def test_the_diagnosis_is_that_of_all_pairs(monkeypatch):
    # Otherwise data this small would never need the second stage.
    monkeypatch.setattr("ridgesep._families.cox.monotone._FIRST_LINKS", 0)
    kinds = set()
    for seed in range(20):
        x, stop, died, rows = follow_up(seed, n=(7, 14)[seed % 2], strata=1 + seed % 3 // 2)
        try:
            found = model_of(FirthCox, x, stop, died, rows).fit().separation
        except ValueError as error:
            assert "constant" in str(error)
            continue
        plain, expected = plain_cox.Cox(x, stop, died, **rows), {}
        for j, unit in enumerate(np.eye(3)):
            up, down = plain.can_run_off(unit), plain.can_run_off(-unit)
            if up or down:
                expected[f"x{j + 1}"] = int(up) - int(down)
        assert found.directions == expected
        if expected:
            differences, other = plain.comparisons()
            strict = np.array([plain.can_run_off(row) for row in differences])
            assert set(found.rows) == set(other[strict])
            assert (found.kind == "complete") == strict.all()
        kinds.add(found.kind)
    assert kinds == {"none", "quasi-complete", "complete"}


def test_without_a_penalty_a_monotone_term_has_one_limit_and_the_rest_are_exact():
    with pytest.warns(match="x"):
        frame = ridge_cox(PLAIN, H).fit(lam=0).summary_frame()
    rest = ridge_cox("Surv(stop, died) ~ z", H[H.x == 0]).fit(lam=0).summary_frame()
    assert list(frame.loc["z", FOUR]) == approx(list(rest.loc["z", FOUR]), abs=1e-5)
    assert frame.lower["x"] == -np.inf and -3 < frame.upper["x"] < 0


def test_a_prior_by_term_is_a_normal_density():
    plain = plain_cox.Cox(H[["x", "z"]], H.stop, H.died)

    def posterior(beta):
        return plain.loglike(beta) - ((beta[0] + np.log(2)) * 1.96 / np.log(4)) ** 2 / 2

    found = ridge_cox(PLAIN, H).fit(prior_hr={"x": (1 / 8, 2)}).summary_frame()
    assert list(found.loc["x", FOUR]) == approx(plain_cox.inference(posterior, 2, 0), abs=1e-4)


def test_the_posterior_is_that_of_quadrature():
    plain, grid = plain_cox.Cox(H[["x"]], H.stop, H.died), np.linspace(-22, 3, 1001)
    density = np.exp([plain.loglike([b]) - 2 * np.log(np.cosh(b / 2)) for b in grid])
    cumulative = (np.cumsum(density) - density / 2) / density.sum()
    found = ridge_cox("Surv(stop, died) ~ x", H).fit(log_f=2, estimate="median").summary_frame()
    assert list(found.iloc[0, :3]) == approx(np.interp([0.5, 0.025, 0.975], cumulative, grid), 0.02)


def test_the_maximum_that_keeps_a_miscoded_first_event_is_found():
    frame = pd.read_csv(REFERENCE / "cox_two_maxima.csv")
    result = firth_cox("Surv(start, stop, died) ~ .", frame).fit()
    plain = plain_cox.Cox(frame.filter(like="x"), frame.stop, frame.died, frame.start)
    keeps, gives_up = (plain_cox.maximum(plain.firth, [2, 0, b, 0])[1] for b in (0.04, 0.9))
    assert keeps > gives_up + 0.3
    assert result.llf == approx(keeps, abs=1e-6)
