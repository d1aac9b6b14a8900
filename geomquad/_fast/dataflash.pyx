"""Goes from record to record of an ArduPilot DataFlash log. Each is two marker bytes, a number and a body."""

from geomquad._fast.buffers cimport append

cdef enum:
    FIRST = 0xA3
    SECOND = 0x95
    HEAD = 3
    FORMAT = 0x80
    FORMAT_SIZE = 89
    ERASED = 0xFF
    PADDING = 528  # what a logger on flash may leave after its last record
    MARGIN = 255 + PADDING


cdef class Walk:
    cdef int sizes[256]
    cdef list sinks
    cdef object define
    cdef Py_ssize_t unread
    cdef readonly Py_ssize_t skipped

    def __init__(self, define):
        self.define, self.sinks = define, [None] * 256
        self.sizes[FORMAT] = FORMAT_SIZE

    def through(self, bytes content not None, bint is_last):
        cdef const unsigned char *data = content
        cdef Py_ssize_t at = 0, end = len(content), size
        cdef Py_ssize_t stop = end - (HEAD - 1 if is_last else MARGIN)
        cdef int number
        while at < stop:
            number = data[at + 2]
            size = self.sizes[number] if data[at] == FIRST and data[at + 1] == SECOND else 0
            if not size or at + size > end or not is_boundary(data + at + size, end - at - size):
                at += 1
                self.unread += 1
                continue
            if number == FORMAT:
                self.learn(data + at)
            elif (sink := self.sinks[number]) is not None:
                append(<bytearray>sink, data + at + HEAD, size - HEAD)
            self.skipped += self.unread
            self.unread = 0
            at += size
        return at

    cdef learn(self, const unsigned char *record):
        cdef int number = record[HEAD], size = record[HEAD + 1]
        if size >= HEAD and not self.sizes[number]:
            self.sizes[number] = size
            sink = self.define(record[HEAD + 2 : FORMAT_SIZE], size - HEAD)
            self.sinks[number] = None if sink is None else <bytearray?>sink


cdef inline bint is_boundary(const unsigned char *rest, Py_ssize_t size) noexcept:
    """With no checksum, what follows a record is the only proof that it is whole."""
    if size and rest[0] == FIRST:
        return size == 1 or rest[1] == SECOND
    cdef Py_ssize_t i
    for i in range(min(size, PADDING)):
        if rest[i] != ERASED:
            return False
    return True
