"""A user's script, for mypy. Each line marked as ignored must be an error, and no other."""

from typing import assert_type

import numpy as np

import ridgesep
from ridgesep import datasets, firth_logit, ridge_logit

data = datasets.indomethacin()
formula = "pancreatitis ~ treatment + age"
model = ridge_logit(formula, data, freq_weights=np.ones(602), event="yes")
res = model.fit(tuning="B", n_boot=100, rng=1, disp=0)
model.fit(prior_or={"age": (0.9, 1.1)}, prior_family="log-F")
res.effects("age", measure="rd", at=[40, 60], by={"treatment": "placebo"})
assert_type(res.table(crude=True, per={"age": 10}).as_latex(), str)
assert_type(res.lr_test(["age"]).pvalue, float)
assert_type(ridgesep.pool([res]).summary().as_html(), str)
assert_type(ridgesep.detect_separation(formula, data, subset=[0, 1]).kind, str)
firth_logit(formula, data, groups="site").fit("flac")
firth_logit("case ~ des", datasets.des(), matched="set").fit().leave_one_out("des", alpha=0.1)
mean = model.fit(log_f=2, estimate="mean")
assert_type(mean.table(title="Table 2", percent=True, notes=["A note."]).notes, list[str])
mean.validate("bootstrap", n_boot=50, rng=1, n_jobs=2).plot_stability()
mean.validate(folds=data["site"]).to_docx("validation.docx")
found = ridgesep.screen("~ age", data, ["treatment"], outcomes=["stent"], measure="rd")
ridgesep.table(found, notes=False).plot(xlim=(-0.2, 0.2))
cox = ridgesep.firth_cox("Surv(months, cmv) ~ age", datasets.transplant(), ties="breslow")
cox.fit().predict(times=[3, 12])
cox.fit().proportional_hazards()

cox.fit().predict(time=3)  # type: ignore[call-arg]
model.fit(nboot=100)  # type: ignore[call-arg]
model.fit(tuning="b")  # type: ignore[arg-type]
model.fit(n_boot="100")  # type: ignore[arg-type]
ridge_logit(formula, data, freq_weight="w")  # type: ignore[call-arg]
firth_logit(formula, data).fit(corection="flac")  # type: ignore[call-arg]
firth_logit(formula, data, strata="site")  # type: ignore[call-arg]
model.fit(log_f=2, estimate="average")  # type: ignore[arg-type]
res.validate(repeat=5)  # type: ignore[call-arg]
res.effects("age", mesure="rd")  # type: ignore[call-arg]
res.table(crued=True)  # type: ignore[call-arg]
res.table().to_word("table.docx")  # type: ignore[attr-defined]
ridgesep.compare(formula, data, ofset="z")  # type: ignore[call-arg]
ridgesep.detect_separation(formula, data, evnet="yes")  # type: ignore[call-arg]
ridgesep.augment(formula, data, 1.0, ofset="z")  # type: ignore[call-arg]
