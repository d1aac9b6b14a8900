# cython: binding=False, embedsignature=True, auto_pickle=False
"""The C kernel in double precision, and the frozen values that pass in and out of it."""

cimport cython
cimport numpy as cnp
from libc.string cimport memcpy

import numpy as np

from geomquad.errors import InputError

cnp.import_array()

STATE_FIELDS = ("position", "velocity", "quaternion", "angular_velocity")
REFERENCE_FIELDS = (
    "position", "velocity", "acceleration", "jerk", "snap", "yaw", "yaw_rate", "yaw_acceleration"
)
COMMAND_FIELDS = (
    "thrust", "torque", "rotor_speed", "pwm", "saturated", "fallback", "limited", "rotor_thrust"
)
RATE_COMMAND_FIELDS = ("thrust", "body_rate", "saturated", "limited")


cdef int read_numbers(object name, object value, double *out, Py_ssize_t count) except -1:
    """Copy an array or a sequence of `count` numbers."""
    cdef cnp.ndarray array
    cdef Py_ssize_t i
    if cnp.PyArray_CheckExact(value):
        array = <cnp.ndarray>value
        if (
            cnp.PyArray_TYPE(array) == cnp.NPY_DOUBLE and cnp.PyArray_ISBEHAVED_RO(array)
            and cnp.PyArray_NDIM(array) == 1 and cnp.PyArray_DIM(array, 0) == count
        ):
            for i in range(count):
                out[i] = (<double *>cnp.PyArray_GETPTR1(array, i))[0]
            return 0
    try:
        if len(value) == count and not isinstance(value, (bytes, dict, set)):
            for i, number in enumerate(value):
                out[i] = number
            return 0
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{name} must be {count} numbers, not {value!r:.60}.")


cdef object as_array(const double *numbers, cnp.npy_intp count):
    """A copy. It is read-only, because a change to it would not reach its owner."""
    cdef cnp.ndarray array = cnp.PyArray_EMPTY(1, &count, cnp.NPY_DOUBLE, 0)
    memcpy(cnp.PyArray_DATA(array), numbers, count * sizeof(double))
    cnp.PyArray_CLEARFLAGS(array, cnp.NPY_ARRAY_WRITEABLE)
    return array


cdef tuple values_of(object owner, tuple fields):
    return tuple([getattr(owner, name) for name in fields])


cdef str describe(object owner, tuple fields):
    parts = [f"{name}={np.asarray(getattr(owner, name)).tolist()}" for name in fields]
    return f"{type(owner).__name__}({', '.join(parts)})"


@cython.freelist(8)
cdef class State:
    """Position [m] and velocity [m/s] in the world, quaternion (x y z w), body rates [rad/s].

    What is left out is level and at rest.
    """

    def __init__(self, position, velocity=None, quaternion=None, angular_velocity=None):
        read_numbers("position", position, self.c.position, 3)
        if velocity is not None:
            read_numbers("velocity", velocity, self.c.velocity, 3)
        if quaternion is None:
            self.c.quaternion[3] = 1
        else:
            read_numbers("quaternion", quaternion, self.c.quaternion, 4)
        if angular_velocity is not None:
            read_numbers("angular_velocity", angular_velocity, self.c.angular_velocity, 3)

    @property
    def position(self):
        return as_array(self.c.position, 3)

    @property
    def velocity(self):
        return as_array(self.c.velocity, 3)

    @property
    def quaternion(self):
        return as_array(self.c.quaternion, 4)

    @property
    def angular_velocity(self):
        return as_array(self.c.angular_velocity, 3)

    @property
    def vector(self):
        """[13] all four in a row, as `predict` takes them."""
        return as_array(<double *>&self.c, 13)

    def __reduce__(self):
        return State, values_of(self, STATE_FIELDS)

    def __repr__(self):
        return describe(self, STATE_FIELDS)


