"""Priors with any centre and of either family, and all that follows from a penalty."""

import pickle

import numpy as np
import pandas as pd
import plain
import pytest
import statsmodels.api as sm
from cases import FULL, REFERENCE, A, arrays, endometrial_arrays, numbers, random_frame, table
from plain_priors import Model
from pytest import approx
from scipy import stats

from ridgesep import RidgesepWarning, augment, compare, pool, ridge_logit

X, Y = endometrial_arrays()
OFF_CENTRE = {"prior_or": {"NV": (1, 16), "EH": (0.02, 2)}}
PRIORS = [
    {"log_f": 2},
    {"log_f": 1, "standardize": "unit", "unpenalized": "PI"},
    {"prior_or": (0.5, 8)},
    OFF_CENTRE,
    {**OFF_CENTRE, "prior_family": "log-F"},
]


def words(report):
    return " ".join(str(report).split())


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"log_f": 1}, [2.987334, 0.716579, 7.897905, 0.005846]),
        ({"log_f": 2}, [2.361518, 0.540605, 5.338866, 0.008090]),
        ({"prior_or": {"NV": (1, 16)}}, [1.880875, 0.718309, 3.104838, 0.001312]),
        (
            {"prior_or": {"NV": (1, 16)}, "prior_family": "log-F"},
            [1.841994, 0.724885, 3.096021, 0.001208],
        ),
    ],
    ids=str,
)
def test_reference_values(data, options, expected):
    assert numbers(ridge_logit(FULL, data).fit(**options))[1] == approx(expected, abs=2e-6)


@pytest.mark.parametrize("upper", [1.0001, 1.2, 4, 39, 648, 1e8, 1e40])
def test_m_makes_the_limit_a_quantile_of_f(upper):
    m = ridge_logit("y ~ x", A).fit(prior_or=(1 / upper, upper), prior_family="log-F").lam
    assert stats.f.sf(upper, m, m) == approx(0.025, rel=1e-5)


def test_log_f_2_adds_one_to_each_side_of_a_lone_column():
    result = ridge_logit("y ~ 0 + x", table((1, 5, 0), (0, 3, 3))).fit(log_f=2)
    assert result.params["x"] == approx(np.log(6 / 1))
    assert result.df_effective == approx((5 / 7) ** 2)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("family", ["normal", "log-F"])
def test_fit_limits_and_tests_against_a_general_optimizer(seed, family):
    frame, rng = random_frame(seed, effect=2), np.random.default_rng(seed)
    centre, reach = rng.normal(size=3), rng.uniform(0.5, 4, 3)
    intervals = dict(zip("abc", np.exp([centre - reach, centre + reach]).T, strict=True))
    result = ridge_logit("y ~ a + b + c", frame).fit(prior_or=intervals, prior_family=family)
    if family == "normal":
        assert result.lam.to_numpy()[1:] == approx((1.96 / reach) ** 2)
    model = Model(*arrays(frame), family, result.lam, np.append(0, centre))
    mode, contrast = model.mode(), np.array([0, 1, -2, 0.0])
    assert result.params.to_numpy() == approx(mode, abs=1e-6)
    assert -result.model.hessian(mode) == approx(model.curvature(mode))
    assert result.model.score(mode + 1) == approx(model.score(mode + 1))

    row = result.contrast("a - 2 * b").iloc[0]
    held = np.array([model.mode(contrast, z) for z in (row.lower, row.upper, 0)])
    deviance = 2 * (model.log_posterior(mode) - model.log_posterior(held))
    assert stats.chi2.sf(deviance, 1) == approx([0.05, 0.05, row.pvalue], rel=1e-4)


@pytest.mark.parametrize("family", ["normal", "log-F"])
def test_a_factor_with_many_levels(family):
    frame = random_frame(0, n=600).assign(g=np.arange(600) % 60)
    result = ridge_logit("y ~ c + C(g)", frame).fit(prior_or=(0.5, 8), prior_family=family)
    x, penalized = result.model.exog, np.arange(61) > 0
    model = Model(x, frame.y.to_numpy(), family, result.lam * penalized, np.log(2))
    assert model.score(result.params.to_numpy()) == approx(0, abs=1e-6)
    held = model.mode(np.eye(61)[5], result.conf_int(cols=5).iloc[0, 1])
    drop = model.log_posterior(result.params.to_numpy()) - model.log_posterior(held)
    assert 2 * drop == approx(stats.chi2.isf(0.05, 1))


