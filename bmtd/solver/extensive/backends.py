"""One call of a MIP solver on a Pyomo model: HiGHS through its matrices, any other through Pyomo."""

import importlib
import importlib.util
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import highspy
import numpy as np
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.core import ConcreteModel, ConstraintList, Integers, Objective, Reals, Var

from bmtd.core.arrays import Floats
from bmtd.core.errors import InputError, install_hint, suggestion
from bmtd.formulation.algebra import weighted
from bmtd.formulation.matrices import Matrices, compile_model
from bmtd.solver.extensive.scaling import scale


class SolverError(RuntimeError):
    """The solver failed, so nothing is known from that call."""


@dataclass(frozen=True)
class SolverSettings:
    """What sets one run apart from another, so that the two are unlikely to make the same mistake."""

    presolve: bool
    seed: int  # above 0, tolerances are tighter too, and limits have a margin


@dataclass(frozen=True)
class Call:
    """The terms of one call. Bounds are in the units of the objective."""

    seconds_left: Callable[[], float]  # 0 or less once the call should end
    gap: float  # at which to stop: relative, and absolute in `unit`s
    settings: SolverSettings
    on_solution: Callable[[], None]  # called, by a solver that can, with a better solution in the variables
    on_bound: Callable[[float], None]  # likewise with each lower bound
    unit: float = 1.0


@dataclass(frozen=True)
class Answer:
    bound: float  # inf if infeasible, −inf if unknown
    found: bool  # the best solution is in the model's variables
    finished: bool  # False if time ran out


Backend = Callable[[ConcreteModel, Call], Answer]
_Load = Callable[[Floats], None]  # puts the columns' values into the model's variables

_MARGIN = 5e-7  # above the tolerance of the runs that have it, and below that of the first
_INFEASIBLE = Answer(math.inf, found=False, finished=True)
_NO_TIME = Answer(-math.inf, found=False, finished=False)


def backend(name: str) -> Backend:
    """Return the solver of this name, or say why there is none."""
    name = name.strip()
    if name.lower() == "highs":
        return partial(_solve_scaled, _run_highs)
    importlib.import_module("pyomo.environ")  # registers the solvers
    from pyomo.contrib.solver.common.factory import SolverFactory
    from pyomo.opt import SolverFactory as LegacyFactory

    known = name.lower() if name not in LegacyFactory else name
    if known == "scip" and importlib.util.find_spec("pyscipopt"):
        known = "scip_persistent"
    if known in SolverFactory and SolverFactory(known).available():
        return partial(_solve_by_pyomo, partial(_run_pyomo, known))
    if known in LegacyFactory and LegacyFactory(known).available(exception_flag=False):
        return partial(_solve_by_pyomo, partial(_run_legacy, known))
    if known.startswith("scip"):
        raise InputError(f'Solver "{name}" is not installed. {install_hint("scip")}')
    if known in SolverFactory or known in LegacyFactory:
        raise InputError(f'Solver "{name}" is known to Pyomo, but is not installed or has no licence here.')
    raise InputError(
        f'Unknown solver "{name}": Pyomo has none of that name.{suggestion(name, LegacyFactory)}'
    )


def _solve_scaled(
    solver: Callable[[Matrices, Call, _Load], Answer], model: ConcreteModel, call: Call
) -> Answer:
    """Hand a solver the well-scaled relaxation of a linear model."""
    try:
        matrices, variables = compile_model(model)
    except InfeasibleConstraintException:
        return _INFEASIBLE
    finite = all(
        np.isfinite(part).all() for part in (matrices.matrix.data, matrices.objective, matrices.offset)
    )
    if not finite or np.isnan([matrices.row_lower, matrices.row_upper]).any():  # a solver would take NaN
        raise SolverError("the model holds a number that is not finite")
    if (scaled := scale(matrices, _MARGIN if call.settings.seed else 0.0)) is None:
        return _INFEASIBLE

    def load(values: Floats) -> None:
        for variable, value in zip(variables, scaled.solution(values).tolist(), strict=True):
            variable.set_value(value, skip_validation=True)

    if not scaled.free.any():
        load(np.zeros(0))
        return Answer(scaled.matrices.offset * scaled.unit, found=True, finished=True)
    inner = replace(call, unit=1 / scaled.unit, on_bound=lambda bound: call.on_bound(scaled.bound(bound)))
    answer = solver(scaled.matrices, inner, load)
    return replace(answer, bound=scaled.bound(answer.bound))