@cython.freelist(8)
cdef class Reference:
    """Where to be: position [m] and yaw [rad] with their derivatives, which default to zero."""

    def __init__(
        self, position, velocity=None, acceleration=None, jerk=None, snap=None,
        double yaw=0, double yaw_rate=0, double yaw_acceleration=0,
    ):
        read_numbers("position", position, self.c.position, 3)
        if velocity is not None:
            read_numbers("velocity", velocity, self.c.velocity, 3)
        if acceleration is not None:
            read_numbers("acceleration", acceleration, self.c.acceleration, 3)
        if jerk is not None:
            read_numbers("jerk", jerk, self.c.jerk, 3)
        if snap is not None:
            read_numbers("snap", snap, self.c.snap, 3)
        self.c.yaw, self.c.yaw_rate, self.c.yaw_acceleration = yaw, yaw_rate, yaw_acceleration

    @property
    def position(self):
        return as_array(self.c.position, 3)

    @property
    def velocity(self):
        return as_array(self.c.velocity, 3)

    @property
    def acceleration(self):
        return as_array(self.c.acceleration, 3)

    @property
    def jerk(self):
        return as_array(self.c.jerk, 3)

    @property
    def snap(self):
        return as_array(self.c.snap, 3)

    @property
    def yaw(self):
        return self.c.yaw

    @property
    def yaw_rate(self):
        return self.c.yaw_rate

    @property
    def yaw_acceleration(self):
        return self.c.yaw_acceleration

    def __reduce__(self):
        return Reference, values_of(self, REFERENCE_FIELDS)

    def __repr__(self):
        return describe(self, REFERENCE_FIELDS)


@cython.freelist(8)
cdef class Command:
    """Thrust [N] and torque [N m], and for each rotor the speed [rad/s], force [N] and PWM to send.

    `saturated`: a rotor is at its limit. `limited`: a limit on tilt, speed or rate changed the law.
    `fallback`: the MPC failed, and the geometric controller gave this command.
    """

    def __init__(
        self, double thrust, torque, rotor_speed, pwm, bint saturated=False, bint fallback=False,
        bint limited=False, rotor_thrust=(np.nan,) * 4,
    ):
        self.c.thrust, self.saturated, self.fallback, self.limited = thrust, saturated, fallback, limited
        read_numbers("torque", torque, self.c.torque, 3)
        read_numbers("rotor_speed", rotor_speed, self.c.rotor_speed, 4)
        read_numbers("pwm", pwm, self.c.pwm, 4)
        read_numbers("rotor_thrust", rotor_thrust, self.c.rotor_thrust, 4)

    @property
    def thrust(self):
        return self.c.thrust

    @property
    def torque(self):
        return as_array(self.c.torque, 3)

    @property
    def rotor_speed(self):
        return as_array(self.c.rotor_speed, 4)

    @property
    def rotor_thrust(self):
        return as_array(self.c.rotor_thrust, 4)

    @property
    def pwm(self):
        return as_array(self.c.pwm, 4)

    def __reduce__(self):
        return Command, values_of(self, COMMAND_FIELDS)

    def __repr__(self):
        return describe(self, COMMAND_FIELDS)


@cython.freelist(8)
cdef class RateCommand:
    """Thrust [N] and body rates [rad/s] for an autopilot's rate loop.

    `saturated`: the thrust is at its limit. `limited`: a limit on tilt, speed or rate changed the law.
    """

    def __init__(self, double thrust, body_rate, bint saturated=False, bint limited=False):
        self.c.thrust, self.saturated, self.limited = thrust, saturated, limited
        read_numbers("body_rate", body_rate, self.c.body_rate, 3)

    @property
    def thrust(self):
        return self.c.thrust

    @property
    def body_rate(self):
        return as_array(self.c.body_rate, 3)

    def __reduce__(self):
        return RateCommand, values_of(self, RATE_COMMAND_FIELDS)

    def __repr__(self):
        return describe(self, RATE_COMMAND_FIELDS)


cdef class Core:
    """Parameters and memory. `parameters` maps the C struct's fields to values; those left out are zero."""

    def __init__(self, parameters):
        self.parameters = {**<object>self.parameters, **parameters}
        gq_reset(&self.memory)

    def reset(self):
        """Forget the integrals, the estimates, the motor model and the voltage. Call it before each take-off."""
        gq_reset(&self.memory)

    def __reduce__(self):
        memory = (<char *>&self.memory)[: sizeof(gq_memory)]
        return revive, (type(self), self.parameters, self.loop, memory), getattr(self, "__dict__", None)


def revive(kind, parameters, loop, bytes memory):
    cdef Core core = Core.__new__(kind)
    if len(memory) != sizeof(gq_memory):
        raise InputError("This controller was pickled by another version of geomquad. Make it again.")
    core.parameters, core.loop = parameters, loop
    memcpy(&core.memory, <const char *>memory, sizeof(gq_memory))
    return core


cdef inline double *reading(object name, object value, double *out, Py_ssize_t count) except? NULL:
    if value is None:
        return NULL
    read_numbers(name, value, out, count)
    return out


