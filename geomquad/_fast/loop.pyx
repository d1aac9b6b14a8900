# cython: cdivision=True
"""The closed loop: reference, sensors, controller, delay and plant, without the interpreter."""

cimport numpy as cnp
from libc.math cimport ceil, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from geomquad._fast.control cimport (
    GQ_FAULT, GQ_SATURATED, Kernel, Reference, State, gq_command, gq_memory, gq_reference, gq_reset, gq_state,
    gq_step_sensed, has_filters, read_numbers,
)
from geomquad._fast.pointers cimport numbers

import numpy as np

cnp.import_array()


cdef extern from "loop_model.h" nogil:
    enum:
        PLANT_PARAMETERS
        PLANT_MOTORS_CONSTANTS
        PLANT_STEP_CONSTANTS
        PLANT_ACC_CONSTANTS
    void plant_motors_prepare(const double *p, const double *relative_voltage, double *k)
    void plant_motors(const double *k, const double *pwm, double *target, Py_ssize_t)
    void plant_acc_prepare(const double *p, double *k)
    void plant_acc(const double *k, const double *x, const double *w, const double *wind, double *acc, Py_ssize_t)
    void plant_step_prepare(const double *p, const double *h, double *k)
    void plant_advance(
        const double *k, double *x, double *w, const double *target, const double *push, double *sensed
    )


cdef extern from "air.h" nogil:
    ctypedef struct air_settings:
        pass
    ctypedef struct air_state:
        air_settings given
    void air_start(air_state *air, uint64_t seed, double dt)
    void air_blow(air_state *air, double t, const double *steady, const double *q, double *push, double *felt)
    void air_errors(air_state *air, const double *speed, double dt, double *errors)


cdef double LONGEST_SUBSTEP = 0.004  # s
cdef int FALLBACK = 128  # beside the kernel's own status bits


# The part of a control period in which one command acts.
cdef struct Part:
    double constants[PLANT_STEP_CONSTANTS]
    int substeps
    Py_ssize_t age  # of that command, in periods


cdef void prepare(Part *part, const double *p, double seconds, Py_ssize_t age) noexcept:
    part.substeps = <int>ceil(seconds / LONGEST_SUBSTEP - 1e-6)
    part.age = age
    cdef double h = seconds / max(part.substeps, 1)
    plant_step_prepare(p, &h, part.constants)


cdef void evaluate(const double *piece, Py_ssize_t terms, double t, gq_reference *out) noexcept nogil:
    """Horner's rule for four polynomials and four derivatives of each."""
    cdef double[4] d0, d1, d2, d3, d4
    cdef Py_ssize_t axis, k
    for axis in range(4):
        d0[axis] = d1[axis] = d2[axis] = d3[axis] = d4[axis] = 0
    for k in range(terms - 1, -1, -1):
        for axis in range(4):
            d4[axis] = d4[axis] * t + d3[axis]
            d3[axis] = d3[axis] * t + d2[axis]
            d2[axis] = d2[axis] * t + d1[axis]
            d1[axis] = d1[axis] * t + d0[axis]
            d0[axis] = d0[axis] * t + piece[axis * terms + k]
    for axis in range(3):
        out.position[axis], out.velocity[axis], out.acceleration[axis] = d0[axis], d1[axis], 2 * d2[axis]
        out.jerk[axis], out.snap[axis] = 6 * d3[axis], 24 * d4[axis]
    out.yaw, out.yaw_rate, out.yaw_acceleration = d0[3], d1[3], 2 * d2[3]


cdef void hold(gq_reference *reference) noexcept nogil:
    memset(reference.velocity, 0, 12 * sizeof(double))  # and acceleration, jerk and snap
    reference.yaw_rate = reference.yaw_acceleration = 0


cdef void disturb(double *x, const double *noise) noexcept nogil:
    """Add 12 errors to a state. Those of attitude are a small turn about the body's axes."""
    cdef double a = noise[6] / 2, b = noise[7] / 2, c = noise[8] / 2, k = 1 / sqrt(1 + a * a + b * b + c * c)
    cdef double qx = x[6], qy = x[7], qz = x[8], qw = x[9]
    cdef Py_ssize_t i
    for i in range(3):
        x[i] += noise[i]
        x[3 + i] += noise[3 + i]
        x[10 + i] += noise[9 + i]
    x[6] = k * (qx + qw * a + qy * c - qz * b)
    x[7] = k * (qy + qw * b + qz * a - qx * c)
    x[8] = k * (qz + qw * c + qx * b - qy * a)
    x[9] = k * (qw - qx * a - qy * b - qz * c)


