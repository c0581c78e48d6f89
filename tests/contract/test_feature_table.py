"""The manual's table of features says what the solvers take, alone and in pairs."""

import itertools
import re

import pytest

from deepsplit import presets, solver
from mlp.compiler.parts import refuse_what_is_unhonoured
from semilinear import Equation
from semilinear.features import Unhonoured
from tests.support import ROOT

FIELDS = {
    "gradient in f": {"f": "sum(z^2)"},
    "reflecting walls": {"box": {"low": 0, "high": 1, "wall": "reflect"}},
    "absorbing walls": {"box": {"low": 0, "high": 1, "wall": 0}},
    "jumps": {"jumps": {"rate": 1, "size": "normal(0, 1)"}},
    "non-local term": {"f": "u(y)", "y": "uniform(0, 1)"},
    "linear dates": {"dates": [{"at": 0.5, "u": "u + 1"}]},
    "exercise": {"dates": [{"at": 0.5, "u": "max(u, x)"}]},
}
CHECKS = {
    "MLP": refuse_what_is_unhonoured,
    "DS": lambda equation: solver.check(equation, presets.PRESETS["default"]),
}


def table():
    text = (ROOT / "docs/solvers.md").read_text(encoding="utf-8").split("## Features")[1].split("## ")[0]
    rows = [[cell.strip() for cell in row.split("|")] for row in re.findall(r"^\| (.*) \|$", text, re.M)]
    return {name: dict(zip(rows[0][1:], cells, strict=True)) for name, *cells in rows[1:]}


def with_both(first, second):
    a, b = FIELDS[first], FIELDS[second]
    fields = a | b | {"f": f"{a.get('f', 0)} + {b.get('f', 0)}"}
    if "dates" in a and "dates" in b:
        fields["dates"] = a["dates"] + b["dates"]
    if first != second and "box" in a and "box" in b:
        fields["box"] = a["box"] | {"wall": {"low": "reflect", "high": 0}}
    return Equation(d=1, T=1, xi=0.5, sigma=1, g="x", **fields)


@pytest.mark.parametrize("name", CHECKS)
def test_the_table_says_what_is_refused(name):
    cells, refused, listed = table(), set(), set()
    assert set(cells) == set(FIELDS)
    for pair in itertools.product(FIELDS, repeat=2):
        if "no" in (cells[feature][name] for feature in pair) or pair[1] in cells[pair[0]][name]:
            listed.add(pair)
        try:
            CHECKS[name](with_both(*pair))
        except Unhonoured:
            refused.add(pair)
    assert refused == listed
