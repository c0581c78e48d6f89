"""index.html as a reader meets it, in Chromium. All tests share one browser."""

import itertools
import re
import shutil

import matplotlib.image
import pytest

from reports import web
from reports.leaderboard import standings
from reports.leaderboard.page import Leaderboard
from reports.store import archive
from tests.reports.web.conftest import METHOD, NAME, SOURCE
from tests.support import ROOT
from tests.support.suites import MadeUpSuite

pytestmark = pytest.mark.slow

OFFLINE = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
OFFLINE += ["--disable-component-update", "--disable-sync"]
A4_WITHIN_MARGINS = 703
REASON = "Unstable: it diverged. " + "Give it more steps, or a shorter T. " * 6 + "semilinear.exact knows."


@pytest.fixture(scope="module")
def board(tmp_path_factory):
    """Twelve methods on 23 problems, so that its grid is wider and longer than a phone."""
    suite, long_sum = MadeUpSuite(), " + ".join(f"sin({i} * x[{i}])" for i in range(20))
    hard = suite.problem("hard", 57.3, 0.06, shifts=(0.5, 0.5), source="a book", f="norm(z) * sqrt(2 / d)")
    suite.entry(hard, "good", (0.1, 2e-2), (3, 1e-3))
    suite.entry(hard, METHOD, (2, 0.3))
    suite.entry(hard, "broken", failure=REASON)
    suite.entry(hard, "choosy", declined="too hard")
    suite.entry(hard, "explodes", (0.01, 0.1), (1, 1e42))
    for place in range(21):
        shifts = 0.5 + place / 100, 0.5
        fields = {"g": long_sum, "box": {"low": -1, "wall": "reflect"}} if place == 0 else {}
        problem = suite.problem(f"problem_{place}", shifts=shifts, T=2 + place, **fields)
        for other in range(7):  # most decline, which spares the browser their plots
            suite.entry(
                problem, f"another method {other}", (0.5, 5e-3), declined=None if place == 3 else "no"
            )
    suite.entry(suite.problem("linear", shifts=(0.2, 8e-5), shift_error=9e-5, T=30), "good", (1, 0))
    path = tmp_path_factory.mktemp("board") / "index.html"
    path.write_text(web.index([], suite.board()), encoding="utf-8")
    return path


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("no chromium")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=OFFLINE)


@pytest.fixture
def visit(browser):
    """Opens a file. The test fails if the page asks for anything else, or has an error."""
    tabs, requests, errors = [], [], []

    def visit(path, anchor="", width=1200):
        size = {"width": width, "height": 800}
        tabs.append(tab := browser.new_page(offline=True, viewport=size, has_touch=width < 500))
        tab.set_default_timeout(60_000)
        tab.on("request", lambda request: requests.append(request.url))
        tab.on("pageerror", errors.append)
        tab.on("console", lambda message: errors.append(message.text) if message.type == "error" else None)
        tab.goto(path.as_uri() + anchor)
        return tab

    yield visit
    for tab in tabs:
        tab.close()
    assert not errors and len([url for url in requests if not url.startswith("blob:")]) == len(tabs)


def drawn(chart):
    chart.scroll_into_view_if_needed()
    chart.locator(".legendtoggle").first.wait_for()
    return chart


def column(table, heading):
    place = table.locator("th").all_inner_texts().index(heading) + 1
    return table.locator(f"td:nth-child({place})").all_inner_texts()


def is_on_screen(element):
    """Whether a reader sees its middle, with nothing on top of it."""
    return element.evaluate(
        """element => {
            const { x, y, width, height } = element.getBoundingClientRect();
            return element.contains(document.elementFromPoint(x + width / 2, y + height / 2));
        }"""
    )


def press(chart, title):
    chart.locator(f'.modebar-btn[data-title="{title}"]').click()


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


def test_tables_sort_by_number_with_blanks_last(folder, visit):
    table = visit(folder / "reports/index.html").locator("table", has_text="Mean")
    before, orders = column(table, "Runtime (s)"), []
    for _ in range(3):
        table.get_by_role("button", name="Runtime (s)").click()
        orders.append(column(table, "Runtime (s)"))
    assert orders == [["0.5", "9", "10", "100", ""], ["100", "10", "9", "0.5", ""], before]
    table.get_by_role("button", name="True error").press("Enter")
    assert column(table, "True error") == ["2.00e-03", "3.00e-02", "1.00e-01", "5.00e+10", ""]


