"""index.html as text: its formulas, its sentences, and what it does with a user's names."""

import re
from xml.etree import ElementTree

import pytest

from reports.web import mathml
from reports.web.statement import statement
from tests.support.commands import succeed


def short(node):
    """MathML in short: rows are run together, and other layouts are named."""
    if node.tag in ("mrow", "math"):
        return "".join(map(short, node))
    return f"{node.tag[1:]}[{';'.join(map(short, node))}]" if len(node) else node.text or " "


def outline(markup):
    return short(ElementTree.fromstring(f"<math>{markup}</math>"))


@pytest.mark.parametrize(
    ("written", "typeset"),
    [
        ("1 / (2 + 0.4 * sum(x**2))", "frac[1;2+0.4 ∑sup[x;2]]"),
        ("a - (b - c) + (-d)", "a−(b−c)+(−d)"),
        ("-u * (1 - u(y))", "−u⋅(1−u(y))"),
        ("-(a + b) * c", "−(a+b)⋅c"),
        ("(-u)^2 - -u^2", "sup[(−u);2]−(−sup[u;2])"),
        ("(a^b)^c * (a / b)²", "sup[(sup[a;b]);c]⋅sup[(frac[a;b]);2]"),
        ("sum(x)^2 + 2 * sum(x) * u", "sup[(∑x);2]+(2 ∑x)⋅u"),
        ("sum(x + 1) * norm(grad(u[1]))", "(∑(x+1))⋅‖∇sub[u;1]‖"),
        ("sqrt(rho) * (0 < x[-1] <= 1e-30)", "√ρ⋅(0<sub[x;−1]≤1×sup[10;−30])"),
        ("(a + b) % 2 if a > 0 and b > 0 else 2 * 3", "where((a>0)∧(b>0),(a+b)%2,2⋅3)"),
        ("sqrt(2 / d) * sqrt(a + b) * curve[:, 0]", "√(frac[2;d])⋅√(a+b)⋅sub[curve;:,0]"),
        ("</math><b>", "</math><b>"),
        ("a << '<i>'", "a << '<i>'"),
    ],
)
def test_typeset_formula_keeps_its_meaning(written, typeset):
    assert outline(mathml.formula(written)) == typeset


def test_statement_shows_every_feature_and_stays_short():
    fields = {"f": "+".join(["u"] * 5000), "sigma": [[0.5] * 300] * 300, "correlation": 0.5}
    fields |= {
        "y": "normal(x, 1)",
        "jumps": {"compensated": True},
        "box": {"low": [0, None], "wall": "reflect"},
    }
    typeset = statement(fields)
    assert outline("".join(typeset.terms)).endswith("(σCsup[σ;⊤]sup[∇;2]u)+𝒥u+sub[𝔼;y]f=0,u(T,x)=g")
    assert len("".join(typeset.definitions)) < 2000


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({"f": "norm(z)"}, ["In f, z=sup[σ;⊤]∇u is the gradient"]),
        ({"f": "z * u", "params": {"z": 2}}, []),
        (
            {"box": {"low": [0, None], "high": "1 + t", "wall": {"low": "reflect", "high": 10}}},
            ["reflected at the lower wall, x=(0,none)", "moving upper wall, x=1+t, where u=10.", "no wall"],
        ),
        (
            {"jumps": {"rate": 2, "size": "normal(0, 0.1)", "clock": "each", "kind": "multiplicative"}},
            ["own clock, at the rate λ=2, from x to x⋅sup[e;Y] with Y∼normal(0,0.1)", "summed over"],
        ),
        (
            {"jumps": {"rate": 1, "size": "uniform(0, 1)", "correlation": 0.5, "compensated": True}},
            ["jump together", "correlation 0.5", "𝒥u=λ𝔼[u(t,x+Y)−u(t,x)].", "compensated"],
        ),
        ({"d": 3, "T": 1, "sigma": "2 * a", "params": {"a": [[1, 0], [0, 1], [1, 1]]}}, ["a 3 × 2 matrix"]),
        ({"d": 2, "T": 1, "sigma": [[1, 0], [1, 1]]}, []),
        (
            {"d": 2, "T": 1, "sigma": 1, "params": {"level": "mean(x) * rate", "rate": "t / 9", "K": 1}},
            [
                "rate is not constant: it changes with t along",
                "level is not constant: it changes with t and x",
            ],
        ),
        ({"sigma": "interp2(t, x, a, b, c)"}, ["bilinearly"]),
        ({"y": "normal(x, 1)"}, ["a second point y∼normal(x,1)."]),
        ({"state": {"total": 0, "<b>": 1}}, ["They start at total=0, <b>=1."]),
        (
            {
                "dates": [
                    {"at": "linspace(1/12, 1, 12)", "set": {"total": "total + x", "x": "x - 3"}, "u": 0},
                    {"at": [0.25, 0.5], "u": "u + 2"},
                    {"at": "T/2", "set": {"x": 1}},
                    {"at": "always", "u": "max(u, 100 - x)"},
                ]
            },
            [
                "At 12 evenly spaced dates from frac[1;12] to 1, total becomes total+x and x becomes x−3; "
                "then u is replaced by 0.",
                "At the 2 date(s) (0.25,0.5), u is replaced by u+2.",
                "At t=frac[T;2], x becomes 1.",
                "At every time, u is replaced by max(u,100−x).",
                "just before the date",
            ],
        ),
    ],
)
def test_features_are_told_in_words_and_formulas(fields, expected):
    for sentence, words in zip(statement(fields).sentences, expected, strict=True):
        paragraph = ElementTree.fromstring(f"<p>{sentence}</p>")
        assert words in (paragraph.text or "") + "".join(short(m) + (m.tail or "") for m in paragraph)


def test_page_starts_with_the_verdicts_and_holds_no_markup_of_a_user(folder):
    text = (folder / "reports/index.html").read_text(encoding="utf-8")
    own = text[: text.index("<script>")]
    assert own.index("<h2>") == own.index("<h2>Verdicts") < own.index("<math")
    assert "&lt;/script&gt;&lt;img" in own and "{{7*7}}" in re.sub("</?span[^>]*>", "", own)
    assert not [tag for tag in ("<img", "<b>'", "<i>", "</script", "<!--", "<a href=x") if tag in own]


def test_a_page_of_the_users_own_is_kept_and_ours_is_renewed(folder, tmp_path, no_figures):
    page, report = tmp_path / "index.html", ("report", f"output={tmp_path}")
    page.write_text("<h1>My home page</h1>")
    assert "index.html is not a report" in succeed(folder, *report)
    assert page.read_text() == "<h1>My home page</h1>" and (tmp_path / "tables.md").exists()
    ours = (folder / "reports/index.html").read_bytes()
    page.write_bytes(ours[:2000])
    succeed(folder, *report)
    assert page.read_bytes() == ours
