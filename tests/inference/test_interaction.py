"""The numbers of the interaction table, against check points and plain searches."""

import io
import warnings
from functools import partial

import numpy as np
import pandas as pd
import plain
import plain_interaction
import plain_random_intercept
import pytest
from plain_interaction import EMPTY, ORAL, Choices, cells, columns
from pytest import approx
from scipy.optimize import minimize
from scipy.special import chdtrc, chdtri, expit, ndtr, stdtrit

from ridgesep import (
    DataWarning,
    firth_cox,
    firth_logit,
    firth_poisson,
    load,
    pool,
    ridge_logit,
)

pytestmark = pytest.mark.filterwarnings("ignore:The category with")
NUMBERS = ["estimate", "lower", "upper", "pvalue"]
CUT_OFF = chdtri(1, 0.05)
SIGNS = np.array([1, -1, -1, 1])


def rows(result, *names, **options):
    return result.interaction(*(names or "ab"), **options).frame.set_index("quantity")


def numbers(frame, quantity):
    return frame.loc[quantity, NUMBERS].to_numpy(float)


def cohort(seed, n=70):
    """Exposures a and b, a factor g, a number z, and an outcome with its time."""
    rng = np.random.default_rng(seed)
    a, b = rng.permuted(np.arange(n) % 4).reshape(1, n) // [[1], [2]] % 2
    frame = pd.DataFrame({"a": a, "b": b, "g": rng.choice(list("pqr"), n)})
    frame["z"] = rng.normal(size=n).round(1)
    eta = -1.5 + rng.normal(1, 1, 4)[a + 2 * b] * (a | b) + 0.6 * frame.z
    return frame.assign(y=1 * (rng.random(n) < expit(eta)), t=rng.exponential(np.exp(-eta / 2)))


def check_by_plain_search(frame, model):
    estimate = plain_interaction.fit(model)[0]
    first, second, both = np.exp(estimate[:3])
    assert frame.estimate["joint"].to_numpy() == approx([1, first, second, both], rel=1e-4)
    assert frame.estimate["ratio"] == approx(both / first / second, rel=1e-4)
    assert frame.estimate["reri"] == approx(both - first - second + 1, rel=1e-3)
    held = [(name, frame.loc[name, side]) for name in ("reri", "ap") for side in ("lower", "upper")]
    *at_limits, at_null = plain_interaction.statistics(model, [*held, ("reri", 0.0)])
    assert at_limits == approx([CUT_OFF] * 4, abs=1e-4)
    assert frame.pvalue["reri"] == frame.pvalue["ap"] == approx(chdtrc(1, at_null), rel=1e-4)


@pytest.mark.parametrize(
    ("data", "reri", "ap"),
    [
        (
            ORAL,
            [3.195813, -2.957051, 13.246437, 0.190735],
            [0.402868, -0.277331, 0.808886, 0.190735],
        ),
        (
            EMPTY,
            [105.670825, 9.210147, 14511.07, 0.000939],
            [0.965240, 0.677374, 0.999741, 0.000939],
        ),
    ],
)
def test_the_check_points(data, reri, ap):
    frame = rows(firth_logit("y ~ a * b", data, case_control=True).fit())
    assert numbers(frame, "reri") == approx(reri, rel=1e-6, abs=1e-6)
    assert numbers(frame, "ap") == approx(ap, abs=1e-6)


def test_the_difference_of_risk_differences():
    result = firth_logit("y ~ a * b", EMPTY).fit()
    frame = rows(result, measure="rd")
    assert set(frame.index) == {"joint", "first", "second", "difference"}
    assert numbers(frame, "difference") == approx([0.509329, 0.161479, 0.775067, 0.00681], abs=1e-6)
    # Risks add up exactly when the RERI of their ratios is 0.
    assert rows(result, measure="rr").pvalue["reri"] == approx(0.00681, abs=1e-6)


