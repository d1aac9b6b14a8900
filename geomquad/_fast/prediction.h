/* Open-loop prediction of many vehicles, a tile at a time, with one vehicle in each vector lane. */
#pragma once
#include "prediction_model.h"

#define STATE 13
#define ROTORS 4
#define LANES 8 /* the doubles in the widest vector register */

/* Up to LANES vehicles: x0 [count][STATE] and w [count][steps][ROTORS] give out [count][steps][STATE]. */
MODEL_INLINE void predict_tile(const double *k, const double *x0, const double *w, double *out,
                               ptrdiff_t count, ptrdiff_t steps) {
    /* Each step reads one half of these and writes the other. */
    double x[2][STATE][LANES], speed[2][ROTORS][LANES];
    const double *source[LANES];
    for (int lane = 0; lane < LANES; lane++) {
        /* Spare lanes repeat the first vehicle, so that every vehicle runs the same instructions. */
        const ptrdiff_t vehicle = lane < count ? lane : 0;
        source[lane] = w + vehicle * steps * ROTORS;
        for (int i = 0; i < STATE; i++) x[0][i][lane] = x0[vehicle * STATE + i];
        for (int i = 0; i < ROTORS; i++) speed[1][i][lane] = source[lane][i];
    }
    for (ptrdiff_t step = 0; step < steps; step++) {
        const int now = step & 1, other = !now;
        for (int i = 0; i < ROTORS; i++)
            for (int lane = 0; lane < LANES; lane++) speed[now][i][lane] = source[lane][step * ROTORS + i];
#pragma omp simd
        for (int lane = 0; lane < LANES; lane++)
            model_step(k, x[now][0] + lane, speed[now][0] + lane, speed[other][0] + lane, x[other][0] + lane,
                       LANES);
        for (int lane = 0; lane < count; lane++)
            for (int i = 0; i < STATE; i++) out[(lane * steps + step) * STATE + i] = x[other][i][lane];
    }
}

/* Any number of vehicles, over at least one step, with the parameters p in the order of model.VECTOR. */
MODEL_CLONES static void predict_vehicles(const double *p, double dt, const double *x0, const double *w,
                                          double *out, ptrdiff_t count, ptrdiff_t steps) {
    double k[MODEL_STEP_CONSTANTS];
    model_step_prepare(p, &dt, k);
    for (ptrdiff_t first = 0; first < count; first += LANES)
        predict_tile(k, x0 + first * STATE, w + first * steps * ROTORS, out + first * steps * STATE,
                     count - first < LANES ? count - first : LANES, steps);
}