def _solve_by_pyomo(solver: Backend, model: ConcreteModel, call: Call) -> Answer:
    """Hand a solver the relaxation as a Pyomo model or, if it is not linear, the model as it is."""

    def on_matrices(matrices: Matrices, call: Call, load: _Load) -> Answer:
        scaled, matrix = ConcreteModel(), matrices.matrix
        scaled.x, scaled.rows = Var(range(matrix.shape[1])), ConstraintList()
        x = np.fromiter(scaled.x.values(), dtype=object)
        for each, whole, *ends in zip(x, matrices.integer, matrices.lower, matrices.upper, strict=True):
            each.domain, each.bounds = Integers if whole else Reals, tuple(map(float, ends))
        for row, (low, high) in enumerate(
            zip(matrices.row_lower.tolist(), matrices.row_upper.tolist(), strict=True)
        ):
            part = slice(*matrix.indptr[row : row + 2])
            scaled.rows.add((low, weighted(matrix.data[part], x[matrix.indices[part]]), high))
        scaled.cost = Objective(expr=weighted(matrices.objective, x) + matrices.offset)
        if (answer := solver(scaled, call)).found:
            load(np.clip([each.value or 0.0 for each in x], matrices.lower, matrices.upper))
        return answer

    try:
        return _solve_scaled(on_matrices, model, call)
    except ValueError:  # of Pyomo's compiler, at a row or a component that has no place in a matrix
        return solver(model, call)


def _run_highs(matrices: Matrices, call: Call, load: _Load) -> Answer:
    if (seconds := call.seconds_left()) <= 0:
        return _NO_TIME
    options = {
        "output_flag": False,
        "threads": 1,
        "time_limit": seconds,
        "presolve": "on" if call.settings.presolve else "off",
        "random_seed": call.settings.seed,
        "mip_feasibility_tolerance": 1e-7 if call.settings.seed else 1e-6,
        "mip_abs_gap": call.gap * call.unit,
        "mip_rel_gap": call.gap,
    }
    highs, bound = _loaded(matrices, options), -math.inf

    def improved(event: Any) -> None:
        load(np.array(event.data_out.mip_solution))
        call.on_solution()

    def watch(event: Any) -> None:
        nonlocal bound
        # An infinite bound is believed only from the final status.
        if bound < event.data_out.mip_dual_bound < math.inf:
            call.on_bound(bound := event.data_out.mip_dual_bound)
        event.interrupt(call.seconds_left() <= 0)

    highs.cbMipImprovingSolution += improved
    highs.cbMipInterrupt += watch
    # HiGHS refuses to run where its scheduler was started with another number of threads.
    highspy.Highs.resetGlobalScheduler(True)
    try:
        failed = highs.run() == highspy.HighsStatus.kError
    finally:
        highspy.Highs.resetGlobalScheduler(True)

    status, info, kinds = highs.getModelStatus(), highs.getInfo(), highspy.HighsModelStatus
    if not failed and status in (
        kinds.kInfeasible,
        kinds.kUnboundedOrInfeasible,
    ):  # the score is bounded below
        return _INFEASIBLE
    if failed or status not in (kinds.kOptimal, kinds.kTimeLimit, kinds.kInterrupt):
        raise SolverError(f'HiGHS ended with the status "{highs.modelStatusToString(status)}"')
    if found := info.primal_solution_status == highspy.kSolutionStatusFeasible:
        load(np.array(highs.getSolution().col_value))
    if status == kinds.kOptimal:
        bound = info.mip_dual_bound if matrices.integer.any() else info.objective_function_value
    return Answer(bound, found, finished=status == kinds.kOptimal)


