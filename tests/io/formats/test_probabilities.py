"""The probabilities of a scenario folder."""

import numpy as np
import pytest

import bmtd
from bmtd import InputError
from bmtd.core.network import Network
from bmtd.core.settings import Settings

NETWORK = Network(("A", "B"), np.ones((2, 2)))
DEMAND = "scenario,origin,destination,parcels,{}\nlow,A,B,1,{}\nlow,B,A,1,{}\nhigh,A,B,9,{}\n"


def read(folder, column=("note", 1, 2, 3), rows=None):
    (folder / "demand.csv").write_text(DEMAND.format(*column))
    if rows:
        (folder / "probabilities.csv").write_text("scenario,probability\n" + rows.replace(" ", "\n") + "\n")
    return bmtd.read_scenarios(folder, NETWORK, Settings()).probability


def test_they_go_by_label_from_a_column_or_from_their_table(tmp_path):
    assert read(tmp_path, ("Weight", 1, 2, 3)) is None
    assert read(tmp_path, ("Probability", 0.75, 0.75, 0.25)).tolist() == [0.75, 0.25]
    assert read(tmp_path, rows="high,25% low,75%").tolist() == [0.75, 0.25]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"rows": "low,1"}, 'probabilities.csv.*no rows for "high"'),
        ({"rows": "low,.5 high,.25 mid,.25"}, 'demand.csv.*no rows for "mid"'),
        ({"rows": "low,.5 high,.5 low,.5"}, "line 4: duplicate of line 2"),
        ({"rows": "low,1 high,0"}, 'line 3: probability is "0"'),
        ({"rows": "low,.5 high,.4"}, "sum to 0.9,"),
        ({"column": ("probability", 0.5, 0.4, 0.5)}, "line 3.*0.4 here, but 0.5 before"),
        (
            {"column": ("probability", 0.5, 0.5, 0.5), "rows": "low,.9 high,.1"},
            "0.9 before, in probabilities",
        ),
        ({"column": ("weight", 3, 3, 1)}, '"weight" = "probability"'),
    ],
)
def test_faulty_ones_are_refused(tmp_path, given, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, **given)


def test_a_problem_from_python_keeps_them():
    demand = np.array([[[0, 1], [0, 0]], [[0, 9], [0, 0]]])
    first = bmtd.make_problem(
        distances=1 - np.eye(2), scenarios={"demand": demand, "probabilities": [0.75, 0.25]}
    )
    again = bmtd.make_problem(distances=1 - np.eye(2), scenarios=first.scenarios)
    assert again.scenarios.probability.tolist() == [0.75, 0.25]