cdef class Kernel(Core):
    """The geometric law down to PWM."""

    def step(
        self, State state not None, Reference reference not None, double dt, voltage=None, acc=None,
        rotor_speed=None,
    ):
        """The Command for this state, dt seconds after the last step.

        A battery `voltage` [V] is compensated for. `acc` is the specific force in the body frame [m/s²],
        and `rotor_speed` the measured speeds [rad/s]. A reading of these three that cannot be true, such
        as NaN, is passed over. Any other input that is not finite raises InputError.
        """
        cdef double volts = 0 if voltage is None else voltage
        cdef double[4] force, speeds
        cdef const double *a = reading("acc", acc, force, 3)
        cdef const double *w = reading("rotor_speed", rotor_speed, speeds, 4)
        cdef Command command = Command.__new__(Command)
        cdef int status
        with nogil:
            status = gq_step_sensed(
                &self.parameters, &self.memory, &state.c, &reference.c, dt, volts, a, w, &command.c
            )
        if status & GQ_FAULT:
            raise InputError(explain_fault(state, reference, dt))
        command.saturated = (status & GQ_SATURATED) != 0
        command.limited = (status & GQ_LIMITED) != 0
        return command


cdef class RateKernel(Core):
    """The geometric law down to thrust and body rates. `loop` maps the fields of gq_rate_loop to values."""

    def __init__(self, parameters, loop):
        super().__init__(parameters)
        self.loop = {**<object>self.loop, **loop}

    def step(self, State state not None, Reference reference not None, double dt, acc=None):
        """The RateCommand for this state and the reference of the same instant, dt seconds after the last step.

        `acc` is the specific force in the body frame [m/s²]. A reading that cannot be true is passed over.
        """
        cdef double[3] force
        cdef const double *a = reading("acc", acc, force, 3)
        cdef RateCommand command = RateCommand.__new__(RateCommand)
        cdef int status
        with nogil:
            status = gq_rate_step(
                &self.parameters, &self.loop, &self.memory, &state.c, &reference.c, dt, a, &command.c
            )
        if status & GQ_FAULT:
            raise InputError(explain_fault(state, reference, dt))
        command.saturated = (status & GQ_SATURATED) != 0
        command.limited = (status & GQ_LIMITED) != 0
        return command


cdef class Estimator(Core):
    """The law's estimates of force and torque, for another controller to use."""

    def update(self, State state not None, sent, double dt, acc=None, rotor_speed=None):
        """As `estimates`, dt seconds after the rotors were commanded to the speeds `sent` [rad/s]."""
        cdef double[4] commanded, force, speeds
        read_numbers("sent", sent, commanded, 4)
        cdef const double *a = reading("acc", acc, force, 3)
        cdef const double *w = reading("rotor_speed", rotor_speed, speeds, 4)
        if gq_estimate(&self.parameters, &self.memory, &state.c, commanded, dt, a, w) & GQ_FAULT:
            raise InputError(explain_fault(state, Reference.__new__(Reference), dt))
        return estimates(self)


def estimates(Core core not None):
    """The force in the world frame [N] and the torque in the body frame [N m] that the model does not explain."""
    return as_array(core.memory.estimator.force.estimate, 3), as_array(core.memory.estimator.torque.estimate, 3)


cdef str explain_fault(State state, Reference reference, double dt):
    if not 0 <= dt < 1e9:
        return f"dt is {dt}. Give the seconds since the last step."
    sizes = {
        f"{label}.{name}": np.nan_to_num(np.abs(getattr(owner, name)).max(), nan=np.inf)
        for label, owner, fields in (("state", state, STATE_FIELDS), ("reference", reference, REFERENCE_FIELDS))
        for name in fields
    }
    worst = max(sizes, key=sizes.get)
    if sizes["state.quaternion"] <= 1e-15 and sizes[worst] < 1e7:
        return "state.quaternion is zero. A level vehicle has (0, 0, 0, 1)."
    return f"{worst} is not finite, or is absurdly large, so no command was made. Skip this sample."


def desired_attitude(Command command):
    """R_d [3, 3] and its body rates [rad/s], of a command that the kernel made."""
    return np.transpose(command.c.desired_axes), np.array(command.c.desired_rate)


def allocate(Kernel kernel, wrench, low, high):
    """Rotor forces within limits [N], the thrust and torque that they give, and whether they saturate."""
    cdef double[4] given, lowest, highest, force
    read_numbers("wrench", wrench, given, 4)
    read_numbers("low", low, lowest, 4)
    read_numbers("high", high, highest, 4)
    status = gq_allocate(&kernel.parameters, lowest, highest, given, force)
    return as_array(force, 4), as_array(given, 4), status != 0
