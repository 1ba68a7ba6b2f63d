"""The frontier and the sensitivity study, as the page reads them from a folder."""

from bmtd.core.evaluator import Metrics
from bmtd.core.topology import Topology
from bmtd.report.content import Stored


class Point(Stored):
    topology: Topology
    status: str
    metrics: Metrics


class Frontier(Stored):
    alpha: float
    points: list[Point]
    union: list[Point]


class Sensitivity(Stored):
    name: str
