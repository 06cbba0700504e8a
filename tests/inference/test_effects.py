"""Standardized risks and effects by variable."""

import tracemalloc
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import plain
import pytest
from cases import FULL, TRIAL, A, F, arrays, fit, imputed, numbers, random_frame, random_model
from pytest import approx
from scipy.special import expit, log_expit, logit
from scipy.stats import chi2

from ridgesep import DataWarning, FirthLogit, SeparationWarning, datasets, pool
from ridgesep._inference.fit.fitting import ridge_estimate

VALUES = ["estimate", "lower", "upper", "pvalue"]


def row(frame, k=-1):
    return list(frame[[name for name in VALUES if name in frame]].iloc[k])


@pytest.fixture(scope="module")
def trial():
    return fit("FC", TRIAL, datasets.indomethacin())


def test_the_trial_has_its_published_risks():
    counts = datasets.indomethacin().groupby("treatment").pancreatitis.value_counts().unstack()
    assert counts.to_numpy().tolist() == [[295 - 27, 27], [307 - 52, 52]]


def test_check_points_for_a_separated_table():
    result = fit("FC", "y ~ x", A)
    assert row(result.risks("x")) == approx([0.916667, 0.555162, 0.999308], abs=1e-4)
    for measure, expected in (
        ("rd", [0.697917, 0.283623, 0.904412, 0.002038]),
        ("rr", [4.190476, 1.790935, 13.882194, 0.002038]),
    ):
        assert row(result.effects("x", measure=measure)) == approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("method", "measure", "expected"),
    [
        ("FC", "rd", [0.452854, 0.090319, 0.729407, 0.009124]),
        ("FC", "rr", [2.406200, 1.247716, 4.053129, 0.009124]),
        ({"lam": 0.1, "standardize": "gelman"}, "rd", [0.492887, 0.132927, 0.728679, 0.003901]),
    ],
)
def test_check_points_for_the_endometrial_data(data, method, measure, expected):
    assert row(fit(method, FULL, data).effects("NV", measure=measure)) == approx(expected, abs=1e-4)


def test_check_point_for_clip(data):
    result, draws = fit({"n_boot": 3}, FULL, data), np.array([0.02, 0.1, 0.3])
    tuning = replace(result._estimate.tuning, draws=draws, lam=draws.mean())
    result = result.model._with(
        ridge_estimate(result.model._design, result._estimate.method, tuning), False
    )
    found = row(result.effects("NV", measure="rd"))[1:]
    assert found == approx([0.130275, 0.743484, 0.003948], abs=1e-4)


@pytest.mark.slow
def test_check_points_for_the_trial(trial):
    assert row(trial.risks("treatment"), 0) == approx([0.095986, 0.066571, 0.131781], abs=1e-4)
    for options, expected in (
        ({"measure": "rd"}, [-0.078294, -0.130905, -0.026026, 0.003468]),
        ({"measure": "rr"}, [0.550757, 0.359199, 0.824083, 0.003468]),
        ({"measure": "rd", "by": "site"}, [-0.140979, -0.260639, -0.018891, 0.024031]),
    ):
        frame = trial.effects("treatment", ref="placebo", **options)
        assert row(frame, -2) == approx(expected, abs=1e-4)
        assert row(frame)[0] == (options["measure"] == "rr")
        assert np.isnan(row(frame)[1:]).all()
    assert list(frame.columns) == ["site", "level", "reference", *VALUES]
    assert list(frame.iloc[-2, :3]) == ["Michigan", "indomethacin", "placebo"]
    assert "case-control" not in str(frame)
    assert "without a penalty" in " ".join(str(frame).split())


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_estimates_are_differences_of_predictions(seed):
    frame, formula, options = random_model(seed)
    result = fit({"lam": 0.7}, formula, frame, **options)
    weight = frame.w if "freq_weights" in options else frame.w**0

    def risk(rows=slice(None), **values):
        return np.average(result.predict(frame.assign(**values))[rows], weights=weight[rows])

    assert list(result.risks("g").estimate) == approx([risk(g=level) for level in "pqr"])
    ratio = result.effects("u", measure="rr", at=[2.5], ref=1.5, by="a").estimate
    groups = [frame.a == a for a in (0, 1)]
    assert list(ratio) == approx([risk(rows, u=2.5) / risk(rows, u=1.5) for rows in groups])
    shift = result.effects("v", measure="rd", per=0.5, by={"g": "r"})
    assert row(shift)[0] == approx(risk(v=frame.v + 0.5, g="r") - risk(g="r"))
    estimate, lower, upper, p = row(shift)
    assert lower < estimate < upper
    assert (p < 0.05) == (lower * upper > 0)
    odds = result.effects("a", by={"g": "q", "u": 2, "v": 0.3}).estimate.iloc[1]
    ends = [logit(result.predict(frame[:1].assign(a=a, g="q", u=2, v=0.3))[0]) for a in (0, 1)]
    assert odds == approx(np.exp(ends[1] - ends[0]))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("lam", [None, 0.02])
