"""Exact Bayesian multi-topology design of express parcel networks.

The names below are the whole public API. Each is imported on first use, so `import bmtd` is instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bmtd._version import __version__ as __version__

# A name here must not also be the name of a module directly in this package, which would shadow it.
_EXPORTS = {
    "Check": "bmtd.instance.checking",
    "Design": "bmtd.core.design",
    "Enumeration": "bmtd.solver.enumeration",
    "Evaluation": "bmtd.core.evaluator",
    "Frontier": "bmtd.decision.frontier.analysis",
    "InputError": "bmtd.core.errors",
    "Metrics": "bmtd.core.evaluator",
    "Outages": "bmtd.decision.outage.result",
    "Outcome": "bmtd.solver.outcome",
    "Problem": "bmtd.core.problem",
    "Result": "bmtd.decision.result",
    "Roadmap": "bmtd.decision.roadmap.result",
    "Scenarios": "bmtd.core.scenarios",
    "Sensitivity": "bmtd.decision.sensitivity.analysis",
    "Stress": "bmtd.decision.validation.stress",
    "Study": "bmtd.studies.questions",
    "Timetable": "bmtd.decision.timetable.analysis",
    "Topology": "bmtd.core.topology",
    "Validation": "bmtd.decision.validation.result",
    "build_model": "bmtd.formulation.model",
    "check": "bmtd.instance.checking",
    "compare_designs": "bmtd.decision.changes",
    "enumerate_designs": "bmtd.solver.enumeration",
    "evaluate": "bmtd.core.evaluator",
    "export_model": "bmtd.formulation.export",
    "frontier": "bmtd.decision.frontier.analysis",
    "init_instance": "bmtd.instance.template",
    "load": "bmtd.decision.problems",
    "load_frontier": "bmtd.decision.frontier.analysis",
    "load_result": "bmtd.decision.result_files",
    "load_sensitivity": "bmtd.decision.sensitivity.analysis",
    "load_validation": "bmtd.decision.validation.result",
    "load_years": "bmtd.decision.roadmap.years",
    "make_problem": "bmtd.decision.problems",
    "outage": "bmtd.decision.outage.analysis",
    "read_design": "bmtd.io.formats.designs",
    "read_scenarios": "bmtd.io.formats.folders",
    "roadmap": "bmtd.decision.roadmap.analysis",
    "save_figures": "bmtd.report",
    "sensitivity": "bmtd.decision.sensitivity.analysis",
    "solve": "bmtd.decision.solving",
    "solve_model": "bmtd.solver.extensive",
    "study": "bmtd.studies.questions",
    "timetable": "bmtd.decision.timetable.analysis",
    "validate": "bmtd.decision.validation.analysis",
    "write_design": "bmtd.io.output.results",
    "write_report": "bmtd.report",
    "write_scenarios": "bmtd.io.output.scenarios",
}

__all__ = [*_EXPORTS, "plot"]

if TYPE_CHECKING:  # the same table, for editors and type checkers
    from bmtd import plot as plot
    from bmtd.core.design import Design as Design
    from bmtd.core.errors import InputError as InputError
    from bmtd.core.evaluator import Evaluation as Evaluation
    from bmtd.core.evaluator import Metrics as Metrics
    from bmtd.core.evaluator import evaluate as evaluate
    from bmtd.core.problem import Problem as Problem
    from bmtd.core.scenarios import Scenarios as Scenarios
    from bmtd.core.topology import Topology as Topology
    from bmtd.decision.changes import compare_designs as compare_designs
    from bmtd.decision.frontier.analysis import Frontier as Frontier
    from bmtd.decision.frontier.analysis import frontier as frontier
    from bmtd.decision.frontier.analysis import load_frontier as load_frontier
    from bmtd.decision.outage.analysis import outage as outage
    from bmtd.decision.outage.result import Outages as Outages
    from bmtd.decision.problems import load as load
    from bmtd.decision.problems import make_problem as make_problem
    from bmtd.decision.result import Result as Result
    from bmtd.decision.result_files import load_result as load_result
    from bmtd.decision.roadmap.analysis import roadmap as roadmap
    from bmtd.decision.roadmap.result import Roadmap as Roadmap
    from bmtd.decision.roadmap.years import load_years as load_years
    from bmtd.decision.sensitivity.analysis import Sensitivity as Sensitivity
    from bmtd.decision.sensitivity.analysis import load_sensitivity as load_sensitivity
    from bmtd.decision.sensitivity.analysis import sensitivity as sensitivity
    from bmtd.decision.solving import solve as solve
    from bmtd.decision.timetable.analysis import Timetable as Timetable
    from bmtd.decision.timetable.analysis import timetable as timetable
    from bmtd.decision.validation.analysis import validate as validate
    from bmtd.decision.validation.result import Validation as Validation
    from bmtd.decision.validation.result import load_validation as load_validation
    from bmtd.decision.validation.stress import Stress as Stress
    from bmtd.formulation.export import export_model as export_model
    from bmtd.formulation.model import build_model as build_model
    from bmtd.instance.checking import Check as Check
    from bmtd.instance.checking import check as check
    from bmtd.instance.template import init_instance as init_instance
    from bmtd.io.formats.designs import read_design as read_design
    from bmtd.io.formats.folders import read_scenarios as read_scenarios
    from bmtd.io.output.results import write_design as write_design
    from bmtd.io.output.scenarios import write_scenarios as write_scenarios
    from bmtd.report import save_figures as save_figures
    from bmtd.report import write_report as write_report
    from bmtd.solver.enumeration import Enumeration as Enumeration
    from bmtd.solver.enumeration import enumerate_designs as enumerate_designs
    from bmtd.solver.extensive import solve_model as solve_model
    from bmtd.solver.outcome import Outcome as Outcome
    from bmtd.studies.questions import Study as Study
    from bmtd.studies.questions import study as study


def __getattr__(name: str) -> Any:
    if name == "plot":  # a module of its own
        return import_module("bmtd.plot")
    if name not in _EXPORTS:
        raise AttributeError(f"module 'bmtd' has no attribute {name!r}")
    return getattr(import_module(_EXPORTS[name]), name)


def __dir__() -> list[str]:
    return sorted(__all__)
