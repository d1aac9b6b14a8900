"""`geomquad setup-acados`"""

from geomquad.cli.terminal import progress, say


def setup_acados() -> None:
    """Install acados and compile the MPC's solver, in your cache folder.

    It needs the network once, and a C compiler. If ACADOS_SOURCE_DIR names your own acados, that is used.
    """
    from geomquad.mpc.acados_install import install_acados
    from geomquad.mpc.acados_solver import load_solver

    with progress() as stage:
        stage("Finding or downloading acados")
        acados = install_acados()
        stage("Preparing the solver")
        load_solver(acados)
    say(f"The MPC is ready, with the acados in {acados.root}")