def _loaded(matrices: Matrices, options: dict[str, Any]) -> Any:
    """Return HiGHS holding the model. It only logs what it rejects, so that is checked."""
    matrix, highs = matrices.matrix, highspy.Highs()
    for option, value in options.items():
        if highs.setOptionValue(option, value) != highspy.HighsStatus.kOk:
            raise SolverError(f"HiGHS refused the option {option} = {value}")
    status = highs.passModel(
        *(matrix.shape[1], matrix.shape[0], matrix.nnz),
        *(highspy.MatrixFormat.kRowwise, highspy.ObjSense.kMinimize, matrices.offset, matrices.objective),
        *(matrices.lower, matrices.upper, matrices.row_lower, matrices.row_upper),
        *(matrix.indptr, matrix.indices, matrix.data, matrices.integer.astype(np.int32)),
    )
    if status == highspy.HighsStatus.kError or highs.getNumRow() != matrix.shape[0]:
        raise SolverError(f"HiGHS refused the model, whose largest coefficient is {abs(matrix).max():.3g}")
    return highs


def _run_pyomo(name: str, model: ConcreteModel, call: Call) -> Answer:
    """Run a solver of `pyomo.contrib.solver`, whose options and results are the same for all."""
    from pyomo.contrib.solver.common.factory import SolverFactory
    from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition

    solver = SolverFactory(name)
    if solver.is_persistent():
        solver.set_instance(model)  # the transfer is outside the solver's own time limit
    if (seconds := call.seconds_left()) <= 0:
        return _NO_TIME
    wishes = {  # it reports only at its end, so that must come a little before the limit
        "threads": 1,
        "time_limit": max(0.95 * seconds, seconds - 2) if seconds < math.inf else None,
        "abs_gap": call.gap * call.unit,
        "rel_gap": call.gap,
        "load_solutions": False,
        "raise_exception_on_nonoptimal_result": False,
        "solver_options": _own_options(name, call.settings),
    }
    results = solver.solve(model, **{key: wish for key, wish in wishes.items() if key in solver.config})
    ending, kinds = results.termination_condition, TerminationCondition
    if ending in (kinds.provenInfeasible, kinds.infeasibleOrUnbounded):
        return _INFEASIBLE
    if ending not in (kinds.convergenceCriteriaSatisfied, kinds.maxTimeLimit, kinds.interrupted):
        raise SolverError(f'{name} ended with the status "{ending.name}"')
    if found := results.solution_status in (SolutionStatus.optimal, SolutionStatus.feasible):
        results.solution_loader.load_vars()
    return Answer(_finite(results.objective_bound), found, ending == kinds.convergenceCriteriaSatisfied)


def _run_legacy(name: str, model: ConcreteModel, call: Call) -> Answer:
    """Run a solver of Pyomo's older interface, at its own default gap."""
    from pyomo.opt import SolverFactory, TerminationCondition

    seconds = call.seconds_left()
    limit = {"timelimit": max(1, math.floor(seconds))} if seconds < math.inf else {}
    solver = SolverFactory(name)
    results = solver.solve(model, load_solutions=False, options=_own_options(name, call.settings), **limit)
    ending, kinds = results.solver.termination_condition, TerminationCondition
    if ending in (kinds.infeasible, kinds.infeasibleOrUnbounded):
        return _INFEASIBLE
    if ending not in (kinds.optimal, kinds.feasible, kinds.maxTimeLimit):
        raise SolverError(f'{name} ended with the status "{ending}"')
    if found := len(results.solution) > 0:
        model.solutions.load_from(results)
    # At "optimal" some of these interfaces give the solution's value as the bound, though a gap remains.
    # The proof is then left to the next call, which finds nothing below the cutoff.
    finished = ending == kinds.optimal
    return Answer(-math.inf if finished else _finite(results.problem.lower_bound), found, finished)


def _own_options(name: str, settings: SolverSettings) -> dict[str, Any]:
    """Return the settings in a solver's own words, where those are known: its seed, and no presolve."""
    words: dict[str, tuple[str, dict[str, Any]]] = {
        "scip": ("randomization/randomseedshift", {"presolving/maxrounds": 0}),
        "highs": ("random_seed", {"presolve": "off"}),
        "gurobi": ("Seed", {"Presolve": 0}),
    }
    for family, (seed, no_presolve) in words.items():
        if family in name:
            return {seed: settings.seed} | ({} if settings.presolve else no_presolve)
    return {}


def _finite(bound: Any) -> float:
    return float(bound) if isinstance(bound, int | float) and abs(bound) < 1e19 else -math.inf
