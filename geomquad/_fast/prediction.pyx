"""Open-loop prediction without the interpreter's lock, so that threads can share a batch."""

cimport numpy as cnp

from geomquad._fast.pointers cimport numbers

cnp.import_array()

cdef extern from "prediction.h" nogil:
    const int MODEL_PARAMETERS
    void predict_vehicles(
        const double *p, double dt, const double *x0, const double *w, double *out,
        Py_ssize_t count, Py_ssize_t steps
    )


def predict_into(parameters, double dt, x0, rotor_speed, out):
    """Fill out [N, H, 13] from x0 [N, 13] and rotor_speed [N, H, 4]."""
    cdef Py_ssize_t count = out.shape[0], steps = out.shape[1]
    if count == 0 or steps == 0:
        return
    cdef const double *p = numbers(parameters, (MODEL_PARAMETERS,))
    cdef const double *start = numbers(x0, (count, 13))
    cdef const double *w = numbers(rotor_speed, (count, steps, 4))
    cdef double *states = numbers(out, (count, steps, 13))
    with nogil:
        predict_vehicles(p, dt, start, w, states, count, steps)
