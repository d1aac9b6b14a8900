# cython: boundscheck=False, wraparound=False, cdivision=True
"""Runs the instructions of a CasADi function on many rows at once, which is ten times as quick as row by row."""

from libc.math cimport cos, fabs, fmax, sin, sqrt

import numpy as np

# By CasADi's names, in the order of the codes below.
OPERATIONS = tuple("INPUT OUTPUT CONST ADD SUB MUL DIV NEG SQ TWICE SQRT INV SIN COS FABS SIGN LE FMAX".split())

cdef enum:
    INPUT, OUTPUT, CONST, ADD, SUB, MUL, DIV, NEG, SQ, TWICE, SQRT, INV, SIN, COS, FABS, SIGN, LE, FMAX

cdef enum:
    LANES = 32  # rows at a time: few enough for the registers to stay in the cache


def run(
    const int[:, ::1] tape, const double[::1] constants, int registers, const double[:, ::1] inputs,
    double[:, ::1] outputs,
):
    """Each instruction is an operation, a target and two operands. Inputs and outputs are [rows, n]."""
    cdef double[:, ::1] work = np.zeros((registers + 1, LANES))
    cdef Py_ssize_t first, at, i, n
    cdef int operation, target, a
    cdef double *z
    for first in range(0, inputs.shape[0], LANES):
        n = min(LANES, inputs.shape[0] - first)
        for at in range(tape.shape[0]):
            operation, target, a = tape[at, 0], tape[at, 1], tape[at, 2]
            if operation == OUTPUT:
                for i in range(n):
                    outputs[first + i, target] = work[a, i]
                continue
            z = &work[target, 0]
            if operation == INPUT:
                for i in range(n):
                    z[i] = inputs[first + i, a]
            elif operation == CONST:
                for i in range(n):
                    z[i] = constants[a]
            else:
                apply(operation, z, &work[a, 0], &work[tape[at, 3], 0], n)


cdef inline void apply(int operation, double *z, const double *x, const double *y, Py_ssize_t n) noexcept:
    cdef Py_ssize_t i
    if operation == ADD:
        for i in range(n): z[i] = x[i] + y[i]
    elif operation == SUB:
        for i in range(n): z[i] = x[i] - y[i]
    elif operation == MUL:
        for i in range(n): z[i] = x[i] * y[i]
    elif operation == DIV:
        for i in range(n): z[i] = x[i] / y[i]
    elif operation == NEG:
        for i in range(n): z[i] = -x[i]
    elif operation == SQ:
        for i in range(n): z[i] = x[i] * x[i]
    elif operation == TWICE:
        for i in range(n): z[i] = 2 * x[i]
    elif operation == SQRT:
        for i in range(n): z[i] = sqrt(x[i])
    elif operation == INV:
        for i in range(n): z[i] = 1 / x[i]
    elif operation == SIN:
        for i in range(n): z[i] = sin(x[i])
    elif operation == COS:
        for i in range(n): z[i] = cos(x[i])
    elif operation == FABS:
        for i in range(n): z[i] = fabs(x[i])
    elif operation == SIGN:
        for i in range(n): z[i] = 1.0 if x[i] > 0 else -1.0 if x[i] < 0 else x[i]
    elif operation == LE:
        for i in range(n): z[i] = x[i] <= y[i]
    elif operation == FMAX:
        for i in range(n): z[i] = fmax(x[i], y[i])
