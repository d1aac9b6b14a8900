/* What disturbs a simulated flight: wind, stray force and torque, a load, and the sensors' errors. */
#pragma once
#include <math.h>
#include <stdint.h>

enum { AIR_PROCESSES = 15, AIR_READINGS = 19 };

/* geomquad/simulation/air.py fills and explains it. */
typedef struct {
    double size[AIR_PROCESSES], memory[AIR_PROCESSES], noise[AIR_READINGS], vibration[6];
    double gust[3], load, load_turn[3][3], onset;
} air_settings;

typedef struct {
    air_settings given;
    uint64_t random;
    double level[AIR_PROCESSES], kept[AIR_PROCESSES], fresh[AIR_PROCESSES];
    double turns[4], shake[6][4]; /* each rotor's angle, and its amplitude in each reading */
} air_state;

/* SplitMix64. */
static inline uint64_t air_bits(air_state *a) {
    uint64_t z = a->random += 0x9e3779b97f4a7c15u;
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9u;
    z = (z ^ (z >> 27)) * 0x94d049bb133111ebu;
    return z ^ (z >> 31);
}

/* Unit variance, and nearly normal: the sum of four uniform numbers. NumPy's would double a flight's time. */
static inline double air_normal(air_state *a) {
    const uint64_t z = air_bits(a), pairs = (z & 0x0000ffff0000ffffu) + (z >> 16 & 0x0000ffff0000ffffu);
    return (double)((int64_t)((pairs & 0xffffffffu) + (pairs >> 32)) - 131070) * (1.7320508075688772 / 65536);
}

static void air_start(air_state *a, uint64_t seed, double dt) {
    a->random = seed;
    a->random = air_bits(a);
    for (int i = 0; i < AIR_PROCESSES; i++) {
        a->kept[i] = exp(-dt / a->given.memory[i]);
        a->fresh[i] = a->given.size[i] * sqrt(1 - a->kept[i] * a->kept[i]);
        a->level[i] = 0; /* a flight starts in balance */
    }
    for (int rotor = 0; rotor < 4; rotor++) {
        a->turns[rotor] = (double)(air_bits(a) >> 11) * 0x1p-53;
        for (int i = 0; i < 6; i++) a->shake[i][rotor] = a->given.vibration[i] * (air_bits(a) & 1 ? 1 : -1) / sqrt(2);
    }
}

/* One step on, for a vehicle with the quaternion q. `push` is [wind, acceleration in the world, angular
 * acceleration], and `felt` is that acceleration in the body frame. */
static inline void air_blow(air_state *a, double t, const double *steady, const double *q, double *push,
                            double *felt) {
    const double x = q[0], y = q[1], z = q[2], w = q[3];
    const double R[3][3] = {{1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)},
                            {2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)},
                            {2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)}};
    const double *up = R[2], *level = a->level, on = t >= a->given.onset - 1e-9;
    for (int i = 0; i < AIR_PROCESSES; i++) a->level[i] = a->kept[i] * level[i] + a->fresh[i] * air_normal(a);
    for (int i = 0; i < 3; i++) {
        const double *turn = a->given.load_turn[i];
        push[i] = steady[i] + level[i] + on * a->given.gust[i];
        felt[i] = level[3 + i] + level[9 + i] - on * a->given.load * up[i];
        push[6 + i] = level[6 + i] + level[12 + i] + on * (turn[0] * up[0] + turn[1] * up[1] + turn[2] * up[2]);
    }
    for (int i = 0; i < 3; i++) push[3 + i] = R[i][0] * felt[0] + R[i][1] * felt[1] + R[i][2] * felt[2];
}

/* Within 0.1% of the sine of half a turn more. */
static inline double air_sine(double turns) {
    const double u = 2 * (turns - floor(turns)) - 1, parabola = 4 * u * (1 - fabs(u));
    return parabola * (0.775 + 0.225 * fabs(parabola));
}

/* The errors of this step's readings, with the rotors at these speeds. */
static inline void air_errors(air_state *a, const double *speed, double dt, double *errors) {
    static const int shaken[6] = {9, 10, 11, 16, 17, 18}; /* gyro and acc */
    for (int i = 0; i < AIR_READINGS; i++) errors[i] = a->given.noise[i] * air_normal(a);
    for (int rotor = 0; rotor < 4; rotor++) {
        const double angle = speed[rotor] * dt, before = a->turns[rotor];
        const double turns = before + angle * 0.15915494309189535;
        a->turns[rotor] = turns - floor(turns);
        /* A slow loop reads the IMU's mean over its step: samples could fold down to a steady force. */
        double sine = air_sine(turns);
        if (dt > 0.0025) sine = (sine - air_sine(before)) / (angle + 1e-9);
        for (int i = 0; i < 6; i++) errors[shaken[i]] += a->shake[i][rotor] * sine;
    }
}
