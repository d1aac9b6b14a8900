/* geomquad's controller as an out-of-tree controller of the Crazyflie firmware, 2025.12 or later. */
#include <math.h>
#include <stdbool.h>
#include <stdint.h>

#include "autoconf.h"
#include "controller.h"
#include "log.h"
#include "param.h"
#include "platform_defaults.h"
#include "pm.h"

#include "gq_crazyflie.h"
#include "gq_vehicle.h"

#ifndef CONFIG_CONTROLLER_OOT
#error "Set CONFIG_CONTROLLER_OOT=y, or the stock controller will fly instead of this one."
#endif
#if defined(CONFIG_CONTROLLER_PID) || defined(CONFIG_CONTROLLER_INDI) || defined(CONFIG_CONTROLLER_MELLINGER) || \
    defined(CONFIG_CONTROLLER_BRESCIANINI) || defined(CONFIG_CONTROLLER_LEE)
#error "A stock default controller would fly instead of this one. Set CONFIG_CONTROLLER_AUTO_SELECT=y."
#endif

#define RADIANS 0.017453293f /* in a degree */
#define TURN 6.2831853f
#define GRAVITY 9.81f
#define DT (1.0f / ATTITUDE_RATE)
#define POSITION_LEASH 0.3f /* m that a velocity setpoint may lead the vehicle by */
#define YAW_LEASH 0.5f      /* rad, for a yaw rate */

/* Static, for the stabilizer task has little stack. */
static gq_parameters vehicle = GQ_VEHICLE;
static const gq_parameters exported = GQ_VEHICLE;
static gq_memory memory;
static gq_state measured;
static gq_reference reference;
static gq_command command;
static const int rotor_of_motor[4] = GQ_ROTOR_OF_MOTOR;
static float acc[3], outputs[4];
static bool flying;
static uint32_t steps;
static uint8_t status;

static float clamp(float x, float low, float high) { return x < low ? low : x > high ? high : x; }

/* The battery is compensated for exactly once: by the firmware if it is set to, or else by gq_step. */
#ifdef CONFIG_ENABLE_THRUST_BAT_COMPENSATED

/* An output is a force, as a fraction of THRUST_MAX. The firmware finds the PWM. */
static float battery_voltage(void) { return 0; }
static float force_of(float output) { return output * THRUST_MAX; }
static float output_of(int rotor) {
    return GQ_NOMINAL_THRUST_COEFFICIENT * command.rotor_speed[rotor] * command.rotor_speed[rotor] / THRUST_MAX;
}
static float pwm_of(float force) {
    return gq_pwm_for(&vehicle, sqrtf(force / GQ_NOMINAL_THRUST_COEFFICIENT));
}
/* The firmware cuts a force above THRUST_MAX, and stops a motor below THRUST_MIN. */
static void adopt_limits(void) {
    vehicle.min_pwm = fmaxf(vehicle.min_pwm, pwm_of(1.01f * THRUST_MIN));
    vehicle.max_pwm = fminf(vehicle.max_pwm, pwm_of(THRUST_MAX));
}

#else

/* An output is the PWM itself. */
static float battery_voltage(void) { return pmGetBatteryVoltage(); }
static float force_of(float output) {
    const float speed = gq_speed_at(&vehicle, output);
    return GQ_NOMINAL_THRUST_COEFFICIENT * speed * speed;
}
static float output_of(int rotor) { return command.pwm[rotor]; }
static void adopt_limits(void) {}

#endif

#ifdef CONFIG_MOTORS_ESC_PROTOCOL_DSHOT_BIDIRECTIONAL
#include "motors.h"

/* In the vehicle file's order. The kernel passes over a NaN. */
static const float *rotor_speeds(void) {
    static float speeds[4];
    for (int i = 0; i < 4; i++) {
        const uint16_t rpm = motorsGetRPM((uint32_t)i);
        speeds[rotor_of_motor[i]] = rpm == UINT16_MAX ? NAN : (float)rpm * TURN / 60;
    }
    return speeds;
}
#else
static const float *rotor_speeds(void) { return 0; }
#endif

static void put(float out[3], float x, float y, float z) {
    out[0] = x;
    out[1] = y;
    out[2] = z;
}

/* The direction that the nose points in, as gq_step defines it: at right angles to the left axis. */
static float yaw_of(const quaternion_t *q) {
    return atan2f(2 * (q->z * q->w - q->x * q->y), 1 - 2 * (q->x * q->x + q->z * q->z));
}

/* The quaternion and the gyro are forward, left, up. Only `attitude` has its pitch negated. */
static void read_state(const state_t *state, const sensorData_t *sensors) {
    const quaternion_t *q = &state->attitudeQuaternion;
    put(measured.position, state->position.x, state->position.y, state->position.z);
    put(measured.velocity, state->velocity.x, state->velocity.y, state->velocity.z);
    put(measured.quaternion, q->x, q->y, q->z);
    measured.quaternion[3] = q->w;
    put(measured.angular_velocity, RADIANS * sensors->gyro.x, RADIANS * sensors->gyro.y, RADIANS * sensors->gyro.z);
    put(acc, GRAVITY * sensors->acc.x, GRAVITY * sensors->acc.y, GRAVITY * sensors->acc.z);
}

