"""The figures, and the numbers behind them."""

import re
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from itertools import combinations

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

import bmtd
from bmtd.core.evaluator import pair_arrivals
from bmtd.core.network import Network
from bmtd.report.figures.maps import link_curves
from bmtd.report.gather import gather
from bmtd.report.geometry import multidimensional_scaling, positions
from bmtd.report.profiles import hub_uses, tail_pairs

STUDY_OF = {"frontier": "frontier", "regret": "sensitivity", "validation": "validation"}


@pytest.mark.parametrize("name", bmtd.plot.__all__)
def test_a_figure_draws_on_the_given_axes_with_units_and_leaves_the_settings_alone(
    name, result, studies, planned
):
    settings, ax = dict(mpl.rcParams.copy()), Figure().subplots()
    if name == "today":
        result = replace(result, today=result.winners[bmtd.Topology.FC])
    if name == "backtest":
        result = planned
    assert getattr(bmtd.plot, name)(studies.get(STUDY_OF.get(name), result), ax) is ax
    assert dict(mpl.rcParams.copy()) == settings
    assert ax.has_data()
    if name in ("demand", "regret"):  # names along both axes, and the quantity on the colour bar
        labels = [ax.child_axes[0].get_ylabel()]
    else:
        labels = [axis.get_label_text() for axis in (ax.xaxis, ax.yaxis) if len(axis.get_ticklocs())]
    assert not ax.axison or (labels and all(re.search(r"\(.+\)$", label) for label in labels))