@pytest.mark.parametrize("family", ["normal", "log-F"])
def test_a_rounded_symmetric_interval_is_centred_on_1(data, family):
    model = ridge_logit(FULL, data)
    rounded, exact = (model.fit(prior_or=(a, 16), prior_family=family) for a in (0.06, 1 / 16))
    assert np.array_equal(numbers(rounded), numbers(exact))
    assert "centred elsewhere" not in words(rounded.summary())


def test_a_narrow_log_f_prior_is_normal(data):
    model = ridge_logit("HG ~ PI + EH", data.assign(PI=data.PI * 1e6))
    normal, log_f = (
        numbers(model.fit(prior_or={"PI": (1 - 2e-8, 1 + 6e-8)}, prior_family=family))
        for family in ("normal", "log-F")
    )
    assert log_f == approx(normal, rel=1e-3)


@pytest.mark.parametrize("options", PRIORS, ids=str)
def test_augmented_data_give_the_fit_by_maximum_likelihood(data, options):
    data = data.assign(shift=data.PI / 40)
    rows = augment(FULL, data, s=300, offset="shift", **options)
    glm = sm.GLM(
        rows.HG,
        rows[["Intercept", "NV", "PI", "EH"]],
        sm.families.Binomial(),
        offset=rows.offset,
        freq_weights=rows.weight,
    ).fit(tol=1e-10)
    result = ridge_logit(FULL, data, offset="shift").fit(**options)
    assert glm.params.to_numpy() == approx(result.params.to_numpy(), abs=1e-4)
    assert glm.bse.to_numpy() == approx(result.bse.to_numpy(), rel=1e-4)


def test_augment_has_an_offset_only_where_one_is_needed(data):
    assert "offset" not in augment(FULL, data, log_f=2)
    rows = augment(FULL, data, prior_or={"NV": (1, 16)}, prior_family="log-F")
    assert rows.offset.to_numpy() == approx(-np.log(4) * rows.pseudo.to_numpy())
    assert rows.weight[rows.pseudo].to_numpy() == approx([9.07472 / 2] * 2)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, ValueError, "needs a penalty"),
        ({"lam": 1, "log_f": 2}, ValueError, "Give only one"),
        ({"lam": 0}, ValueError, "positive"),
        ({"logf": 2}, TypeError, "Did you mean 'log_f'"),
        ({"log_f": 2, "groups": "PI"}, TypeError, "no cluster"),
        ({"tuning": "B"}, TypeError, "Tune with ridge_logit"),
    ],
    ids=str,
)
def test_augment_refuses(data, options, error, message):
    with pytest.raises(error, match=message):
        augment(FULL, data, **options)


@pytest.mark.parametrize("options", PRIORS, ids=str)
def test_a_loaded_result_has_its_prior(data, options):
    result = ridge_logit(FULL, data).fit(**options)
    loaded = pickle.loads(pickle.dumps(result))
    assert numbers(loaded) == approx(numbers(result))
    assert str(loaded.summary()) == str(result.summary())
    assert loaded.posterior("NV").to_numpy() == approx(result.posterior("NV").to_numpy())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"log_f": 0}, "one positive number"),
        ({"log_f": True}, "one positive number"),
        ({"log_f": {"x": 2}}, "prior by term"),
        ({"log_f": 2, "lam": 1}, "Give only one"),
        ({"log_f": 2, "unpenalized": "x"}, "no penalized term"),
        ({"prior_family": "log-F"}, "use it with prior_or="),
        ({"prior_or": (1, 4), "prior_family": "cauchy"}, "'normal', 'log-F'"),
        ({"prior_or": (16, 1)}, "0 < lower < upper"),
        ({"prior_or": {"x": (-1, 1)}}, r"prior_or\['x'\]=.*logarithms"),
        ({"prior_or": (1, np.inf)}, "no interval"),
        ({"prior_or": (2, 2 + 1e-9)}, "offset="),
    ],
    ids=str,
)
def test_bad_priors(options, message):
    with pytest.raises(ValueError, match=message):
        ridge_logit("y ~ x", A).fit(**options)


