/* Checks this build of the controller against the answers of geomquad's own. It prints nothing. */
#include "../gq_vehicle.h"
#include "gq_vectors.h"

#define TOLERANCE ((gq_real)1e-4) /* of PWM */

/* 0 if every step agrees, or else the number, from 1, of the first that does not. */
int gq_selftest(void);

int gq_selftest(void) {
    static const gq_parameters vehicle = GQ_VEHICLE;
    gq_memory memory;
    gq_command command;
    gq_reset(&memory);
    for (int step = 0; step < (int)(sizeof gq_vectors / sizeof gq_vectors[0]); step++) {
        gq_step_sensed(&vehicle, &memory, &gq_vectors[step].state, &gq_vectors[step].reference, GQ_VECTOR_DT,
                       gq_vectors[step].voltage, gq_vectors[step].acc, 0, &command);
        for (int rotor = 0; rotor < 4; rotor++) {
            const gq_real error = command.pwm[rotor] - gq_vectors[step].pwm[rotor];
            if (!(error > -TOLERANCE && error < TOLERANCE)) return step + 1;
        }
    }
    return 0;
}
