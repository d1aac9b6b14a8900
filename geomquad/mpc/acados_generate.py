"""Writes the solver's C into the current folder, as a process of its own.

acados_template prints, changes directory and reads the environment, none of which the user's process
should see. The options here are those that acados 0.2 and 0.6 both accept.
"""

from inspect import signature

import numpy as np
from acados_template import AcadosOcp, AcadosOcpSolver

from geomquad.mpc.problem import INPUTS, STATES, STEP_LENGTHS, problem


def describe() -> AcadosOcp:
    node, ocp = problem(), AcadosOcp()
    ocp.name = ocp.model.name = "geomquad"
    getattr(ocp, "code_gen_options", ocp).code_export_directory = "c_generated_code"  # releases differ here
    ocp.model.x, ocp.model.u, ocp.model.p = node.x, node.u, node.p
    ocp.model.disc_dyn_expr = node.next_x
    ocp.parameter_values = np.ones(node.p.numel())

    ocp.cost.cost_type = ocp.cost.cost_type_e = "NONLINEAR_LS"
    ocp.model.cost_y_expr, ocp.model.cost_y_expr_e = node.residuals, node.final_residuals
    ocp.cost.W, ocp.cost.yref = np.eye(node.residuals.numel()), np.zeros(node.residuals.numel())
    ocp.cost.W_e, ocp.cost.yref_e = (
        np.eye(node.final_residuals.numel()),
        np.zeros(node.final_residuals.numel()),
    )

    ocp.constraints.x0 = np.zeros(STATES)
    ocp.constraints.idxbu = np.arange(INPUTS)
    ocp.constraints.lbu, ocp.constraints.ubu = np.zeros(INPUTS), np.ones(INPUTS)

    options = ocp.solver_options
    # The true step lengths are parameters, so to acados each lasts one second.
    ocp.dims.N, options.tf = len(STEP_LENGTHS), float(len(STEP_LENGTHS))
    options.integrator_type = "DISCRETE"
    options.nlp_solver_type = "SQP_RTI"
    options.hessian_approx = "GAUSS_NEWTON"
    options.qp_solver = "PARTIAL_CONDENSING_HPIPM"
    options.hpipm_mode = "SPEED"
    options.qp_solver_iter_max = 30
    options.qp_solver_tol_stat = options.qp_solver_tol_comp = 1e-4
    options.qp_solver_tol_eq = options.qp_solver_tol_ineq = 1e-5
    options.levenberg_marquardt = 1e-4
    return ocp


if __name__ == "__main__":
    takes_file = "json_file" in signature(AcadosOcpSolver.generate).parameters  # before 0.6
    AcadosOcpSolver.generate(describe(), **({"json_file": "problem.json"} if takes_file else {}))
