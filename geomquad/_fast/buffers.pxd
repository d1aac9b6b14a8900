from cpython.bytearray cimport PyByteArray_AS_STRING, PyByteArray_GET_SIZE
from libc.string cimport memcpy

cdef extern from "Python.h":
    int PyByteArray_Resize(object buffer, Py_ssize_t size) except -1


cdef inline int append(bytearray buffer, const void *source, Py_ssize_t size) except -1:
    cdef Py_ssize_t before = PyByteArray_GET_SIZE(buffer)
    PyByteArray_Resize(buffer, before + size)
    memcpy(PyByteArray_AS_STRING(buffer) + before, source, size)
    return 0