def test_limits_are_where_a_general_optimizer_finds_the_cut_off(seed, lam):
    frame = random_frame(seed, 30, effect=2.0)
    x, y = arrays(frame)
    result = fit({"lam": lam} if lam else "FC", "y ~ a + b + c", frame)
    penalty, beta = plain.precision(x, lam or 0, "unit"), result.params.to_numpy()

    def objective(b):
        if not lam:
            return plain.firth_objective(b, x, y)
        return plain.loglike(b, x, y) - penalty @ b**2 / 2, x.T @ (y - expit(x @ b)) - penalty * b

    def risk(b, a):
        return expit(x @ b + (a - x[:, 1]) * b[1]).mean()

    for function, limits in (
        (lambda b: logit(risk(b, 0)), logit(row(result.risks("a"), 0))),
        (lambda b: risk(b, 1) - risk(b, 0), row(result.effects("a", measure="rd"))),
        (lambda b: risk(b, 1) / risk(b, 0), row(result.effects("a", measure="rr"))),
    ):
        for limit in limits[1:3]:
            best = plain.curved_maximum(objective, function, limit, [beta, beta / 3, 2 * beta])
            assert 2 * (objective(beta)[0] - best) == approx(chi2.isf(0.05, 1), abs=1e-4)


def test_odds_ratios_are_those_of_a_recoded_model(trial):
    frame = trial.effects("treatment", by="site")
    recoded = TRIAL.replace("site", "C(site, Treatment('Indiana'))")
    other = fit("FC", recoded, datasets.indomethacin()).summary_frame().iloc[1]
    assert row(frame, 3) == approx(list(other[["odds_ratio", "or_lower", "or_upper", "pvalue"]]))
    assert row(trial.effects("risk", per=2))[:3] == approx(np.exp(2 * numbers(trial)[-1, :3]))


def test_counts_weights_and_rows_agree():
    long = pd.concat([F.assign(y=1, w=F.k), F.assign(y=0, w=F.m)], ignore_index=True)
    results = (
        fit("FC", "y ~ t * s", long.loc[long.index.repeat(long.w)]),
        fit("FC", "y ~ t * s", long, freq_weights="w"),
        fit("FC", "k + m ~ t * s", F),
    )
    first, *others = (row(result.effects("t", measure="rd")) for result in results)
    assert first[0] == approx(0.479076, abs=1e-6)
    assert others == [approx(first)] * 2
    for result, frame in zip(results[1:], (long, F), strict=True):
        assert row(result.effects("t", measure="rd", data=frame.drop(columns="t"))) == approx(first)


def test_in_an_array_model_a_variable_is_a_column(data):
    result = FirthLogit(data.HG, data[["NV", "PI", "EH"]].assign(const=1)).fit()
    same = fit("FC", FULL, data)
    assert row(result.effects("NV", measure="rd")) == approx(row(same.effects("NV", measure="rd")))
    risks = result.risks("EH", by="NV", data=data[40:])
    assert list(risks.level[:3]) == approx(list(data.EH[40:].quantile([0.25, 0.5, 0.75])))
    assert row(risks) == approx(row(same.risks("EH", by="NV", data=data[40:])))


def test_another_population_may_be_divided_by_any_column(trial):
    data = datasets.indomethacin()
    frame = trial.risks("treatment", at="placebo", by="sex", data=data)
    expected = trial.predict(data.assign(treatment="placebo")).groupby(data.sex).mean()
    assert list(frame.estimate) == approx(list(expected))
    with pytest.warns(DataWarning, match="2 rows with missing values"):
        trial.risks(
            "treatment", at="placebo", data=data.assign(risk=data.risk.where(data.index > 1))
        )
    with pytest.warns(DataWarning, match="no subjects with 'site=Case Western', 'site=Indiana'"):
        frame = trial.effects("treatment", by="site", data=data[data.site > "J"])
    assert set(frame.site) == {"Kentucky", "Michigan"}


