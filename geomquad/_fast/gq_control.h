/* geomquad's geometric controller and rotor allocation: C99, no heap, no globals.
 *
 * SI units. World z is up and the body frame is forward, left, up. A quaternion is x y z w, body to
 * world. PWM is a fraction from 0 to 1. Rotors keep their autopilot's numbering.
 */
#ifndef GQ_CONTROL_H
#define GQ_CONTROL_H

#ifdef __cplusplus
extern "C" {
#endif

#ifdef GQ_DOUBLE
typedef double gq_real;
#else
typedef float gq_real;
#endif

/* The vehicle, the gains and the limits. A model term at zero is switched off. */
typedef struct {
    gq_real kr[3];               /* N/m, world axes */
    gq_real kv[3];               /* N s/m */
    gq_real ki[3];               /* N/(m s) */
    gq_real kR[3];               /* N m/rad, body axes */
    gq_real kw[3];               /* N m s/rad */
    gq_real kI[3];               /* N m/(rad s) */
    gq_real motor_lead;          /* how many times faster the rotors are made to respond; 1 or more */
    gq_real max_tilt_tangent;    /* of the angle that feedback may add to the reference's own tilt */
    gq_real max_speed;           /* m/s towards a far reference */
    gq_real max_body_rate[3];    /* rad/s towards a far attitude; 0 for no limit */
    gq_real mass;                /* kg */
    gq_real inertia[3][3];       /* kg m^2 */
    gq_real mixer[4][4];         /* rotor force for each unit of thrust and of torque about x, y, z */
    gq_real thrust_coefficient[4]; /* N s^2 */
    gq_real torque_offset;       /* N m, constant */
    gq_real signed_torque_offset; /* N m, with the sign of the yaw torque */
    gq_real speed_offset;        /* rad/s */
    gq_real speed_gain;          /* rad/s */
    gq_real min_pwm;
    gq_real max_pwm;
    gq_real nominal_voltage;     /* V; 0 for no compensation */
    gq_real voltage_exponent;
    gq_real motor_time_constant; /* s */
    gq_real command_delay;       /* s */
    gq_real spin_up_time;        /* s: yaw torque = drag torque + this times its rate of change */
    gq_real rotor_drag[3];       /* N s^2/m */
    gq_real body_drag[3];        /* N s^2/m^2 */
    gq_real translational_lift;  /* N s^2/m^2 */
    gq_real rate_damping[3];     /* N m s */
    gq_real flapping[2];         /* N s^2 */
    gq_real speed_bend;          /* speed = speed_offset + speed_gain pwm / (1 + this pwm) */
    gq_real torque_filter[3];    /* rad/s: how quickly the torque estimate follows, about body axes */
    gq_real gyro_filter[3];      /* rad/s: how quickly the rates that are fed back follow the gyro */
    gq_real force_filter[3];     /* rad/s: how quickly the force estimate follows acc, along world axes */
    gq_real velocity_filter[3];  /* rad/s: the same where it has only the velocity to go by */
    gq_real force_lead;          /* how many times that estimate's rate of change is fed forward */
    gq_real levers[12];          /* m: for each rotor in turn, the torque about x, y, z of one newton */
    gq_real rotor_inertia;       /* kg m^2 */
    gq_real sensor_delay;        /* s by which the gyro and the accelerometer are late */
    gq_real max_rotor_speed;     /* rad/s at which the firmware caps a rotor, at any voltage; 0 for none */
    gq_real motion_filter[3];    /* rad/s: how quickly the position and velocity fed back follow theirs */
    gq_real force_height;        /* m above the centre of mass at which a sideways force is taken to act */
    gq_real imu_height;          /* m above the centre of mass */
} gq_parameters;

/* An autopilot that takes thrust and body rates, and the gains for flying through it. */
typedef struct {
    gq_real attitude_gain[3]; /* rad/s for each radian of e_R */
    gq_real rate_gain[3];     /* rad/s for each rad/s of e_omega, which hurries a slow rate loop */
    gq_real rate_lag[3];      /* s by which the rates follow their setpoint */
    gq_real thrust_lag;       /* s, likewise */
    gq_real delay;            /* s from a measurement until the command made from it arrives */
    gq_real min_thrust;       /* N */
    gq_real max_thrust;       /* N; 0 for no limit */
} gq_rate_loop;

typedef struct {
    gq_real position[3];
    gq_real velocity[3];         /* world frame */
    gq_real quaternion[4];       /* of any length but zero */
    gq_real angular_velocity[3]; /* body frame */
} gq_state;

typedef struct {
    gq_real position[3];
    gq_real velocity[3];
    gq_real acceleration[3];
    gq_real jerk[3];
    gq_real snap[3];
    gq_real yaw;
    gq_real yaw_rate;
    gq_real yaw_acceleration;
} gq_reference;

/* Follows the force or the torque that the model does not explain. */
typedef struct {
    gq_real estimate[3]; /* N along world axes, or N m about body axes */
    gq_real surplus[3];  /* the momentum that neither the model nor the estimate accounts for yet */
    gq_real change[3];   /* of the estimate, in a second */
    gq_real momentum[3]; /* at the last step */
    gq_real modelled[3]; /* the model's force or torque at the last step */
} gq_observer;

/* Tells a frozen sensor from a live one. */
typedef struct { gq_real last, age; } gq_watch;

typedef struct {
    gq_observer force, torque;
    gq_watch acc, gyro, rotor[4];
    gq_real late[2][4];     /* the states of the command's and the sensors' delays */
    gq_real speed_error[4]; /* rad/s by which the measured speeds have lately exceeded the model's */
    gq_real thrust_error;   /* N by which the accelerometer has lately exceeded the model */
    gq_real turning[3];     /* rad/s: the gyro without its vibration */
    gq_real slip[2][3];     /* m and m/s: what the motion filter takes off the position and the velocity */
    gq_real position[3];    /* m, at the last step */
    gq_real sideways[2];    /* N along body x and y that the accelerometer has lately read beyond the model */
    gq_real rates[2];       /* rad/s of roll and pitch, at the last step */
    gq_real strain;         /* the share of the time for which a rotor has lately been at its limit */
    gq_real held_for;       /* s for which the vehicle has stayed still though pushed */
    int pushed, primed;
} gq_estimator;

/* What one controller keeps between steps. All zeros is a fresh start. */
typedef struct {
    gq_real force_integral[3];  /* N */
    gq_real torque_integral[3]; /* N m */
    gq_real rotor_speed[4];     /* rad/s, as the motor model has them */
    gq_real speed_command[4];   /* rad/s, the last sent */
    gq_real yaw_torque;         /* N m, the last asked of the rotors' drag */
    gq_real voltage;            /* V, the last believable reading */
    gq_real drive;              /* what that voltage multiplies PWM by */
    int started;
    gq_estimator estimator;
} gq_memory;

typedef struct {
    gq_real thrust;          /* N, after saturation */
    gq_real torque[3];       /* N m, after saturation */
    gq_real rotor_speed[4];  /* rad/s to command, with the motor lead */
    gq_real rotor_thrust[4]; /* N, steady at those speeds */
    gq_real pwm[4];          /* for those speeds at the battery's voltage */
    gq_real desired_axes[3][3]; /* r1, r2, r3: the columns of R_d */
    gq_real desired_rate[3];    /* rad/s, about those axes */
} gq_command;

typedef struct {
    gq_real thrust;       /* N */
    gq_real body_rate[3]; /* rad/s */
} gq_rate_command;

/* A status is the sum of those that apply. */
enum {
    GQ_OK = 0,
    GQ_SATURATED = 1,  /* a rotor is at its limit */
    GQ_LIMITED = 2,    /* a limit on tilt, speed or rate, or a singular attitude, changed the law */
    GQ_NO_VOLTAGE = 4, /* the reading was not believable; the last good one, or the nominal, is used */
    GQ_FAULT = 8,      /* an input was NaN or above 1e9, the quaternion zero or dt negative: the
                          command is min_pwm with no thrust, and the memory is left as it was */
    GQ_NO_SENSOR = 16  /* acc or a rotor's speed was NaN, frozen or not believable, and was passed over */
};

/* Forget the integrals, the estimates and the motor model. Call it before each take-off. */
void gq_reset(gq_memory *memory);

/* One step, dt seconds after the last. Pass a voltage of 0 if there is no reading. */
int gq_step(const gq_parameters *p, gq_memory *memory, const gq_state *state,
            const gq_reference *reference, gq_real dt, gq_real voltage, gq_command *command);

/* The same, with the specific force in the body frame [m/s^2] and the measured rotor speeds [rad/s].
 * Either may be NULL: the estimates then use the velocity, or the motor model. */
int gq_step_sensed(const gq_parameters *p, gq_memory *memory, const gq_state *state,
                   const gq_reference *reference, gq_real dt, gq_real voltage, const gq_real *acc,
                   const gq_real *rotor_speed, gq_command *command);

/* The estimates alone, for another law. `sent` holds the rotor speeds that it commanded dt seconds ago.
 * Read them from memory->estimator.force.estimate and memory->estimator.torque.estimate. */
int gq_estimate(const gq_parameters *p, gq_memory *memory, const gq_state *state, const gq_real sent[4],
                gq_real dt, const gq_real *acc, const gq_real *rotor_speed);

/* The law down to thrust and body rates. Give the reference for the instant at which the state was measured.
 * Of `p` it needs the mass, kr, kv, ki and the limits, and it uses the force filters and the drag.
 * Flight code has no use for it, so it is compiled only if GQ_WITH_RATE_STEP is defined. */
int gq_rate_step(const gq_parameters *p, const gq_rate_loop *loop, gq_memory *memory, const gq_state *state,
                 const gq_reference *reference, gq_real dt, const gq_real *acc, gq_rate_command *command);

/* Rotor forces between `low` and `high` for wrench = {thrust, torque x, y, z}. What does not fit is
 * taken from yaw, then thrust, then roll and pitch, and `wrench` becomes what the forces give. */
int gq_allocate(const gq_parameters *p, const gq_real low[4], const gq_real high[4], gq_real wrench[4],
                gq_real force[4]);

/* A rotor's steady speed [rad/s] at a PWM, and the inverse. Both hold at the nominal voltage. */
gq_real gq_speed_at(const gq_parameters *p, gq_real pwm);
gq_real gq_pwm_for(const gq_parameters *p, gq_real speed);

#ifdef __cplusplus
}
#endif
#endif
