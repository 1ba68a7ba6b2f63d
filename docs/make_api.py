"""Write api.md from the docstrings: `python docs/make_api.py`. A test fails while it is out of date."""

import ast
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import bmtd

PAGE = Path(__file__).with_name("api.md")
WIDTH = 120

SECTIONS = {
    "Problems": "load make_problem init_instance check read_scenarios write_scenarios"
    " Problem Scenarios Check InputError",
    "Solving": "solve enumerate_designs load_result Result Outcome Topology Enumeration",
    "Designs": "evaluate compare_designs read_design write_design Design Evaluation Metrics",
    "Decisions": "frontier sensitivity validate load_frontier load_sensitivity load_validation"
    " Frontier Sensitivity Validation Stress",
    "Running a plan": "timetable outage roadmap load_years Timetable Outages Roadmap",
    "The Pyomo model": "build_model solve_model export_model",
    "Reports and studies": "write_report save_figures plot study Study",
}

# What is listed here is promised to stay. A * leaves out a meaning that another page gives.
ATTRIBUTES = {
    "Problem": "network scenarios settings posterior* provenance changed on",
    "Scenarios": "demand travel reliability cost probability",
    "Check": "data posterior coverage summary save",
    "Result": "saving* selected* proven* hubs_proven* design score metrics outcomes table* hubs* routes*"
    " lanes* probability* alternatives* near_optimal trace* changes* diagnosis* interrupted* failures*"
    " summary save",
    "Outcome": "status design score metrics bound gap hubs_proven* seconds* statistics*",
    "Enumeration": "table* pareto winner* winners baseline complete design summary",
    "Design": "topology hubs routes vehicles",
    "Evaluation": "score parts* metrics costs* feasible violations cost arrival emission load hold"
    " late_parcels loss",
    "Metrics": "expected_cost mean_arrival p95_arrival cvar_arrival emission service_reliability"
    " hold_reliability on_time_share*",
    "Frontier": "points table* union* proven summary save",
    "Sensitivity": "table regret* designs* switches* topologies* proven summary save",
    "Validation": "designs* metrics* gains* limits* replications* gap comparison summary save",
    "Timetable": "cost on_time_share keeps_promise runs misses table summary save",
    "Outages": "table networks routes summary save",
    "Roadmap": "designs present_value bound gap status today_present_value payback_years* table summary save",
    "Stress": "amplification* disruption* slowdown*",
    "Study": "table* overview complete failures*",
}

# Arguments that mean the same as their command's option, which another page explains.
AS_OPTIONS = {
    "solve": "topologies tolerance workers method select presolve",
    "sensitivity": "grid keep",
    "validate": "replications confidence topologies time_limit tolerance",
    "study": "question solvers time_limit fresh",
}

INTRODUCTION = """\
<!-- Written by make_api.py from the docstrings. Edit those, and run it again. -->
# API reference

This is the whole public API; [Python](python.md) shows it in use. Attributes that the manual does not show
are internal, and so is every module but `bmtd.plot`. `None` for an optional argument means its default, but
for the `points` of `frontier`. `summary()` gives a result in words, and `save(folder)` writes it. Arguments
with no meaning here are their [command](commands.md)'s options, and such attributes are the keys and tables
of [results](results.md), [decisions](decisions.md) and [validation](validation.md)."""


def page() -> str:
    blocks, listed = [INTRODUCTION], " ".join(SECTIONS.values()).split()
    if odd := set(listed) ^ set(bmtd.__all__):
        raise ValueError(f"SECTIONS must list exactly what bmtd exports. It differs in {sorted(odd)}.")
    for title, names in SECTIONS.items():
        blocks.append(f"## {title}")
        for name in names.split():
            blocks += [f"### `{name}`", *entry(name, getattr(bmtd, name))]
    return "\n\n".join(blocks) + "\n"


def entry(name: str, exported: Any) -> Iterator[str]:
    docstring = inspect.getdoc(exported) or ""
    if inspect.isfunction(exported):
        docstring = f"`({parameters(exported)}) -> {returned(exported)}`\n\n{docstring}"
    for paragraph in docstring.split("\n\n"):
        if paragraph.startswith("Args:\n"):
            arguments = re.findall(r"^ {4}(\w[\w, ]*): (.*(?:\n {8}.*)*)", paragraph, re.MULTILINE)
            options = AS_OPTIONS.get(name, "").split()
            yield bullets([(f"`{each}`", text) for each, text in arguments if each not in options])
        else:
            yield paragraph
    members = [member(exported, each) for each in ATTRIBUTES.get(name, "").split()]
    if plain := [shown for shown, meaning in members if not meaning]:
        yield textwrap.fill(f"It has {', '.join(plain)}.", WIDTH)
    if explained := [each for each in members if each[1]]:
        yield bullets(explained)


def member(owner: Any, name: str) -> tuple[str, str]:
    """Return a member's name and meaning. That of a field is the comment on its line."""
    name, said_elsewhere = name.removesuffix("*"), name.endswith("*") or name in ("summary", "save")
    if name in getattr(owner, "__dataclass_fields__", ()):
        comment = re.search(rf"^    {name}: .*  # (.*)$", inspect.getsource(owner), re.MULTILINE)
        call, meaning = "", comment[1] if comment else ""
    else:
        found = inspect.getattr_static(owner, name)
        function = getattr(found, "fget", None) or getattr(found, "func", found)
        call = f"({parameters(function)})" if function is found else ""
        meaning = (inspect.getdoc(function) or "").split("\n\n")[0]
    return f"`{name}{call}`", "" if said_elsewhere else meaning


def parameters(function: Any) -> str:
    signature = inspect.signature(function)
    plain = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    return str(inspect.Signature([each for each in plain if each.name != "self"]))[1:-1]


def returned(function: Any) -> str:
    """Return the annotation as the source spells it, which no version of Python or of a library changes."""
    definition = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    assert isinstance(definition, ast.FunctionDef) and definition.returns is not None
    return ast.unparse(definition.returns).strip("'")


def bullets(rows: list[tuple[str, str]]) -> str:
    return "\n".join(f"- {name}: {' '.join(meaning.split())}" for name, meaning in rows)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