def test_the_frame_has_the_ratios_of_the_counts_plus_a_half():
    frame = firth_logit("y ~ a * b", ORAL).fit().interaction("a", "b").frame
    assert list(frame) == ["quantity", "first", "second", *NUMBERS]
    odds = {(0, 0): 3.5 / 20.5, (1, 0): 6.5 / 12.5, (0, 1): 8.5 / 18.5, (1, 1): 225.5 / 166.5}
    expected = [("joint", i, j, odds[i, j] / odds[0, 0]) for i, j in odds]
    expected += [("first", 1, j, odds[1, j] / odds[0, j]) for j in (0, 1)]
    expected += [("second", i, 1, odds[i, 1] / odds[i, 0]) for i in (0, 1)]
    assert frame.iloc[:8, :3].to_numpy().tolist() == [list(row[:3]) for row in expected]
    assert frame.estimate[:8].to_numpy() == approx([row[3] for row in expected])
    assert frame.quantity[8:].tolist() == ["ratio", "reri", "ap"]
    assert frame.loc[0, NUMBERS[1:]].isna().all()


@pytest.mark.parametrize(
    "formula", ["y ~ 0 + C(a):C(b)", "y ~ C(a, Sum) * b", "y ~ a + b + I(a*b)"]
)
def test_the_coding_does_not_matter_to_firths_fit(formula):
    expected, frame = (rows(firth_logit(f, EMPTY).fit()) for f in ("y ~ a * b", formula))
    assert frame[NUMBERS].to_numpy() == approx(expected[NUMBERS].to_numpy(), rel=1e-5, nan_ok=True)


def test_an_adjusted_model_by_a_plain_search():
    data = cohort(1)
    model = Choices.logistic(columns(data.a, data.b, data.z, np.ones(70)), data.y.to_numpy())
    check_by_plain_search(rows(firth_logit("y ~ a * b + z", data).fit()), model)


