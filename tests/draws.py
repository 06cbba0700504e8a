"""A random formula, data set, design and method, and what must hold whatever the answer is."""

import pickle
import re
import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import plain
from cases import fit
from pytest import approx

from ridgesep import RidgesepWarning, compare, pool, screen

METHODS = {
    "Firth": {"correction": None},
    "ML": {"lam": 0},
    "ridge": {"lam": 0.7},
    "log-F": {"log_f": 1},
    "mean": {"log_f": 2, "estimate": "mean"},
    "median": {"log_f": 2, "estimate": "median"},
    "B": {"n_boot": 8},
    "A": {"tuning": "A", "grid": [0.3, 1, 3]},
    "D": {"tuning": "D", "grid": [0.3, 1, 3]},
    "FLIC": {"correction": "flic"},
    "FLAC": {"correction": "flac"},
}
# Half of the draws of a fixed ridge penalty take one of these, under which profiles have cliffs.
WEAK = {"weak": {"lam": 0.01}, "weakest": {"lam": 1e-4}}
FIXED = ["Firth", "Firth", "ML", "ridge", "log-F"]
STUDIES = [
    ({}, list(METHODS)),
    ({"freq_weights": "n"}, list(METHODS)),
    ({"groups": "id"}, FIXED),
    ({"sample_weights": "w"}, FIXED),
    ({"groups": "id", "sample_weights": "w", "freq_weights": "n"}, FIXED),
    ({"matched": "id"}, [*FIXED, "mean", "median", "B", "A"]),
]
# The seeds from this one on draw a model with a random intercept.
RANDOM_INTERCEPTS = 1_000_000
TERMS = ["", "", " + g", " + u", " + g + u", " + ns(u, 2)", " + center(u) + g", " + g * u"]
# What a draw may rightly be refused for.
REFUSALS = "independent columns|constant within|single value|single level|None of the|single event"
# The searches stop at about 1e-6 of an interval's width, and r* at about 1e-4.
CLOSE = {"rel": 1e-3, "abs": 1e-3, "nan_ok": True}


@dataclass(frozen=True)
class Draw:
    frame: pd.DataFrame
    terms: str
    method: str
    options: dict
    measure: str

    @classmethod
    def of(cls, seed):
        rng = np.random.default_rng(seed)
        n = int(rng.choice([36, 60, 96]))
        frame = pd.DataFrame({"g": rng.choice(list("pqr"), n), "u": rng.normal(size=n).round(2)})
        frame["x"] = (rng.permutation(n) < n * rng.choice([0.12, 0.4])) * 1
        frame["id"] = np.arange(n) // rng.choice([3, 4])
        latent = rng.choice([0, 1, 3]) * frame.x + frame.u / 2 + rng.logistic(size=n)
        frame["y"] = (latent > rng.choice([0, 1.5])) * 1
        frame["w"] = rng.uniform(1, 3, n) * rng.choice([1, 20]) ** (1 - frame.y)
        frame = frame.assign(n=rng.integers(1, 3, n), z=rng.normal(0, 0.3, n).round(1))
        frame["u"] = frame.u.mask(rng.random(n) < rng.choice([0, 0.05]))
        options, methods = STUDIES[rng.integers(len(STUDIES))]
        if seed >= RANDOM_INTERCEPTS:
            options, methods = {"random": "id"}, FIXED
            if rng.random() < 0.3:
                options["freq_weights"] = "n"
            intercepts = rng.choice([0, 1, 3]) * rng.normal(size=n)
            frame["y"] = (latent + intercepts[frame.id] > rng.choice([0, 1.5])) * 1
        terms = rng.choice(TERMS) + rng.choice(["", "", " + offset(z)"])
        measure = "or" if "matched" in options else rng.choice(["or", "or", "rd", "rr"])
        method = str(rng.choice(methods))
        if method == "ridge" and rng.random() < 0.5:
            method = str(rng.choice(list(WEAK)))
        return cls(frame, str(terms), method, options, str(measure))

    @property
    def fit_options(self):
        return (METHODS | WEAK)[self.method]

    @property
    def formula(self):
        return f"y ~ x{self.terms}"

    @cached_property
    def result(self):
        return fit(self.fit_options, self.formula, self.frame, **self.options)

    @cached_property
    def effect(self):
        return effect(self.result, self.measure)

    def but(self, **columns):
        return replace(self, frame=self.frame.assign(**columns))


def effect(result, measure):
    """That of x, on a scale without bounds but for a difference."""
    found = result.effects("x", measure=measure).iloc[1, 2:].to_numpy(float)
    with np.errstate(divide="ignore"):
        return found if measure == "rd" else np.append(np.log(found[:3]), found[3])


