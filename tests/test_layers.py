"""The imports follow the data: no layer imports one that comes after it."""

import ast
from importlib.util import resolve_name

import pytest
from support import ROOT

LAYERS = [
    "_version",
    "exceptions",
    "_common",
    "_data",
    "_formula",
    "_predictions",
    "_designs",
    "_working_models",
    "_estimation",
    "_uncertainty",
    "_diagnostics",
    "_results",
    "_output",
    "_steps",
    "_methods",
    "datasets",
    "gmm",
    "model",
    "__init__",
]
MODULES = [
    path.relative_to(ROOT).with_suffix("") for path in sorted((ROOT / "tiltrisk").rglob("*.py"))
]


@pytest.mark.parametrize("module", MODULES, ids=str)
def test_no_import_runs_against_the_order(module):
    package, place = ".".join(module.parts[:-1]), LAYERS.index(module.parts[1])
    for node in ast.walk(ast.parse((ROOT / module).with_suffix(".py").read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            for path in (f"{base}.{alias.name}".split(".") for alias in node.names):
                assert path[0] != "tiltrisk" or LAYERS.index(path[1]) <= place, path


def test_no_two_files_share_a_name():
    names = [module.name for module in MODULES if module.name != "__init__"]
    assert len(names) == len(set(names))


def test_the_tests_mirror_the_package():
    layers = {path.name[1:] for path in (ROOT / "tiltrisk").glob("_[a-z]*") if path.is_dir()}
    assert layers == {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")}
