import numpy as np
import pytest

from bmtd import InputError, Scenarios
from bmtd.core.network import Network
from bmtd.core.settings import Settings
from bmtd.io.formats.columns import VOCABULARY
from bmtd.io.formats.folders import read_history, read_scenarios
from bmtd.io.output.scenarios import write_scenarios
from bmtd.io.tables.reading import Reading

NETWORK = Network(("A", "B"), np.array([[0, 116.0], [58, 0]]), candidate_hubs=("B",))
DEMAND = "scenario,origin,destination,parcels\n10,A,B,5\n2,B,B,3\n"


def fill(folder, **tables):
    for name, text in tables.items():
        (folder / f"{name}.csv").write_text(text, encoding="utf-8")
    return folder


def test_missing_files_leave_nothing_uncertain(tmp_path):
    found = read_scenarios(fill(tmp_path, demand=DEMAND), NETWORK, Settings())
    assert found.demand.tolist() == [[[0, 0], [0, 3]], [[0, 5], [0, 0]]]
    assert found.travel.tolist() == [[[0, 2], [1, 0]]] * 2
    assert (found.reliability == 1).all() and (found.cost == 1).all()


def test_counts_percentages_and_cost_by_leg(tmp_path):
    legs = "".join(
        f"{b},{leg},{i + 1}\n" for b in (2, 10) for i, leg in enumerate(["Direct", "spoke", "hub_link"])
    )
    fill(tmp_path, demand=DEMAND, cost="scenario,leg,multiplier\n" + legs)
    for hubs in (
        "scenario,hub,successes,trials\n2,B,3,4\n10,B,4,4\n",
        "scenario,hub,reliability\n2,B,75%\n10,B,1\n",
    ):
        found = read_scenarios(fill(tmp_path, hubs=hubs), NETWORK, Settings())
        assert found.reliability.tolist() == [[1, 0.75], [1, 1]]
    assert found.cost[1, :, 0, 1].tolist() == [1, 2, 3]


def test_faults_of_all_tables_are_reported_together(tmp_path):
    fill(
        tmp_path,
        demand=DEMAND + "2,A,C,1\n2,A,B,-1\n",
        travel="scenario,origin,destination,hours\n2,A,B,1\n2,B,A,1\n10,A,B,1\n",
        hubs="scenario,hub,reliability\n2,B,0\n10,B,1.2\n",
        cost="scenario,multiplier\n2,1\n",
    )
    with pytest.raises(InputError) as caught:
        read_scenarios(tmp_path, NETWORK, Settings())
    expected = [
        'demand.csv, line 4: node "C"',
        'demand.csv, line 5: parcels is "-1"',
        'travel.csv: no row for scenario "10", origin "B", destination "A"',
        'hubs.csv, line 2: reliability is "0": it must lie in (0, 1]',
        'hubs.csv, line 3: reliability is "1.2"',
        'cost.csv: the tables cover different scenarios: this one has no rows for "10"',
    ]
    assert len(caught.value.problems) == len(expected)
    assert all(part in problem for part, problem in zip(expected, caught.value.problems, strict=True))


def test_many_faults_of_one_kind_are_counted(tmp_path):
    rows = "".join(f"{b},A,B,-1\n" for b in range(1000))
    with pytest.raises(InputError, match="995 more like that, down to line 1001"):
        read_scenarios(fill(tmp_path, demand=DEMAND.splitlines(True)[0] + rows), NETWORK, Settings())


def test_files_that_are_missing_doubled_or_misnamed(tmp_path):
    with pytest.raises(InputError, match=r'no demand\.csv\. Did you mean "demands\.csv"'):
        read_history(fill(tmp_path, demands=DEMAND), NETWORK)
    reading = Reading(VOCABULARY)
    read_history(fill(tmp_path, demand=DEMAND, travle=""), NETWORK, reading=reading)
    assert 'travle.csv was not read. Did you mean "travel"?' in reading.assumptions
    (tmp_path / "demand.tsv").touch()
    with pytest.raises(InputError, match="has both"):
        read_history(tmp_path, NETWORK)


def test_a_sparse_history(tmp_path):
    fill(
        tmp_path,
        demand="day,origin,destination,parcels\n2024-03-05,A,B,5\n2024-03-01,B,A,3\n",
        travel="day,origin,destination,hours\n2 Mar 2024,A,B,4\n5 Mar 2024,A,B,NA\n",
        hubs="day,hub,successes,trials\n2024-03-01,B,0,4\n2024-03-05,B,0,0\n",
        cost="day,vehicle,origin,destination,multiplier\n2024-03-01,van,A,B,1.5\n2024-03-05,truck,B,A,2\n",
        covariates="day,Rain,temperature\n2024-03-02,1,-3.5\n",
    )
    found = read_history(tmp_path, NETWORK)
    assert found.days == ("2024-03-01", "2024-03-02", "2024-03-05")
    np.testing.assert_array_equal(found.demand[:, 0, 1], [0, np.nan, 5])
    np.testing.assert_array_equal(found.travel[:, 0, 1], [np.nan, 4, np.nan])
    np.testing.assert_array_equal(found.reliability[:, 1], [0, np.nan, np.nan])
    np.testing.assert_array_equal(found.trials[:, 1], [4, np.nan, np.nan])
    np.testing.assert_array_equal(found.covariates["temperature"], [np.nan, -3.5, np.nan])
    assert found.vehicles == ("truck", "van")
    assert np.argwhere(found.cost > 0).tolist() == [[0, 1, 0, 1], [2, 0, 1, 0]]


def test_covariates_by_pair(tmp_path):
    fill(tmp_path, demand=DEMAND, covariates="day,origin,destination,price\n10,B,A,4\n")
    assert np.argwhere(read_history(tmp_path, NETWORK).covariates["price"] == 4).tolist() == [[1, 1, 0]]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"hubs": "day,hub,successes,trials\n2,B,5,4\n"}, "line 2: 5 successes in only 4 trials"),
        ({"hubs": "day,hub,successes\n2,B,5\n"}, 'needs the column "reliability"'),
        ({"travel": "day,origin,destination,hours\n2,A,B,0\n"}, "line 2: hours is 0"),
        ({"travel": "day,origin,destination,hours\n2,A,B,nan\n"}, "line 2.*finite"),
        ({"cost": "day,multiplier\n2024-01-01,1\n"}, "not a date"),
        ({"cost": "day,origin,multiplier\n2,A,1\n"}, "needs both"),
    ],
)
def test_faulty_histories(tmp_path, table, message):
    with pytest.raises(InputError, match=message):
        read_history(fill(tmp_path, demand=DEMAND, **table), NETWORK)


def test_too_many_scenarios_are_refused_before_their_arrays_exist(tmp_path):
    large = Network(tuple(map(str, range(1000))), np.zeros((1000, 1000)))
    rows = "".join(f"{b},1,2,1\n" for b in range(20_000))  # 160 GB as an array
    with pytest.raises(InputError, match="20,000 scenarios are more than the limit of 50 for 1000 nodes"):
        read_scenarios(fill(tmp_path, demand=DEMAND.splitlines(True)[0] + rows), large, Settings())


def test_scenarios_with_no_demand_at_all_survive(tmp_path):
    write_scenarios(Scenarios.nominal(np.zeros((3, 2, 2)), NETWORK.distances, 1.0), NETWORK, tmp_path)
    assert read_scenarios(tmp_path, NETWORK, Settings()).demand.shape == (3, 2, 2)
