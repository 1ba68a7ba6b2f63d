"""The page in headless Chromium."""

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
    ring, links = page.locator("#pick-ring").bounding_box(), page.inner_html("#pick-map")

    page.press("input[name=cost]", "Home")

    best = bmtd.enumerate_designs(result.problem.changed(weights={"cost": 0.0})).winner
    assert best.design.key != result.design.key
    assert shown(page, "score") == pytest.approx(best.score, abs=1e-6)
    assert shown(page, "cost") == pytest.approx(best.metrics.expected_cost, rel=1e-3)
    assert page.locator("#pick-ring").bounding_box()["x"] > ring["x"]  # dearer
    assert page.inner_html("#pick-map") != links

    page.click("#weights button")
    assert shown(page, "score") == pytest.approx(result.score, abs=1e-6)


def test_the_ring_lies_on_the_selected_designs_marker(visit, folder):
    page = visit(folder)
    star = page.locator('#figure-tradeoff g[clip-path] use[style*="fill: #d55e00"]').bounding_box()
    ring = page.locator("#pick-ring").bounding_box()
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
