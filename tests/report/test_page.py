"""What the page says, for each kind of result and each mix of files."""

import csv
import html
import json
import re
import shutil
from dataclasses import replace

import pytest

import bmtd
from bmtd.decision.numbers import amount, number, percent, score
from bmtd.report import wording
from bmtd.report.data import ReportData
from bmtd.report.explorer import stored_designs
from bmtd.report.gather import gather
from bmtd.solver.outcome import TracePoint


def words(page, section=None):
    """Return the text of a page, or of one section, without its figures and scripts."""
    text = page.read_text(encoding="utf-8")
    if section:
        text = re.search(f'(?s)<section id="{section}">(.*?)</section>', text)[1]
    text = re.sub(r"(?s)<(svg|script|style)\b.*?</\1>|<[^>]*>", " ", text)
    return " ".join(html.unescape(text).split())


def sections(page):
    return re.findall(r'<section id="(\w+)"', page.read_text(encoding="utf-8"))


def with_bounds(result, below):
    """Return the result as if the search had ended with each bound this far below its score."""
    outcomes = {
        topology: replace(
            each,
            status="feasible" if below(topology) else "optimal",
            bound=each.score - below(topology),
            seconds=2.0,
            trace=(TracePoint(0.5, each.score + 0.1, None), TracePoint(1.0, each.score, each.score - 1)),
        )
        for topology, each in result.outcomes.items()
    }
    return replace(result, outcomes=outcomes, method="auto")


def test_the_page_opens_with_the_decision(folder, result):
    page = folder / "report.html"
    assert sections(page) == [
        *("decision", "network", "topologies", "tradeoff", "service"),
        *("frontier", "sensitivity", "validation", "inputs"),
    ]
    decision, metrics = words(page, "decision"), result.metrics
    assert result.design.hubs
    for fact in (*result.design.hubs, number(metrics.expected_cost), percent(metrics.service_reliability)):
        assert fact in decision
    assert "On other days" in decision
    assert "other inputs" not in words(page)


def test_the_papers_case_states_its_gain(shared):
    case = shared / "reference/cab12"
    problem = bmtd.load(case / "paper.toml")
    content = gather(bmtd.solve(problem, method="enumeration", starts=case / "design_optimal.json"))
    assert wording.headline(content) == "Open a hub at Cleveland, with 56 direct links"
    gain = wording.decision(content, content.chosen)["What it gains"]
    for fact in ("841 rule-made", "10,159 (0.8%) less", "6.6 hours faster", "from 0.204526 to 0.166164"):
        assert fact in gain


def test_proven_hubs_and_the_readers_warnings_are_shown(result, tmp_path):
    unproven = with_bounds(result, lambda topology: 0.1 * topology.has_hubs)
    outcomes = {t: replace(each, hubs_proven=t == "SAHS") for t, each in unproven.outcomes.items()}
    problem = replace(result.problem, provenance={"warnings": ["km.csv, line 3: <b>far</b>."]})
    page = bmtd.write_report(tmp_path, replace(unproven, outcomes=outcomes, problem=problem))
    assert re.findall(r"(?:optimal|feasible) (yes|no)", words(page, "topologies")) == ["yes"] * 2 + ["no"] * 5
    assert "Check the inputs: km.csv, line 3: <b>far</b>." in words(page)


def test_only_a_proof_is_called_one(result):
    def said(outcome):
        content = gather(outcome)
        return wording.badge(content), wording.decision(content, content.chosen)["Whether it is proven"]

    badge, proof = said(with_bounds(result, lambda _: 0.0))
    assert (badge, proof[:4]) == ("Proven optimal", "Yes.")
    badge, proof = said(replace(with_bounds(result, lambda _: 0.25), interrupted=True))
    assert badge == "Best found, not proven · interrupted"
    assert proof.startswith("No. The search was interrupted") and "at most 0.250000 from the best" in proof
    badge, proof = said(with_bounds(result, lambda topology: 0.25 * (topology is result.selected)))
    assert (badge, proof[:8]) == ("Best found, not proven", "In part.")
    assert "Not every topology has a bound" in said(result)[1]