def test_classes_made_by_the_formula_are_levels(data):
    cut = fit("FC", "HG ~ NV + pd.cut(EH, [0, 1.5, 2, 4])", data)
    made = fit("FC", "HG ~ NV + band", data.assign(band=pd.cut(data.EH, [0, 1.5, 2, 4])))
    expected = made.effects("band", measure="rd")
    pd.testing.assert_frame_equal(cut.effects("EH", measure="rd"), expected, check_frame_type=False)
    assert row(cut.effects("EH", measure="rd", at=3, ref="(0.0, 1.5]")) == approx(row(expected))


def test_a_term_that_depends_on_other_rows_keeps_its_fitted_meaning(data):
    centred, same = (fit("FC", f"HG ~ NV + {term}", data) for term in ("I(EH - EH.mean())", "EH"))
    assert row(centred.risks("EH", at=1)) == approx(row(same.risks("EH", at=1)))
    with pytest.raises(ValueError, match="depends on the other rows"):
        fit("FC", "HG ~ NV + I(EH.rank())", data).risks("EH")


def test_an_offset_that_reads_the_variable_moves_with_it(data):
    same = row(fit({"lam": 0}, "HG ~ EH", data).effects("EH", per=0.5))
    for formula, options in (("HG ~ EH + offset(2 * EH)", {}), ("HG ~ EH", {"offset": "EH"})):
        assert row(fit({"lam": 0}, formula, data, **options).effects("EH", per=0.5)) == approx(same)
    with pytest.raises(ValueError, match="only in the offset"):
        fit("FC", "HG ~ NV + offset(EH)", data).risks("EH")


def test_without_an_estimate_the_limits_reach_the_bound():
    with pytest.warns(SeparationWarning):
        result = fit({"lam": 0}, "y ~ x", A)
    unexposed, exposed = (row(result.risks("x"), k) for k in (0, 1))
    assert unexposed[0] == approx(0.2)
    assert exposed == approx([np.nan, np.exp(-chi2.isf(0.05, 1) / 10), 1], nan_ok=True)
    # With every exposed subject an event, only the unexposed bound the difference from above.
    difference = result.effects("x", measure="rd")
    assert np.isnan(row(difference)[0])
    assert row(difference)[2] == approx(1 - unexposed[1])
    assert "no estimate" in " ".join(str(difference).split())
    with pytest.warns(SeparationWarning):
        reverse = fit({"lam": 0}, "y ~ x", A, event=0)
    assert row(reverse.effects("x", measure="rr"))[1] == 0
    assert row(reverse.effects("x", measure="rr", ref=1), 0)[2] == np.inf


def test_a_vanished_penalty_gives_no_estimate(data):
    result = fit("E", FULL, data)
    assert np.isnan(row(result.effects("NV", measure="rd"))[0])
    assert row(result.risks("NV"))[2] == 1
    assert np.isfinite(row(result.effects("EH", measure="rd"))).all()


@pytest.mark.slow
def test_pooled_effects_average_each_data_set_over_its_own_rows():
    frames = imputed()[:3]
    fits = [fit("FC", "HG ~ NV + ns(EH, 2)", frame) for frame in frames]
    for name, options in (("NV", {"measure": "rd"}), ("EH", {"at": [2], "ref": 1})):
        estimate, _, upper, p = row(pool(fits).effects(name, **options))
        each = np.array([row(result.effects(name, **options)) for result in fits])
        mean = each[:, 0].mean() if name == "NV" else np.exp(np.log(each[:, 0]).mean())
        assert [estimate, p] == approx([mean, each[:, 3].mean()])
        assert each[:, 2].min() < upper < each[:, 2].max()


@pytest.mark.parametrize(
    ("variable", "options", "message"),
    [
        ("treatmnet", {}, "Did you mean 'treatment'"),
        ("treatment", {}, "depends on 'site'. Give by='site'"),
        ("site", {"at": ["Ohio"]}, "'Ohio', which is not one of its levels. Choose from 'Case"),
        ("site", {"ref": 1}, "ref= gives 'site' the value 1"),
        ("site", {"by": {"site": "Indiana"}}, "the variable itself"),
        ("site", {"by": "sex"}, "pass the frame as data="),
        ("site", {"by": {"treatment": "aspirin"}}, "Choose from 'indomethacin'"),
        ("site", {"per": 2}, "cannot serve a factor"),
        ("risk", {"at": [np.nan]}, "Give a finite number"),
        ("risk", {"at": []}, "at least one"),
        ("risk", {"per": 0}, "other than 0"),
        ("risk", {"measure": "hr"}, "Choose from 'or'"),
    ],
)
def test_bad_requests(trial, variable, options, message):
    with pytest.raises(ValueError, match=message):
        trial.effects(variable, **options)


