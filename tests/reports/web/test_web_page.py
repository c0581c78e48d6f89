"""index.html: as text, and in a real browser."""

import csv
import json
import shutil
from xml.etree import ElementTree

import pytest

from reports.web import mathml
from reports.web.statement import statement
from tests.support.commands import succeed

NAME = "</script><img src=x onerror=window.ran=1> {{7*7}} $x$ é"
METHOD = "<b>'m'</b> &lt; %{x} \"</div>"
SOURCE = "<a href=x>a book</a><!--"
EQUATION = {
    "name": NAME,
    "d": 2,
    "f": "where(u<b, -u, 0) * (x[0]<b)",
    "g": "cos(x[0]) / sqrt(1 + sum(x^2))",
    "sigma": 1,
    "T": 1,
    "params": {"b": 3},
    "reference": [{"d": 2, "value": 1, "uncertainty": 1e-6, "source": SOURCE}],
}
RUNS = [
    (METHOD, "<i>low</i>", 1.1, 9),
    (METHOD, "high", 1.002, 100),
    ("plain", "1", 1.03, 10),
    ("plain", "2", "nan", 20),
    ("explodes", "1", -5e10, 0.5),
]
OFFLINE = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
OFFLINE += ["--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    (folder / "odd.yaml").write_text(json.dumps(EQUATION))
    with (folder / "runs.csv").open("w", newline="", encoding="utf-8") as file:
        header = "equation", "d", "method", "effort", "value", "seconds"
        csv.writer(file).writerows([header, *((NAME, 2, *run) for run in RUNS)])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("reports.build._figures", lambda page: {})
        succeed(folder, "equation_file=odd.yaml", "methods=[exact]", "results=runs.csv")
    return folder


def outline(markup):
    """MathML in short: rows are run together, and other layouts are named."""

    def short(node):
        if node.tag in ("mrow", "math"):
            return "".join(map(short, node))
        return f"{node.tag[1:]}[{';'.join(map(short, node))}]" if len(node) else node.text or " "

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
        ("sqrt(rho) * (0 < x[-1] <= 1e-30)", "sqrt[ρ]⋅(0<sub[x;−1]≤1×sup[10;−30])"),
        ("(a + b) % 2 if a > 0 and b > 0 else 2 * 3", "where((a>0)∧(b>0),(a+b)%2,2⋅3)"),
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
    lines = [outline(line) for line in typeset.definitions]
    assert lines[-3:] == ["box:{low=(0,none),wall=reflect}", "jumps:{compensated=true}", "y∼normal(x,1)"]
    assert len("".join(typeset.definitions)) < 2000


def test_page_starts_with_the_verdicts_and_holds_no_markup_of_a_user(folder):
    text = (folder / "reports/index.html").read_text(encoding="utf-8")
    own = text[: text.index("<script>")]
    assert own.index("<h2>") == own.index("<h2>Verdicts") < own.index("<math")
    assert "&lt;/script&gt;&lt;img" in own and "{{7*7}}" in own
    assert not [tag for tag in ("<img", "<b>", "<i>", "</script", "<!--", "<a href=x") if tag in own]


def test_a_page_of_the_users_own_is_kept_and_ours_is_renewed(folder, tmp_path, no_figures):
    page, report = tmp_path / "index.html", ("report", f"output={tmp_path}")
    page.write_text("<h1>My home page</h1>")
    assert "index.html is not a report" in succeed(folder, *report)
    assert page.read_text() == "<h1>My home page</h1>" and (tmp_path / "tables.md").exists()
    ours = (folder / "reports/index.html").read_bytes()
    page.write_bytes(ours[:2000])
    succeed(folder, *report)
    assert page.read_bytes() == ours


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("no chromium")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=OFFLINE)


@pytest.fixture
def visit(browser):
    """Opens a file. The test fails if the page asks for anything else, or has an error."""
    tab, requests, errors = browser.new_page(offline=True), [], []
    tab.set_default_timeout(120_000)
    tab.on("request", lambda request: requests.append(request.url))
    tab.on("pageerror", errors.append)
    tab.on("console", lambda message: errors.append(message.text) if message.type == "error" else None)

    def visit(path, width=1200):
        tab.set_viewport_size({"width": width, "height": 900})
        tab.goto(path.as_uri())
        return tab

    yield visit
    assert not errors and len(requests) == 1
    tab.close()


