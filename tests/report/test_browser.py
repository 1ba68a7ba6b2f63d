"""The page in headless Chromium."""

import json
import shutil
import subprocess

import pytest
from typer.testing import CliRunner

import bmtd
from bmtd.cli.app import app
from bmtd.core.settings import Weights

# Pairs of texts in one figure whose boxes overlap, and texts that leave their figure.
COLLISIONS = """() => [...document.querySelectorAll("figure svg")].flatMap((svg) => {
  if (!svg.checkVisibility()) return [];
  const frame = svg.getBoundingClientRect();
  const texts = [...svg.querySelectorAll("text")].map((t) => [t.textContent, t.getBoundingClientRect()]);
  const shared = (a, b, low, high) => Math.min(a[high], b[high]) - Math.max(a[low], b[low]);
  return texts.flatMap(([name, a], i) => [
    ...(shared(a, frame, "left", "right") < a.width - 1 || shared(a, frame, "top", "bottom") < a.height - 1
      ? [[name, "is cut off"]] : []),
    ...texts.slice(0, i)
      .filter(([, b]) => shared(a, b, "left", "right") > 0.5 && shared(a, b, "top", "bottom") > 2)
      .map(([other]) => [name, other]),
  ]);
})"""
# What reaches past the page's edge, or has to be scrolled sideways.
CUT_OFF = """() => [...document.querySelectorAll(".scroll, .picture, svg, td, th, dd, .tile, nav a")]
  .filter((each) => each.checkVisibility() && (each.getBoundingClientRect().right > innerWidth + 0.5
    || (each instanceof HTMLElement && each.scrollWidth > each.clientWidth + 1 && each.clientWidth)))
  .map((each) => each.outerHTML.slice(0, 120))"""
# The pixel of a figure's nth target: a point, or the middle of a lane.
PIXEL = """([name, index]) => {
  const svg = picture(name)[0], shape = page.targets.find((each) => name in each.places).places[name][index];
  svg.scrollIntoView({ block: "center" });
  const { x, y } = new DOMPoint(...shape[shape.length >> 1]).matrixTransform(svg.getScreenCTM());
  return new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(() => done([x, y]))));
}"""
RING = "[data-picture=tradeoff] .ring"


@pytest.fixture
def visit(browser):
    """Open a report, and check afterwards that it asked for nothing else and raised no error."""
    context, opened, requests, errors = browser.new_context(offline=True), [], [], []

    def open_report(folder, width=1280, name="report.html"):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error.message))
        page.on(
            "console", lambda message: errors.append(message.text)
        )  # a request that the page's policy blocks
        opened.append((folder / name).as_uri())
        page.goto(opened[-1])
        return page

    yield open_report
    context.close()
    assert [url for url in requests if not url.startswith("data:")] == opened
    assert errors == []


def shown(page, name):
    return float(page.inner_text(f"#pick-{name}").split()[0].replace(",", "").replace("−", "-"))


def test_a_slider_picks_the_design_that_is_best_under_the_new_weights(visit, folder, result):
    page = visit(folder)
    assert shown(page, "score") == pytest.approx(result.score, abs=1e-6)
    assert page.inner_text("#pick-regret") == "this one"
    ring, links = page.locator(RING).bounding_box(), page.inner_html("#pick-map")

    page.press("input[name=cost]", "Home")

    best = bmtd.enumerate_designs(result.problem.changed(weights={"cost": 0.0})).winner
    assert best.design.key != result.design.key
    assert shown(page, "score") == pytest.approx(best.score, abs=1e-6)
    assert shown(page, "cost") == pytest.approx(best.metrics.expected_cost, rel=1e-3)
    assert page.locator(RING).bounding_box()["x"] > ring["x"]  # dearer
    assert page.inner_html("#pick-map") != links

    page.click("#weights button")
    assert shown(page, "score") == pytest.approx(result.score, abs=1e-6)


def test_the_ring_lies_on_the_selected_designs_marker(visit, folder):
    page = visit(folder)
    star = page.locator('[data-picture=tradeoff] g[clip-path] use[style*="fill: #d55e00"]').bounding_box()
    ring = page.locator(RING).bounding_box()
    for start, size in (("x", "width"), ("y", "height")):
        assert ring[start] + ring[size] / 2 == pytest.approx(star[start] + star[size] / 2, abs=2)


def test_names_stay_text(visit, folder, result):
    page = visit(folder)
    assert page.evaluate("window.hacked") is None
    assert page.locator("script").count() == 2
    assert all(hub in page.inner_text("#table-hubs") for hub in result.design.hubs)
    for figure in ("network", "demand"):
        texts = page.locator(f"#figure-{figure} text").all_text_contents()
        assert {"=SUM(A1)", "$x$", "_İzmir & </svg>"} <= set(texts)
        assert any(text.startswith("<script>") for text in texts)


def test_no_labels_overlap(visit, folder, make, tmp_path):
    names = tuple(
        f"Depot number {i} of the northern region" if i % 9 == 0 else f"Town {i}" for i in range(60)
    )
    bmtd.write_report(tmp_path, bmtd.solve(make(names, scenarios=8, hubs=2), method="enumeration"))
    for page in (visit(folder), visit(tmp_path)):
        assert page.locator("figure svg").count() >= 10
        assert page.evaluate(COLLISIONS) == []
        assert page.evaluate("document.documentElement.scrollWidth <= window.innerWidth")