def test_the_summary_lists_each_prior_on_the_datas_own_scale(data):
    result = ridge_logit(FULL, data).fit(log_f=2)
    rows = {row[0]: row[1:] for row in result.summary(labels={"EH": "Height"}).tables[2].data[1:]}
    assert list(rows) == ["NV", "PI", "Height"]
    assert rows["NV"][:4] == ["log-F(2, 2)", "1.00", "0.0256", "39.0"]
    assert float(rows["Height"][3]) == approx(39 ** (0.5 / data.EH.std()), abs=0.05)

    beta, scale = result.params.to_numpy(), np.append(1, plain.scales(X, "gelman"))
    total = Model(X, Y, "log-F", [0, 2, 2, 2], scale=scale).curvature(beta)
    share = np.diag(total - plain.information(beta, X)) * np.diag(np.linalg.inv(total))
    assert [row[4] for row in rows.values()] == [f"{value:.0%}" for value in share[1:]]


@pytest.mark.parametrize("family", ["normal", "log-F"])
@pytest.mark.parametrize(
    ("prior", "said"),
    [
        ({"NV": (1, 16)}, ["decides the test of 'NV'", "no bound on 'NV'", "centred elsewhere"]),
        ({"NV": (0.5, 32)}, ["no bound on 'NV'", "centred elsewhere"]),
        ({"NV": (1 / 40, 40), "EH": (1 / 40, 40)}, ["no bound on 'NV'"]),
        ({"NV": (1 / 1.2, 1.2)}, ["decides the estimate and interval of 'NV'"]),
        ({"NV": (1 / 40, 40), "EH": (0.5, 2)}, ["no bound on 'NV'", "'EH' lies outside"]),
    ],
    ids=str,
)
def test_the_summary_says_what_the_prior_decides(data, prior, family, said):
    text = words(ridge_logit(FULL, data).fit(prior_or=prior, prior_family=family).summary())
    kinds = ["decides the test", "decides the estimate", "no bound", "lies outside", "elsewhere"]
    assert all(phrase in text for phrase in said)
    assert sum(map(text.count, kinds)) == len(said)


def test_a_test_under_an_off_centre_prior_says_so(data):
    assert "centred elsewhere" in words(ridge_logit(FULL, data).fit(**OFF_CENTRE).lr_test("NV"))


def test_pooling_needs_like_priors():
    imputed = pd.read_csv(REFERENCE / "endometrial_imputed.csv").groupby("imputation")
    first, second, *_ = (ridge_logit(FULL, frame) for _, frame in imputed)
    text = words(pool([first.fit(**OFF_CENTRE), second.fit(**OFF_CENTRE)]).summary())
    assert "decides the test of 'NV'" in text
    assert "NV normal 4.00 1.00 16.0" in text
    unlike = [
        ({"log_f": 1}, {"log_f": 2}),
        ({"prior_or": (1, 16)}, {"prior_or": (1 / 4, 4)}),
        (OFF_CENTRE, {**OFF_CENTRE, "prior_family": "log-F"}),
    ]
    for one, other in unlike:
        with pytest.raises(ValueError, match="Result 2 has the priors"):
            pool([first.fit(**one), second.fit(**other)])
    with pytest.warns(RidgesepWarning, match="Result 2 has the priors"):
        pool([first.fit(prior_or=(1 / 16, 16)), second.fit(prior_or=(1 / 4, 4))])


def test_compare_takes_priors_and_posteriors(data):
    methods = {
        "B": {"log_f": 2},
        "mean": "logF2-mean",
        "own": {**OFF_CENTRE, "posterior": "median"},
    }
    model, compared = ridge_logit(FULL, data), compare(FULL, data, methods)
    rows = compared.frame.query("term == 'NV'").set_index("method")
    assert rows.coef["B"] == approx(2.361518, abs=1e-5)
    assert rows.coef["mean"] == approx(model.fit(log_f=2).posterior("NV")["mean"].item())
    assert rows.coef["own"] == approx(model.fit(**OFF_CENTRE).posterior("NV")["median"].item())
    assert rows.pvalue["mean"] == approx(
        2 - 2 * model.fit(log_f=2).posterior("NV").prob_positive.item()
    )
    for shown in (compared, pickle.loads(pickle.dumps(compared))):
        assert "mean log-F(2, 2) 2.94 (0.74, 6.20)" in words(shown)
        assert "mean: Estimates: posterior means" in words(shown)
