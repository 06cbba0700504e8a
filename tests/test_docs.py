"""The documentation's code runs, and its links lead somewhere."""

import re
import sys

import matplotlib.pyplot as plt
import pytest
from cases import FULL, ROOT

from ridgesep import _tuning, ridge_logit

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RUNNING = ["choosing", "clusters", "effects", "input", "priors", "reference", "screen", "tables"]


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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
