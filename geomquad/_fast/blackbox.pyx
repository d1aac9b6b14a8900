"""Decodes the frames of a Betaflight blackbox log.

A frame is a letter and then its fields, each stored as its difference from a prediction. Key frames ("I")
stand alone, and those between them ("P") build on the two frames before. All arithmetic wraps at 32 bits.
"""

cimport numpy as cnp
from libc.stdint cimport int32_t, int64_t, uint32_t
from libc.string cimport memcmp, memcpy, memset

cnp.import_array()

cdef enum:
    MOST = 256  # fields in a frame, and bytes
    ITERATION = 0  # the first two fields of a main frame
    TIME = 1
    LONGEST_STEP = 10_000_000  # µs
    MOST_LOOPS = 5000  # between key frames

cdef enum:  # encodings
    SIGNED = 0
    UNSIGNED = 1
    NEGATIVE_14_BITS = 3
    TAGGED_8 = 6
    TAGGED_3 = 7
    TAGGED_4 = 8
    NOTHING = 9
    TAGGED_3_UNEVEN = 10

cdef enum:  # predictors. Each of the others is a constant
    PREVIOUS = 1
    STRAIGHT_LINE = 2
    AVERAGE = 3
    FIRST_MOTOR = 5
    INCREMENT = 6

cdef enum:  # events
    BEEP = 0
    ADJUSTMENT = 13
    RESUME = 14
    DISARM = 15
    FLIGHT_MODE = 30
    END = 255

MOST_FIELDS = MOST
ENCODINGS = frozenset((SIGNED, UNSIGNED, NEGATIVE_14_BITS, TAGGED_8, TAGGED_3, TAGGED_4, NOTHING, TAGGED_3_UNEVEN))

cdef struct Frame:
    int count
    int encodings[MOST]
    int predictors[MOST]
    uint32_t constants[MOST]

cdef struct Input:
    const unsigned char *data
    Py_ssize_t at  # may pass `end`, where every byte reads as zero
    Py_ssize_t end
    uint32_t pool  # bits that were read and are not yet used
    int pooled

cdef struct Stamp:
    uint32_t iteration, time


