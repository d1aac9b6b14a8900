/* One call for a whole real-time iteration, which is the same for every release of acados. */
#include "acados_c/ocp_nlp_interface.h"
#include "acados_solver_geomquad.h"

/* Three functions changed their arguments between releases. The build looks in their header. */
#ifdef BOUNDS_TAKE_OUT
#define BOUND_ARGUMENTS(s) s->nlp_config, s->nlp_dims, s->nlp_in, s->nlp_out
#else
#define BOUND_ARGUMENTS(s) s->nlp_config, s->nlp_dims, s->nlp_in
#endif
#ifdef ITERATE_TAKES_IN
#define ITERATE_ARGUMENTS(s) s->nlp_config, s->nlp_dims, s->nlp_out, s->nlp_in
#else
#define ITERATE_ARGUMENTS(s) s->nlp_config, s->nlp_dims, s->nlp_out
#endif

enum { N = GEOMQUAD_N, NX = GEOMQUAD_NX, NU = GEOMQUAD_NU, NP = GEOMQUAD_NP };

/* A solver that starts from the states guess [N + 1][NX], whose last numbers are also the inputs. */
geomquad_solver_capsule *bridge_create(double *guess) {
    geomquad_solver_capsule *s = geomquad_acados_create_capsule();
    geomquad_acados_create(s);
    for (int node = 0; node <= N; node++) {
        ocp_nlp_out_set(ITERATE_ARGUMENTS(s), node, "x", guess + node * NX);
        if (node < N) ocp_nlp_out_set(ITERATE_ARGUMENTS(s), node, "u", guess + (node + 1) * NX - NU);
    }
    return s;
}

void bridge_free(geomquad_solver_capsule *s) {
    geomquad_acados_free(s);
    geomquad_acados_free_capsule(s);
}

/* One iteration from the state x, with parameters [N + 1][NP]. Fills u, and returns acados' status. */
int bridge_iterate(geomquad_solver_capsule *s, double *x, double *parameters, double *lower, double *upper,
                   double *u) {
    for (int node = 0; node <= N; node++) geomquad_acados_update_params(s, node, parameters + node * NP, NP);
    for (int node = 0; node < N; node++) {
        ocp_nlp_constraints_model_set(BOUND_ARGUMENTS(s), node, "lbu", lower);
        ocp_nlp_constraints_model_set(BOUND_ARGUMENTS(s), node, "ubu", upper);
    }
    ocp_nlp_constraints_model_set(BOUND_ARGUMENTS(s), 0, "lbx", x);
    ocp_nlp_constraints_model_set(BOUND_ARGUMENTS(s), 0, "ubx", x);
    int status = geomquad_acados_solve(s), qp_status;
    ocp_nlp_out_get(s->nlp_config, s->nlp_dims, s->nlp_out, 0, "u", u);
    /* acados calls it a success when the QP merely ran out of iterations. */
#ifdef GETTER_TAKES_CONFIG
    ocp_nlp_get(s->nlp_config, s->nlp_solver, "qp_status", &qp_status);
#else
    ocp_nlp_get(s->nlp_solver, "qp_status", &qp_status);
#endif
    return status ? status : qp_status;
}