def test_a_choice_among_optimal_topologies_blames_the_tolerance(result):
    coarse = with_bounds(result, lambda _: 0.25)
    outcomes = {topology: replace(each, status="optimal") for topology, each in coarse.outcomes.items()}
    content = gather(replace(coarse, outcomes=outcomes))
    assert "too coarse" in wording.decision(content, content.chosen)["Whether it is proven"]


def test_the_sliders_keep_the_selected_design_beside_one_that_does_the_same(result, tmp_path):
    content = gather(result)
    selected = content.options[0]
    twin = selected.model_copy(update={"source": "runner-up"})
    content = content.model_copy(update={"options": [selected, twin]})
    assert stored_designs(content, ReportData(content), tmp_path) == [selected]


BARE = {"design": {"max_hubs": 1}, "risk": {}}
CASES = {
    "no hub": ({}, {"topologies": "FC"}, "Open no hub, and send every parcel direct"),
    "two nodes, one scenario": (
        {"names": ("A", "B"), "scenarios": 1, "located": False},
        {},
        "With one scenario, nothing is uncertain",
    ),
    "no limits or levels": (BARE, {"topologies": ["SAHS", "MAHS"]}, "No service target is set"),
    "no design": (
        {"risk": {"service_target": 1.0, "min_service_reliability": 0.9}},
        {},
        "meets min_service_reliability = 0.9",
    ),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", CASES)
def test_every_kind_of_result_has_a_page(case, make, tmp_path):
    changes, options, expected = CASES[case]
    text = words(bmtd.write_report(tmp_path, bmtd.solve(make(**changes), method="enumeration", **options)))
    assert expected in text
    assert not re.search(r"\b(nan|None|inf)\b", text)


def test_infeasible_is_said_only_where_it_is_proven(make):
    found = bmtd.solve(make(**CASES["no design"][0]), method="enumeration")
    assert "no proof that there is none" in wording.failure(gather(found))
    outcomes = {topology: replace(each, status="infeasible") for topology, each in found.outcomes.items()}
    assert wording.badge(gather(replace(found, outcomes=outcomes))) == "Proven infeasible"


def test_today_is_set_beside_the_choice(result, tmp_path):
    today = result.winners[bmtd.Topology.FC]
    page = bmtd.write_report(tmp_path, bmtd.solve(result.problem, method="enumeration", today=today.design))
    saved = today.metrics.expected_cost - result.metrics.expected_cost
    assert f"Compared with today's network, it costs {saved:,.2f}" in words(page, "decision")
    assert f"Open a hub at {next(iter(result.design.hubs))}" in words(page, "decision")
    assert 'id="figure-today-narrow"' in page.read_text(encoding="utf-8")


def test_a_carriers_page_speaks_of_money_and_not_of_a_score(carrier_folder):
    page = carrier_folder / "report.html"
    assert "Open a hub at @Hub, change 5 lanes, and save 69.00 EUR a day" in words(page)
    for fact in (
        "Expected cost 291.00 EUR a day 72,750 EUR a year",
        "Less than today 69.00 EUR a day 17,250 EUR a year 19.2% of today's cost",
        "On time 50% of the parcels, within 4.5 h today 50% required 40%",
        "Further saving, at most 0",
        "changing the hubs then saves 69.00 EUR a day (100%)",
        "the saving against today is 36.60 to 101.40 EUR a day",  # of 105 and 33 on its two days
        "A day without the hub at @Hub has an extra cost of 450.00 EUR. The on-time share is 50%.",
        "Move 4 depots",
        "Start 3 lanes",
        "Scheduled vehicles 240.00 360.00 −120.00 Spot hire 36.00 0.00 +36.00 In all 291.00 360.00 −69.00",
    ):
        assert fact in words(page, "decision")
    assert "+Bray -Cork @Hub 4.5 4.500 0.0% 0.0%" in words(page, "service")
    assert "of scenarios" not in words(page, "validation")  # there is no target to meet
    assert "Today's network FC: no hub 360.00" in words(page, "validation")
    shown = re.sub(r"(?s)<(script|style)\b.*?</\1>|<[^>]*>", " ", page.read_text(encoding="utf-8"))
    assert not re.search(r"(?i)\bscore|cost units", shown)


def test_the_page_says_why_the_others_lost(carrier_folder, result):
    said = words(carrier_folder / "report.html", "topologies")
    assert "FC none +69.00 It does without @Hub; has 2 more direct links; routes 2 pairs differently." in said
    assert "loses most on scheduled vehicles (120.00 EUR a day), and gains most on spot hire (36.00" in said
    rivals, table = gather(result).other_hubs, result.enumeration.table
    closed = set(result.problem.network.candidate_hubs) - set(result.design.hubs)
    assert closed and closed <= {hub for each in rivals for hub in each.hubs}
    for each in rivals:
        same = table["hubs"].map(lambda names, hubs=each.hubs: set(names.split("|")) == set(hubs))
        assert each.above == pytest.approx(table.loc[same, "score"].min() - result.score)


def test_the_proof_has_one_figure(carrier):
    nearly = with_bounds(carrier, lambda _: 0.002)
    outcomes = {topology: replace(each, status="optimal") for topology, each in nearly.outcomes.items()}
    content = gather(replace(nearly, outcomes=outcomes, tolerance=0.01))
    assert wording.tiles(content, content.chosen)[-1][1] == "0.01"
    assert "by more than 0.01 EUR a day" in wording.decision(content, content.chosen)["Whether it is proven"]


def test_each_column_has_one_precision(folder, carrier_folder):
    for source in (folder, carrier_folder):
        page = (source / "report.html").read_text(encoding="utf-8")
        for name, table in re.findall(r'(?s)<table id="table-([\w-]+)".*?<tbody>(.*?)</tbody>', page):
            rows = [re.findall(r"<td[^>]*>(.*?)</td>", row) for row in table.split("</tr>")[:-1]]
            for column in zip(*rows, strict=True) if name not in ("validated", "limits") else ():
                numbers = filter(None, (re.match(r"[−+]?\d[\d,]*(\.\d+|)%?($| \()", cell) for cell in column))
                assert len({len(each[1]) for each in numbers}) <= 1, (name, column)


def test_outages_and_a_roadmap_that_do_not_belong_are_flagged(carrier, carrier_folder, tmp_path):
    page = carrier_folder / "report.html"
    assert "Plan @Hub +450.00 50.0%" in words(page, "outages")
    assert "2027 @Hub – @Hub 0 291.00 360.00 50.0% +17,250" in words(page, "roadmap")
    assert not re.search("another design|other inputs|differs from", words(page))
    carrier.save(tmp_path)
    bmtd.outage(carrier.problem, carrier.today.design, method="enumeration").save(tmp_path)
    bmtd.roadmap({2027: carrier.problem.changed(costs={"hub": 9})}, method="enumeration").save(tmp_path)
    page = bmtd.write_report(tmp_path, carrier)
    assert "of another design" in words(page, "outages")
    assert "differs from the solve's in [costs]" in words(page, "roadmap")


def test_an_open_gap_is_shown_as_the_most_that_is_left_to_save(carrier):
    content = gather(with_bounds(carrier, lambda _: 29.1))
    assert wording.tiles(content, content.chosen)[-1] == (
        "Further saving, at most",
        "29.10",
        "EUR a day\n7,275 EUR a year\n10% of the plan's cost",
    )
    proof = wording.decision(content, content.chosen)["Whether it is proven"]
    assert "costs less than 261.90 EUR a day" in proof


def test_studies_join_in_any_order(folder, result, studies, tmp_path):
    studies["frontier"].save(tmp_path)
    assert sections(bmtd.write_report(tmp_path)) == ["frontier"]
    result.save(tmp_path)
    shutil.copy(folder / "report.json", tmp_path)
    studies["validation"].save(tmp_path)
    studies["sensitivity"].save(tmp_path)
    assert bmtd.write_report(tmp_path).read_bytes() == (folder / "report.html").read_bytes()


@pytest.mark.slow
def test_a_study_of_other_inputs_is_flagged_and_kept_apart(folder, result, studies, tmp_path):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    assert "Frontier" in [text.get_text() for text in bmtd.plot.tradeoff(tmp_path).get_legend().get_texts()]
    cheaper = result.problem.changed(costs={"direct_link": 1.0})
    bmtd.frontier(cheaper, points=3, method="enumeration").save(tmp_path)
    rival = result.winners[bmtd.Topology.FC].design
    bmtd.validate(result.problem, rival, replications=0, method="enumeration").save(tmp_path)

    page = bmtd.write_report(tmp_path)

    assert "This frontier comes from other inputs than the solve" in words(page, "frontier")
    assert "of another design" in words(page, "validation")
    assert "On other days" not in words(page, "decision")
    assert '"source":"the frontier"' not in page.read_text(encoding="utf-8")
    assert "Frontier" not in [
        text.get_text() for text in bmtd.plot.tradeoff(tmp_path).get_legend().get_texts()
    ]


def test_figures_of_an_earlier_solve_are_not_shown_for_a_later_one(folder, result, tmp_path):
    shutil.copy(folder / "report.json", tmp_path)
    bmtd.solve(result.problem, method="enumeration", topologies="FC").save(tmp_path)
    page = bmtd.write_report(tmp_path)
    assert sections(page) == ["decision"]
    assert "Selected: FC" in words(page)


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("report.json", {"format": 2}, "Upgrade bmtd"),
        ("report.json", {"content": {"name": 3}}, "is damaged"),
        ("validation.json", {"metrics": []}, "is damaged"),
        ("frontier.json", {"tables": {"points": {"topology": ["XYZ"]}}}, "is damaged"),
    ],
)
def test_an_unreadable_file_costs_only_its_section(name, change, cause, folder, tmp_path):
    shutil.copy(folder / "result.json", tmp_path)
    record = json.loads((folder / name).read_text(encoding="utf-8"))
    (tmp_path / name).write_text(json.dumps(record | change), encoding="utf-8")
    with pytest.warns(UserWarning, match=cause):
        page = bmtd.write_report(tmp_path)
    assert sections(page) == ["decision"]
    assert cause in words(page)