def order_units_and_labels_change_nothing(draw):
    frame = draw.frame
    other = draw.but(u=3 * frame.u + 40, w=frame.w / 7, id=[f"c{99 - k}" for k in frame.id])
    if draw.method not in ("Firth", "ML", "FLIC", "FLAC") and "* u" in draw.terms:
        # A penalty on g is about its effect where u is 0, so there the origin is part of the model.
        other = other.but(u=3 * frame.u)
    other = replace(other, frame=other.frame.sample(frac=1, random_state=0))
    assert other.effect == approx(draw.effect, **CLOSE)


def the_reference_level_changes_nothing(draw):
    # Ridge and priors shrink the other levels towards the reference.
    if draw.method in ("Firth", "ML", "FLIC", "FLAC"):
        assert draw.but(g=draw.frame.g.replace("p", "s")).effect == approx(draw.effect, **CLOSE)


def counts_are_repeated_rows(draw):
    # A spline's knots are quantiles of the rows, as in R, so repeating rows moves them.
    if "freq_weights" in draw.options and "ns(" not in draw.terms:
        options = {key: value for key, value in draw.options.items() if key != "freq_weights"}
        long = replace(
            draw, frame=draw.frame.loc[draw.frame.index.repeat(draw.frame.n)], options=options
        )
        assert long.effect == approx(draw.effect, **CLOSE)


def swapping_the_event_inverts(draw):
    # B then deals its resamples otherwise, and agrees only within its Monte Carlo error. The risk
    # of the other outcome has another ratio.
    if draw.method != "B" and draw.measure != "rr":
        swapped = draw.but(y=1 - draw.frame.y, z=-draw.frame.z).effect
        assert swapped[[0, 2, 1, 3]] * [-1, -1, -1, 1] == approx(draw.effect, **CLOSE)


def copies_and_saved_results_are_the_same(draw):
    loaded = pickle.loads(pickle.dumps(draw.result))
    assert effect(loaded, draw.measure) == approx(draw.effect, **CLOSE)
    # pool() refuses a fit that lacks an estimate.
    if draw.result.summary_frame().coef.notna().all():
        assert effect(pool([loaded, draw.result]), draw.measure) == approx(draw.effect, **CLOSE)


def every_view_shows_the_same(draw):
    result, method = draw.result, {"own": draw.fit_options}
    own = result.summary_frame().loc["x"].to_numpy()[:4]
    with np.errstate(all="ignore"):  # A limit's odds ratio may be beyond a float's range.
        assert effect(result, "or") == approx([*np.log(np.exp(own[:3])), own[3]], **CLOSE)
    table = result.table(measure=draw.measure, variables="x")
    shown = result.effects("x", measure=draw.measure).iloc[1, 2:]
    assert list(table.frame.loc[1, "estimate":"pvalue"]) == approx(list(shown), nan_ok=True)
    assert table.tests.pvalue[0] == approx(own[3], **CLOSE)
    compared = compare(draw.formula, draw.frame, method, **draw.options).frame.set_index("term")
    assert list(compared.loc["x", "coef":"pvalue"]) == approx(own, **CLOSE)
    if "random" in draw.options:  # A screen refuses these.
        return
    screened = screen(f"y ~ 1{draw.terms}", draw.frame, ["x"], method=method["own"], **draw.options)
    # B's resamples follow the order of the columns, and a screen puts its exposure last.
    if "collinear" in screened.error["x"]:  # A screen gives no number that is the penalty's alone.
        assert np.linalg.matrix_rank(result._problem.sample.x) < len(result.params)
    elif draw.method != "B" or "u" not in draw.terms:
        assert list(screened.loc["x", "coef":"pvalue"]) == approx(own, **CLOSE)


def intervals_agree_with_p_values(draw):
    frame = draw.result.summary_frame().to_numpy()[:, :4]
    for _, lower, upper, p in [*frame, draw.effect]:
        if not np.isnan([lower, upper, p]).any() and abs(p - 0.05) > 1e-4:
            assert (lower > 0 or upper < 0) == (p < 0.05)


def a_subgroup_has_one_test_that_agrees_with_its_intervals(draw):
    # With the interaction the subjects' logits change unequally, so the test is a curved one too.
    if draw.measure == "or" or draw.method == "ML":
        return
    frame = draw.frame.dropna()
    try:
        result = fit(draw.fit_options, "y ~ x * u + g", frame, **draw.options)
    except ValueError as error:
        assert re.search(REFUSALS, str(error))
        return
    pvalues = []
    for measure, null in (("rd", 0), ("rr", 1)):
        row = result.effects("x", measure=measure, data=frame[frame.g == "q"]).iloc[1]
        pvalues.append(row.pvalue)
        if not np.isnan([row.lower, row.upper, row.pvalue]).any() and abs(row.pvalue - 0.05) > 1e-4:
            assert (row.lower > null or row.upper < null) == (row.pvalue < 0.05)
    # A design effect and the approximation to a posterior belong to the measure.
    by_design = {"groups", "sample_weights"} & draw.options.keys()
    if not by_design and "estimate" not in draw.fit_options:
        assert pvalues[0] == approx(pvalues[1], rel=1e-4)


