"""Goes from record to record of a Crazyflie's uSD log. Each begins with its event's id, in two bytes."""

from libc.stdint cimport int64_t

from geomquad._fast.buffers cimport append


def walk(bytes content not None, Py_ssize_t at, Py_ssize_t end, list sizes not None, bytearray offsets not None):
    if at < 0 or end > len(content):
        raise ValueError("an offset is out of range")
    cdef const unsigned char *data = content
    cdef Py_ssize_t size
    cdef int64_t offset
    while at + 2 <= end:
        size = sizes[data[at] | data[at + 1] << 8]
        if size <= 0:
            break
        if at + size <= end:
            offset = at
            append(offsets, &offset, sizeof(offset))
        at += size
    return at
