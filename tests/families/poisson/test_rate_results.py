"""What only rates have: their unit of time, their person-time and their expected events."""

import pickle
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest
from plain_poisson import cohort
from pytest import approx

from ridgesep import firth_poisson, load, pool, ridge_poisson

FRAME = cohort(4, n=36, rate=0.4).assign(id=np.arange(36) // 3, w=[1, 2.5] * 18)
DESIGNS = {"clustered": {"groups": "id"}, "weighted": {"sample_weights": "w"}}
METHODS = {
    "Firth": {"correction": None},
    "FLIC": {"correction": "flic"},
    "ML": {"lam": 0},
    "log-F": {"log_f": 2},
    "mean": {"log_f": 2, "estimate": "mean"},
    "median": {"lam": 1, "estimate": "median"},
    "off-centre": {"prior_rr": {"x": (1, 16), "u": (0.1, 10)}},
}
KINDS = [*METHODS, "pooled Firth", "pooled mean", "clustered log-F", "weighted Firth"]
KINDS += ["loaded off-centre", "loaded FLIC", "loaded pooled clustered Firth"]


@cache
def result_of(kind):
    *traits, method = kind.split()
    frames = [FRAME]
    if "pooled" in traits:
        frames.append(FRAME.assign(u=FRAME.u + np.sin(FRAME.index) / 3))
    options = next((DESIGNS[trait] for trait in traits if trait in DESIGNS), {})
    model = firth_poisson if method in ("Firth", "FLIC") else ridge_poisson
    fits = [model("y ~ x + u", f, exposure="t", **options).fit(**METHODS[method]) for f in frames]
    result = pool(fits) if "pooled" in traits else fits[0]
    return load(pickle.dumps(result)) if "loaded" in traits else result


def ordered(frame, columns=("lower", "estimate", "upper")):
    values = frame[list(columns)].dropna().to_numpy()
    assert len(values)
    assert (np.diff(values) > 0).all()


def summary(result):
    assert "rate ratio" in str(result.summary())
    ordered(result.summary_frame(), ("rr_lower", "rate_ratio", "rr_upper"))


def effects(result):
    rates = result.rates("x", per_time=10)
    ordered(rates)
    # Averaged over both groups' person-time, the rates give about the crude rate.
    crude = 10 * FRAME.y.sum() / FRAME.t.sum()
    assert rates.estimate @ FRAME.groupby("x").t.sum() / FRAME.t.sum() == approx(crude, rel=0.15)
    for measure, expected in (
        ("rr", rates.estimate[1] / rates.estimate[0]),
        ("rd", rates.estimate[1] - rates.estimate[0]),
    ):
        frame = result.effects("x", measure=measure, per_time=10)
        ordered(frame)
        loose = "credible" in str(frame)
        assert frame.estimate[1] == approx(expected, rel=0.03 if loose else 1e-3)
        if "rescaled" not in str(frame):
            assert frame.pvalue[1] == approx(result.pvalues["x"], rel=1e-2 if loose else 1e-4)


def plots(result):
    figure = result.plot_effects("x", measure="rate", per_time=10)
    drawn = [line.get_ydata() for line in figure.axes[0].lines if len(line.get_ydata())]
    assert drawn[0] == approx(result.rates("x", per_time=10).estimate.to_numpy())
    assert "per 10 units" in figure.axes[0].get_ylabel()
    plt.close("all")


def table(result):
    frame = result.table(crude=True, variables="x").frame
    ordered(frame)
    assert frame.upper.iloc[-1] == approx(np.exp(result.conf_int().loc["x", 1]))
    counts = FRAME.groupby("x")[["y", "t"]].sum().to_numpy()
    assert frame[["events", "person_time"]].to_numpy()[-2:] == approx(counts)


def prediction(result):
    rates = result.get_prediction(FRAME[:1]).summary_frame()
    ordered(rates, ("ci_lower", "predicted", "ci_upper"))
    events = result.get_prediction(FRAME[:1], exposure="t").summary_frame()
    assert events.to_numpy() == approx(FRAME.t[0] * rates.to_numpy())


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("check", [summary, effects, plots, table, prediction])
def test_each_kind_of_result_speaks_of_person_time(check, kind):
    if check is prediction and "pooled" in kind:
        with pytest.raises(NotImplementedError, match=r"Not available: .*rates\(\)"):
            check(result_of(kind))
    else:
        check(result_of(kind))
