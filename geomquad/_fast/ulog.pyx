"""Goes from message to message of a PX4 ULog. Each is a size of two bytes, a letter and a body."""

from libc.string cimport strchr

from geomquad._fast.buffers cimport append

cdef enum:
    HEAD = 3
    ID = 2
    DATA = 68  # "D"
    MARGIN = 2 * (HEAD + 0xFFFF) + HEAD + ID
    LONGEST_OTHER = 10000  # bytes in a message that is not data


cdef class Walk:
    cdef int least[0x10000]
    cdef int most[0x10000]
    cdef list sinks
    cdef object take
    cdef bytes kinds
    cdef Py_ssize_t unread
    cdef readonly Py_ssize_t skipped

    def __init__(self, bytes kinds not None, take):
        self.kinds, self.take, self.sinks = kinds, take, []

    def subscribe(self, unsigned short number, unsigned short least, unsigned short most, bytearray sink):
        self.least[number], self.most[number] = ID + least, ID + most
        self.sinks.extend([None] * (number + 1 - len(self.sinks)))
        self.sinks[number] = sink

    def through(self, bytes content not None, bint is_last):
        cdef const unsigned char *data = content
        cdef Py_ssize_t at = 0, end = len(content), size
        cdef Py_ssize_t stop = end - (HEAD - 1 if is_last else MARGIN)
        cdef int number
        while at < stop:
            size = HEAD + two_bytes(data + at)
            if not self.is_whole(data + at, end - at):
                at += 1
                self.unread += 1
                continue
            if data[at + 2] == DATA:
                number = two_bytes(data + at + HEAD)
                if (sink := self.sinks[number]) is not None:
                    append(<bytearray>sink, data + at + HEAD + ID, self.least[number] - ID)
            elif strchr(self.kinds, data[at + 2]):
                self.take(chr(data[at + 2]), data[at + HEAD : at + size])
            self.skipped += self.unread
            self.unread = 0
            at += size
        if is_last:
            self.unread = 0  # a message that was cut off is no damage
        return at

    cdef inline bint is_whole(self, const unsigned char *message, Py_ssize_t left) noexcept:
        """With no checksum, what follows a message is the only proof that it is whole."""
        cdef Py_ssize_t size = HEAD + two_bytes(message)
        if size > left or not self.fits(message, left):
            return False
        cdef const unsigned char *following = message + size
        if not self.unread:
            return left - size < HEAD or is_head(following) or is_blank(following, left - size)
        # Among damaged bytes, a letter in the right place is too easily found.
        return left - size >= HEAD + ID and self.fits(following, left - size) and (
            DATA in (message[2], following[2]) or message[2] == following[2] and message[2] in b"AFIMPQ"
        )

    cdef inline bint fits(self, const unsigned char *message, Py_ssize_t left) noexcept:
        if message[2] != DATA:
            return is_head(message)
        if left < HEAD + ID:
            return False
        cdef int number = two_bytes(message + HEAD)
        return 0 < self.least[number] <= two_bytes(message) <= self.most[number]


cdef inline int two_bytes(const unsigned char *at) noexcept:
    return at[0] | at[1] << 8


cdef inline bint is_head(const unsigned char *message) noexcept:
    """Any capital will do, since later versions of the format may add kinds."""
    return message[2] == DATA or 65 <= message[2] <= 90 and 0 < two_bytes(message) <= LONGEST_OTHER


cdef inline bint is_blank(const unsigned char *rest, Py_ssize_t size) noexcept:
    """Whether erased flash follows. Zeros may have replaced the end of the message too."""
    cdef Py_ssize_t i
    for i in range(min(size, 512)):
        if rest[i] != 0xFF:
            return False
    return True