def test_page_fits_a_phone_and_typesets_fractions(folder, visit):
    tab = visit(folder / "reports/index.html", width=360)
    drawn(tab.locator(".chart"))
    assert tab.evaluate("document.documentElement.scrollWidth") <= 360
    above, below = (part.bounding_box() for part in tab.locator("li mfrac > *").all())
    assert above["y"] + above["height"] <= below["y"]


def test_shipped_leaderboard_is_short_and_its_links_lead_somewhere(visit, tmp_path):
    shipped = Leaderboard(standings.problems(*archive.read(ROOT / "reports/suite/runs.csv")))
    (tmp_path / "index.html").write_text(web.index([], shipped), encoding="utf-8")
    tab = visit(tmp_path / "index.html")
    assert tab.evaluate("document.documentElement.scrollHeight") < 10_000
    contents = tab.get_by_role("navigation").get_by_role("link")
    assert contents.all_inner_texts() == tab.locator("h2").all_inner_texts()
    assert is_on_screen(contents.last) and contents.nth(1).inner_text().startswith("Strongly nonlinear")
    dead = "[...document.links].filter(a => a.hash && !document.getElementById(a.hash.slice(1))).length"
    assert tab.evaluate(dead) == 0
    assert max(len(re.findall(r"d=\d", text)) for text in tab.locator("p").all_text_contents()) < 12


def test_grid_leads_to_the_problem_and_to_the_reason_for_a_failure(board, visit):
    tab = visit(board, width=390)
    grid = tab.locator("#nonlinear-1e-2 table")
    assert [column(grid, name)[0] for name in ("good", METHOD, "choosy", "another method 0")] == [
        "3", ">2\n3.0e-01", "declined", "not run",
    ]  # fmt: skip
    assert grid.locator("tbody tr").first.locator(".quickest").all_inner_texts() == ["3"]
    grid.get_by_role("link", name="failed").click()
    reason = tab.locator(":target")
    assert is_on_screen(reason) and re.fullmatch(r"broken failed: Unstable.*shorter T\.", reason.inner_text())
    section = tab.locator("#problem-1")
    assert "True value: 57.30 ± 6e-02. Source: a book." in section.inner_text()
    assert "choosy declined: too hard." in section.inner_text()

    section.locator("summary").click()
    for _ in range(2):  # the second click leaves the address as it is
        grid.get_by_role("link", name="hard d=20").click()
        assert is_on_screen(section.locator(".pde"))
        section.locator("summary").click()


def test_words_stay_below_numbers_and_an_upper_bound_sorts_by_its_size(board, visit):
    tab = visit(board, "#strength")
    grid, strength = tab.locator("#nonlinear-1e-2 table"), tab.locator("#strength table")
    for least_first in True, False:
        grid.get_by_role("button", name="another method 0").click()
        assert column(grid, "another method 0")[0] == "0.5"
        strength.get_by_role("button", name="Shift (f made linear)").click()
        assert column(strength, "Shift (f made linear)")[0 if least_first else -1] == "<1.7e-04"


def test_table_keeps_its_row_names_and_headings_on_a_phone(board, folder, visit):
    tab = visit(board, "#nonlinear-1e-2", width=390)
    frame = tab.locator("#nonlinear-1e-2 .scroll")
    assert min(frame.evaluate("e => (e.scrollTo(9999, 9999), [e.scrollLeft, e.scrollTop])")) > 200
    last_row = frame.locator("tbody tr").last.locator("td")
    assert all(map(is_on_screen, [last_row.first, last_row.last, frame.locator("th").last]))
    assert tab.evaluate("document.documentElement.scrollWidth") <= 390

    frame = visit(folder / "reports/index.html", width=390).locator(".scroll", has_text="Mean")
    assert frame.evaluate("e => (e.scrollIntoView(), e.scrollTo(9999, 0), e.scrollLeft)") > 100
    assert all(map(is_on_screen, frame.locator("tbody tr").first.locator("td").all()[:2]))  # d and the method


def test_swipe_over_a_plot_scrolls_the_page(board, visit):
    tab = visit(board, "#problem-1", width=390)
    chart = drawn(tab.locator("#problem-1 .chart"))
    state = "box => [scrollY, box.layout.xaxis.range, box.layout.yaxis.range]"
    (top, *ranges), area = chart.evaluate(state), chart.locator(".nsewdrag").bounding_box()
    touch = tab.context.new_cdp_session(tab)
    for kind, step in ("touchStart", 0), *(("touchMove", step) for step in range(10, 120, 10)):
        point = {"x": area["x"] + 100 + step / 3, "y": area["y"] + area["height"] - 20 - step}
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [point]})
    touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    tab.wait_for_function(f"() => scrollY > {top + 50}")
    assert chart.evaluate(state)[1:] == ranges


