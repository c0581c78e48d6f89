"""Equation files as people save them."""

import itertools

import pytest

from reports.store.identity import problem
from semilinear import EquationError, load
from tests.support import ROOT

CLEAN = "# Modèle à défaut\nf: u - u**3\ng: 1 / (2 + 0.001 * sum(x**2))\nsigma: sqrt(2)\nT: 0.25\nd: 10\n"


def read(tmp_path, content, name="pde.yaml", **overrides):
    path = tmp_path / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load(path, **overrides)


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(code)
            for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        ("# \u2018quoted\u2019 \u2026\n" + CLEAN).encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(": ", ":\t"),
        CLEAN.replace(": ", ":\u00a0"),
        CLEAN.replace("**", "^").replace(" - ", " \u2212 "),
        CLEAN.replace("sqrt", "np.sqrt").replace("0.001", "1e-3"),
        CLEAN.replace("0.25", "1/4"),
        CLEAN.replace("0.25", "25e-2").replace("d: 10", "d: 010"),
        CLEAN.replace("0.25", "'0.25'  # years"),
        CLEAN.replace("f: u", "f: >\n  u\n "),
        f"```yaml\n{CLEAN}name:\n```\n",
        f"---\n{CLEAN}r: null\nparams:\nformat: 1\n---\n",
    ],
    ids=itertools.count(),
)
def test_variant_is_the_clean_file(tmp_path, content):
    assert problem(read(tmp_path, content, "pde.yml")) == problem(read(tmp_path, CLEAN))


def test_commas_inside_calls_survive_flow_lists(tmp_path):
    equation = read(tmp_path, "f: [0, 0]\ng: [max(sum(x), 0), 1]\nsigma: 1\nT: 1\nxi: [1,2,3]")
    assert (equation.d, equation.g, equation.name) == (3, ["max(sum(x), 0)", 1], "pde")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "T: 2", "line 7: T: duplicate key"),
        (CLEAN + "params: {a: 1, a: 2}", "params.a: duplicate key"),
        (CLEAN + "sigmaa: 2", "line 7: sigmaa: unknown key. Did you mean 'sigma'"),
        (CLEAN.replace("T:", "t:"), "Did you mean 'T'"),
        (CLEAN.replace("u - u", "2u - u"), r"line 2: f, column 2: .* 2\*u"),
        (CLEAN.replace("0.25", "0,25"), "line 5: T, column 2: write decimals"),
        (CLEAN + "params: {a: 0,5}", "decimals with a point"),
        (CLEAN + "xi: [0,5, 1,5]", "line 7: xi: write decimals"),
        (CLEAN + "xi: 1:30", "line 7: xi"),
        (CLEAN + "mu: no", "unknown name 'no'"),
        (CLEAN + "mu:", "mu: expected a number or a formula, got nothing"),
        (CLEAN.replace("d: 10\n", ""), "d: missing"),
        (CLEAN + "mu: [x[0], x[1]]", "line 7, column .* quotes"),
        (CLEAN + "format: 2", "upgrade"),
        (CLEAN + "---\n" + CLEAN, "several YAML documents"),
        (CLEAN + "name: !!python/object/apply:os.getcwd []", "tags are not allowed"),
        (CLEAN + "xi: &a [*a]", "levels"),
        ((CLEAN + "name: défaut").encode("cp1252"), "line 7: name: .* save the file as UTF-8"),
        ("", "expected lines of `key: value`"),
        ("[" * 5000, "nested too deeply"),
        (b"\x89PNG\r\n\x1a\n\x00\x01", "not a YAML text file"),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_unclear_file_gets_its_name_place_and_remedy(tmp_path, content, message):
    with pytest.raises(EquationError, match=f"pde.yaml.*{message}"):
        read(tmp_path, content)


def test_names_and_overrides():
    assert load("default_risk", params={"rate": 0}).params == {
        "rate": 0,
        "recovery": "2/3",
        "high": 0.2,
        "low": 0.02,
    }
    for source, overrides, message in [
        ("allen_chan", {}, "Did you mean 'allen_cahn'"),
        ("missing.yaml", {}, "no such file"),
        (ROOT, {}, "cannot be read"),
        ("default_risk", {"params": {"rat": 0}}, "Did you mean 'rate'"),
        ("default_risk", {"sigm": 0}, "Did you mean 'sigma'"),
    ]:
        with pytest.raises(EquationError, match=message):
            load(source, **overrides)


def test_format_1_opens_whole():
    """The fixture has every field of format 1. It must never be edited."""
    equation = load(ROOT / "tests" / "fixtures" / "equation_format_1.yaml")
    assert (equation.name, equation.d, equation.k, equation.T, equation.r) == ("all fields", 2, 2, 0.5, 9)
    assert (list(equation.xi), equation.correlation, equation.params) == (
        [1, 2],
        0.3,
        {"a": 0.1, "w": [1, 2]},
    )
    assert (equation.mu, equation.sigma, equation.f) == ("a * x", [[1, 0], [0, "1 + t"]], ["-a * u[0]", 0])
    assert equation.quoted.value == (5, 1) and equation.trees.solution
