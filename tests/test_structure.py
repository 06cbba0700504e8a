"""The direction of imports, and the public names, which are a promise."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import ridgesep

PACKAGE = Path(ridgesep.__file__).parent
NUMERIC = {"numpy", "scipy"}
PUBLIC = {"", "datasets", "saturated", "simulation"}
# Each layer may import those before it, and these libraries.
LAYERS = {
    "_numerics": NUMERIC,
    "_common": {"statsmodels", "joblib"},
    "_design": {*NUMERIC, "pandas", "patsy"},
    "_tuning": NUMERIC,
    "_inference": {*NUMERIC, "pandas", "patsy", "statsmodels"},
    "_report": {
        *NUMERIC,
        "pandas",
        "statsmodels",
        "matplotlib",
        "tqdm",
        "docx",
        "openpyxl",
    },
    "_families": {*NUMERIC, "pandas"},
    "_storage": {"numpy", "pandas"},
    "_models": {*NUMERIC, "pandas", "statsmodels", "matplotlib"},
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


def sources(*parts):
    return [path for part in parts for path in sorted((PACKAGE / part).rglob("*.py"))]


SHARED = ["_numerics", "_design", "_tuning", "_inference", "_report", "_storage", "_models/results"]
# These serve only logistic models, which every other family's refusal keeps so.
LOGISTIC_ONLY = {"comparison", "comparison_notes", "validation_sheet", "validation_table"}


def texts(path):
    """The strings in a file, other than its docstrings."""
    nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
    docstrings = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
    strings = [n for n in nodes if isinstance(n, ast.Constant) and isinstance(n.value, str)]
    return [node.value for node in strings if id(node) not in docstrings]


def test_shared_code_imports_no_family():
    importing = {p.stem for p in sources(*SHARED) if "_families" in set(imports(p))}
    assert importing == {"comparison"}


def test_shared_code_does_not_ask_which_family_it_has():
    asking = re.compile(r"family\.name\b|isinstance\([\w.]*family\b|\bMATCHED\b|\.sets\b")
    # Saved files must name the family.
    for path in sources(*(part for part in SHARED if part != "_storage")):
        assert not asking.search(path.read_text("utf-8")), path
        assert not {"matched", "matched=", "conditional", "binomial"} & set(texts(path)), path
        assert not {"matched", "matched=", "conditional", "binomial"} & set(texts(path)) or (
            path.stem == "migration"
        ), path


def test_shared_code_takes_the_ratio_s_name_from_the_family():
    named = re.compile(r"odds[ _|]ratio|\bOR\b|or_lower|log odds")
    for path in sources(*SHARED):
        if path.stem not in LOGISTIC_ONLY:
            assert not [text for text in texts(path) if named.search(text) or "Odds" in text], path


def test_no_text_or_list_is_multiplied_by_a_condition():
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult):
                text = isinstance(node.left, ast.JoinedStr | ast.List | ast.Tuple) or (
                    isinstance(node.left, ast.Constant) and isinstance(node.left.value, str)
                )
                condition = isinstance(node.right, ast.Compare | ast.BoolOp | ast.UnaryOp) or (
                    ast.unparse(node.right).startswith(("bool(", "any(", "all("))
                )
                assert not (text and condition), f"{path}:{node.lineno}"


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
        SeparationWarning TuningWarning FirthPoisson RidgePoisson firth_poisson ridge_poisson
        FirthCox RidgeCox firth_cox ridge_cox"""
    visible = {name for name in dir(ridgesep) if not name.startswith("_")} - {"simulation"}
    assert visible == set(ridgesep.__all__) == set(promised.split())


def test_optional_packages_are_not_imported():
    script = "import sys, ridgesep.simulation; assert not {'matplotlib', 'dask'} & {*sys.modules}"
    subprocess.run([sys.executable, "-c", script], check=True)
