# cython: boundscheck=False, wraparound=False, cdivision=True
"""Parses the plain rows of a table, exactly as `float` would, and hands back every other line."""

from cpython.conversion cimport PyOS_string_to_double
from libc.float cimport LDBL_MANT_DIG
from libc.math cimport NAN, isinf
from libc.stdint cimport uint64_t
from libc.string cimport memchr

ctypedef unsigned char byte

cdef enum:
    LONGEST = 63  # characters in a number

# Every one of these powers of ten is exact in its type.
cdef double TENS[23]
cdef long double WIDE_TENS[28]
cdef int power
WIDE_TENS[0] = TENS[0] = 1
for power in range(1, 28):
    WIDE_TENS[power] = 10 * WIDE_TENS[power - 1]
    if power < 23:
        TENS[power] = 10 * TENS[power - 1]


def parse(bytes text, byte delimiter, byte decimal, const int[::1] places, double[:, ::1] values):
    """Fills values[places[cell], line] for each cell whose place is not negative. A space is any white space.

    Returns the index and the text of each line that was not plain. `values` has room for every line.
    """
    cdef const byte *start = text
    cdef const byte *end = start + len(text)
    cdef const byte *stop
    cdef Py_ssize_t line = 0
    others = []
    while line < values.shape[1]:
        stop = <const byte *> memchr(start, 10, end - start)
        if stop == NULL:
            break
        if not row(start, delimiter, decimal, &places[0], places.shape[0], &values[0, line], values.shape[1]):
            others.append((line, start[: stop - start]))
        start, line = stop + 1, line + 1
    return others


cdef inline const byte *past_spaces(const byte *p, byte delimiter) noexcept:
    while p[0] == c' ' or (p[0] == c'\t' and delimiter != c'\t'):
        p += 1
    return p


cdef bint row(
    const byte *p, byte delimiter, byte decimal, const int *places, Py_ssize_t width, double *values,
    Py_ssize_t stride,
) except -1:
    """No loop passes the line break, for it is no digit, space or delimiter."""
    cdef bint has_number = False, is_quoted, is_spaced = delimiter == c' '
    cdef const byte *after
    cdef double value
    cdef Py_ssize_t cell
    p = past_spaces(p, delimiter)
    if p[0] == c'#' or p[0] == c'%':
        return False
    for cell in range(width):
        p = past_spaces(p, delimiter)
        is_quoted = p[0] == c'"'
        p += is_quoted
        if places[cell] >= 0:
            after = number(p, decimal if is_quoted or decimal != delimiter else 0, &value)
            if after != p:
                has_number = True
            elif (p[0] | 32) == c'n' and (p[1] | 32) == c'a' and (p[2] | 32) == c'n':
                after += 3
            values[places[cell] * stride], p = value, after
        elif is_quoted:
            while p[0] != c'"' and p[0] != c'\n':
                p += 1
        elif is_spaced:
            if p[0] == c'(' or p[0] == c'[':  # a unit, which belongs to the cell before it
                return False
            while p[0] > c' ':
                p += 1
        else:
            while p[0] != delimiter and p[0] != c'\n':
                p += 1
        if is_quoted and p[0] != c'"':
            return False
        p += is_quoted
        if p[0] == delimiter:
            p += 1
            continue
        after = past_spaces(p, delimiter)
        if not (after[0] == c'\n' or after[0] == delimiter or (is_spaced and after != p)):
            return False
        p = after + (after[0] == delimiter)
    while p[0] == delimiter or p[0] == c' ':
        p += 1
    return has_number and p[0] == c'\n'


cdef inline const byte *number(const byte *start, byte decimal, double *value) except NULL:
    """The end of the number that starts here. If none does, that is its start, and the value is NaN."""
    cdef const byte *p = start + (start[0] == c'-' or start[0] == c'+')
    cdef const byte *mark = p
    cdef uint64_t digits = 0
    cdef Py_ssize_t count, exponent = 0, written = 0
    cdef bint is_negative
    value[0] = NAN
    while <byte> (p[0] - c'0') < 10:
        digits, p = 10 * digits + (p[0] - c'0'), p + 1
    count = p - mark
    if p[0] == decimal and <byte> (p[1] - c'0') < 10:
        mark = p = p + 1
        while <byte> (p[0] - c'0') < 10:
            digits, p = 10 * digits + (p[0] - c'0'), p + 1
        exponent, count = mark - p, count + p - mark
    if count == 0:
        return start
    if (p[0] | 32) == c'e':
        is_negative = p[1] == c'-'
        mark = p = p + 1 + (is_negative or p[1] == c'+')
        while <byte> (p[0] - c'0') < 10 and p - mark < 4:
            written, p = 10 * written + (p[0] - c'0'), p + 1
        if p == mark:
            return start
        exponent += -written if is_negative else written
    if count > 19:  # zeros in front did not overflow the digits
        mark = start
        while mark < p and not c'1' <= mark[0] <= c'9' and (mark[0] | 32) != c'e':
            count, mark = count - (mark[0] == c'0'), mark + 1
    if count <= 19 and scaled(digits, exponent, value):
        if start[0] == c'-':
            value[0] = -value[0]
        return p
    return p if p - start <= LONGEST and by_python(start, p - start, decimal, value) else start


cdef inline bint scaled(uint64_t digits, Py_ssize_t exponent, double *value) noexcept:
    """digits 10^exponent, where one operation on exact numbers gives it correctly rounded."""
    cdef long double wide, beyond
    if digits < (<uint64_t> 1 << 53) and -23 < exponent < 23:
        value[0] = <long long> digits / TENS[-exponent] if exponent < 0 else <long long> digits * TENS[exponent]
        return True
    if LDBL_MANT_DIG not in (64, 113) or not -28 < exponent < 28:
        return False
    wide = digits / WIDE_TENS[-exponent] if exponent < 0 else digits * WIDE_TENS[exponent]
    value[0] = <double> wide
    # Rounding twice goes wrong only if the first lands half way between two doubles.
    beyond = wide + (wide - value[0])
    return wide == value[0] or beyond != <double> beyond


cdef bint by_python(const byte *start, Py_ssize_t length, byte decimal, double *value) except -1:
    cdef char text[LONGEST + 1]
    cdef Py_ssize_t i
    for i in range(length):
        text[i] = c'.' if start[i] == decimal else start[i]
    text[length] = 0
    value[0] = PyOS_string_to_double(text, NULL, NULL)
    return not isinf(value[0])
