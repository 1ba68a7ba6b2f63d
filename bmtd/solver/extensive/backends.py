"""One run of a MIP solver on a Pyomo model: HiGHS through its matrices, any other through Pyomo."""

import importlib
import importlib.util
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import highspy
import numpy as np
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.core import ConcreteModel

from bmtd.core.errors import InputError, install_hint, suggestion
from bmtd.solver.compiled import Matrices, compile_model


class SolverError(RuntimeError):
    """The solver failed, so nothing is known from that run."""


@dataclass(frozen=True)
class Run:
    """The terms of one run. Bounds and gaps are in the units of the active objective."""

    seconds_left: Callable[[], float]  # 0 or less once the run should end
    absolute_gap: float
    relative_gap: float
    presolve: bool
    on_solution: Callable[[], None]  # called, by a solver that can, with a better solution in the variables
    on_bound: Callable[[float], None]  # likewise with each lower bound


@dataclass(frozen=True)
class Answer:
    bound: float  # inf if infeasible, −inf if unknown
    found: bool  # the best solution is in the model's variables
    finished: bool  # False if time ran out


Backend = Callable[[ConcreteModel, Run], Answer]

_INFEASIBLE = Answer(math.inf, found=False, finished=True)
_NO_TIME = Answer(-math.inf, found=False, finished=False)


def backend(name: str) -> Backend:
    """Return the solver of this name, or say why there is none."""
    name = name.strip()
    if name.lower() == "highs":
        return _run_highs
    importlib.import_module("pyomo.environ")  # registers the solvers
    from pyomo.contrib.solver.common.factory import SolverFactory
    from pyomo.opt import SolverFactory as LegacyFactory

    known = name.lower() if name not in LegacyFactory else name
    if known == "scip" and importlib.util.find_spec("pyscipopt"):
        known = "scip_persistent"
    if known in SolverFactory and SolverFactory(known).available():
        return partial(_run_pyomo, known)
    if known in LegacyFactory and LegacyFactory(known).available(exception_flag=False):
        return partial(_run_legacy, known)
    if known.startswith("scip"):
        raise InputError(f'Solver "{name}" is not installed. {install_hint("scip")}')
    if known in SolverFactory or known in LegacyFactory:
        raise InputError(f'Solver "{name}" is known to Pyomo, but is not installed or has no licence here.')
    raise InputError(
        f'Unknown solver "{name}": Pyomo has none of that name.{suggestion(name, LegacyFactory)}'
    )


def _run_highs(model: ConcreteModel, run: Run) -> Answer:
    try:
        matrices, variables = compile_model(model)
    except InfeasibleConstraintException:
        return _INFEASIBLE
    if (seconds := run.seconds_left()) <= 0:
        return _NO_TIME
    options = {
        "output_flag": False,
        "threads": 1,
        "time_limit": seconds,
        "presolve": "on" if run.presolve else "off",
        "mip_abs_gap": run.absolute_gap,
        "mip_rel_gap": run.relative_gap,
    }
    highs, bound = _loaded(matrices, options), -math.inf

    def load(values: Any) -> None:
        whole = np.where(matrices.integer, np.round(values), values)
        for variable, value in zip(variables, whole.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)

    def improved(event: Any) -> None:
        load(event.data_out.mip_solution)
        run.on_solution()

    def watch(event: Any) -> None:
        nonlocal bound
        # An infinite bound is believed only from the final status.
        if bound < event.data_out.mip_dual_bound < math.inf:
            run.on_bound(bound := event.data_out.mip_dual_bound)
        event.interrupt(run.seconds_left() <= 0)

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
        load(highs.getSolution().col_value)
    if status == kinds.kOptimal:
        bound = info.mip_dual_bound if matrices.integer.any() else info.objective_function_value
    return Answer(bound, found, finished=status == kinds.kOptimal)


