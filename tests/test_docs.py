"""The documentation's code runs, and its links lead somewhere."""

import pydoc
import re
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import FULL, ROOT

import ridgesep
from ridgesep import FirthLogit, RidgeLogit, _tuning, datasets, firth_logit, ridge_logit

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", ROOT / "benchmarks" / "README.md"]
PAGES += sorted((ROOT / "docs").rglob("*.md"))
RUNNING = ["choosing", "clusters", "effects", "input", "matched", "prediction", "priors"]
RUNNING += ["random-intercepts", "reference", "screen", "tables", "follow-up", "interaction"]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", ["README.md", *(f"docs/{name}.md" for name in RUNNING)])
def test_python_blocks_run_in_order_and_print_what_is_shown(page, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(page, "python"):
        exec(block, names)
    plt.close("all")
    printed = capsys.readouterr().out
    assert printed
    for shown in blocks(page, "text"):
        assert shown.strip()
        assert shown in printed


def guide():
    """The calls in the README's table of designs. Markdown needs a backslash before a bar."""
    table = (ROOT / "README.md").read_text("utf-8").split("| Your study |")[1].split("\n\n")[0]
    return re.findall("`(.*)`", table.replace("\\|", "|"))


@pytest.mark.parametrize("call", guide())
def test_each_call_of_the_guide_gives_a_table(call):
    data = datasets.endometrial().rename(columns={"HG": "y", "EH": "age"})
    rows = np.arange(len(data))
    data = data.assign(x=1 * (data.PI < 16), set=rows % 10, clinic=rows % 12, w=1 + rows % 2)
    data = data.assign(time=1 + rows % 7, z=rows % 2)
    names = {"data": data, "imputed": [data, data.round()], "foods": ["x"], "events": ["y", "NV"]}
    frame = eval(call, vars(ridgesep) | names).frame
    assert np.isfinite(frame["validated" if "validate" in call else "estimate"]).all()


@pytest.mark.parametrize(
    "function", [ridge_logit, firth_logit, FirthLogit.fit, RidgeLogit.fit, RidgeLogit]
)
def test_help_shows_names_and_defaults_without_the_types(function):
    text = pydoc.plain(pydoc.render_doc(function))
    assert re.search("matched=None|progress=True", text)
    assert "numpy._typing" not in text


def test_the_example_rule_works_as_one_new_file(data, tmp_path, monkeypatch):
    (tmp_path / "schwarz.py").write_text(blocks("docs/architecture.md", "python")[0])
    monkeypatch.setattr(_tuning, "__path__", [*_tuning.__path__, str(tmp_path)])
    _tuning.rules.cache_clear()
    try:
        result = ridge_logit(FULL, data).fit(tuning="BIC")
    finally:
        _tuning.rules.cache_clear()
        sys.modules.pop("ridgesep._tuning.schwarz", None)
    assert result.bic == pytest.approx(result.tuning.path.min())
    assert "BIC" in str(result.summary())


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def anchors(page):
    """The anchors that GitHub gives the headings: lower case, no punctuation, and hyphens."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def dead_links(page):
    dead = []
    for link in re.findall(r"\]\((?!http)([^)]*)\)", prose(page)):
        target, _, anchor = link.partition("#")
        path = page.parent / target if target else page
        if not path.exists() or (anchor and anchor not in anchors(path)):
            dead.append(link)
    return dead


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    assert dead_links(page) == []


def test_dead_links_are_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# Firth's fit\n```sh\n# A comment\n```\n"
        "[a](#firths-fit) [b](page.md#firths-fit) [c](gone.md) [d](#gone) [e](#a-comment)\n"
    )
    assert dead_links(page) == ["gone.md", "#gone", "#a-comment"]
