import shutil

import numpy as np
import pytest

import bmtd
from bmtd.core.network import Network
from bmtd.core.settings import Settings
from tests.carriers import Carrier
from tests.inline import Inline
from tests.plans import two_towns

AWKWARD = ("<script>window.hacked=1</script>", "=SUM(A1)", "$x$", "_İzmir & </svg>")
SETTINGS = {
    "design": {"max_hubs": 2, "capacity_levels": (40.0, 90.0)},
    "costs": {
        **{"hub": 150.0, "direct_link": 260.0, "hub_link": 30.0, "spoke": 20.0, "capacity": 3.0},
        **{"transport": 0.01, "transfer": 0.5, "emission_rate": 0.001},
    },
    "times": {"speed": 60.0, "handling": 0.3, "congestion": 0.05},
    "risk": {"alpha": 0.85, "service_target": 19.0, "hold_limit": 4.0},
}


def made_up(names=(*AWKWARD, "Ely", "Hove"), *, scenarios=30, located=True, hubs=3, **changes):
    """Return a seeded problem with a default scale. Keywords replace sections of `SETTINGS`."""
    rng, size = np.random.default_rng(5), len(names)
    points = rng.uniform(0, 600, (size, 2))
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    served = ~np.eye(size, dtype=bool)
    demand = (1.0 + rng.poisson(rng.uniform(1, 9, (size, size)), (scenarios, size, size))) * served
    travel = distances / 60 * rng.lognormal(0, 0.2, demand.shape)
    drawn = bmtd.Scenarios(demand, travel, rng.uniform(0.6, 1, (scenarios, size)), np.ones(scenarios))
    network = Network(names, distances, None, names[:hubs], points if located else None)
    problem = bmtd.Problem(
        network, drawn, Settings.model_validate(SETTINGS | changes), served, demand.mean(0)
    )
    return bmtd.enumerate_designs(problem).problem


@pytest.fixture(scope="session")
def make():
    return made_up


@pytest.fixture(scope="session")
def result():
    """A result with awkward node names. Choosing among the enumeration's designs keeps it quick."""
    return bmtd.solve(made_up(), method="enumeration")


@pytest.fixture(scope="session")
def planned():
    """A result on the scenarios of a forecast. A depot with an awkward name opened during its history."""
    carrier, names = (
        Carrier(size=4, weeks=15, opened=-80, holiday=0.2),
        (AWKWARD[1], AWKWARD[0], "Ely", "Hove"),
    )
    with pytest.warns(UserWarning, match="too short"):
        problem = bmtd.make_problem(
            nodes=names,
            distances=carrier.network.distances,
            history={"demand": carrier.export(names)},
            scenarios=10,
            settings={"forecast": {"from": "2026-11-16", "to": "2026-12-11"}, "costs": {"transport": 0.01}},
        )
    return bmtd.solve(problem, method="enumeration")


@pytest.fixture(scope="session")
def studies(result):
    problem = result.problem
    return {
        "frontier": bmtd.frontier(problem, points=4, method="enumeration"),
        "sensitivity": bmtd.sensitivity(problem, method="enumeration"),
        "validation": bmtd.validate(problem, result.design, replications=0, method="enumeration"),
    }


@pytest.fixture(scope="session")
def folder(result, studies, tmp_path_factory):
    """A folder with a solve, all three studies and their report. Tests that change it take a copy."""
    folder = tmp_path_factory.mktemp("report")
    for each in (result, *studies.values()):
        each.save(folder)
    bmtd.write_report(folder, result)
    return folder


@pytest.fixture(scope="session")
def carrier():
    """A plan with vehicles, promises and today's network, whose figures are worked out in `two_towns`."""
    return bmtd.solve(two_towns(), method="extensive", executor=Inline(), workers=1)


@pytest.fixture(scope="session")
def carrier_folder(carrier, tmp_path_factory):
    folder, problem = tmp_path_factory.mktemp("carrier"), carrier.problem
    carrier.save(folder)
    bmtd.frontier(problem, method="enumeration").save(folder)
    bmtd.validate(problem, carrier.design, method="enumeration").save(folder)
    bmtd.outage(problem, folder, method="enumeration").save(folder)
    bmtd.roadmap(dict.fromkeys((2027, 2028), problem), method="enumeration").save(folder)
    bmtd.write_report(folder, carrier)
    return folder


@pytest.fixture(scope="module")  # its event loop must not outlive its tests
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    names = ("chromium", "chromium-browser", "google-chrome", "chrome")
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("Chromium is not on PATH")
    quiet = ("gpu", "quic", "background-networking", "component-update", "sync")
    with playwright.sync_playwright() as driver:
        opened = driver.chromium.launch(
            executable_path=program, args=["--no-first-run", *(f"--disable-{each}" for each in quiet)]
        )
        yield opened
        opened.close()