cdef void read_late(double *history, Py_ssize_t row, double periods, double *reading) noexcept nogil:
    """Keep this row's three true readings, and put in their place those of `periods` rows ago."""
    cdef double then = max(row - periods, 0.0)
    cdef Py_ssize_t i, before = <Py_ssize_t>then
    cdef const double *a = history + 6 * before
    cdef const double *b = history + 6 * min(before + 1, row)
    memcpy(history + 6 * row, reading, 3 * sizeof(double))
    for i in range(3):
        reading[i] = a[i] + (then - before) * (b[i] - a[i])


cdef int ask(object step, const gq_state *x, const gq_reference *r, Py_ssize_t row, object sensed, double *pwm) except -1:
    cdef State state = State.__new__(State)
    cdef Reference reference = Reference.__new__(Reference)
    state.c, reference.c = x[0], r[0]
    command, saturated, fallback = step(state, reference, row, sensed)
    read_numbers("the controller's pwm", command, pwm, 4)
    return (GQ_SATURATED if saturated else 0) | (FALLBACK if fallback else 0)


def run(controller, plant, course, noise, bint pinned):
    """Fly a Plant along a Course, and return arrays by name. Rows after a divergence are NaN.

    `controller` is a Kernel, whose memory is left alone, or a function of (state, reference, row, sensed)
    that returns (pwm, saturated, fallback). `sensed` [rows, 7] is filled up to that row with the rotor speeds
    and the accelerometer, if the plant has such sensors. `noise` [rows, 19], for the state and then for
    those seven, may be None. A `pinned` vehicle turns on a ball joint at its centre of mass.
    """
    if len(plant.parameters) != PLANT_PARAMETERS:
        raise RuntimeError("geomquad's model changed after it was compiled. Install the package again.")
    # A course that came over the network may not be aligned.
    edges, polynomials = np.require(course.breaks, float, "CA"), np.require(course.coefficients, float, "CA")
    cdef Py_ssize_t rows = course.rows, pieces = polynomials.shape[0], terms = polynomials.shape[2]
    cdef const double *breaks = numbers(edges, (pieces + 1,))
    cdef const double *coefficients = numbers(polynomials, (pieces, 4, terms))
    cdef const double *p = numbers(plant.parameters, (PLANT_PARAMETERS,))
    cdef const double *wind = numbers(plant.wind, (3,))
    cdef const double *initial_pwm = numbers(plant.initial_pwm, (4,))
    cdef const double *voltage = NULL if plant.voltage is None else numbers(plant.voltage, (rows,))
    cdef const double *table = NULL if noise is None else numbers(noise, (rows, 19))
    cdef double delay = plant.delay, nominal_voltage = plant.nominal_voltage, dt = course.dt
    cdef State initial = plant.initial
    cdef bint has_acc = "acc" in plant.sensors, has_speeds = "rotor_speed" in plant.sensors
    cdef double gyro_late = plant.sensor_delay / dt, late = gyro_late + plant.acc_lateness / dt
    cdef double top_speed = plant.top_speed, lever = plant.imu_height / dt
    readings = np.empty((rows if late else 1, 6))
    cdef double *history = numbers(readings, readings.shape)
    cdef air_state air
    cdef bint rough = plant.air is not None
    if rough:
        settings = plant.air.packed()
        memcpy(&air.given, numbers(settings, (sizeof(air_settings) // sizeof(double),)), sizeof(air_settings))
        air_start(&air, plant.air.seed, dt)

    widths = {"state": 13, "true_position": 3, "sensed": 7, "pwm": 4, "reference": 4}
    # One block, which the allocator keeps for the next flight; fresh pages cost a fifth of a flight.
    block, start, record = np.empty(rows * sum(widths.values())), 0, {}
    for name, width in widths.items():
        record[name] = block[start : start + rows * width].reshape(rows, width)
        start += rows * width
    flags = np.zeros(rows, np.uint8)
    cdef double *seen = numbers(record["state"], (rows, 13))
    cdef double *true_position = numbers(record["true_position"], (rows, 3))
    cdef double *sensed = numbers(record["sensed"], (rows, 7))
    cdef double *pwm = numbers(record["pwm"], (rows, 4))
    cdef double *wanted = numbers(record["reference"], (rows, 4))
    cdef unsigned char *statuses = <unsigned char *>cnp.PyArray_DATA(flags)

    # A delay that is not a whole number of periods splits each period between two commands.
    cdef Part[2] parts
    cdef double[PLANT_MOTORS_CONSTANTS] motors
    cdef Py_ssize_t periods = <Py_ssize_t>(delay / dt + 1e-9)
    cdef double early = max(delay - periods * dt, 0.0)
    prepare(&parts[0], p, early, periods + 1)
    prepare(&parts[1], p, dt - early, periods)

    cdef Kernel kernel = controller if isinstance(controller, Kernel) else None
    cdef bint compiled = kernel is not None
    cdef gq_memory memory
    cdef gq_reference reference
    cdef gq_command command
    cdef double[13] x
    cdef double[4] w, target
    cdef double[7] begun, unread
    cdef double[9] push
    cdef double[3] felt, rates
    cdef double[19] errors
    cdef double[PLANT_ACC_CONSTANTS] body
    cdef double *readout
    cdef double *measured
    cdef double *reading
    cdef const double *sent
    cdef double t, total, volts = 0, relative = 1
    cdef Py_ssize_t row, i, part, piece = 0, done = 0
    cdef int status
    gq_reset(&memory)
    memcpy(x, &initial.c, sizeof(x))
    memcpy(rates, x + 10, sizeof(rates))
    memset(push, 0, sizeof(push))
    memcpy(push, wind, 3 * sizeof(double))
    memset(felt, 0, sizeof(felt))
    memset(errors, 0, sizeof(errors))
    plant_acc_prepare(p, body)
    # Reading the sensors takes time. If nothing waits for them, the plant's step gives them for free.
    cdef bint sensing = has_acc or has_speeds or late > 0
    if compiled and not late and not has_filters(&kernel.parameters):
        sensing = False
    sensors = record["sensed"]
    if voltage and nominal_voltage > 0:
        relative = voltage[0] / nominal_voltage
    plant_motors_prepare(p, &relative, motors)
    plant_motors(motors, initial_pwm, w, 1)

    with nogil:
        for row in range(rows):
            t = row * dt
            while piece + 1 < pieces and t >= breaks[piece + 1] - 1e-12:
                piece += 1
            evaluate(coefficients + 4 * terms * piece, terms, min(t, breaks[pieces]) - breaks[piece], &reference)
            if t > breaks[pieces] + 1e-9:
                hold(&reference)
            memcpy(wanted + 4 * row, reference.position, 3 * sizeof(double))
            wanted[4 * row + 3] = reference.yaw
            memcpy(true_position + 3 * row, x, 3 * sizeof(double))
            measured = seen + 13 * row
            memcpy(measured, x, sizeof(x))
            if rough:
                air_blow(&air, t, wind, x + 6, push, felt)
                air_errors(&air, w, dt, errors)
            if lever:
                felt[0] = (felt[0] if rough else 0) + lever * (x[11] - rates[1])
                felt[1] = (felt[1] if rough else 0) - lever * (x[10] - rates[0])
                memcpy(rates, x + 10, sizeof(rates))
            if table:
                for i in range(19):
                    errors[i] = table[19 * row + i] + (errors[i] if rough else 0)
            readout = sensed + 7 * row
            if sensing:
                memcpy(readout, w, sizeof(w))
                plant_acc(body, x, w, push, readout + 4, 1)
                for i in range(3):
                    readout[4 + i] += felt[i]
                if late:
                    read_late(history, row, gyro_late, measured + 10)
                    read_late(history + 3, row, late, readout + 4)
                for i in range(7):
                    readout[i] += errors[12 + i]
            if rough or table:
                disturb(measured, errors)
            if voltage:
                volts = voltage[row]
                relative = volts / nominal_voltage if nominal_voltage > 0 else 1
                plant_motors_prepare(p, &relative, motors)

            if compiled:
                status = gq_step_sensed(
                    &kernel.parameters, &memory, <gq_state *>measured, &reference, dt, volts,
                    readout + 4 if has_acc else NULL, readout if has_speeds else NULL, &command,
                )
                if status & GQ_FAULT:
                    break
            else:
                with gil:
                    status = ask(controller, <gq_state *>measured, &reference, row, sensors, command.pwm)
            memcpy(pwm + 4 * row, command.pwm, sizeof(command.pwm))
            statuses[row] = status

            reading = begun
            for part in range(2):
                if parts[part].substeps == 0:
                    continue
                sent = initial_pwm
                if row >= parts[part].age:
                    sent = pwm + 4 * (row - parts[part].age)
                plant_motors(motors, sent, target, 1)
                for i in range(4):
                    target[i] = min(target[i], top_speed)
                for i in range(parts[part].substeps):
                    plant_advance(parts[part].constants, x, w, target, push, reading)
                    reading = unread
            if not sensing:
                for i in range(7):
                    readout[i] = begun[i] + errors[12 + i] + (felt[i - 4] if i >= 4 else 0)
            if pinned:
                memcpy(x, &initial.c, 6 * sizeof(double))
            done = row + 1
            total = 0
            for i in range(13):
                total += x[i] * x[i]
            if not total < 1e16:
                break

    for array in record.values():
        array[done:] = np.nan
    return {**record, "saturated": flags & GQ_SATURATED != 0, "fallback": flags & FALLBACK != 0}