@pytest.mark.parametrize("width", [360, 1280])
def test_the_maps_fit_the_screen(width, visit, folder, carrier_folder):
    for source, count in ((folder, 2), (carrier_folder, 3)):
        page = visit(source, width)
        maps = page.locator(":is(#network, #figure-designs) svg:visible").all()
        boxes = [each.bounding_box() for each in maps]
        assert len(boxes) == count
        assert all(box["x"] >= 0 and 300 < box["x"] + box["width"] <= width for box in boxes)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate(COLLISIONS) == []
    today, plan = boxes[:2]
    assert (today["y"] == plan["y"]) == (width > 760)


@pytest.mark.parametrize("width", [390, 960])
def test_no_chart_or_number_is_cut_off(width, visit, folder, carrier_folder):
    for source in (folder, carrier_folder):
        page = visit(source, width)
        page.evaluate("document.querySelectorAll('details').forEach((each) => { each.open = true; })")
        assert page.evaluate(CUT_OFF) == []
        assert page.evaluate(COLLISIONS) == []


def test_the_printed_page_has_everything_whole(visit, folder, tmp_path):
    if not shutil.which("pdftotext"):
        pytest.skip("pdftotext is not on PATH")
    page = visit(folder)
    folded = page.locator("details tbody td:last-child").all_text_contents()
    panel = [page.inner_text(f"#pick-{name}").split()[0] for name in ("cost", "score")]
    page.pdf(path=tmp_path / "report.pdf", format="A4")
    words = subprocess.check_output(["pdftotext", tmp_path / "report.pdf", "-"], encoding="utf-8").split()
    assert folded and {*folded, *panel} <= set(words)
    assert page.locator("details[open]").count() == 0
    page.set_viewport_size({"width": 703, "height": 1000})  # A4 within its margins
    page.emulate_media(media="print")
    assert page.evaluate(CUT_OFF) == []


def test_pointing_at_the_map_tells_a_depots_hubs_and_a_lanes_load(visit, carrier_folder):
    page = visit(carrier_folder)
    hub = page.locator(
        '[data-picture=network-narrow] g[clip-path] [style*="fill: #e69f00"], '
        '[data-picture=network-narrow] path[clip-path][style*="fill: #e69f00"]'
    )
    hub.hover(force=True)
    assert page.inner_text("#tip").splitlines()[:3] == ["@Hub", "Hubs today: none", "Hubs in the plan: @Hub"]
    page.mouse.move(*page.evaluate(PIXEL, ["network-narrow", 6]))
    assert "@Hub → -Cork: 9.00 parcels a day, 1 vehicle, 80% full" in page.inner_text("#tip")
    page.mouse.move(0, 0)
    assert page.is_hidden("#tip")


def test_a_click_on_the_frontier_shows_the_design_and_its_file(visit, folder, studies):
    page, union = visit(folder), studies["frontier"].union
    links = page.inner_html("#point-map")
    page.mouse.click(*page.evaluate(PIXEL, ["frontier", len(union) - 1]))
    assert page.inner_text("#point-file") == union["design"].iloc[-1]
    saved = json.loads((folder / page.get_attribute("#point-file", "href")).read_text(encoding="utf-8"))
    assert saved["topology"] == page.inner_text("#point-name")
    assert page.inner_html("#point-map") != links
    page.click("#table-frontier tbody tr >> nth=0")
    assert page.inner_text("#point-file") == union["design"].iloc[0]


def test_sliders_that_change_nothing_are_hidden(visit, make, tmp_path):
    page = visit(bmtd.write_report(tmp_path, bmtd.solve(make(risk={}), method="enumeration")).parent)
    shown_sliders = [each.get_attribute("name") for each in page.locator("#weights input:visible").all()]
    assert shown_sliders == ["cost", "cvar", "emission"]  # there is no target, and no hold limit


def test_where_only_cost_counts_the_sliders_still_weigh_the_tail(visit, result, tmp_path):
    in_money = result.problem.changed(weights=Weights(cost=1.0), scale={"cost": (0.0, 1.0)})
    found = bmtd.solve(in_money, method="enumeration")
    page = visit(bmtd.write_report(tmp_path, found).parent)
    assert shown(page, "cost") == pytest.approx(found.metrics.expected_cost, rel=1e-3)
    page.fill("input[name=cost]", "0.1")
    page.fill("input[name=cvar]", "1")
    assert shown(page, "cvar") < 0.99 * found.metrics.cvar_arrival


def test_a_comparison_fits_a_phone_and_its_names_stay_text(visit, folder, carrier_folder, tmp_path):
    CliRunner().invoke(app, ["compare", str(folder), str(carrier_folder), "--out", str(tmp_path)])
    page = visit(tmp_path, 360, "compare.html")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert "<script>window.hacked=1</script>" in page.inner_text("#table-depots")
    assert page.locator("script").count() == 0
