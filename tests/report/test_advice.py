"""Notes give the true reason, name a prior as one, and keep the analyst's detail from a journal."""

import numpy as np
import pytest
from cases import FULL, fit, table

import ridgesep
from ridgesep import TuningWarning, datasets

SEPARATED = table((1, 12, 0), (0, 2, 22))


def prose(shown):
    return " ".join(str(shown).split())


def test_b_in_matched_sets_is_said_to_cover_too_little():
    model = ridgesep.ridge_logit("case ~ des", datasets.des(), matched="set")
    with pytest.warns(TuningWarning, match=r"too short.*firth_logit, or fit\(log_f=1\)"):
        result = model.fit(n_boot=20)
    assert "87% to 92%" in prose(result.summary())
    assert prose(result.table(crude=True)).count("too short, unlike those of Firth's") == 1
    assert "too short" not in prose(model.fit(log_f=1).summary())
    assert "too short" not in prose(fit({"n_boot": 20}, "y ~ x", SEPARATED).summary())


@pytest.mark.filterwarnings("ignore::ridgesep.ConvergenceWarning")
def test_a_posterior_that_fails_is_given_as_the_reason():
    frame, method = table((1, 5, 0), (0, 0, 5)), {"log_f": 1, "estimate": "mean"}
    result = fit(method, "y ~ x", frame)
    for measure in ("or", "rd"):
        text = prose(result.table(measure=measure))
        assert text.count("could not be approximated") == 1 and "A stronger prior" in text
        assert "penalty" not in text
    with pytest.warns(ridgesep.RidgesepWarning, match="No exposure could be fitted"):
        screened = ridgesep.screen("y ~ 1", frame, ["x"], method=method)
    for text in (prose(result.summary()), screened.error.iloc[0]):
        assert "Use a stronger prior" in text and "weaker" not in text
    with pytest.raises(ValueError, match=r"no model to validate.*posterior of 'x'.*stronger prior"):
        result.validate()
    for remedy in ({"log_f": 2, "estimate": "mean"}, {"log_f": 1}):
        text = prose(fit(remedy, "y ~ x", frame).table())
        assert "NE" not in text and "approximated" not in text


@pytest.mark.parametrize(
    ("method", "advice"), [({"log_f": 2}, "log_f=1"), ({"prior_or": (1 / 16, 16)}, "prior_or=")]
)
def test_a_prior_is_called_a_prior_and_a_weaker_one_is_advised_once(method, advice):
    result = fit(method, "y ~ x", SEPARATED)
    summary = prose(result.summary())
    assert summary.count(advice) == 1 and "Prior: " in summary
    screened = ridgesep.table(ridgesep.screen("y ~ 1", SEPARATED, ["x"], method=method))
    for shown in (result.table(crude=True), screened):
        assert "the upper limit rest on the prior" in prose(shown)
    partly = fit(
        method | {"unpenalized": ["NV"]}, FULL, datasets.endometrial().assign(NV=np.arange(79) % 2)
    )
    others = [result.table(measure="rd"), result.lr_test(["x"]), partly.table(crude=True)]
    for shown in (summary, result.table(), screened, partly.summary(), *others):
        assert not any(word in prose(shown) for word in ("penalty", "Tuning", "Ridge"))


@pytest.mark.parametrize(
    ("design", "allowed"),
    [
        ({"groups": "g"}, "correlation within the 20 clusters"),
        ({"sample_weights": "w"}, "the weighting"),
        (
            {"groups": "g", "sample_weights": "w"},
            "the weighting and for correlation within the 20 clusters",
        ),
    ],
)
def test_a_design_gets_a_sentence_for_a_journal(design, allowed):
    data = datasets.endometrial().assign(g=np.arange(79) % 20, w=1 + np.arange(79) % 2)
    result = fit("FC", "HG ~ PI + EH", data, **design)
    for shown in (
        result.table(),
        ridgesep.table(ridgesep.screen("HG ~ PI", data, ["EH"], **design)),
    ):
        assert f"Intervals and p-values allow for {allowed} (jackknife method)." in prose(shown)
        assert not any(word in prose(shown) for word in ("design effect", "Student", " df"))
    assert "rescaled by its design effect" in prose(result.summary())
