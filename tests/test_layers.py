"""The imports follow the data: no layer imports one that comes after it."""

import ast
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest
from support import ROOT

from tiltrisk._evidence.distribution import Evidence

LAYERS = [
    "_version",
    "exceptions",
    "_common",
    "equations",  # of `_estimation`, but every fit may state its equation there
    "_data",
    "_formula",
    "_predictions",
    "_display",
    "_working_models",
    "gmm",
    "_estimation",
    "_measures",
    "_uncertainty",
    "_diagnostics",
    "_inputs",
    "_fit",
    "_analyses",
    "_evidence",
    "_forecast",
    "_report",
    "_monitoring",
    "datasets",
    "model",
    "__init__",
]
MODULES = [
    path.relative_to(ROOT).with_suffix("") for path in sorted((ROOT / "tiltrisk").rglob("*.py"))
]


def layer_of(module):
    return LAYERS.index(module.name if module.name == "equations" else module.parts[1])


def imports_of(module):
    """Yield the package's modules that one imports, in functions and for type checking too."""
    package = ".".join(module.parts[:-1])
    for node in ast.walk(ast.parse((ROOT / module).with_suffix(".py").read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names if base.startswith("tiltrisk") else []:
                path = Path(*base.split("."))
                found = [path / alias.name, path / alias.name / "__init__", path, path / "__init__"]
                yield next(each for each in found if each in MODULES)


@pytest.mark.parametrize("module", MODULES, ids=str)
def test_no_import_runs_against_the_order(module):
    for other in imports_of(module):
        assert layer_of(other) <= layer_of(module), other


def test_no_imports_form_a_circle():
    order = TopologicalSorter({module: set(imports_of(module)) for module in MODULES})
    assert len(list(order.static_order())) == len(MODULES)


def test_the_tests_mirror_the_package():
    layers = {module.parts[1].lstrip("_") for module in MODULES if len(module.parts) > 2}
    assert layers - {"datasets"} == {
        path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")
    }


def test_only_the_evidence_knows_its_kinds():
    kinds = [kind.__name__ for kind in Evidence.__subclasses__()]
    assert len(kinds) >= 3
    for module in (module for module in MODULES if module.parts[1] != "_evidence"):
        tree = ast.parse((ROOT / module).with_suffix(".py").read_text("utf-8"))
        assert not {node.name for node in ast.walk(tree) if isinstance(node, ast.alias)} & {*kinds}


def test_the_papers_core_knows_nothing_of_forecasts():
    core = {"_working_models", "gmm", "_estimation", "_measures", "_uncertainty"}
    words = re.compile(r"posterior|joint fit|per_eta|per_slope|coefficient_error|on_ridge|in_group")
    for module in (module for module in MODULES if module.parts[1] in core):
        assert not words.findall((ROOT / module).with_suffix(".py").read_text("utf-8")), module
