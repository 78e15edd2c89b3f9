"""What CONTRIBUTING.md asks of the code, where ruff has no rule for it."""

import ast

import pytest
from support import ROOT

FILES = sorted((ROOT / "tiltrisk").rglob("*.py"))
READ_BY_STATISTICIANS = {"_uncertainty", "_inputs", "_diagnostics", "_estimation", "_display"}
READ_BY_STATISTICIANS |= {"_fit", "_analyses", "_evidence", "_forecast", "_report"}
READS_OTHER_LIBRARIES = {"_formula", "_predictions"}  # which takes a look at their namespaces


def is_condition(node):
    is_cast = isinstance(node, ast.Call) and getattr(node.func, "id", "") == "bool"
    return is_cast or isinstance(node, ast.Compare | ast.BoolOp | ast.UnaryOp)


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_statements_are_plain(path):
    nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
    calls = {ast.unparse(node.func) for node in nodes if isinstance(node, ast.Call)}
    assert not calls & {"locals", "object.__setattr__"}
    if READ_BY_STATISTICIANS & set(path.parts):
        assert "vars" not in calls
    if (READ_BY_STATISTICIANS | READS_OTHER_LIBRARIES) & set(path.parts):
        whole_tests = [node.test for node in nodes if isinstance(node, ast.If | ast.While)]
        assert all(node in whole_tests for node in nodes if isinstance(node, ast.NamedExpr))
        for node in nodes:
            if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult):
                is_text = isinstance(getattr(node.left, "value", None), str)
                is_repeated = is_text or isinstance(node.left, ast.List | ast.JoinedStr)
                assert not (is_repeated and is_condition(node.right)), ast.unparse(node)
