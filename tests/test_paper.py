"""The paper's two examples. docs/paper.md explains where ours differ from the printed numbers."""

import subprocess
import sys

import numpy as np
import pandas as pd
import plain
import pytest
from cases import FULL, REFERENCE, fit
from pytest import approx
from scipy.stats import chi2

from ridgesep import DataWarning, SeparationWarning, augment, compare, datasets, pool, ridge_logit

SINGLE = "HG ~ NV"


def nv(result):
    return tuple(result.summary_frame().loc["NV", ["coef", "lower", "upper"]])


@pytest.mark.parametrize(
    ("formula", "method", "lam", "expected"),
    [
        (FULL, "FC", None, (2.93, 0.61, 7.85)),
        (FULL, "D", "1.586", (2.79, 0.84, 5.56)),
        (FULL, "C", "0.4105", (3.80, 1.02, 9.46)),
        (FULL, "A", "0.447", (3.73, 1.01, 9.13)),
        (SINGLE, "FC", None, (4.34, 2.23, 9.21)),
        (SINGLE, "E", "0.0196", (7.51, 2.78, 38.44)),
        (SINGLE, "A", "0.0275", (7.21, 2.76, 32.71)),
    ],
)
def test_deterministic_rows(data, formula, method, lam, expected):
    result = fit(method, formula, data)
    assert nv(result) == approx(expected, abs=0.005)
    assert lam is None or f"{result.lam:.{len(lam) - 2}f}" == lam


@pytest.mark.parametrize(
    ("formula", "method"),
    [(FULL, "E"), (SINGLE, "D"), (SINGLE, {"tuning": "C", "ties": "smallest"})],
)
def test_rows_with_no_estimate(data, formula, method):
    result = fit(method, formula, data)
    assert (result.tuning.boundary, result.lam) == ("lower", approx(1e-6))
    assert np.isnan(nv(result)[0])


@pytest.mark.parametrize(
    ("formula", "options", "expected", "last_digit"),
    [
        (FULL, {}, (0.103, 3.30, 0.89, 10.5), (1e-3, 0.01, 0.01, 0.1)),
        (SINGLE, {"standardize": "unit"}, (0.513, 4.67, 2.37, 9.36), (1e-3, 0.01, 0.01, 0.01)),
        (SINGLE, {}, (0.057, 4.87, 2.43, 10.22), (1e-3, 0.01, 0.01, 0.01)),
    ],
)
def test_b_rows_within_monte_carlo_error(data, formula, options, expected, last_digit):
    result = ridge_logit(formula, data).fit(tuning="B", n_boot=10_000, **options)
    error = np.array([result.tuning.mc_error, *result.mc_error().loc["NV"].iloc[:3]])
    # The expected values are rounded, and are taken to be no less exact than ours.
    allowed = 3 * np.sqrt(2) * error + np.array(last_digit) / 2
    assert (np.abs(np.array([result.lam, *nv(result)]) - expected) < allowed).all()


def test_check_point_at_a_fixed_penalty(data):
    estimate, *limits = nv(ridge_logit(FULL, data).fit(lam=0.1, standardize="gelman"))
    assert estimate == approx(3.32298, abs=5e-6)
    assert limits == approx([0.8871, 7.5112], abs=5e-5)


def test_check_point_of_clip(data):
    model = ridge_logit(FULL, data)
    with pytest.warns(DataWarning, match="same data"):
        pooled = pool(model.fit(lam=lam, standardize="gelman") for lam in (0.02, 0.1, 0.3))
    assert nv(pooled)[1:] == approx((0.841047, 11.615379), abs=5e-7)
    assert pooled.pvalues["NV"] == approx(0.003948, abs=5e-7)


@pytest.mark.parametrize(("bias", "lam"), [("published", 0.144948), ("first-order", 0.141524)])
def test_check_point_of_the_criterion(data, bias, lam):
    firth = fit("FC", FULL, data).params
    assert ridge_logit(FULL, data).fit("T", true_params=firth, bias=bias).lam == approx(
        lam, abs=5e-7
    )


def test_other_terms_of_the_printed_table(data):
    printed = pd.read_csv(REFERENCE / "paper_example.csv")
    # B's rows are random, and A's lambda differs from the paper's by less than a grid step.
    printed = printed[printed.term.isin(["PI", "EH"]) & ~printed.method.isin(["B", "A"])]
    ours = compare(FULL, data).frame.set_index(["method", "term"])
    ours = ours.loc[
        list(zip(printed.method, printed.term, strict=True)), ["coef", "lower", "upper"]
    ]
    assert ours.to_numpy() == approx(printed[["estimate", "lower", "upper"]].to_numpy(), abs=0.005)


@pytest.mark.parametrize(("digits", "expected"), [(4, 40.12), (12, 40.11)])
def test_augmentation_explains_the_printed_limit(data, digits, expected):
    frame = augment(SINGLE, data, round(fit("E", SINGLE, data).lam, digits))
    limit = fit({"lam": 0}, "HG ~ 0 + Q('Intercept') + NV", frame, freq_weights="weight").conf_int()
    assert limit.loc["NV", 1] == approx(expected, abs=0.005)

    rows = frame[["Intercept", "NV"]].to_numpy(), frame.HG.to_numpy(), np.zeros(2)
    top, held = (
        plain.ridge(*rows, frame.weight.to_numpy(), contrast=c, level=limit.loc["NV", 1])[0]
        for c in (None, [0, 1])
    )
    drop = 2 * (top - held)
    assert drop == approx(chi2.isf(0.05, 1), abs=1e-5)


@pytest.mark.parametrize(("model", "factors"), [(1, ["dia"]), (2, ["age", "vicl", "oc"])])
@pytest.mark.parametrize("method", ["ML", "FC", "D", "E"])
def test_urinary_tract_infection_table(model, factors, method):
    printed = pd.read_csv(REFERENCE / "paper_uti.csv").query("model == @model")

    def cell(frame):
        return frame[factors].astype(int).astype(str).agg("".join, axis=1).radd("c")

    women = datasets.uti().assign(cell=cell)
    if method == "ML":
        with pytest.warns(SeparationWarning):
            result = ridge_logit("case ~ 0 + cell", women).fit(lam=0)
    elif method == "FC":
        result = fit("FC", "case ~ 0 + cell", women)
    else:
        options = {"tuning": method, "standardize": "none", "grid": np.geomspace(1e-6, 10, 200)}
        result = fit(options, "case ~ 0 + cell", women)
        assert np.log(result.lam) == approx(printed[f"log_lam_{method}"].iloc[0], abs=0.005)
    ours = result.params["cell[" + cell(printed) + "]"].replace([np.inf, -np.inf], np.nan)
    assert ours.to_numpy() == approx(printed[method].to_numpy(), abs=0.005, nan_ok=True)


def test_the_module_prints_the_analysis_and_the_table(tmp_path):
    command = [sys.executable, "-m", "ridgesep"]
    run = subprocess.run(command, capture_output=True, text=True, check=True, cwd=tmp_path)
    for text in ("B (bootstrap MSE)", "7.51 (2.78, 38.44)", "2.79 (0.84, 5.56)"):
        assert text in run.stdout
    assert 'standardize="unit"' in run.stdout
    assert 'ties="smallest"' in run.stdout
    assert not run.stderr
