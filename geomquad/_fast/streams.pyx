"""Puts a logged signal onto another clock, in one pass."""

cimport numpy as cnp
from libc.math cimport NAN

import numpy as np

cnp.import_array()


def interpolated(time, stamps, values, double hold, double gap):
    cdef cnp.ndarray wanted = np.ascontiguousarray(time, float), known = np.ascontiguousarray(stamps, float)
    cdef cnp.ndarray given = np.ascontiguousarray(values, float)
    if wanted.ndim != 1 or known.ndim != 1 or len(given) != len(known) or not given.size:
        raise ValueError("a stream needs one row of values for each of its times")
    cdef cnp.ndarray result = np.empty((len(wanted), *np.shape(given)[1:]))
    cdef const double *t = <double *>cnp.PyArray_DATA(wanted)
    cdef const double *s = <double *>cnp.PyArray_DATA(known)
    cdef const double *row
    cdef double *out = <double *>cnp.PyArray_DATA(result)
    cdef Py_ssize_t last = len(known) - 1, width = given.size // len(known), i, k, at = 0
    cdef double share
    for i in range(len(wanted)):
        while at and t[i] < s[at]:
            at -= 1
        while at < last and t[i] >= s[at + 1]:
            at += 1
        row = <double *>cnp.PyArray_DATA(given) + at * width
        if at < last and t[i] > s[at]:
            share = (t[i] - s[at]) / (s[at + 1] - s[at]) if s[at + 1] - s[at] <= gap else NAN
            for k in range(width):
                out[k] = row[k] + share * (row[k + width] - row[k])
        else:
            for k in range(width):
                out[k] = row[k] if s[at] - hold <= t[i] <= s[at] + hold else NAN
        out += width
    return result
