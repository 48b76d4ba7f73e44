"""The baseline: stock mpi-sppy on Pyomo models, with the linearised proximal term and HiGHS."""

import contextlib
import io

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression
from threadpoolctl import threadpool_limits

with contextlib.redirect_stdout(io.StringIO()):
    from mpisppy.convergers.converger import Converger
    from mpisppy.opt.ph import PH
    from mpisppy.utils import sputils

RHO_TIMES_CARS = 1e-4 * 50  # 1e-4 was the best of those tried at 50 cars


def as_pyomo(model, probability):
    """The very programme that evaopt solves, so that both sides have the same formulation."""
    program, scenario = model.program, pyo.ConcreteModel()
    scenario.x = pyo.Var(range(program.column_count), bounds=lambda _, j: (program.lower[j], program.upper[j]))
    x, matrix = list(scenario.x.values()), program.matrix

    def linear(factors, columns):
        return LinearExpression([factor * x[j] for factor, j in zip(factors.tolist(), columns, strict=True)])

    def row(_, i):
        entries = slice(matrix.indptr[i], matrix.indptr[i + 1])
        return program.row_lower[i], linear(matrix.data[entries], matrix.indices[entries]), program.row_upper[i]

    scenario.rows = pyo.Constraint(range(program.row_count), rule=row)
    earning = np.flatnonzero(program.gain)
    scenario.cost = pyo.Objective(expr=linear(-program.gain[earning], earning))
    sputils.attach_root_node(scenario, 0.0, [x[j] for j in model.markets.decisions.columns])
    scenario._mpisppy_probability = probability
    return scenario


def hedge_until(problem, wanted_profit, money, cars, clock_stopped):
    """Hedge until the average bid earns `wanted_profit`.

    The bids are judged after every iteration with the clock stopped, and no bound is asked for.
    """
    models, probabilities = problem.models, problem.tree.probabilities
    with clock_stopped():
        from evaopt.solver.interior.subproblem import InteriorSubproblem

        judges = [InteriorSubproblem(model, money, 1e-3) for model in models]
    columns = models[0].markets.decisions.columns
    limits = models[0].program.lower[columns], models[0].program.upper[columns]
    found = {"objective": -np.inf, "iterations": 0}

    class CloseEnough(Converger):
        def __init__(self, ph):
            self.ph = ph

        def is_converged(self):
            with clock_stopped(found), threadpool_limits(1, user_api="blas"):
                first = next(iter(self.ph.local_scenarios.values()))
                xbars = [first._mpisppy_model.xbars[key].value for key in first._mpisppy_data.nonant_indices]
                profit = probabilities @ [judge.solve_fixed(np.clip(xbars, *limits)).profit for judge in judges]
                found.update(objective=max(found["objective"], float(profit)), iterations=found["iterations"] + 1)
            return profit >= wanted_profit

    options = {
        "solver_name": "appsi_highs",
        "PHIterLimit": 10_000,
        "defaultPHrho": RHO_TIMES_CARS / cars,
        "convthresh": 0.0,
        "verbose": False,
        "display_progress": False,
        "linearize_proximal_terms": True,
        "proximal_linearization_tolerance": 0.1,
    }
    with contextlib.redirect_stdout(io.StringIO()):
        names = [str(s) for s in range(len(models))]
        ph = PH(options, names, lambda s: as_pyomo(models[int(s)], probabilities[int(s)]), ph_converger=CloseEnough)
        ph.ph_main(finalize=False)
    return found