def test_print_shows_everything_within_a4(board, visit):
    tab = visit(board)
    tab.evaluate("dispatchEvent(new Event('beforeprint'))")
    tab.emulate_media(media="print")
    tab.set_viewport_size({"width": A4_WITHIN_MARGINS, "height": 1000})
    edges = "elements => elements.map(element => element.getBoundingClientRect().right)"
    assert max(tab.locator("table, math, .main-svg").evaluate_all(edges)) <= A4_WITHIN_MARGINS
    assert not tab.locator("details:not([open])").count()
    assert not any(tab.locator("th button").evaluate_all(edges))  # as boxes, they print on one sheet only
    assert tab.locator(".chart").count() == tab.locator(".chart .legend").count()
    tab.evaluate("dispatchEvent(new Event('afterprint'))")
    assert tab.locator("details:not([open])").count() > 22


def check_axes(chart):
    """Each has at least two different numbers, and none of them overlap."""
    for axis, start, size in ("x", "x", "width"), ("y", "y", "height"):
        labels = chart.locator(f".{axis}tick text")
        boxes = labels.evaluate_all("labels => labels.map(label => label.getBoundingClientRect().toJSON())")
        boxes.sort(key=lambda box: box[start])
        assert len(set(labels.all_text_contents())) == len(boxes) >= 2
        assert all(a[start] + a[size] <= b[start] for a, b in itertools.pairwise(boxes))


@pytest.mark.parametrize("width", [390, 1200])
def test_axes_have_readable_numbers_at_every_zoom(board, visit, width):
    tab = visit(board, "#problem-1", width)
    chart = drawn(tab.locator("#problem-1 .chart"))
    for title in "Autoscale", "Reset axes", *["Zoom in"] * 4:
        press(chart, title)
        check_axes(chart)
    press(chart, "Reset axes")
    area, before = chart.locator(".nsewdrag").bounding_box(), chart.evaluate("e => e.layout.xaxis.range")
    tab.mouse.move(area["x"] + 100, area["y"] + 100)
    tab.mouse.down()
    tab.mouse.move(area["x"] + 130, area["y"] + 130, steps=3)
    tab.mouse.up()
    assert chart.evaluate("e => e.layout.xaxis.range") != before
    check_axes(chart)


def test_saved_picture_has_a_title(board, visit):
    tab = visit(board, "#problem-1")
    with tab.expect_download() as saved:
        press(drawn(tab.locator("#problem-1 .chart")), "Save as PNG")
    assert saved.value.suggested_filename == "hard_d=20_Work_and_precision.png"
    top_margin = matplotlib.image.imread(saved.value.path(), format="png")[:110, :, :3]
    assert (top_margin.min(axis=(0, 2)) < 0.5).sum() > 300  # columns of pixels with ink


def test_terms_are_defined_and_a_root_needs_no_math_font(board, visit):
    tab = visit(board, "#problem-1")
    tab.add_style_tag(content="math { font-family: sans-serif !important; }")
    assert {"MLP", "DS"} <= set(tab.locator("dfn").all_inner_texts())
    assert "z=σ⊤∇u is the gradient" in tab.locator("#problem-1 .sentence").text_content()
    assert "reflected at the lower wall, x=−1" in tab.locator("#problem-2 .sentence").text_content()
    root = tab.locator("#problem-1 .radical").locator("..")
    assert root.text_content() == "√(2d)"
    sign, left, bar, right = (part.bounding_box()["x"] for part in root.locator("mtext, mo, mfrac").all())
    assert sign < left < bar < right


def test_no_number_breaks_across_lines(board, visit):
    broken = r"""() => {
        const found = [], texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
        document.querySelectorAll("details").forEach((fold) => (fold.open = true));
        for (let width = 200; width < 400; width += 13) {
            document.body.style.width = `${width}px`;
            for (texts.currentNode = document.body; texts.nextNode(); ) {
                if (texts.currentNode.parentElement.closest("script, svg, pre")) continue;
                for (const number of texts.currentNode.data.matchAll(/(?:[\d.]+ ± )?[\d.]+e[-+]\d+/g)) {
                    const range = new Range();
                    range.setStart(texts.currentNode, number.index);
                    range.setEnd(texts.currentNode, number.index + number[0].length);
                    if (range.getClientRects().length > 1) found.push(number[0]);
                }
            }
        }
        return found;
    }"""
    assert visit(board, width=390).evaluate(broken) == []