def test_bad_requests_of_a_curve(data):
    spline = fit("FC", "HG ~ NV + bs(PI, df=3) + EH + I(EH**2)", data)
    for call, message in (
        (lambda: spline.risks("PI", at=60), "'PI' is 60.*only from 0 to 49"),
        (lambda: spline.effects("PI", measure="rd"), "with at= and ref="),
        (lambda: spline.effects("EH"), "subject's own 'EH'. Give at="),
        (lambda: spline.risks("NV", by="EH"), "by={'EH': "),
    ):
        with pytest.raises(ValueError, match=message):
            call()


def test_plots_draw_the_numbers_of_effects(trial, data):
    result = fit({"lam": 0.3}, "HG ~ NV + bs(EH, df=3)", data)
    ax = result.plot_effects("EH", labels={"EH": "Height"}).axes[0]
    x, y = ax.lines[0].get_data()
    assert [x[0], x[-1], ax.get_xlabel(), ax.get_yscale()] == [0.27, 3.61, "Height", "log"]
    assert y[0] == approx(row(result.effects("EH", at=0.27))[0])
    ax = trial.plot_effects("treatment", measure="risk", by="site", at="placebo").axes[0]
    expected = trial.risks("treatment", by="site", at="placebo")
    drawn = [bars.get_segments()[0][:, 1] for bars in ax.collections]
    assert np.array(drawn) == approx(expected[["lower", "upper"]].to_numpy())
    assert [text.get_text() for text in ax.get_legend().get_texts()] == list(expected.site)
    plt.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 2, 3, 14, 21, 49])
def test_a_quantity_with_several_branches_spans_the_whole_likelihood_region(seed):
    """On these data the nearest branch gives short limits. The region is traced on a grid."""
    rng = np.random.default_rng(seed)
    n = rng.choice([8, 15, 30])
    x = np.sort(rng.normal(size=n)).round(1) * 2
    y = (rng.random(n) < expit(rng.choice([0.5, 1, 4]) * x - rng.choice([0, 1.5]))) * 1
    options = {"lam": 0.05, "standardize": "none"} if seed % 2 else "FC"
    result = fit(options, "y ~ x", {"x": x, "y": y})

    def objective(points):
        eta = points[:, :1] + points[:, 1:] * x
        w, value = expit(eta) * expit(-eta), log_expit(eta * (2 * y - 1)).sum(axis=1)
        spread = (w * (x - (w @ x / w.sum(axis=1))[:, None]) ** 2).sum(axis=1)
        return value + (
            -0.025 * points[:, 1] ** 2 if seed % 2 else np.log(w.sum(axis=1) * spread) / 2
        )

    top, angle = result.params.to_numpy()[None], np.linspace(0, 2 * np.pi, 720)
    rays = (
        np.column_stack([np.cos(angle), np.sin(angle)]) @ np.linalg.cholesky(result.cov_params()).T
    )
    reach = np.zeros((720, 1))
    for step in 0.5 ** np.arange(-4, 16):
        inside = objective(top + rays * (reach + step)) > objective(top) - chi2.isf(0.05, 1) / 2
        reach[inside] += step
    region = np.vstack([top + rays * reach * share for share in np.linspace(0.05, 1, 20)])
    for high, low, at in ((x + 1, x, {}), (x[-1:], x[-1:] - 1, {"at": x[-1], "ref": x[-1] - 1})):
        high, low = (expit(region[:, :1] + region[:, 1:] * v).mean(axis=1) for v in (high, low))
        for measure, values in (("rd", high - low), ("rr", high / low)):
            limits = row(result.effects("x", measure=measure, **at))[1:3]
            assert limits == approx([values.min(), values.max()], abs=3e-3 * np.ptp(values))


def test_subgroups_of_an_additive_model_are_not_passed_off_as_a_subgroup_analysis(trial, data):
    said = str(fit("FC", FULL, data).effects("NV", by={"PI": 9}))
    assert "no interaction" in " ".join(said.split())
    assert "no interaction" not in " ".join(str(trial.effects("treatment", by="site")).split())


