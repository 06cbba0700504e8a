"""The direction of imports, and the public names, which are a promise."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import ridgesep

PACKAGE = Path(ridgesep.__file__).parent
SHARED = {"_common"}
NUMERIC = {"numpy", "scipy"}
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
    "_models": {*NUMERIC, *SHARED, "pandas", "statsmodels", "matplotlib"},
}
ALLOWED = {
    **{part: {*list(LAYERS)[:k], *LAYERS[part]} for k, part in enumerate(LAYERS)},
    "simulation": {
        *NUMERIC,
        *PUBLIC,
        "pandas",
        "tqdm",
        "joblib",
        "matplotlib",
        "_common",
        "_report",
    },
    "datasets": {"pandas"},
    "saturated": NUMERIC,
    "__main__": PUBLIC,
    "__init__": {*PUBLIC, "_models", "_common"},
    "_common": {"statsmodels", "joblib"},
}


# Within a part, each folder may import those before it.
FOLDERS = {
    "_numerics": ["rows", "objectives", "solver", "profile"],
    "_design": ["frames", "formulas", "inputs", "variables", "problems"],
    "_inference": ["fit", "intervals", "effects", "validation", "manuscript"],
    "_report": ["formats", "words", "plots", "tables"],
    "_models": ["results", "tools"],
}


def modules(path):
    """Whatever a file imports, as the parts of its full name."""
    package = ("ridgesep", *path.relative_to(PACKAGE).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                dotted = ".".join(filter(None, [getattr(node, "module", None), alias.name]))
                level = getattr(node, "level", 0)
                yield [*(package[: len(package) - level + 1] if level else ()), *dotted.split(".")]


def imports(path):
    """The parts of the package, with "" for its top level, and the libraries that a file uses."""
    for first, *rest in modules(path):
        yield first if first != "ridgesep" else rest[0] if rest and rest[0] in ALLOWED else ""


@pytest.mark.parametrize(
    "path", sorted(PACKAGE.rglob("*.py")), ids=lambda p: f"{p.parent.name}/{p.name}"
)
def test_imports_point_one_way(path):
    part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
    assert set(imports(path)) - sys.stdlib_module_names <= ALLOWED[part] | {part}


@pytest.mark.parametrize("part", FOLDERS)
def test_imports_point_one_way_within_a_part(part):
    folders = FOLDERS[part]
    assert {path.parent.name for path in (PACKAGE / part).glob("*/*.py")} == set(folders)
    for k, folder in enumerate(folders):
        for path in (PACKAGE / part / folder).glob("*.py"):
            assert not [m for m in modules(path) if m[1:2] == [part] and m[2] in folders[k + 1 :]]


def test_only_the_binomial_s_own_modules_name_it():
    """The solver, the search and the rules take their likelihood from the sample."""
    named = {
        p.stem for p in PACKAGE.rglob("*.py") if any(m[-1][:8] == "Binomial" for m in modules(p))
    }
    assert named == {"kinds", "binomial_firth", "separation"}


def test_no_two_files_have_one_name():
    names = [p.stem for p in PACKAGE.glob("_*/**/*.py") if p.stem != "__init__"]
    assert len(names) == len(set(names))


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