static void read_axis(int i, stab_mode_t mode, float position, float last) {
    gq_observer *force = &memory.estimator.force;
    vehicle.force_filter[i] = mode == modeDisable ? 0 : exported.force_filter[i];
    vehicle.velocity_filter[i] = mode == modeDisable ? 0 : exported.velocity_filter[i];
    if (mode != modeAbs) reference.acceleration[i] = reference.jerk[i] = 0; /* left from an earlier packet */
    if (mode == modeAbs) {
        reference.position[i] = position;
    } else if (mode == modeVelocity) {
        const float lead = flying ? last + DT * reference.velocity[i] - measured.position[i] : 0;
        reference.position[i] = measured.position[i] + clamp(lead, -POSITION_LEASH, POSITION_LEASH);
    } else { /* not controlled, and perhaps not even estimated */
        reference.position[i] = reference.velocity[i] = 0;
        force->estimate[i] = force->surplus[i] = force->change[i] = 0; /* it would work against the pilot */
        measured.position[i] = measured.velocity[i] = 0;
    }
}

static void read_translation(const setpoint_t *s, float yaw) {
    static float lead_point[3]; /* where a velocity setpoint has got to */
    const stab_mode_t modes[3] = {s->mode.x, s->mode.y, s->mode.z};
    const float position[3] = {s->position.x, s->position.y, s->position.z};
    const float c = s->velocity_body ? cosf(yaw) : 1, n = s->velocity_body ? sinf(yaw) : 0;
    put(reference.velocity, c * s->velocity.x - n * s->velocity.y, n * s->velocity.x + c * s->velocity.y, s->velocity.z);
    put(reference.acceleration, s->acceleration.x, s->acceleration.y, s->acceleration.z);
    put(reference.jerk, s->jerk.x, s->jerk.y, s->jerk.z);
    for (int i = 0; i < 3; i++) {
        const float here = measured.position[i];
        read_axis(i, modes[i], position[i], lead_point[i]);
        lead_point[i] = modes[i] == modeDisable ? here : reference.position[i];
    }
}

/* Manual flight, and the supervisor's order to level out, become the acceleration of that attitude. */
static void read_attitude(const setpoint_t *s, float yaw) {
    float *a = reference.acceleration, up[3] = {0, 0, 1};
    const bool by_tilt = s->mode.x == modeDisable || s->mode.y == modeDisable;
    if (by_tilt) {
        const float roll = RADIANS * clamp(s->attitude.roll, -60, 60);
        const float pitch = -RADIANS * clamp(s->attitude.pitch, -60, 60);
        const float ahead = cosf(roll) * sinf(pitch), left = -sinf(roll), c = cosf(yaw), n = sinf(yaw);
        put(up, c * ahead - n * left, n * ahead + c * left, cosf(roll) * cosf(pitch));
    }
    if (s->mode.z == modeDisable) a[2] = 4 * force_of(s->thrust / UINT16_MAX) / vehicle.mass * up[2] - GRAVITY;
    if (by_tilt) put(a, (a[2] + GRAVITY) * up[0] / up[2], (a[2] + GRAVITY) * up[1] / up[2], a[2]);
}

static void read_yaw(const setpoint_t *s, float yaw) {
    reference.yaw_rate = RADIANS * s->attitudeRate.yaw;
    /* A stick packet leaves mode.quat as an earlier full-state packet set it. */
    if (s->mode.yaw == modeAbs || (s->mode.yaw == modeDisable && s->mode.quat == modeAbs)) {
        /* With an angle comes a body rate, which is the yaw rate times the cosine of the tilt. */
        const float *a = reference.acceleration, z = a[2] + GRAVITY;
        if (z > 1) reference.yaw_rate *= sqrtf(a[0] * a[0] + a[1] * a[1] + z * z) / z;
        reference.yaw = s->mode.yaw == modeAbs ? RADIANS * s->attitude.yaw : yaw_of(&s->attitudeQuaternion);
    } else {
        const float lead = flying ? remainderf(reference.yaw + DT * reference.yaw_rate - yaw, TURN) : 0;
        reference.yaw = yaw + clamp(lead, -YAW_LEASH, YAW_LEASH);
    }
}

/* The jerk that the roll and pitch rates stand for. A full-state packet has no jerk of its own, and
 * `relative_yaw` leaves that of the high-level commander unturned, so that only its z is of use. */