def test_drawing_needs_no_pyplot(folder):
    code = (
        f"import bmtd, sys; bmtd.plot.network({str(folder)!r}); sys.exit('matplotlib.pyplot' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(("format", "start"), [("png", b"\x89PNG"), ("SVG", b"<?xml"), ("pdf", b"%PDF")])
def test_figures_are_saved(format, start, studies, tmp_path):
    studies["frontier"].save(tmp_path)
    studies["sensitivity"].save(tmp_path)
    paths = bmtd.save_figures(tmp_path, format, dpi=50)
    assert paths == [tmp_path / "figures" / f"{name}.{format.lower()}" for name in ("frontier", "regret")]
    assert all(path.read_bytes().startswith(start) for path in paths)


def test_what_cannot_be_drawn_is_explained(result, studies, folder):
    direct = bmtd.solve(result.problem, method="enumeration", topologies="FC")
    for call, message in (
        (lambda: bmtd.plot.hold(direct), "has a hub with a capacity"),
        (lambda: bmtd.plot.network(direct, topology="SAHS"), "no design of SAHS"),
        (lambda: bmtd.plot.frontier(result), "needs a frontier"),
        (lambda: bmtd.plot.today(result), "given today"),
        (lambda: bmtd.plot.network(result.problem), "not a Problem"),
        (lambda: bmtd.plot.validation(studies["validation"], metric="speed"), "Unknown metric"),
        (lambda: bmtd.save_figures(folder, "bmp"), "png, pdf, svg"),
    ):
        with pytest.raises(bmtd.InputError, match=message):
            call()


def test_a_name_that_is_bad_mathematics_is_drawn_as_typed(make):
    names = ("$\\nosuch$", "$x^$", "$a_$")
    found = bmtd.solve(make(names), method="enumeration", topologies="SAHS")
    for draw in (bmtd.plot.network, bmtd.plot.hold, bmtd.plot.utilisation, bmtd.plot.tail, bmtd.plot.demand):
        ax = draw(found)
        FigureCanvasAgg(ax.figure).draw()
        texts = [*ax.texts, *(ax.get_legend().get_texts() if ax.get_legend() else ())]
        assert any(name in text.get_text() for name in names for text in texts)


def test_the_map_shows_every_link_and_names_every_node_without_overlap(make):
    found = bmtd.solve(
        make(tuple(f"Town {i}" for i in range(25)), scenarios=5, costs={}), method="enumeration"
    )
    ax, design = bmtd.plot.network(found, topology="DMAHS"), found.winners[bmtd.Topology.DMAHS].design
    points = found.problem.network.coordinates.round(6)
    (dashed,) = (line for line in ax.lines if line.get_linestyle() == "--")
    drawn = {frozenset(map(tuple, ends[:2])) for ends in dashed.get_xydata().round(6).reshape(-1, 3, 2)}
    assert drawn == {frozenset(map(tuple, points[pair])) for pair in np.argwhere(design.direct_links)}
    FigureCanvasAgg(ax.figure).draw()
    assert {text.get_text() for text in ax.texts} == set(design.nodes)
    assert not any(a.overlaps(b) for a, b in combinations([text.get_window_extent() for text in ax.texts], 2))


def test_the_maps_show_vehicles_and_late_parcels_on_one_scale(carrier):
    def drawn(ax):
        lanes = [each for each in ax.collections if isinstance(each, LineCollection) and each.get_alpha()]
        (rings,) = (each for each in ax.collections if each.get_alpha() == 0.6)
        return [width for each in lanes for width in each.get_linewidths()], rings.get_offsets().tolist()

    fleet = carrier.design.fleet.copy()
    fleet[3, 3, 2] = 4  # from the hub to the third town
    busier = bmtd.evaluate(carrier.problem, replace(carrier.design, fleet=fleet))
    outcomes = {carrier.selected: replace(carrier.outcomes[carrier.selected], evaluation=busier)}
    result = replace(carrier, outcomes=outcomes)
    (first, second, third), late = drawn(bmtd.plot.network(result))
    assert first == second < third
    assert drawn(bmtd.plot.today(result))[0] == [first, first]
    assert late == positions(carrier.problem.network)[0][1:3].tolist()


def test_the_arrival_curve_meets_the_target_at_the_service_reliability(make):
    found = bmtd.solve(make(risk={"service_target": 17.0}), method="enumeration")
    hours, shares = map(np.array, bmtd.plot.arrival(found).lines[0].get_data())
    assert 0 < found.metrics.service_reliability < 1
    assert shares[hours <= 17][-1] == pytest.approx(100 * found.metrics.service_reliability)


def test_the_tail_pairs_are_the_last_to_arrive_and_add_up_to_the_cvar(result):
    problem, chosen = result.problem, result.evaluation
    last = pair_arrivals(problem, chosen).argmax(axis=0)
    expected = Counter()
    for scenario, weight in zip(np.argsort(-chosen.arrival), (1, 1, 1, 1, 0.5), strict=False):  # 15% of 30
        expected[list(chosen.design.routes)[last[scenario]]] += weight / 4.5
    pairs = tail_pairs(problem, chosen)
    assert {(pair.origin, pair.destination): pair.share for pair in pairs} == pytest.approx(expected)
    assert sum(pair.share * pair.hours for pair in pairs) == pytest.approx(chosen.metrics.cvar_arrival)


def test_links_in_one_line_bow_apart():
    points = np.array([[0.0, 0], [0, 1], [0, 2]])
    middles = [
        curve[1, 0]
        for kind, links in {"direct": [(0, 1)], "spokes": [(1, 0), (2, 0)], "hub_links": [(0, 1)]}.items()
        for curve in link_curves(points, kind, links, 3)
    ]
    assert np.diff(sorted(middles)).min() > 0.02
    assert middles[1] * middles[2] < 0


def test_utilisation_passes_its_ceiling_when_the_hold_passes_its_limit(result):
    limit = float(np.median(result.evaluation.hold[:, 0]))
    hub = hub_uses(result.problem.changed(risk={"hold_limit": limit}), result.evaluation)[0]
    assert np.mean(np.array(hub.utilisation) <= hub.ceiling) == hub.reliability == 0.5


@pytest.mark.parametrize("penalty", ["any", "sum"])
def test_the_sliders_terms_give_the_evaluators_score(penalty, make):
    risk = {"hold_limit": 1.5, "hold_penalty": penalty}
    found = bmtd.solve(
        make(risk=risk, design={"min_hubs": 2, "capacity_levels": (40.0, 90.0)}), method="enumeration"
    )
    content, table, weights = gather(found), found.enumeration.table, found.problem.settings.weights
    assert max(option.held for option in content.options) > (1 if penalty == "sum" else 0)
    for option in content.options:
        figures = {"cost": option.metrics.expected_cost, "cvar": option.metrics.cvar_arrival}
        figures["emission"] = option.metrics.emission
        scaled = sum(
            getattr(weights, k) * (figures[k] - low) * slope for k, (low, slope) in content.rates.items()
        )
        row = table[np.isclose(table["expected_cost"], figures["cost"], rtol=1e-12)].iloc[0]
        assert scaled + weights.hold * option.held == pytest.approx(row["score"])


def test_scaling_recovers_a_flat_map():
    points = np.random.default_rng(0).uniform(0, 100, (12, 2))
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    placed = multidimensional_scaling(distances)
    assert np.linalg.norm(placed[:, None] - placed, axis=2) == pytest.approx(distances, abs=1e-8)


def test_a_network_across_the_date_line_stays_together():
    network = Network(
        ("Suva", "Apia"), np.ones((2, 2)), coordinates=[[178, -18], [-172, -14]], geographic=True
    )
    assert positions(network)[0][:, 0].tolist() == [178, 188]
