"""The compiled solver, called through ctypes."""

import ctypes
import weakref
from ctypes import c_int, c_void_p
from functools import cache, partial
from math import isfinite

import numpy as np

from geomquad.arrays import Array
from geomquad.errors import MissingDependencyError
from geomquad.mpc.acados_build import solver_library
from geomquad.mpc.acados_install import Acados
from geomquad.mpc.problem import INPUTS, STATES


@cache
def load_solver(acados: Acados) -> ctypes.CDLL:
    """The solver's library, built first if the cache lacks it."""
    path = solver_library(acados)
    try:
        _load_acados(acados)
        library = ctypes.CDLL(str(path))
    except OSError as error:
        raise MissingDependencyError(
            f"The MPC's solver does not load: {error}. Delete {path}, and run: geomquad setup-acados"
        ) from error
    library.bridge_create.argtypes, library.bridge_create.restype = [c_void_p], c_void_p
    library.bridge_free.argtypes, library.bridge_free.restype = [c_void_p], None
    library.bridge_iterate.argtypes = [c_void_p] * 6
    library.bridge_iterate.restype = c_int
    return library


def _load_acados(acados: Acados) -> None:
    """Load by full path, for the libraries do not know where they are, and CasADi has another HPIPM."""
    first = [acados.library("blasfeo"), acados.library("hpipm")]
    others = set(acados.library("acados").parent.glob(acados.library("*").name)) - {
        *first,
        acados.library("acados"),
    }
    for path in (*first, *sorted(others), acados.library("acados")):
        ctypes.CDLL(str(path))


class Iterate:
    """The solver's current plan, which each real-time iteration improves."""

    def __init__(self, library: ctypes.CDLL, parameters: Array, guess: Array) -> None:
        """`guess` [nodes, STATES] is the first plan. `parameters` [nodes, P] is read at every iteration."""
        guess = np.ascontiguousarray(guess, dtype=float)
        capsule = library.bridge_create(guess.ctypes.data)
        weakref.finalize(self, library.bridge_free, capsule)
        self._x, self._limits, self._u = np.empty(STATES), np.empty((2, INPUTS)), np.empty(INPUTS)
        self._arrays = (self._x, parameters, *self._limits, self._u)
        self._iterate = partial(library.bridge_iterate, capsule, *(a.ctypes.data for a in self._arrays))

    def improve(self, x: Array, limits: Array) -> Array | None:
        """The first input of the plan from state x, within limits [2, INPUTS]. None if the solve failed."""
        self._x[:], self._limits[:] = x, limits
        return self._u.copy() if self._iterate() == 0 and isfinite(sum(self._u.tolist())) else None
