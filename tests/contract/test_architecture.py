"""What the import rules in pyproject.toml cannot see."""

import ast

import pytest

from bench.provenance import PACKAGES, modules
from tests.support import ROOT

PUBLIC_IN_PYTHON = {"_replace", "_asdict", "_make", "_exit"}


def private(name):
    return name.startswith("_") and not name.endswith("__")


def foreign_private_names(package, trees):
    """Underscore names that the package reads, and that it neither defines nor assigns."""
    nodes = [node for tree in trees for node in ast.walk(tree)]
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    own |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    own |= {
        node.attr for node in nodes if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
    }
    read = set()
    for node in nodes:
        if isinstance(node, ast.Attribute) and node.attr not in own | PUBLIC_IN_PYTHON:
            read.add(node.attr)
        elif isinstance(node, ast.ImportFrom) and not node.level and node.module.split(".")[0] != package:
            read.update(node.module.split("."), (alias.name for alias in node.names))
    return set(filter(private, read))


def test_the_check_sees_a_foreign_name():
    source = "from semilinear.files import _find\nfrom mlp.fixed.job import _own\n"
    source += "self._mine = equation._trees\nprint(self._mine)"
    assert foreign_private_names("mlp", [ast.parse(source)]) == {"_find", "_trees"}


@pytest.mark.parametrize("package", [*PACKAGES, "scripts", "examples"])
def test_no_package_reads_anothers_underscore_names(package):
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in modules(ROOT / package)]
    assert not foreign_private_names(package, trees)