def test_a_number_is_not_taken_for_a_truth_value(data):
    data["stage"] = 1 + np.arange(79) % 4
    result = fit("FC", "HG ~ NV + I(stage > 2)", data)
    expected = [result.predict(data.assign(stage=k)).mean() for k in (1, 3)]
    assert list(result.risks("stage", at=[1, 3]).estimate) == approx(expected)
    assert list(result.risks("stage", at=[False, True]).estimate) == approx(expected)


def test_the_weights_of_another_population(data):
    data["w"] = 1 + np.arange(79) % 3
    named = fit("FC", FULL, data, sample_weights="w")
    for unit in (0.37, 2, 100):
        frame = data.assign(w=unit * data.w).rename(columns={"EH": " EH"})
        assert named.risks("EH", data=frame).to_numpy() == approx(named.risks("EH").to_numpy())
    with pytest.warns(DataWarning, match="rows of data= are not weighted"):
        fit("FC", FULL, data, sample_weights=data.w).risks("NV", data=data)
    with pytest.raises(ValueError, match="lack the column 'm'"):
        fit("FC", "k + m ~ t * s", F).risks("t", data=F.drop(columns="m"))
    assert "is held fixed" in " ".join(
        str(fit("FC", FULL, data, offset=data.EH).risks("NV")).split()
    )


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["or", "rd"])
def test_a_table_allocates_a_few_designs_and_not_one_for_each_level(measure):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"y": rng.random(4000) < 0.3, "x": rng.integers(5, size=4000)})
    result = fit("FC", "y ~ x + C(site)", frame.assign(site=frame.index % 40))
    result.summary()
    tracemalloc.start()
    try:
        result.table(measure=measure)
        assert tracemalloc.get_traced_memory()[1] < 12 * result.model.exog.nbytes
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("measure", ["rr", "rd"])
def test_risks_that_round_to_one_are_not_taken_for_equal(measure):
    """A weak penalty lets the site of nothing but events run to where 1 − risk is lost."""
    frame = random_frame(0, 90, effect=2.0).assign(site=np.arange(90) % 9)
    frame.loc[frame.site == 4, "y"] = 1
    result = fit({"lam": 0.001}, "y ~ a + c + C(site)", frame)
    x, y = result.model.exog, result.model.endog
    penalty, contrast = plain.precision(x, 0.001, "unit"), np.eye(11)[9]
    drop = plain.ridge(x, y, penalty)[0] - plain.ridge(x, y, penalty, contrast=contrast)[0]
    found = result.effects("a", measure=measure, at=1, by={"site": 4})
    assert found.pvalue[0] == approx(chi2.sf(2 * drop, 1), rel=1e-5)


@pytest.mark.filterwarnings("ignore::ridgesep.SeparationWarning")
def test_a_difference_within_a_site_that_has_no_events_and_no_penalty():
    frame = random_frame(1, 120, effect=0.0).assign(site=np.arange(120) % 6)
    frame.loc[frame.site == 3, "y"] = 0
    result = fit({"lam": 0}, "y ~ C(site) + a", frame)
    x, y = result.model.exog, result.model.endog
    found = result.effects("a", measure="rd", at=1, by={"site": 3}).iloc[0]

    def objective(beta):
        return plain.loglike(beta, x, y), (y - expit(x @ beta)) @ x

    def difference(beta):
        return expit(beta[0] + beta[3] + beta[6]) - expit(beta[0] + beta[3])

    assert found.lower < 0 < found.upper
    for limit in (found.lower, found.upper):
        height = plain.curved_maximum(objective, difference, limit, [np.zeros(7)])
        assert 2 * (result.llf - height) == approx(chi2.isf(0.05, 1), abs=1e-5)


@pytest.mark.slow
def test_a_legend_of_many_subgroups_leaves_room_for_the_curves():
    frame = random_frame(0, 200).assign(site=[f"site {k % 50}" for k in range(200)])
    figure = fit({"lam": 1}, "y ~ c + site", frame).plot_effects("c", at=[-1, 1], by="site")
    figure.canvas.draw()
    ax = figure.axes[0]
    assert min(ax.get_window_extent().size) > 2.5 * figure.dpi
    assert all(figure.bbox.contains(*c) for c in ax.get_legend().get_window_extent().get_points())
    plt.close(figure)