def drawn(chart):
    chart.scroll_into_view_if_needed()
    chart.locator(".legendtoggle").first.wait_for()
    return chart


def column(table, heading):
    place = table.locator("th").all_inner_texts().index(heading) + 1
    return table.locator(f"td:nth-child({place})").all_inner_texts()


@pytest.mark.slow
def test_plot_shows_names_as_text_and_answers_the_mouse(folder, visit):
    tab = visit(folder / "reports/index.html")
    chart = drawn(tab.locator(".chart"))
    assert tab.locator("h2").all_inner_texts()[:2] == ["Verdicts", NAME] and not tab.evaluate("window.ran")
    assert SOURCE in tab.locator("td").all_inner_texts()
    assert chart.locator(".legendtext").first.text_content() == f"{METHOD} (timed elsewhere)"
    assert "cut off at 10" in chart.locator(".ytitle").text_content()

    chart.locator(".scatterlayer .point").first.hover(force=True)
    chart.locator(".hovertext").wait_for()
    lines = chart.locator(".hovertext .line").all_text_contents()
    assert lines == [METHOD, "<i>low</i>", "error 1.00e-01 in 9 s"]

    assert chart.locator(".scatterlayer .trace").count() == 3
    chart.locator(".legendtoggle").first.click()
    chart.locator(".scatterlayer .trace").nth(2).wait_for(state="detached")
    assert chart.locator(".scatterlayer .trace").count() == 2


@pytest.mark.slow
def test_tables_sort_by_number_with_blanks_last(folder, visit):
    table = visit(folder / "reports/index.html").locator("table", has_text="Mean")
    before, orders = column(table, "Runtime (s)"), []
    for _ in range(3):
        table.get_by_role("button", name="Runtime (s)").click()
        orders.append(column(table, "Runtime (s)"))
    assert orders == [["0.5", "9", "10", "100", ""], ["100", "10", "9", "0.5", ""], before]
    table.get_by_role("button", name="True error").press("Enter")
    assert column(table, "True error") == ["2.00e-03", "3.00e-02", "1.00e-01", "5.00e+10", ""]


@pytest.mark.slow
def test_page_fits_a_phone_and_typesets_fractions(folder, visit):
    tab = visit(folder / "reports/index.html", width=360)
    drawn(tab.locator(".chart"))
    assert tab.evaluate("document.documentElement.scrollWidth") <= 360
    above, below = (part.bounding_box() for part in tab.locator("li mfrac > *").all())
    assert above["y"] + above["height"] <= below["y"]


@pytest.mark.slow
def test_leaderboard_has_its_profiles_and_leads_to_each_problem(tmp_path, visit, no_figures):
    (tmp_path / "decay.yaml").write_text("d: 1\nT: 1\nsigma: 1\nf: -u**2\ng: 1\nsolution: 1 / (2 - t)")
    method = "title = {!r}\nefforts = {}\ndef solve(equation, effort, seed): return 0.5 * (1 + effort)"
    (tmp_path / "good.py").write_text(method.format("good", [5e-3, 5e-4, 5e-5]))
    (tmp_path / "rough.py").write_text(method.format(METHOD, [4e-3]))
    succeed(
        tmp_path,
        "experiment=suite",
        "threads=1",
        "suite.beside=none",
        "equation_file=decay.yaml",
        "methods=[good.py,rough.py]",
    )
    tab = visit(tmp_path / "reports/index.html")
    assert tab.locator("h2").all_inner_texts() == ["Leaderboard", "decay d=1"]
    assert column(tab.locator("table").first, "Reaches 1e-3") == ["1 of 1", "0 of 1"]
    legends = [
        drawn(chart).locator(".legendtext").all_text_contents() for chart in tab.locator(".chart").all()
    ]
    assert legends == [["good", METHOD], ["good"], ["good"], ["good", METHOD]]
    tab.get_by_role("link", name="decay d=1").first.click()
    assert tab.locator(":target h2").inner_text() == "decay d=1" and tab.locator(":target math").count()
