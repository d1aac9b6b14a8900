cdef extern from *:
    """
    #define GQ_DOUBLE
    #define GQ_WITH_RATE_STEP
    #include "gq_control.h"
    #if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
    /* The step as one function, with a quicker copy for newer processors. Both round alike. */
    __attribute__((flatten, target_clones("avx2", "default"))) __typeof__(gq_step_sensed) gq_step_sensed;
    #endif
    #include "gq_control.c"
    """
    ctypedef struct gq_parameters:
        double kr[3]
        double kv[3]
        double ki[3]
        double kR[3]
        double kw[3]
        double kI[3]
        double motor_lead
        double max_tilt_tangent
        double max_speed
        double max_body_rate[3]
        double mass
        double inertia[3][3]
        double mixer[4][4]
        double thrust_coefficient[4]
        double torque_offset
        double signed_torque_offset
        double speed_offset
        double speed_gain
        double min_pwm
        double max_pwm
        double nominal_voltage
        double voltage_exponent
        double motor_time_constant
        double command_delay
        double spin_up_time
        double rotor_drag[3]
        double body_drag[3]
        double translational_lift
        double rate_damping[3]
        double flapping[2]
        double speed_bend
        double torque_filter[3]
        double gyro_filter[3]
        double force_filter[3]
        double velocity_filter[3]
        double force_lead
        double levers[12]  # flat: Cython would copy a [3][4] through the temporary of a [3][3], and overrun it
        double rotor_inertia
        double sensor_delay
        double max_rotor_speed
        double motion_filter[3]
        double force_height
        double imu_height

    ctypedef struct gq_rate_loop:
        double attitude_gain[3]
        double rate_gain[3]
        double rate_lag[3]
        double thrust_lag
        double delay
        double min_thrust
        double max_thrust

    ctypedef struct gq_state:
        double position[3]
        double velocity[3]
        double quaternion[4]
        double angular_velocity[3]

    ctypedef struct gq_reference:
        double position[3]
        double velocity[3]
        double acceleration[3]
        double jerk[3]
        double snap[3]
        double yaw
        double yaw_rate
        double yaw_acceleration

    # Of the memory, only what Python reads is declared.
    ctypedef struct gq_observer:
        double estimate[3]

    ctypedef struct gq_estimator:
        gq_observer force
        gq_observer torque

    ctypedef struct gq_memory:
        gq_estimator estimator

    ctypedef struct gq_command:
        double thrust
        double torque[3]
        double rotor_speed[4]
        double rotor_thrust[4]
        double pwm[4]
        double desired_axes[3][3]
        double desired_rate[3]

    ctypedef struct gq_rate_command:
        double thrust
        double body_rate[3]

    enum:
        GQ_SATURATED
        GQ_LIMITED
        GQ_FAULT

    int has_filters(const gq_parameters *p) noexcept nogil
    void gq_reset(gq_memory *memory) noexcept nogil
    int gq_step_sensed(
        const gq_parameters *p, gq_memory *memory, const gq_state *state, const gq_reference *reference,
        double dt, double voltage, const double *acc, const double *rotor_speed, gq_command *command,
    ) noexcept nogil
    int gq_estimate(
        const gq_parameters *p, gq_memory *memory, const gq_state *state, const double *sent, double dt,
        const double *acc, const double *rotor_speed,
    ) noexcept nogil
    int gq_rate_step(
        const gq_parameters *p, const gq_rate_loop *loop, gq_memory *memory, const gq_state *state,
        const gq_reference *reference, double dt, const double *acc, gq_rate_command *command,
    ) noexcept nogil
    int gq_allocate(
        const gq_parameters *p, const double *low, const double *high, double *wrench, double *force
    ) noexcept nogil


cdef class State:
    cdef gq_state c


cdef class Reference:
    cdef gq_reference c


cdef class Command:
    cdef gq_command c
    cdef readonly bint saturated, limited, fallback


cdef class RateCommand:
    cdef gq_rate_command c
    cdef readonly bint saturated, limited


cdef class Core:
    cdef gq_parameters parameters
    cdef gq_rate_loop loop
    cdef gq_memory memory


cdef class Kernel(Core):
    pass


cdef class RateKernel(Core):
    pass


cdef int read_numbers(object name, object value, double *out, Py_ssize_t count) except -1
