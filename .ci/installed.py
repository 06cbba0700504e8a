"""Runs the main job in an environment that has ridgesep and none of its extras."""

from importlib import resources

import ridgesep
from ridgesep import datasets, ridge_logit, simulation

assert "site-packages" in ridgesep.__file__
assert resources.files("ridgesep").joinpath("py.typed").is_file()
res = ridge_logit("HG ~ NV + PI + EH", datasets.endometrial()).fit(tuning="B")
assert "CLIP" in str(res.summary())
assert len(datasets.indomethacin()) == 602

scenarios = [simulation.Scenario(7, 80, 0.69, False)]
assert len(simulation.run(scenarios, ["FC"], n_rep=1)) == 2
for call, extra in (
    (res.plot_forest, "'plot'"),
    (lambda: res.table().to_docx("table.docx"), "'office'"),
    (lambda: res.table().to_excel("table.xlsx"), "'office'"),
    (lambda: simulation.run(scenarios, ["FC"], n_rep=1, n_jobs=2), "'parallel'"),
):
    try:
        call()
    except ImportError as error:
        assert extra in str(error), error
    else:
        raise AssertionError(f"The call ran without the extra {extra}.")