def test_matched_sets_by_a_plain_search():
    data = cohort(2, 72).assign(s=np.arange(72) // 3, y=[1, 0, 0] * 24)
    model = Choices.matched(columns(data.a, data.b, data.z), data.y.to_numpy(), data.s.to_numpy())
    check_by_plain_search(rows(firth_logit("y ~ a * b + z", data, matched="s").fit()), model)


def test_hazards_by_a_plain_search():
    data = cohort(3, 40)
    model = Choices.hazards(columns(data.a, data.b, data.z), data.t.to_numpy(), data.y.to_numpy())
    check_by_plain_search(rows(firth_cox("Surv(t, y) ~ a * b + z", data).fit()), model)


def test_rates_by_a_plain_search():
    data = cohort(4, 40)
    x, y, time = columns(data.a, data.b, data.z, np.ones(40)), data.y.to_numpy(), data.t.to_numpy()
    result = firth_poisson("y ~ a * b + z", data, exposure="t").fit()
    model = plain_interaction.Rates(x, y, time)
    check_by_plain_search(rows(result), model)

    def difference(beta):
        rate = np.average(np.exp(x[:, 3:] @ beta[3:]), weights=time)
        return 1000 * rate * (SIGNS @ np.exp([0, *beta[:3]]))

    frame = rows(result, measure="rd", per_time=1000)
    estimate, top = plain_interaction.fit(model)
    assert frame.estimate["difference"] == approx(difference(estimate), rel=1e-4)
    for level in numbers(frame, "difference")[1:3]:
        held = {"type": "eq", "fun": lambda beta, z=level: (difference(beta) - z) / 1000}
        found = minimize(lambda b: -model.objective(b[None])[0][0], estimate, constraints=held)
        assert 2 * (top + found.fun) == approx(CUT_OFF, abs=1e-3)


def test_a_random_intercept_by_a_plain_search():
    data = plain_random_intercept.draw(0, [10] * 8, 1.0).rename(columns={"x": "a"})
    data = data.assign(b=1 * (data.z > 0), ab=data.a * (data.z > 0))
    result = firth_logit("y ~ a * b + (1 | g)", data).fit()
    model = plain_random_intercept.Plain.of(data, ["a", "b", "ab"])
    designs = np.array([[1, a, b, a * b] for b in (0, 1) for a in (0, 1)])

    def at_reri(level):
        """SLSQP needs a constraint that is nearly linear, so the terms are balanced in logs."""

        def balance(theta):
            _, first, second, both = np.exp(designs[:, 1:] @ theta[1:4])
            return np.log((both + 1 + max(-level, 0)) / (first + second + max(level, 0)))

        return model.deviance_of(balance, 0.0)

    def difference(theta):
        return SIGNS @ [model.risk(theta, row[None]) for row in designs]

    estimate = model.top[0]
    for statistic, expected, found in (
        (at_reri, SIGNS @ np.exp(designs[:, 1:] @ estimate[1:4]), numbers(rows(result), "reri")),
        (
            partial(model.deviance_of, difference),
            difference(estimate),
            numbers(rows(result, measure="rd"), "difference"),
        ),
    ):
        assert found[0] == approx(expected, abs=1e-4)
        statistics = [statistic(level) for level in (*found[1:3], 0)]
        assert statistics == approx([CUT_OFF, CUT_OFF, chdtri(1, found[3])], abs=1e-3)


@pytest.mark.parametrize(
    "counts", [((5, 5), (5, 7), (11, 3), (8, 0)), ((9, 0), (2, 6), (2, 6), (1, 7))]
)
def test_limits_beyond_the_value_at_which_the_sum_is_flat(counts):
    """AP tends to 1 as the ratio for both grows, and RERI as the reference's risk does."""
    frame = rows(ridge_logit("y ~ a * b", cells(*counts)).fit(lam=0.01, standardize="none"))
    assert frame.upper["ap"] > 1.001
    data, coefficients = cells(*counts), np.array([[1, 0, 0, 0], [0, 1, 0, 0], [-1, -1, 1, 0]])
    x = columns(data.a, data.b, np.ones(len(data)))
    model = Choices.logistic(x, data.y.to_numpy(), 0.01 * coefficients.T @ coefficients)
    check_by_plain_search(frame, model)


def test_equal_single_effects_do_not_leave_the_search_between_two_branches():
    data = cells((6, 30), (3, 4), (3, 4), (40, 30))
    model = Choices.logistic(columns(data.a, data.b, np.ones(len(data))), data.y.to_numpy())
    check_by_plain_search(rows(firth_logit("y ~ a * b", data).fit()), model)


@pytest.mark.slow
def test_standardized_measures_by_a_plain_search():
    data = cohort(5, 60)
    result = firth_logit("y ~ a * b + a * z", data).fit()

    def design(a, b):
        a, b = np.broadcast_arrays(a, b, data.z)[:2]
        return np.column_stack([np.ones(60), a, b, a * b, data.z, a * data.z])

    designs = np.array([design(a, b) for b in (0, 1) for a in (0, 1)])
    x, y, estimate = design(data.a, data.b), data.y.to_numpy(), result.params.to_numpy()
    measures = {
        "ratio": lambda risks: np.prod(risks**SIGNS),
        "reri": lambda risks: SIGNS @ risks / risks[0],
        "ap": lambda risks: SIGNS @ risks / risks[3],
        "difference": lambda risks: SIGNS @ risks,
    }
    frame = pd.concat([rows(result, measure=measure) for measure in ("rr", "rd")])
    objective = partial(plain.firth_objective, x=x, y=y)
    for name, measure in measures.items():

        def value(beta, measure=measure):
            return measure(expit(designs @ beta).mean(axis=1))

        point, lower, upper, pvalue = numbers(frame, name)
        assert point == approx(value(estimate))
        expected = {lower: CUT_OFF, upper: CUT_OFF, float(name == "ratio"): chdtri(1, pvalue)}
        for level, statistic in expected.items():
            found = plain.curved_maximum(objective, value, level, [estimate])
            assert 2 * (objective(estimate)[0] - found) == approx(statistic, abs=1e-4)


def test_pooled_limits_average_the_profiles_of_the_data_sets():
    frames = [cells((10, 60), (8, 20), (6 + k, 15 - k), (9 - k, k)) for k in (0, 2)]
    frame = rows(pool([firth_logit("y ~ a * b", own).fit() for own in frames]))
    first, second, both = frame.estimate["joint"].iloc[1:]
    assert frame.estimate["reri"] == approx(both - first - second + 1)
    held = [(name, frame.loc[name, side]) for name in ("reri", "ap") for side in ("lower", "upper")]
    below = []
    for own in frames:
        model = Choices.logistic(columns(own.a, own.b, np.ones(len(own))), own.y.to_numpy())
        ratios = np.exp(plain_interaction.fit(model)[0][:3])
        reri = ratios @ SIGNS[1:] + 1
        sides = np.sign([z - (reri if name == "reri" else reri / ratios[2]) for name, z in held])
        below.append(ndtr(sides * np.sqrt(plain_interaction.statistics(model, held))))
    assert np.mean(below, axis=0) == approx([0.025, 0.975, 0.025, 0.975], abs=1e-5)


def test_credible_limits_by_importance_sampling():
    counts = np.array([(10, 60), (8, 20), (6, 15), (9, 2)])
    result = ridge_logit("y ~ a * b", cells(*counts)).fit(log_f=2, estimate="mean")
    # Under a flat prior on its logit each risk has a beta posterior, which the prior reweights.
    risks = np.random.default_rng(0).beta(*counts.T, size=(200_000, 4))
    logits = np.log(risks / (1 - risks))
    slopes = logits @ np.array([[-1, 1, 0, 0], [-1, 0, 1, 0], SIGNS]).T
    weight = np.prod(expit(slopes) * expit(-slopes), axis=1)
    odds = np.exp(logits)
    frame = pd.concat([rows(result), rows(result, measure="rd")])
    draws = {"reri": odds @ SIGNS / odds[:, 0], "ap": odds @ SIGNS / odds[:, 3]}
    draws["difference"] = risks @ SIGNS
    for name, values in draws.items():
        point, lower, upper, pvalue = numbers(frame, name)
        shares = [np.average(values < z, weights=weight) for z in (lower, upper, 0, point)]
        assert shares[:3] == approx([0.025, 0.975, pvalue / 2], abs=0.003)
        if name == "difference":
            assert point == approx(np.average(values, weights=weight), abs=0.003)
        else:
            assert shares[3] == approx(0.5, abs=0.01)


def test_under_clusters_one_p_value_agrees_with_both_intervals():
    data = cohort(6, 160).assign(c=np.arange(160) // 5, w=[1, 3] * 80)
    result = firth_logit("y ~ a * b", data, groups="c", sample_weights="w").fit()
    frame = rows(result)
    assert frame.pvalue["reri"] == frame.pvalue["ap"]
    at_p = rows(result, alpha=frame.pvalue["reri"]).loc[["reri", "ap"], ["lower", "upper"]]
    assert at_p.abs().min(axis=1).to_numpy() == approx([0, 0], abs=1e-5)


def test_under_clusters_the_more_cautious_design_effect_counts():
    data = cohort(6, 160).assign(c=np.arange(160) // 8)
    frame = rows(ridge_logit("y ~ a * b", data, groups="c").fit(lam=0))
    x, y, none = columns(data.a, data.b, np.ones(160)), data.y.to_numpy(), np.zeros(4)
    model = Choices.logistic(x, y, np.diag(none))
    beta, design = plain_interaction.fit(model)[0], (np.ones(160), data.c.to_numpy())
    first, second, both = np.exp(beta[:3])
    critical = []
    for last in (both, first + second - 1):  # The gradients of RERI and of AP.
        gradient = np.array([-first, -second, last, 0])
        jackknife, floor, implied = plain.design_effect(x, y, *design, beta, none, gradient)
        freedom = plain.cluster_freedom(x, *design, beta, none, gradient)
        critical += [jackknife / implied * stdtrit(freedom, 0.975) ** 2]
        critical += [floor / implied * stdtrit(19, 0.975) ** 2]
    held = [(name, frame.loc[name, side]) for name in ("reri", "ap") for side in ("lower", "upper")]
    assert plain_interaction.statistics(model, held) == approx([max(critical)] * 4, rel=1e-3)


def test_each_pair_of_levels_is_the_table_of_its_four_categories():
    data = cohort(7, 150)
    frame = rows(firth_logit("y ~ g * b", data).fit(), "g", "b")
    assert frame.index.value_counts().to_dict() == {
        **{"joint": 6, "first": 4, "second": 3},
        **dict.fromkeys(["ratio", "reri", "ap"], 2),
    }
    # Firth's saturated model treats each category by itself.
    own = data[data.g != "q"]
    model = Choices.logistic(columns(own.g == "r", own.b, np.ones(len(own))), own.y.to_numpy())
    check_by_plain_search(frame[frame["first"] != "q"], model)


def test_a_number_at_two_values():
    data = cohort(8)
    result = firth_logit("y ~ z * b", data).fit()
    frame = rows(result, "z", "b", at={"z": [-0.5, 1]})
    assert frame["first"]["joint"].tolist() == [-0.5, 1, -0.5, 1]
    x = columns((data.z + 0.5) / 1.5, data.b, np.ones(70))
    check_by_plain_search(frame, Choices.logistic(x, data.y.to_numpy()))


def test_an_offset_moves_with_its_exposure():
    expected, frame = (
        rows(firth_logit(f"y ~ a * b{offset}", ORAL).fit()) for offset in ("", " + offset(0.7 * a)")
    )
    assert frame[NUMBERS].to_numpy() == approx(expected[NUMBERS].to_numpy(), rel=1e-5, nan_ok=True)


def test_a_third_variable_at_one_value():
    data = cohort(9, 200)
    frame = rows(firth_logit("y ~ a * b * g", data).fit(), at={"g": "q"})
    expected = rows(firth_logit("y ~ a * b", data[data.g == "q"]).fit())
    assert frame[NUMBERS].to_numpy() == approx(expected[NUMBERS].to_numpy(), rel=1e-5, nan_ok=True)

    frame = rows(firth_logit("y ~ a * b + a * z", data).fit(), at={"z": 1})
    x = columns(data.a, data.b, data.z, data.a * (data.z - 1), np.ones(200))
    check_by_plain_search(frame, Choices.logistic(x, data.y.to_numpy()))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_swapping_changes_nothing_and_intervals_agree_with_p_values(seed):
    data, alpha = cohort(100 + seed, 36), (0.05, 0.3, 0.6)[seed % 3]
    sets = data.assign(s=np.arange(36) // 3, y=[1, 0, 0] * 12)
    result = [
        lambda: firth_logit("y ~ a * b + z", data).fit(),
        lambda: ridge_logit("y ~ a * b", data).fit(log_f=1),
        lambda: firth_logit("y ~ a * b", sets, matched="s").fit(),
        lambda: firth_cox("Surv(t, y) ~ a * b", data).fit(),
    ][seed % 4]()
    frame, swapped = (rows(result, *names, alpha=alpha) for names in ("ab", "ba"))
    for name in ("ratio", "reri", "ap"):
        assert numbers(swapped, name) == approx(numbers(frame, name), rel=1e-5)
    assert numbers(swapped, "second") == approx(numbers(frame, "first"), rel=1e-5)
    frame = frame.iloc[1:]
    null = np.where(frame.index.isin(["reri", "ap"]), 0, 1)
    assert ((frame.lower < frame.estimate) & (frame.estimate < frame.upper)).all()
    assert ((frame.lower > null) | (frame.upper < null)).tolist() == (frame.pvalue < alpha).tolist()


def test_a_saved_table_is_confirmed():
    result, file = firth_logit("y ~ a * b", EMPTY).fit(), io.BytesIO()
    frame = rows(result)
    result.save(file)
    assert rows(load(file.getvalue())).equals(frame)


def test_without_a_penalty_an_empty_cell_leaves_no_reri():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = ridge_logit("y ~ a * b", EMPTY).fit(lam=0)
    table = result.interaction("a", "b")
    frame = table.frame.set_index("quantity")
    assert frame.loc[["reri", "ap"], NUMBERS].isna().all(axis=None)
    assert frame.upper["ratio"] == np.inf
    assert frame.estimate["first"].iloc[0] == approx(8 / 20 * 6)
    assert "only where all four categories have an estimate" in table.notes[-1]


def test_the_pasted_reference_is_that_of_a_recoded_model():
    data = cells((8, 20), (3, 40), (12, 15), (9, 12)).replace({"a": {0: "no", 1: "yes"}})
    result = firth_logit("y ~ a * b", data).fit()
    with pytest.warns(DataWarning, match="a=yes, b=0 has a lower risk than the ref") as caught:
        table = result.interaction("a", "b")
    option = "ref={'a': 'yes', 'b': 0}"
    assert option in str(caught[0].message)
    assert option in " ".join(table.notes)
    assert table.frame.loc[0, "first"] == "no"
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        table = result.interaction("a", "b", ref={"a": "yes", "b": 0})
        result.interaction("a", "b", measure="rd")
    assert "lower risk" not in " ".join(table.notes)
    x = columns(data.a == "no", data.b, np.ones(len(data)))
    check_by_plain_search(table.frame.set_index("quantity"), Choices.logistic(x, data.y.to_numpy()))


@pytest.mark.parametrize(
    ("formula", "names", "options", "message"),
    [
        ("a + b", "ab", {}, r"no product term of 'a' and 'b'.* Write a \* b"),
        ("a + b", "ab", {"measure": "rd"}, "no product term"),
        ("g + b + I((g == 'r') * b)", "gb", {}, "no product term for g=q, b=1"),
        ("a * b", "aa", {}, "names 'a' twice"),
        ("a * b", "ac", {}, "'c', which is not a variable"),
        ("a * z", "az", {}, r"two values of 'z'.*at=\{'z': \[low, high\]\}"),
        ("a * z", "az", {"at": {"z": [1, 1]}}, "two values of 'z'"),
        ("a * z", "az", {"at": {"z": {1, 2}}}, "as a list"),
        ("a * z", "az", {"at": [0, 1]}, "does not say for which variable"),
        ("g * b", "gb", {"ref": {"g": "x"}}, "not one of its levels"),
        ("a * b + g", "ab", {"ref": {"g": "q"}}, "takes only 'a', 'b'"),
        ("a * b + g", "ab", {"at": {"g": "q"}}, "in no term with"),
        ("a * b + a * g", "ab", {}, r"depends on 'g'.*at=\{'g': 'p'\}.*measure=\"rr\" or"),
        ("a * b + b * z", "ab", {}, r"depends on 'z'.*at=\{'z': -?\d"),
        ("a * b + a * g", "ab", {"at": {"g": ["p", "q"]}}, "ask for each in turn"),
        ("a * b", "ab", {"measure": "hr"}, "not known"),
        ("a * b", "ab", {"alpha": 5}, "not between 0 and 1"),
        ("a * b", "ab", {"per_time": 1000}, "has none"),
    ],
)
def test_errors_name_the_remedy(formula, names, options, message):
    result = firth_logit(f"y ~ {formula}", cohort(10)).fit()
    with pytest.raises(ValueError, match=message):
        result.interaction(*names, **options)


@pytest.mark.filterwarnings("ignore::ridgesep.DataWarning")
def test_a_category_without_subjects_is_refused_though_a_prior_could_fill_it():
    data = cohort(11, 120).query("g != 'q' or b == 0")
    result = ridge_logit("y ~ g * b", data).fit(log_f=1)
    with pytest.raises(ValueError, match=r"no subjects with 'g=q, b=1'.*at=\{'g': \['p', 'r'\]\}"):
        result.interaction("g", "b")
    table = result.interaction("g", "b", at={"g": ["p", "r"]})
    assert len(table.frame) == 11
    assert "g also has q, not shown." in table.notes


def test_designs_that_cannot_serve():
    sets = cohort(12, 72).assign(s=np.arange(72) // 3, y=[1, 0, 0] * 24)
    result = firth_logit("y ~ a + a:b", sets.assign(b=sets.s % 2), matched="s").fit()
    with pytest.raises(ValueError, match=r"constant within every matched set.*by='b'"):
        result.interaction("a", "b")
    with pytest.raises(ValueError, match="case-control"):
        firth_logit("y ~ a * b", ORAL, case_control=True).fit().interaction("a", "b", measure="rr")