def an_interaction_is_symmetric_and_agrees_with_its_p_values(draw):
    # Two tables take long, so the draws that adjust for nothing or for u alone stand for all.
    if draw.terms not in ("", " + u + offset(z)"):
        return
    frame = draw.frame.assign(b=draw.frame.g == "q")
    try:
        result = fit(draw.fit_options, f"y ~ x * b{draw.terms}", frame, **draw.options)
        table = result.interaction("x", "b", measure=draw.measure).frame
    except ValueError as error:
        assert re.search(f"{REFUSALS}|no subjects with", str(error))
        return
    swapped = result.interaction("b", "x", measure=draw.measure).frame
    own, other = (found.iloc[8:, 3:].to_numpy() for found in (table, swapped))
    assert other == approx(own, **CLOSE)
    for row in table.dropna().itertuples():
        null = 0 if row.quantity in ("reri", "ap") or draw.measure == "rd" else 1
        if abs(row.pvalue - 0.05) > 1e-4:
            assert (row.lower > null or row.upper < null) == (row.pvalue < 0.05)
    if draw.measure != "rd":
        assert table.pvalue[9] == approx(table.pvalue[10], nan_ok=True)


def every_search_succeeds(draw):
    # Without a penalty a risk's limit may run off with a separated term; that is NaN with a
    # warning.
    # So may a limit of Firth's fit on a few clusters' degrees of freedom, once all risks are 0 or
    # 1.
    few = draw.method == "Firth" and "as few as" in " ".join(str(draw.result.summary()).split())
    assert (
        draw.result.converged
        or few
        or (draw.method == "ML" and draw.result.separation.kind != "none")
    )


def the_sd_lies_within_its_limits_whatever_the_labels(draw):
    if "random" in draw.options:
        sd, lower, upper = found = draw.result.between().loc["sd"].to_numpy()
        assert 0 <= lower < sd < upper < np.inf
        other = draw.but(id=-draw.frame.id - 100, y=1 - draw.frame.y, z=-draw.frame.z)
        assert other.result.between().loc["sd"].to_numpy() == approx(found, **CLOSE)


def the_notes_are_true(draw):
    result, frame = draw.result, draw.frame
    summary, table = (
        " ".join(str(shown).split()) for shown in (result.summary(), result.table(variables="x"))
    )
    used = frame.dropna() if "u" in draw.terms else frame
    lost = len(frame) - len(used)
    assert (f"missing values in u ({lost})" in summary) == bool(lost)
    if "matched" in draw.options:
        used = used[used.groupby("id").y.transform("nunique") == 2]
        discordant = (used.groupby("id").x.nunique() == 2).sum()
        assert re.search(rf"Matched sets: {used.id.nunique()} .* x {discordant}[;.]", summary)
    else:
        rows = plain.separation(np.array(result.model.exog), used.y.to_numpy())[0]
        assert ("The data show" in summary) == bool(rows)
    count = used.n if "freq_weights" in draw.options else 1 + 0 * used.n
    assert f"{used.y @ count} of {count.sum()} subjects" in summary
    if "rest on the penalty" in table or "rest on the prior" in table:
        assert draw.method != "ML" and used.groupby("x").y.nunique().min() == 1
    if "sample_weights" in draw.options:
        x = np.column_stack([result.model.exog, used.y]) * np.sqrt(count.to_numpy())[:, None]
        gamma = np.linalg.lstsq(x, np.log(used.w) * np.sqrt(count), rcond=None)[0][-1]
        said = f"weights are {np.exp(-gamma):.3g} times the events'"
        offset = draw.method != "ML" and abs(gamma) > np.log(2)
        assert (said in summary) == (said in table) == offset
    assert ("jackknife" in summary) == bool({"groups", "sample_weights"} & draw.options.keys())
    assert ("credible" in summary) == ("credible" in table) == (draw.method in ("mean", "median"))
    assert (
        ("ignore the tuning" in summary) == ("ignore the tuning" in table) == (draw.method in "AD")
    )


PROPERTIES = [
    order_units_and_labels_change_nothing,
    the_reference_level_changes_nothing,
    counts_are_repeated_rows,
    swapping_the_event_inverts,
    copies_and_saved_results_are_the_same,
    every_view_shows_the_same,
    intervals_agree_with_p_values,
    a_subgroup_has_one_test_that_agrees_with_its_intervals,
    the_sd_lies_within_its_limits_whatever_the_labels,
    an_interaction_is_symmetric_and_agrees_with_its_p_values,
    every_search_succeeds,
    the_notes_are_true,
]


def check(seed):
    """Raises where a property fails. Returns whether the draw could be fitted."""
    draw = Draw.of(seed)
    with warnings.catch_warnings(action="ignore", category=RidgesepWarning):
        try:
            assert draw.result
        except ValueError as error:
            assert re.search(REFUSALS, str(error))
            return False
        for holds in PROPERTIES:
            holds(draw)
    return True
