/* Stand-ins for the Crazyflie firmware's headers: only the names that the adapter uses. */
#pragma once
#include <stdbool.h>
#include <stdint.h>

#define ATTITUDE_RATE 500
#define RATE_DO_EXECUTE(rate, tick) ((tick) % (1000 / (rate)) == 0)

typedef uint32_t stabilizerStep_t;
typedef struct { float x, y, z; } triple;
typedef struct { float roll, pitch, yaw; } angles;
typedef struct { float x, y, z, w; } quaternion_t;
typedef enum { modeDisable, modeAbs, modeVelocity } stab_mode_t;

typedef struct { triple gyro, acc; } sensorData_t;
typedef struct { triple position, velocity; quaternion_t attitudeQuaternion; } state_t;
typedef struct {
    triple position, velocity, acceleration, jerk;
    angles attitude, attitudeRate;
    quaternion_t attitudeQuaternion;
    float thrust;
    struct { stab_mode_t x, y, z, yaw, quat; } mode;
    int velocity_body;
} setpoint_t;
typedef struct {
    float normalizedForces[4];
    enum { controlModeLegacy, controlModeForceTorque, controlModeForce } controlMode;
} control_t;

void controllerOutOfTreeInit(void);
bool controllerOutOfTreeTest(void);
void controllerOutOfTree(control_t *, const setpoint_t *, const sensorData_t *, const state_t *, stabilizerStep_t);