static void read_rates(const setpoint_t *s) {
    const float *a = reference.acceleration, c = cosf(reference.yaw), n = sinf(reference.yaw);
    const float lift = sqrtf(a[0] * a[0] + a[1] * a[1] + (a[2] + GRAVITY) * (a[2] + GRAVITY));
    const float up[3] = {a[0] / lift, a[1] / lift, (a[2] + GRAVITY) / lift};
    const float left[3] = {-up[2] * n, up[2] * c, up[0] * n - up[1] * c};
    const float length = sqrtf(up[2] * up[2] + left[2] * left[2]), vertical = reference.jerk[2];
    const bool has_jerk = s->jerk.x != 0 || s->jerk.y != 0 || s->jerk.z != 0;
    float *j = reference.jerk;
    if (s->mode.x != modeAbs || s->mode.y != modeAbs) return;
    put(j, 0, 0, 0);
    if (!(length > 0.01f)) return; /* in free fall, or on its side, the body's axes are not defined */
    for (int i = 0; i < 3; i++) {
        const float ahead = left[(i + 1) % 3] * up[(i + 2) % 3] - left[(i + 2) % 3] * up[(i + 1) % 3];
        j[i] = RADIANS * lift / length * (s->attitudeRate.pitch * ahead - s->attitudeRate.roll * left[i]);
    }
    const float along = has_jerk && fabsf(up[2]) > 0.2f ? (vertical - j[2]) / up[2] : 0;
    put(j, j[0] + along * up[0], j[1] + along * up[1], j[2] + along * up[2]);
}

static void step(const setpoint_t *setpoint, const sensorData_t *sensors, const state_t *state) {
    const float yaw = yaw_of(&state->attitudeQuaternion);
    read_state(state, sensors);
    read_translation(setpoint, yaw);
    read_attitude(setpoint, yaw);
    read_yaw(setpoint, yaw);
    read_rates(setpoint);
    status = (uint8_t)gq_step_sensed(&vehicle, &memory, &measured, &reference, DT, battery_voltage(), acc,
                                     rotor_speeds(), &command);
    flying = !(status & GQ_FAULT);
    for (int i = 0; i < 4; i++) outputs[i] = flying ? output_of(rotor_of_motor[i]) : 0;
}

static void stop(void) {
    gq_reset(&memory);
    flying = false;
    status = GQ_OK;
    for (int i = 0; i < 4; i++) outputs[i] = 0;
}

void controllerOutOfTreeInit(void) {
    adopt_limits();
    stop();
}

/* Fails the start-up test if the firmware's limit on thrust is below the vehicle's weight. */
bool controllerOutOfTreeTest(void) { return 4 * force_of(1) > vehicle.mass * GRAVITY; }

void controllerOutOfTree(control_t *control, const setpoint_t *setpoint, const sensorData_t *sensors,
                         const state_t *state, const stabilizerStep_t tick) {
    /* The all-zero setpoint means motors off, not a flight to the origin. */
    if (setpoint->mode.z == modeDisable && !(setpoint->thrust > 0)) {
        stop();
    } else if (RATE_DO_EXECUTE(ATTITUDE_RATE, tick)) {
        step(setpoint, sensors, state);
    }
    steps++;
    control->controlMode = controlModeForce;
    for (int i = 0; i < 4; i++) control->normalizedForces[i] = outputs[i];
}

/* The gains, in the units of gq_control.h. They return to the exported values at each start. */
PARAM_GROUP_START(geomquad)
PARAM_ADD(PARAM_FLOAT, kr_x, &vehicle.kr[0])
PARAM_ADD(PARAM_FLOAT, kr_y, &vehicle.kr[1])
PARAM_ADD(PARAM_FLOAT, kr_z, &vehicle.kr[2])
PARAM_ADD(PARAM_FLOAT, kv_x, &vehicle.kv[0])
PARAM_ADD(PARAM_FLOAT, kv_y, &vehicle.kv[1])
PARAM_ADD(PARAM_FLOAT, kv_z, &vehicle.kv[2])
PARAM_ADD(PARAM_FLOAT, ki_x, &vehicle.ki[0])
PARAM_ADD(PARAM_FLOAT, ki_y, &vehicle.ki[1])
PARAM_ADD(PARAM_FLOAT, ki_z, &vehicle.ki[2])
PARAM_ADD(PARAM_FLOAT, kR_x, &vehicle.kR[0])
PARAM_ADD(PARAM_FLOAT, kR_y, &vehicle.kR[1])
PARAM_ADD(PARAM_FLOAT, kR_z, &vehicle.kR[2])
PARAM_ADD(PARAM_FLOAT, kw_x, &vehicle.kw[0])
PARAM_ADD(PARAM_FLOAT, kw_y, &vehicle.kw[1])
PARAM_ADD(PARAM_FLOAT, kw_z, &vehicle.kw[2])
PARAM_ADD(PARAM_FLOAT, kI_x, &vehicle.kI[0])
PARAM_ADD(PARAM_FLOAT, kI_y, &vehicle.kI[1])
PARAM_ADD(PARAM_FLOAT, kI_z, &vehicle.kI[2])
PARAM_ADD(PARAM_FLOAT, motor_lead, &vehicle.motor_lead)
PARAM_ADD(PARAM_FLOAT, mass, &vehicle.mass)
PARAM_GROUP_STOP(geomquad)

LOG_GROUP_START(geomquad)
LOG_ADD(LOG_UINT32, steps, &steps) /* rises by 1000 a second while this controller is the active one */
LOG_ADD(LOG_UINT8, status, &status) /* the bits in gq_control.h */
LOG_ADD(LOG_FLOAT, thrust, &command.thrust)
LOG_GROUP_STOP(geomquad)
