/* A user's program, written against the first release's header. program.txt is what it printed then. */
#include <stdio.h>

#include "gq_vehicle.h"

static const gq_parameters exported = GQ_VEHICLE;

/* Every field, by name. */
static const gq_parameters typed = {
    .kr = {6, 6, 8}, .kv = {3, 3, 4}, .ki = {1, 1, 2}, .kR = {0.6f, 0.6f, 0.2f}, .kw = {0.06f, 0.06f, 0.04f},
    .kI = {0.1f, 0.1f, 0.05f}, .motor_lead = 1.5f, .max_tilt_tangent = 1.2f, .max_speed = 5,
    .max_body_rate = {15, 15, 3}, .mass = 0.6f, .inertia = {{2e-3f, 0, 0}, {0, 2e-3f, 0}, {0, 0, 4e-3f}},
    .mixer = {{0.25f, -2.8f, -2.8f, -25}, {0.25f, -2.8f, 2.8f, 25}, {0.25f, 2.8f, 2.8f, -25}, {0.25f, 2.8f, -2.8f, 25}},
    .thrust_coefficient = {1e-6f, 1e-6f, 1e-6f, 1e-6f}, .torque_offset = 1e-3f, .signed_torque_offset = 0,
    .speed_offset = -100, .speed_gain = 3000, .min_pwm = 0.05f, .max_pwm = 1, .nominal_voltage = 15,
    .voltage_exponent = 0.9f, .motor_time_constant = 0.03f, .command_delay = 0.004f, .spin_up_time = 0.1f,
    .rotor_drag = {4e-5f, 4e-5f, 2e-5f}, .body_drag = {0.01f, 0.01f, 0.02f}, .translational_lift = 0.005f,
    .rate_damping = {1e-3f, 1e-3f, 1e-4f}, .flapping = {1e-6f, 1e-6f}};

static void print(const gq_real *values, int count) {
    for (int i = 0; i < count; i++) printf("%.6g ", (double)values[i]);
}

static void fly(const gq_parameters *vehicle) {
    gq_memory memory;
    gq_state state = {{0.02f, -0.01f, 0.98f}, {0.3f, 0, 0}, {0.02f, -0.01f, 0.01f, 1}, {0.1f, 0, -0.1f}};
    const gq_reference reference = {{0, 0, 1}, {0.25f, 0, 0}, {0.1f, 0.2f, 0}, {0, 0.1f, 0}, {0, 0, 0}, 0, 0.1f, 0};
    gq_reset(&memory);
    for (int step = 0; step < 60; step++) {
        gq_command command;
        state.position[0] += 0.0005f;
        const int status = gq_step(vehicle, &memory, &state, &reference, step == 40 ? -1 : 0.002f,
                                   vehicle->nominal_voltage * 0.95f, &command);
        if (step % 20) continue;
        printf("%d ", status & (GQ_OK | GQ_SATURATED | GQ_LIMITED | GQ_NO_VOLTAGE | GQ_FAULT));
        print(&command.thrust, 1), print(command.torque, 3), print(command.rotor_speed, 4);
        print(command.rotor_thrust, 4), print(command.pwm, 4), print(command.desired_axes[2], 3);
        print(command.desired_rate, 3), print(memory.force_integral, 3), print(memory.torque_integral, 3);

        const gq_real low[4] = {0, 0, 0, 0}, high[4] = {2, 2, 2, 2};
        gq_real wrench[4] = {7, 0.1f, -0.1f, 0.05f}, force[4];
        printf("%d ", gq_allocate(vehicle, low, high, wrench, force));
        print(wrench, 4), print(force, 4), puts("");
    }
}

int main(void) {
    fly(&exported);
    fly(&typed);
    return 0;
}
