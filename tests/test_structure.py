"""The direction of imports, and the public names, which are a promise."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import ridgesep

PACKAGE = Path(ridgesep.__file__).parent
SHARED = {"_messages", "_warnings", "_caller"}
NUMERIC = {"numpy", "scipy"}
RUNNING = {"_parallel", "_quiet"}
PUBLIC = {"", "datasets", "saturated", "simulation"}
# Each layer may import those before it, and these libraries.
LAYERS = {
    "_numerics": NUMERIC,
    "_design": {*NUMERIC, *SHARED, "pandas", "patsy"},
    "_tuning": {*NUMERIC, *SHARED},
    "_inference": {*NUMERIC, *SHARED, "pandas", "patsy", "statsmodels"},
    "_report": {
        *NUMERIC,
        *SHARED,
        "pandas",
        "statsmodels",
        "matplotlib",
        "tqdm",
        "docx",
        "openpyxl",
    },
    "_storage": {*SHARED, "numpy", "pandas"},
    "_models": {*NUMERIC, *SHARED, *RUNNING, "pandas", "statsmodels", "matplotlib"},
}
ALLOWED = {
    **{part: {*list(LAYERS)[:k], *LAYERS[part]} for k, part in enumerate(LAYERS)},
    "simulation": {*NUMERIC, *PUBLIC, *RUNNING, "pandas", "tqdm", "joblib", "matplotlib"},
    "datasets": {"pandas"},
    "saturated": NUMERIC,
    "__main__": PUBLIC,
    "__init__": {*PUBLIC, "_models", "_warnings"},
    "_warnings": {"statsmodels", "_caller"},
    "_messages": set(),
    "_caller": set(),
    "_parallel": {"joblib", "_quiet"},
    "_quiet": set(),
}


def imports(path):
    """The parts of the package, with "" for its top level, and the libraries that a file uses."""
    package = ("ridgesep", *path.relative_to(PACKAGE).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                dotted = ".".join(filter(None, [getattr(node, "module", None), alias.name]))
                level = getattr(node, "level", 0)
                parts = [
                    *(package[: len(package) - level + 1] if level else ()),
                    *dotted.split("."),
                ]
                if parts[0] != "ridgesep":
                    yield parts[0]
                else:
                    yield parts[1] if parts[1:] and parts[1] in ALLOWED else ""


@pytest.mark.parametrize(
    "path", sorted(PACKAGE.rglob("*.py")), ids=lambda p: f"{p.parent.name}/{p.name}"
)
def test_imports_point_one_way(path):
    part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
    assert set(imports(path)) - sys.stdlib_module_names <= ALLOWED[part] | {part}


def test_only_rules_and_stored_functions_are_imported_at_run_time():
    texts = {path: path.read_text("utf-8") for path in PACKAGE.rglob("*.py")}
    found = {p for p, text in texts.items() if "import_module" in text or "__import__" in text}
    assert found == {PACKAGE / "_tuning" / "__init__.py", PACKAGE / "_storage" / "codec.py"}


def test_public_names():
    promised = """FirthLogit RidgeLogit firth_logit ridge_logit compare detect_separation pool
        augment load screen table datasets saturated RidgesepWarning ConvergenceWarning DataWarning
        SeparationWarning TuningWarning"""
    visible = {name for name in dir(ridgesep) if not name.startswith("_")} - {"simulation"}
    assert visible == set(ridgesep.__all__) == set(promised.split())


def test_optional_packages_are_not_imported():
    script = "import sys, ridgesep.simulation; assert not {'matplotlib', 'dask'} & {*sys.modules}"
    subprocess.run([sys.executable, "-c", script], check=True)