def test_an_empty_folder_is_refused(tmp_path):
    with pytest.raises(bmtd.InputError, match="holds no result"):
        bmtd.write_report(tmp_path)


def test_the_stored_content_does_not_grow_with_the_scenarios(make):
    sizes = [
        len(gather(bmtd.solve(make(scenarios=count, hubs=1), method="enumeration")).model_dump_json())
        for count in (200, 10_000)
    ]
    assert sizes[1] < 1.2 * sizes[0]


def test_no_table_holds_a_formula(folder):
    cells = set()
    for path in folder.glob("*.csv"):
        with path.open(encoding="utf-8-sig", newline="") as file:
            cells |= {cell for row in csv.reader(file) for cell in row}
    assert {"'=SUM(A1)", "$x$"} <= cells
    assert not [cell for cell in cells if cell.startswith(("=", "+", "@"))]


def test_numbers_never_round_to_a_false_certainty():
    assert [percent(share) for share in (0, 1e-4, 0.5, 0.9999, 1)] == ["0%", "<0.1%", "50%", ">99.9%", "100%"]
    assert [amount(value) for value in (0.00123456, 1234.56, 1258124.96)] == [
        "0.001235",
        "1,235",
        "1.258 million",
    ]
    assert [score(value) for value in (-1e-9, -0.007133)] == ["0.000000", "−0.007133"]