def decode(bytes data not None, Py_ssize_t start, Py_ssize_t end, dict frames, int version, int first_motor, dict sinks):
    cdef Frame layouts[5]
    cdef int kinds[256]  # 1 + the index of each letter's layout
    memset(layouts, 0, sizeof(layouts))
    memset(kinds, 0, sizeof(kinds))
    cdef int i, index, letter
    for index, name in enumerate("IPSGH"):
        kinds[ord(name)] = index + 1
        for i, (encoding, predictor, constant) in enumerate(frames.get(name, ())[:MOST]):
            layouts[index].encodings[i], layouts[index].predictors[i] = encoding, predictor
            layouts[index].constants[i], layouts[index].count = constant & 0xFFFFFFFF, i + 1
    if not (0 <= start <= end <= len(data) and 0 <= first_motor < MOST and all([0 <= i < MOST for i in sinks])):
        raise ValueError("an offset or a field is out of range")
    cdef uint32_t *columns[MOST]
    cdef int places[MOST]
    cdef int kept = len(sinks)
    cdef Py_ssize_t rows = 0, room = min([len(sink) for sink in sinks.values()], default=0)
    cdef cnp.ndarray column
    for i, (place, column) in enumerate(sinks.items()):
        if column.ndim != 1 or cnp.PyArray_ITEMSIZE(column) != sizeof(uint32_t) or not cnp.PyArray_ISCARRAY(column):
            raise ValueError("expected contiguous numbers of 32 bits")
        places[i], columns[i] = place, <uint32_t *>cnp.PyArray_DATA(column)

    cdef Input source = Input(data, start, end, 0, 0)
    cdef uint32_t now[MOST + 8]
    cdef uint32_t history[2][MOST]
    memset(now, 0, sizeof(now))
    memset(history, 0, sizeof(history))
    cdef Stamp last = Stamp(0, 0), refused = Stamp(0, 0), found = Stamp(0, 0)
    cdef bint started = False, in_step = False, searching = False
    cdef Py_ssize_t begin, damaged = 0
    cdef int event = 0
    while source.at < source.end:
        begin, letter = source.at, byte(&source)
        if letter == b"E":
            event = read_event(&source, &found)
            if event == END:
                break
        elif kinds[letter] and layouts[kinds[letter] - 1].count:
            read_fields(&source, &layouts[kinds[letter] - 1], version, now)
        else:
            in_step = False
            continue
        # With no checksum, the letter of the next frame is the only proof that this one is whole.
        if (letter == b"E" and event < 0) or source.at - begin > MOST or not (
            source.at == source.end or source.at < source.end and source.data[source.at] in b"IPSGHE"
        ):
            damaged += not searching
            source.at, in_step, searching = begin + 1, False, True
            continue
        if letter == b"E" and event == RESUME:
            last = found
        if letter not in b"IP" or (letter == b"P" and not in_step):
            continue
        predict(&layouts[kinds[letter] - 1], first_motor, history[0], history[1], now)
        found = Stamp(now[ITERATION] if letter == b"I" else last.iteration, now[TIME])
        # After a long dropout, two key frames that agree with each other are no noise.
        in_step = not started or follows(last, found, LONGEST_STEP) or (
            letter == b"I" and found.time != refused.time and follows(refused, found, LONGEST_STEP // 10)
        )
        if not in_step:
            refused = found
            continue
        last, started, searching = found, True, False
        memcpy(history[1], &now[0] if letter == b"I" else &history[0][0], layouts[0].count * sizeof(uint32_t))
        memcpy(history[0], now, layouts[0].count * sizeof(uint32_t))
        for i in range(kept if rows < room else 0):
            columns[i][rows] = now[places[i]]
        rows += 1
    return rows, damaged


cdef inline bint follows(Stamp before, Stamp after, uint32_t longest) noexcept:
    return after.iteration - before.iteration < <uint32_t>MOST_LOOPS and after.time - before.time < longest


cdef void predict(Frame *frame, int first_motor, uint32_t *last, uint32_t *before, uint32_t *values) noexcept:
    cdef int i, predictor
    for i in range(frame.count):
        predictor = frame.predictors[i]
        if predictor == PREVIOUS:
            values[i] += last[i]
        elif predictor == STRAIGHT_LINE:
            values[i] += 2 * last[i] - before[i]
        elif predictor == AVERAGE:  # rounded towards zero
            values[i] += <uint32_t><int64_t>((<double><int32_t>last[i] + <int32_t>before[i]) / 2)
        elif predictor == FIRST_MOTOR:
            values[i] += values[first_motor]
        else:
            values[i] += frame.constants[i]


cdef void read_fields(Input *source, Frame *frame, int version, uint32_t *values) noexcept:
    """`values` has room for a group that overruns the frame."""
    cdef int i = 0, k, count, encoding, tag
    while i < frame.count:
        encoding, count = frame.encodings[i], 1
        source.pooled = 0
        if encoding == NOTHING or frame.predictors[i] == INCREMENT:
            values[i] = 0
        elif encoding == SIGNED:
            values[i] = signed_number(source)
        elif encoding == UNSIGNED:
            values[i] = number(source)
        elif encoding == NEGATIVE_14_BITS:
            values[i] = -extended(number(source), 14)
        elif encoding == TAGGED_8:
            while count < 8 and i + count < frame.count and frame.encodings[i + count] == TAGGED_8:
                count += 1
            tag = byte(source) if count > 1 else 1
            for k in range(8):
                values[i + k] = signed_number(source) if tag >> k & 1 else 0
        elif encoding == TAGGED_4:
            read_four(source, version, values + i)
            count = 4
        else:
            read_three(source, encoding == TAGGED_3_UNEVEN, values + i)
            count = 3
        i += count


cdef void read_four(Input *source, int version, uint32_t *values) noexcept:
    """Two bits of a tag say whether each takes 0, 4, 8 or 16 bits."""
    cdef int tag = byte(source), k = 0, size
    while k < 4:
        size = tag >> 2 * k & 3
        if not size:
            values[k] = 0
        elif version >= 2:
            values[k] = signed_bits(source, 2 << size)
        elif size == 1:  # the first version pairs its half bytes, the low one first
            values[k + 1] = signed_bits(source, 4)
            values[k] = signed_bits(source, 4)
            k += 1
        else:
            values[k] = signed_bytes(source, size - 1)
        k += 1


cdef void read_three(Input *source, bint uneven, uint32_t *values) noexcept:
    """The first two bits choose how the three are packed."""
    cdef int packing = bits(source, 2), k, sizes
    if packing == 3:
        sizes = bits(source, 6)
        for k in range(3):
            values[k] = signed_bytes(source, 1 + (sizes >> 2 * k & 3))
        return
    for k in range(3):
        if packing == 0:
            values[k] = signed_bits(source, 2)
        elif uneven:  # 5, 5 and 4 bits, or 8, 7 and 7
            values[k] = signed_bits(source, 5 - (k == 2) if packing == 1 else 7 + (k == 0))
        else:  # 4 bits each, or the low 6 of a byte
            if (packing == 1) == (k == 0):
                bits(source, 2)
            values[k] = signed_bits(source, 4 if packing == 1 else 6)


cdef int read_event(Input *source, Stamp *resumed) noexcept:
    """Its kind, or -1 for one whose length is not known."""
    cdef int kind = byte(source)
    if kind == END:
        return END if source.end - source.at >= 10 and not memcmp(source.data + source.at, b"End of log", 10) else -1
    if kind == ADJUSTMENT and byte(source) & 0x80:
        source.at += 4  # a float
    elif kind in (BEEP, DISARM, ADJUSTMENT):
        number(source)
    elif kind in (RESUME, FLIGHT_MODE):
        resumed.iteration = number(source)
        resumed.time = number(source)
    else:
        return -1
    return kind


cdef inline uint32_t byte(Input *source) noexcept:
    source.at += 1
    return source.data[source.at - 1] if source.at <= source.end else 0


cdef inline uint32_t bits(Input *source, int count) noexcept:
    """Up to 16, the highest first."""
    while source.pooled < count:
        source.pool = source.pool << 8 | byte(source)
        source.pooled += 8
    source.pooled -= count
    return source.pool >> source.pooled & ((<uint32_t>1 << count) - 1)


cdef inline uint32_t number(Input *source) noexcept:
    """Seven bits to a byte, the lowest first. The eighth says that more follow."""
    cdef uint32_t value = 0, part
    cdef int k
    for k in range(5):
        part = byte(source)
        value |= (part & 0x7F) << 7 * k
        if part < 0x80:
            return value
    return 0


cdef inline uint32_t signed_number(Input *source) noexcept:
    cdef uint32_t folded = number(source)
    return (folded >> 1) ^ -(folded & 1)


cdef inline uint32_t signed_bits(Input *source, int count) noexcept:
    return extended(bits(source, count), count)


cdef inline uint32_t signed_bytes(Input *source, int count) noexcept:
    cdef uint32_t value = 0
    cdef int k
    for k in range(count):
        value |= byte(source) << 8 * k
    return extended(value, 8 * count)


cdef inline uint32_t extended(uint32_t value, int count) noexcept:
    """The low bits, with the highest of them as the sign."""
    cdef uint32_t sign = <uint32_t>1 << (count - 1)
    return ((value & (sign | sign - 1)) ^ sign) - sign