def _loaded(matrices: Matrices, options: dict[str, Any]) -> Any:
    """Return HiGHS holding the model. It only logs what it rejects, and takes NaN, so both are checked."""
    matrix, highs = matrices.matrix, highspy.Highs()
    for option, value in options.items():
        if highs.setOptionValue(option, value) != highspy.HighsStatus.kOk:
            raise SolverError(f"HiGHS refused the option {option} = {value}")
    finite = all(np.isfinite(part).all() for part in (matrix.data, matrices.objective, matrices.offset))
    if not finite or np.isnan([matrices.row_lower, matrices.row_upper]).any():
        raise SolverError("the model holds a number that is not finite")
    status = highs.passModel(
        *(matrix.shape[1], matrix.shape[0], matrix.nnz),
        *(highspy.MatrixFormat.kRowwise, highspy.ObjSense.kMinimize, matrices.offset, matrices.objective),
        *(matrices.lower, matrices.upper, matrices.row_lower, matrices.row_upper),
        *(matrix.indptr, matrix.indices, matrix.data, matrices.integer.astype(np.int32)),
    )
    if status == highspy.HighsStatus.kError or highs.getNumRow() != matrix.shape[0]:
        raise SolverError(f"HiGHS refused the model, whose largest coefficient is {abs(matrix).max():.3g}")
    return highs


def _run_pyomo(name: str, model: ConcreteModel, run: Run) -> Answer:
    """Run a solver of `pyomo.contrib.solver`, whose options and results are the same for all."""
    from pyomo.contrib.solver.common.factory import SolverFactory
    from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition

    solver = SolverFactory(name)
    if solver.is_persistent():
        solver.set_instance(model)  # the transfer is outside the solver's own time limit
    if (seconds := run.seconds_left()) <= 0:
        return _NO_TIME
    wishes = {  # it reports only at its end, so that must come a little before the limit
        "threads": 1,
        "time_limit": max(0.95 * seconds, seconds - 2) if seconds < math.inf else None,
        "abs_gap": run.absolute_gap,
        "rel_gap": run.relative_gap,
        "load_solutions": False,
        "raise_exception_on_nonoptimal_result": False,
        "solver_options": _own_options(name, run),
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


def _run_legacy(name: str, model: ConcreteModel, run: Run) -> Answer:
    """Run a solver of Pyomo's older interface, at its own default gap."""
    from pyomo.opt import SolverFactory, TerminationCondition

    seconds = run.seconds_left()
    limit = {"timelimit": max(1, math.floor(seconds))} if seconds < math.inf else {}
    solver = SolverFactory(name)
    results = solver.solve(model, load_solutions=False, options=_own_options(name, run), **limit)
    ending, kinds = results.solver.termination_condition, TerminationCondition
    if ending in (kinds.infeasible, kinds.infeasibleOrUnbounded):
        return _INFEASIBLE
    if ending not in (kinds.optimal, kinds.feasible, kinds.maxTimeLimit):
        raise SolverError(f'{name} ended with the status "{ending}"')
    if found := len(results.solution) > 0:
        model.solutions.load_from(results)
    # At "optimal" some of these interfaces give the solution's value as the bound, though a gap remains.
    # The proof is then left to the next run, which finds nothing below the cutoff.
    finished = ending == kinds.optimal
    return Answer(-math.inf if finished else _finite(results.problem.lower_bound), found, finished)


def _own_options(name: str, run: Run) -> dict[str, Any]:
    """Return the options that turn presolve off, for the solvers whose words for it are known."""
    words: dict[str, dict[str, Any]] = {
        "scip": {"presolving/maxrounds": 0},
        "highs": {"presolve": "off"},
        "gurobi": {"Presolve": 0},
    }
    return {} if run.presolve else next((each for family, each in words.items() if family in name), {})


def _finite(bound: Any) -> float:
    return float(bound) if isinstance(bound, int | float) and abs(bound) < 1e19 else -math.inf
