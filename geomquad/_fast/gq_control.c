/* The geometric controller of Lee, Leok and McClamroch, in the symbols of Antal, Peni and Toth. */
#include "gq_control.h"

#include <math.h>
#include <string.h>

#ifdef GQ_DOUBLE
#define SQRT sqrt
#define ABS fabs
#else
#define SQRT sqrtf
#define ABS fabsf
#endif
#define REAL(x) ((gq_real)(x))
#if defined(__GNUC__) && defined(__OPTIMIZE_SIZE__)
#define STAGE static __attribute__((noinline)) /* less flash, and several small stack frames */
#else
#define STAGE static
#endif

#define GRAVITY REAL(9.81)
#define LARGEST_INPUT REAL(1e9)
#define FREE_FALL REAL(0.05)        /* of the weight: a smaller force has no direction worth following */
#define LEAST_THRUST REAL(0.2)      /* of the reference's: feedback never turns the vehicle over to dive */
#define LEAST_STEERING REAL(0.3)    /* tangent of the tilt that is allowed even at full thrust */
#define LARGEST_INTEGRAL REAL(0.5)  /* of the weight, or of the torque that one radian gives */
#define SETTLED_SPEED REAL(0.1)     /* m/s of velocity error, at which integration slows to a half */
#define SETTLED_RATE REAL(0.3)      /* rad/s of rate error, likewise */
#define SPINNING REAL(5)            /* rad/s of yaw rate error */
#define LONGEST_STEP REAL(0.1)      /* s: a longer pause is not integrated */

#define LARGEST_FORCE REAL(0.75)    /* of the weight, on each axis of the force estimate */
#define LARGEST_TORQUE REAL(0.5)    /* of what the rotors give between rest and twice their hover thrust */
#define LARGEST_SHOCK REAL(6)       /* of the weight: a reading of acc further from the model is passed over */
#define DRAIN REAL(3)               /* a filter's second corner over its first, where none is given */
#define FROZEN REAL(0.05)           /* s without a change in a reading */
#define SPEED_DOUBT REAL(0.3)       /* of the model's rotor speed: a reading further off is not believed */
#define BRIEF REAL(0.03)            /* s: enough to average vibration out */
#define LASTING REAL(0.02)          /* s after which the IMU alone shows an error of the motor model */
#define FOREWARNING REAL(0.5)       /* the share of that error which measured speeds add until then */
#define STILL_SPEED REAL(0.15)      /* m/s */
#define STILL_RATE REAL(0.25)       /* rad/s */
#define PUSH REAL(0.15)             /* of the weight in feedback, or half as many radians of tilt error */
#define BORNE REAL(0.4)             /* of the weight, carried by something other than the rotors */
#define HELD REAL(0.25)             /* s within which a free vehicle answers a push */
#define STRAINED REAL(0.1)          /* s over which saturation is averaged */
#define RELIEF REAL(0.5)            /* of torque_filter: the damping that is added in full saturation */
#define FORGET REAL(0.05)           /* s */

typedef struct { gq_real x, y, z; } vec;
typedef struct { vec x, y, z; } frame; /* a rotation matrix by its columns */

/* The force that the reference needs, with its two derivatives, and what the air adds along body z. */
typedef struct { vec force, rate, acceleration; gq_real lift, total_speed; } demand;

/* R_d, with its angular velocity and acceleration in its own axes. */
typedef struct { frame R; vec omega, alpha; } attitude;

/* The paper's e_r, e_v, e_R and e_omega, and the force that the first two ask for. */
typedef struct { vec r, v, R, omega, feedback; } errors;

static gq_real lesser(gq_real a, gq_real b) { return a < b ? a : b; }
static gq_real greater(gq_real a, gq_real b) { return a > b ? a : b; }
STAGE gq_real clamp(gq_real x, gq_real low, gq_real high) { return lesser(greater(x, low), high); }

static vec make(gq_real x, gq_real y, gq_real z) { const vec v = {x, y, z}; return v; }
static vec load(const gq_real a[3]) { return make(a[0], a[1], a[2]); }
static void store(gq_real a[3], vec v) { a[0] = v.x; a[1] = v.y; a[2] = v.z; }
static vec add(vec a, vec b) { return make(a.x + b.x, a.y + b.y, a.z + b.z); }
static vec sub(vec a, vec b) { return make(a.x - b.x, a.y - b.y, a.z - b.z); }
static vec scale(gq_real k, vec a) { return make(k * a.x, k * a.y, k * a.z); }
static vec each(const gq_real k[3], vec a) { return make(k[0] * a.x, k[1] * a.y, k[2] * a.z); }
static gq_real dot(vec a, vec b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
static gq_real norm(vec a) { return SQRT(dot(a, a)); }
static vec cross(vec a, vec b) {
    return make(a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x);
}
static vec into(const frame *R, vec a) { return make(dot(R->x, a), dot(R->y, a), dot(R->z, a)); }
static vec out_of(const frame *R, vec a) {
    return add(add(scale(a.x, R->x), scale(a.y, R->y)), scale(a.z, R->z));
}
static vec times(const gq_real J[3][3], vec a) {
    return make(dot(load(J[0]), a), dot(load(J[1]), a), dot(load(J[2]), a));
}

/* The sum of sizes: NaN if any is. */
static gq_real size(const gq_real *a, int count) {
    gq_real sum = ABS(a[0]);
    for (int i = 1; i < count; i++) sum += ABS(a[i]);
    return sum;
}

/* (cos yaw, sin yaw, 0) by series. libm's sinf, cosf and powf would double the size in flash. */
static vec heading(gq_real yaw) {
    const gq_real turns = yaw * REAL(0.15915494309189535);
    const long whole = (long)(turns + (turns < 0 ? REAL(-0.5) : REAL(0.5)));
    const gq_real h = (yaw - REAL(whole) * REAL(6.283185307179586)) * REAL(0.25), hh = h * h;
    gq_real c = 1, s = 1;
    for (int n = 14; n > 0; n -= 2) {
        c = 1 - hh * (1 / REAL(n * (n - 1))) * c;
        s = 1 - hh * (1 / REAL(n * (n + 1))) * s;
    }
    s *= h;
    const gq_real c2 = c * c - s * s, s2 = 2 * s * c;
    return make(c2 * c2 - s2 * s2, 2 * s2 * c2, 0);
}

/* ratio^exponent by the binomial series, for a ratio within a half of 1. */
static gq_real power(gq_real ratio, gq_real exponent) {
    gq_real sum = 1, term = 1;
    for (int n = 0; n < 50 && ABS(term) > REAL(1e-12); n++) {
        term *= (exponent - REAL(n)) / REAL(n + 1) * (ratio - 1);
        sum += term;
    }
    return sum;
}

static int is_usable(const gq_state *s, const gq_reference *r, gq_real dt) {
    const gq_real q = size(s->quaternion, 4);
    const gq_real all = q + dt + size(s->position, 3) + size(s->velocity, 3) + size(s->angular_velocity, 3) +
                        size(r->position, 3) + size(r->velocity, 3) + size(r->acceleration, 3) +
                        size(r->jerk, 3) + size(r->snap, 3) + ABS(r->yaw) + ABS(r->yaw_rate) +
                        ABS(r->yaw_acceleration);
    return all <= LARGEST_INPUT && q > REAL(1e-15) && dt >= 0;
}

static void rotation(const gq_real q[4], frame *R) {
    const gq_real x = q[0], y = q[1], z = q[2], w = q[3], k = 2 / (x * x + y * y + z * z + w * w);
    R->x = make(1 - k * (y * y + z * z), k * (x * y + z * w), k * (x * z - y * w));
    R->y = make(k * (x * y - z * w), 1 - k * (x * x + z * z), k * (y * z + x * w));
    R->z = make(k * (x * z + y * w), k * (y * z - x * w), 1 - k * (x * x + y * y));
}

/* Keep the last reading that a battery of this nominal voltage could give. */
static int read_voltage(const gq_parameters *p, gq_memory *m, gq_real voltage) {
    if (!m->started) m->drive = 1;
    if (p->nominal_voltage <= 0) return GQ_OK;
    const gq_real ratio = voltage / p->nominal_voltage;
    if (!(ratio > REAL(0.6) && ratio < REAL(1.5))) return GQ_NO_VOLTAGE;
    if (voltage != m->voltage) m->drive = power(ratio, p->voltage_exponent);
    m->voltage = voltage;
    return GQ_OK;
}

/* m (a + g e3) and the drag at the reference's velocity. */
STAGE void feed_forward(const gq_parameters *p, gq_real mass, const frame *R, const gq_reference *r,
                        demand *out) {
    const vec v = load(r->velocity), a = load(r->acceleration), j = load(r->jerk), v_body = into(R, v);
    out->force = scale(mass, make(a.x, a.y, a.z + GRAVITY));
    out->rate = scale(mass, j);
    out->acceleration = scale(mass, load(r->snap));
    out->lift = p->translational_lift * (v_body.x * v_body.x + v_body.y * v_body.y);
    out->total_speed = 0;
    if (size(p->rotor_drag, 3) + size(p->body_drag, 3) + size(p->flapping, 2) == 0) return;

    /* Rotor drag grows with the rotors' speed, which grows with the drag: one pass settles it. */
    const gq_real speed = norm(v), c = size(p->thrust_coefficient, 4), per_newton = c > 0 ? 16 / c : 0;
    gq_real thrust = norm(out->force);
    const vec quadratic = scale(speed, load(p->body_drag));
    thrust += (SQRT(per_newton * thrust) * p->rotor_drag[2] + quadratic.z) * v_body.z - out->lift;
    thrust = greater(thrust, FREE_FALL * mass * GRAVITY);
    out->total_speed = SQRT(per_newton * thrust);
    const vec linear = scale(out->total_speed, load(p->rotor_drag)), D = add(linear, quadratic);

    /* The part of D that is the same on every axis does not depend on the attitude, and alone has
     * derivatives here. What is left along body z changes the thrust but not its direction. */
    const gq_real d = (D.x + D.y) / 2, skew = (D.x - D.y) / 2;
    const gq_real d_rate = (linear.x + linear.y) * dot(out->rate, R->z) / (4 * thrust) +
                           (quadratic.x + quadratic.y) * dot(v, a) / (2 * speed * speed + REAL(1e-9));
    const vec uneven = out_of(R, make(skew * v_body.x, -skew * v_body.y, 0));
    out->force = add(out->force, add(scale(d, v), uneven));
    out->rate = add(out->rate, add(scale(d, a), scale(d_rate, v)));
    out->acceleration = add(out->acceleration, add(scale(d, j), scale(2 * d_rate, a)));
    out->lift -= (D.z - d) * v_body.z;
}

/* kr e_r, which asks for a speed of (kr / kv) e_r: at most max_speed across, and as much up or down. */
static vec position_pull(const gq_parameters *p, vec e_r, int *status) {
    vec pull = each(p->kr, e_r);
    const gq_real across = pull.x * pull.x + pull.y * pull.y;
    const gq_real most = p->max_speed * (p->kv[0] + p->kv[1]) / 2, most_z = p->max_speed * p->kv[2];
    if (most > 0 && across > most * most) {
        const gq_real k = most / SQRT(across);
        pull = make(k * pull.x, k * pull.y, pull.z);
        *status |= GQ_LIMITED;
    }
    if (most_z > 0 && ABS(pull.z) > most_z) {
        pull.z = clamp(pull.z, -most_z, most_z);
        *status |= GQ_LIMITED;
    }
    return pull;
}

/* Keep the force in a cone about the reference's own. It narrows as thrust runs out, to hold height. */
static vec limit_tilt(const gq_parameters *p, vec force, vec nominal, gq_real most_thrust, int *status) {
    const gq_real length = norm(nominal);
    const vec up = length > FREE_FALL * p->mass * GRAVITY ? scale(1 / length, nominal) : make(0, 0, 1);
    const gq_real asked = dot(force, up), along = greater(asked, LEAST_THRUST * length);
    const vec across = sub(force, scale(asked, up));
    const gq_real cone = p->max_tilt_tangent * along, steering = LEAST_STEERING * along;
    const gq_real spare = greater(most_thrust * most_thrust - along * along, steering * steering);
    const gq_real allowed = lesser(cone * cone, spare), wanted = dot(across, across);
    if (asked >= along && wanted <= allowed) return force;
    *status |= GQ_LIMITED;
    return add(scale(along, up), scale(wanted > allowed ? SQRT(allowed / wanted) : 1, across));
}

/* R_d from the force and the heading, and its derivatives from theirs. */
STAGE int desired_attitude(const gq_parameters *p, vec force, const demand *d, const gq_reference *r,
                           attitude *out) {
    const gq_real least = FREE_FALL * p->mass * GRAVITY, least_sine = REAL(0.1);
    const gq_real f = norm(force);
    int status = f < least ? GQ_LIMITED : GQ_OK;
    const gq_real per_f = 1 / greater(f, least);
    const vec r3 = status ? make(0, 0, 1) : scale(per_f, force); /* in free fall, stay level */
    const vec xc = heading(r->yaw), yc = make(-xc.y, xc.x, 0);
    vec r2 = cross(r3, xc);
    const gq_real sine = norm(r2);
    if (sine > REAL(1e-3)) {
        r2 = scale(1 / sine, r2);
    } else { /* thrust along the heading: the left axis is still defined */
        r2 = sub(yc, scale(dot(yc, r3), r3));
        r2 = scale(1 / norm(r2), r2);
    }
    if (sine < least_sine) status = GQ_LIMITED;
    out->R.x = cross(r2, r3);
    out->R.y = r2;
    out->R.z = r3;

    const gq_real k = f < least ? 0 : per_f, per_sine = 1 / greater(sine, least_sine);
    const vec u = scale(k, into(&out->R, d->rate)), du = scale(k, into(&out->R, d->acceleration));
    const vec y = into(&out->R, yc);
    const gq_real x3 = dot(r3, xc);
    vec w = make(-u.y, u.x, 0), a;
    w.z = (w.x * x3 + r->yaw_rate * y.y) * per_sine; /* from r2 . xc = 0 */
    a.x = -du.y - 2 * u.z * w.x + w.y * w.z;
    a.y = du.x - 2 * u.z * w.y - w.x * w.z;
    a.z = w.x * w.y + per_sine * ((a.x + w.y * w.z) * x3 + 2 * r->yaw_rate * (w.x * y.z - w.z * y.x) +
                                  r->yaw_acceleration * y.y);
    out->omega = w;
    out->alpha = a;
    return status;
}

/* The paper's e_R from E = R' R_d. Past 90 degrees it would weaken, and in a spin it would stir the
 * tilt: there it gives way to an error of full size that rights the thrust axis whatever the heading. */
static vec attitude_error(const frame *E, gq_real spin, gq_real response, int *status) {
    const vec paper = scale(REAL(0.5), make(E->z.y - E->y.z, E->x.z - E->z.x, E->y.x - E->x.y));
    const gq_real cosine = (E->x.x + E->y.y + E->z.z - 1) / 2;
    const gq_real blend = lesser(greater(-3 * cosine, ABS(spin) - SPINNING), 1);
    if (blend <= 0) return paper;
    *status |= GQ_LIMITED;

    vec far = make(E->z.y, -E->z.x, 0);
    if (E->z.z < 0) { /* exactly upside down every way round is as short: roll */
        const gq_real sine = norm(far);
        far = sine > REAL(1e-3) ? scale(1 / sine, far) : make(1, 0, 0);
    }
    const gq_real ahead = spin * response; /* the angle turned before the body answers a torque */
    far = scale(1 / SQRT(1 + ahead * ahead), make(far.x + ahead * far.y, far.y - ahead * far.x, 0));
    /* These are (1 + cos tilt) / 2 times the sine and the cosine of the heading's error. */
    const gq_real s = paper.z, c = (E->x.x + E->y.y) / 2, full = (1 + E->z.z) / 2;
    far.z = c >= 0 ? s : s < REAL(-1e-6) ? -full : full;
    return add(scale(1 - blend, paper), scale(blend, far));
}

/* The paper's torque, and what overcomes the air's damping. */
STAGE vec control_torque(const gq_parameters *p, const frame *R, const attitude *desired, vec omega,
                         errors *e, int *status) {
    const frame E = {into(R, desired->R.x), into(R, desired->R.y), into(R, desired->R.z)};
    const vec omega_d = out_of(&E, desired->omega), alpha_d = out_of(&E, desired->alpha);
    gq_real pull[3];
    const gq_real response = p->motor_time_constant + (p->kw[0] > 0 ? p->inertia[0][0] / p->kw[0] : 0);
    e->omega = sub(omega, omega_d);
    e->R = attitude_error(&E, e->omega.z, lesser(response, 1), status);
    store(pull, each(p->kR, e->R));
    for (int i = 0; i < 3; i++) { /* kR e_R asks for a rate of (kR / kw) e_R */
        const gq_real most = p->kw[i] * p->max_body_rate[i];
        if (most > 0 && ABS(pull[i]) > most) {
            pull[i] = clamp(pull[i], -most, most);
            *status |= GQ_LIMITED;
        }
    }
    const vec feedback = add(load(pull), each(p->kw, e->omega));
    const vec inertial = sub(cross(omega, times(p->inertia, omega)),
                             times(p->inertia, sub(cross(omega, omega_d), alpha_d)));
    return add(sub(inertial, feedback), each(p->rate_damping, omega_d));
}

/* The torque of blade flapping as it will be `late` seconds on, when the rotors have answered. */
STAGE vec flapping_torque(const gq_parameters *p, const frame *R, vec e_v, const gq_reference *r,
                          vec omega, gq_real total_speed, gq_real late) {
    vec v = into(R, add(add(e_v, load(r->velocity)), scale(late, load(r->acceleration))));
    v = sub(v, scale(late, cross(omega, v)));
    return scale(total_speed, make(p->flapping[0] * v.y, -p->flapping[1] * v.x, 0));
}

/* Move one column of the mixer as far towards `wanted` as every rotor allows; returns how far. */
static gq_real advance(const gq_parameters *p, int column, const gq_real low[4], const gq_real high[4],
                       gq_real wanted, gq_real force[4]) {
    gq_real least = -LARGEST_INPUT, most = LARGEST_INPUT;
    for (int i = 0; i < 4; i++) {
        const gq_real slope = p->mixer[i][column];
        if (slope == 0) continue;
        const gq_real k = 1 / slope, a = k * (low[i] - force[i]), b = k * (high[i] - force[i]);
        least = greater(least, lesser(a, b));
        most = lesser(most, greater(a, b));
    }
    const gq_real moved = clamp(wanted, least, most);
    for (int i = 0; i < 4; i++) force[i] += moved * p->mixer[i][column];
    return moved;
}

int gq_allocate(const gq_parameters *p, const gq_real low[4], const gq_real high[4], gq_real wrench[4],
                gq_real force[4]) {
    const gq_real offset = p->signed_torque_offset, sign = wrench[3] > 0 ? 1 : wrench[3] < 0 ? -1 : 0;
    const gq_real yaw = sign * greater(ABS(wrench[3]) - offset, 0);
    gq_real tilt[4], trim[4];
    int fits = 1;
    for (int i = 0; i < 4; i++) {
        const gq_real *row = p->mixer[i];
        tilt[i] = row[1] * wrench[1] + row[2] * wrench[2];
        trim[i] = -row[3] * p->torque_offset; /* giving up yaw means no torque, not a spin */
        force[i] = row[0] * wrench[0] + tilt[i] + trim[i] + row[3] * yaw;
        fits &= force[i] >= low[i] && force[i] <= high[i];
    }
    if (fits) return GQ_OK;

    /* Roll and pitch keep their direction, at the largest size for which some thrust suits all rotors. */
    gq_real kept = 1;
    for (int i = 0; i < 4; i++) {
        for (int j = 0; j < 4; j++) {
            const gq_real a = p->mixer[i][0], b = p->mixer[j][0];
            const gq_real room = greater((high[i] - trim[i]) * b - (low[j] - trim[j]) * a, 0);
            const gq_real spread = tilt[i] * b - tilt[j] * a;
            if (i != j && kept * spread > room) kept = room / spread;
        }
    }
    for (int i = 0; i < 4; i++) force[i] = kept * tilt[i] + trim[i];
    gq_real thrust = advance(p, 0, low, high, wrench[0], force);
    const gq_real turned = advance(p, 3, low, high, yaw, force);
    if (thrust != wrench[0]) { /* yaw may have freed a rotor */
        thrust += advance(p, 0, low, high, wrench[0] - thrust, force);
    }
    for (int i = 0; i < 4; i++) force[i] = clamp(force[i], low[i], high[i]);
    wrench[0] = thrust;
    wrench[1] *= kept;
    wrench[2] *= kept;
    wrench[3] = sign * turned > REAL(1e-5) * ABS(offset) ? sign * greater(ABS(turned) + offset, 0) : 0;
    return GQ_SATURATED;
}

gq_real gq_speed_at(const gq_parameters *p, gq_real pwm) {
    return greater(p->speed_offset + p->speed_gain * pwm / (1 + p->speed_bend * pwm), 0);
}

gq_real gq_pwm_for(const gq_parameters *p, gq_real speed) {
    const gq_real rise = speed - p->speed_offset;
    return rise / greater(p->speed_gain - p->speed_bend * rise, REAL(1e-6) * p->speed_gain);
}

/* Rotor speeds and PWM for the forces. Overdriving each motor by its distance from the speed it needs
 * divides its time constant by `lead`. */
static int drive_motors(const gq_parameters *p, gq_memory *m, const gq_real force[4], gq_real lead,
                        gq_real slowest, gq_real fastest, gq_command *out) {
    const gq_real per_drive = 1 / m->drive;
    const gq_real faint = REAL(2e-4) * p->mass * GRAVITY; /* below it, a square root would magnify rounding */
    int status = GQ_OK;
    for (int i = 0; i < 4; i++) {
        const gq_real needed = force[i] / SQRT(p->thrust_coefficient[i] * greater(force[i], faint));
        gq_real *now = &m->rotor_speed[i];
        if (!m->started) *now = needed;
        const gq_real wanted = needed + (lead - 1) * (needed - *now), w = clamp(wanted, slowest, fastest);
        if (w != wanted) status = GQ_SATURATED;
        out->rotor_speed[i] = m->speed_command[i] = w;
        out->rotor_thrust[i] = p->thrust_coefficient[i] * w * w;
        out->pwm[i] = clamp(gq_pwm_for(p, w) * per_drive, p->min_pwm, p->max_pwm);
    }
    return status;
}

/* Add `change` to an integral, up to a length of `most`. While `held`, it may only shrink. */
static void accumulate(gq_real *integral, const gq_real *change, int count, gq_real most, int held) {
    gq_real growth = 0, after = 0;
    for (int i = 0; i < count; i++) {
        growth += change[i] * (2 * integral[i] + change[i]);
        after += (integral[i] + change[i]) * (integral[i] + change[i]);
    }
    if (held && growth > 0) return;
    const gq_real k = after > most * most ? most / SQRT(after) : 1;
    for (int i = 0; i < count; i++) integral[i] = k * (integral[i] + change[i]);
}

/* An error that is changing fast is a transient, not a bias: integrating it would cause overshoot. */
static void integrate(const gq_parameters *p, gq_memory *m, const errors *e, gq_real dt, int held,
                      int yaw_held) {
    const gq_real h = -lesser(dt, LONGEST_STEP), most = LARGEST_INTEGRAL * p->mass * GRAVITY;
    const gq_real moving = dot(e->v, e->v) * (1 / (SETTLED_SPEED * SETTLED_SPEED));
    const gq_real turning = dot(e->omega, e->omega) * (1 / (SETTLED_RATE * SETTLED_RATE));
    gq_real force[3], torque[3];
    store(force, scale(h / (1 + moving), each(p->ki, e->r)));
    store(torque, scale(h / (1 + turning), each(p->kI, e->R)));
    accumulate(m->force_integral, force, 2, most, held);
    accumulate(m->force_integral + 2, force + 2, 1, most, held);
    for (int i = 0; i < 3; i++) {
        const int is_stopped = held || (i == 2 && yaw_held);
        accumulate(m->torque_integral + i, torque + i, 1, LARGEST_INTEGRAL * p->kR[i], is_stopped);
    }
}

/* The share of the way that a first-order lag goes in dt: 1 - exp(-dt / lag). */
static gq_real settling(gq_real lag, gq_real dt) {
    if (!(lag > 0)) return 1;
    const gq_real x = lesser(dt / lag, 100);
    return 1 - 1 / (1 + x * (1 + x * (REAL(0.5) + x * REAL(1.0 / 6))));
}

STAGE gq_real smooth(gq_real *state, gq_real input, gq_real lag, gq_real dt) {
    return *state += (input - *state) * (dt / (dt + lag + REAL(1e-12)));
}

/* Pade's approximation of a delay, which needs no buffer and no fixed step. */
static gq_real delayed(gq_real *state, gq_real input, gq_real delay, gq_real dt) {
    return delay > 0 ? 2 * smooth(state, input, delay / 2, dt) - input : input;
}

static int is_live(gq_watch *watch, gq_real reading, gq_real dt) {
    if (!(ABS(reading) < LARGEST_INPUT)) return 0;
    watch->age = reading == watch->last ? watch->age + dt : 0;
    watch->last = reading;
    return watch->age < FROZEN;
}

/* What the momentum has gained since the last step, beyond what the model gave it. */
static vec unexplained(gq_observer *o, vec momentum, vec modelled, gq_real dt) {
    const vec gained = sub(sub(momentum, load(o->momentum)), scale(dt / 2, add(modelled, load(o->modelled))));
    store(o->momentum, momentum);
    store(o->modelled, modelled);
    return gained;
}

/* A second-order filter of impulse / dt, by backward Euler, which is stable at any step. The surplus
 * drains at the rate `drain`, and the estimate is 1 / `follow` seconds late. */
STAGE void observe(gq_observer *o, vec impulse, const gq_real follow[3], const gq_real drain[3], vec most,
                   gq_real dt) {
    gq_real gained[3], bound[3];
    store(gained, impulse);
    store(bound, most);
    for (int i = 0; i < 3; i++) {
        const gq_real a = drain && drain[i] > 0 ? drain[i] : DRAIN * follow[i], b = a * follow[i];
        const gq_real surplus = o->surplus[i] + gained[i] - dt * o->estimate[i];
        o->surplus[i] = surplus * (a > 0 ? 1 / (1 + dt * (a + dt * b)) : 0);
        const gq_real estimate = o->estimate[i] + dt * b * o->surplus[i];
        o->estimate[i] = clamp(estimate, -bound[i], bound[i]);
        o->change[i] = o->estimate[i] == estimate ? b * o->surplus[i] : 0;
    }
}

/* With nothing to learn from, an estimate is kept (`lag` is long) or forgotten. */
static void rest(gq_observer *o, gq_real lag, gq_real dt) {
    for (int i = 0; i < 3; i++) {
        o->surplus[i] = o->change[i] = 0;
        smooth(o->estimate + i, 0, lag, dt);
    }
}

/* A vehicle that stays still though it is pushed, or with little thrust, is on the ground or in a hand.
 * What holds it is no disturbance to fight. It counts as held until it moves. */
STAGE int is_held(const gq_parameters *p, gq_estimator *e, const gq_state *s, gq_real dt) {
    for (int i = 0; i < 3; i++) smooth(e->turning + i, s->angular_velocity[i], BRIEF, dt);
    const vec v = load(s->velocity), omega = load(e->turning);
    const int still = dot(v, v) < STILL_SPEED * STILL_SPEED && dot(omega, omega) < STILL_RATE * STILL_RATE;
    const int borne = e->force.estimate[2] > BORNE * p->mass * GRAVITY;
    e->held_for = still && (e->pushed || borne || e->held_for >= HELD) ? e->held_for + dt : 0;
    return e->held_for >= HELD;
}

static int is_pushed(const gq_parameters *p, vec feedback, vec e_R) {
    const gq_real most = PUSH * p->mass * GRAVITY;
    return dot(feedback, feedback) > most * most || e_R.x * e_R.x + e_R.y * e_R.y > PUSH * PUSH / 4;
}

/* The position and the velocity less their quick changes that no known force accounts for. That takes off
 * their noise, and delays nothing that the rotors do or the accelerometer feels. */
STAGE void filter_motion(const gq_parameters *p, gq_estimator *e, const gq_state *s, vec impulse, int restart,
                         gq_real dt) {
    gq_real gained[3], *position = e->slip[0], *velocity = e->slip[1];
    store(gained, scale(1 / p->mass, impulse));
    for (int i = 0; i < 3; i++) {
        const gq_real kept = restart || p->motion_filter[i] <= 0 ? 0 : 1 / (1 + dt * p->motion_filter[i]);
        velocity[i] = kept * (velocity[i] + gained[i]);
        const gq_real moved = s->position[i] - e->position[i];
        position[i] = kept * (position[i] + moved - dt * (s->velocity[i] - velocity[i]));
        e->position[i] = s->position[i];
    }
}

/* A gust pushes at once, but turns the vehicle only gradually. So a change in the sideways force goes
 * straight into the torque estimate, and the gyro is left to correct that guess. */
STAGE void foresee_torque(const gq_parameters *p, gq_estimator *e, vec force, gq_real dt) {
    const gq_real h = dt * p->force_filter[0], share = e->primed ? h / (1 + h) : 1;
    const gq_real x = share * (force.x - e->sideways[0]), y = share * (force.y - e->sideways[1]);
    e->sideways[0] += x;
    e->sideways[1] += y;
    if (!e->primed) return;
    e->torque.estimate[0] -= p->force_height * y;
    e->torque.estimate[1] += p->force_height * x;
}

/* The force beyond the thrust and the model's drag, from the accelerometer or else from the velocity. */
STAGE int estimate_force(const gq_parameters *p, gq_estimator *e, const frame *R, const gq_state *s,
                         gq_real thrust, gq_real total_speed, const gq_real *acc, int held, gq_real dt) {
    const vec v = into(R, load(s->velocity));
    const gq_real weight = p->mass * GRAVITY, most = LARGEST_FORCE * weight, *omega = s->angular_velocity;
    vec body = add(scale(-total_speed, each(p->rotor_drag, v)), scale(-norm(v), each(p->body_drag, v)));
    body.z += thrust + p->translational_lift * (v.x * v.x + v.y * v.y);
    const vec gained = unexplained(&e->force, scale(p->mass, load(s->velocity)),
                                   sub(out_of(R, body), make(0, 0, weight)), dt);
    vec felt = scale(dt, load(e->force.estimate));

    if (size(p->force_filter, 3) == 0) acc = 0;
    int sensed = acc && is_live(&e->acc, acc[0] + acc[1] + acc[2], dt);
    if (sensed) { /* a reading in g, or with z down, is far from the thrust */
        const gq_real lever = e->primed && dt > 0 ? p->imu_height / dt : 0; /* turning feels like a force */
        const vec swung = make(lever * (omega[1] - e->rates[1]), lever * (e->rates[0] - omega[0]), 0);
        const vec excess = sub(scale(p->mass, sub(load(acc), swung)), body);
        sensed = norm(excess) < LARGEST_SHOCK * weight &&
                 ABS(smooth(&e->thrust_error, excess.z, e->primed ? BRIEF : 0, dt)) < most;
        if (sensed) {
            felt = scale(dt, out_of(R, excess));
            foresee_torque(p, e, excess, dt);
        }
    }
    e->rates[0] = omega[0];
    e->rates[1] = omega[1];
    filter_motion(p, e, s, sub(gained, felt), held || !e->primed, dt);
    const gq_real *follow = sensed ? p->force_filter : p->velocity_filter;
    if (!e->primed) rest(&e->force, LARGEST_INPUT, dt);
    else if (held || size(follow, 3) == 0) rest(&e->force, FORGET, dt);
    else observe(&e->force, sensed ? felt : gained, follow, 0, make(most, most, most), dt);
    return acc && !sensed ? GQ_NO_SENSOR : GQ_OK;
}

/* The torque beyond that of rotors at speeds w, which push with `force`, and the model's air. */
STAGE void estimate_torque(const gq_parameters *p, gq_estimator *e, const frame *R, const gq_state *s,
                           const gq_real w[4], const gq_real force[4], int held, gq_real dt) {
    const vec omega = load(s->angular_velocity), v = into(R, load(s->velocity));
    vec tau = make(0, 0, 0), reach = tau, momentum = times(p->inertia, omega);
    for (int i = 0; i < 4; i++) {
        const vec lever = load(p->levers + 3 * i);
        tau = add(tau, scale(force[i], lever));
        reach = add(reach, make(ABS(lever.x), ABS(lever.y), ABS(lever.z)));
        momentum.z -= p->rotor_inertia * (lever.z > 0 ? w[i] : -w[i]);
    }
    tau.z = (tau.z < 0 ? -1 : 1) * greater(ABS(tau.z) + p->signed_torque_offset, 0) + p->torque_offset;
    tau = add(tau, scale(size(w, 4), make(p->flapping[0] * v.y, -p->flapping[1] * v.x, 0)));
    tau = sub(tau, add(each(p->rate_damping, omega), cross(omega, momentum)));
    const vec impulse = unexplained(&e->torque, momentum, tau, dt);
    const vec most = scale(LARGEST_TORQUE * p->mass * GRAVITY / 4, reach);
    const int live = is_live(&e->gyro, omega.x + omega.y + omega.z, dt);
    if (held || !live || !e->primed) rest(&e->torque, held ? FORGET : LARGEST_INPUT, dt);
    else observe(&e->torque, impulse, p->torque_filter, p->gyro_filter, most, dt);
}

/* Both estimates, from the motor model as it stands. A rotor that departs from that model is a disturbance to
 * cancel like any other. Its measured speed shows the departure first, and so hurries the estimates. */
STAGE int estimate(const gq_parameters *p, gq_memory *m, const frame *R, const gq_state *s,
                   const gq_real *acc, const gq_real *measured, gq_real dt) {
    gq_estimator *e = &m->estimator;
    const gq_real command_delay = p->command_delay, sensor_delay = p->sensor_delay;
    gq_real w[4], force[4];
    int status = GQ_OK;
    if (dt > LONGEST_STEP) e->primed = 0;
    for (int i = 0; i < 4; i++) {
        if (!e->primed) e->late[0][i] = e->late[1][i] = m->rotor_speed[i];
        w[i] = delayed(&e->late[0][i], m->rotor_speed[i], command_delay, dt);
        if (measured) {
            const gq_real error = measured[i] - w[i];
            if (is_live(e->rotor + i, measured[i], dt) && ABS(error) < SPEED_DOUBT * w[i]) {
                w[i] -= FOREWARNING * (error - smooth(e->speed_error + i, error, e->primed ? LASTING : 0, dt));
            } else {
                status = GQ_NO_SENSOR;
            }
        }
        w[i] = delayed(&e->late[1][i], w[i], sensor_delay, dt);
        force[i] = p->thrust_coefficient[i] * w[i] * w[i];
    }
    const int held = is_held(p, e, s, dt);
    status |= estimate_force(p, e, R, s, size(force, 4), size(w, 4), acc, held, dt);
    estimate_torque(p, e, R, s, w, force, held, dt);
    e->primed = 1;
    return status;
}

static int has_filters(const gq_parameters *p) {
    return size(p->torque_filter, 3) + size(p->gyro_filter, 3) + size(p->force_filter, 3) +
           size(p->velocity_filter, 3) + size(p->motion_filter, 3) > 0;
}

/* The gyro less what the model did not foresee: its noise is filtered, and our own torque is not delayed. */
static vec filtered_rates(const gq_parameters *p, const gq_observer *o, const gq_state *s) {
    gq_real omega[3];
    for (int i = 0; i < 3; i++) {
        omega[i] = s->angular_velocity[i] - (p->gyro_filter[i] > 0 ? 1 / p->inertia[i][i] : 0) * o->surplus[i];
    }
    return load(omega);
}

/* The integral less the estimate. A quick estimate damps the body too, but not where the rotors cannot
 * follow it: there, more damping takes its place. */
STAGE vec steady_torque(const gq_parameters *p, const gq_memory *m, vec e_omega) {
    const vec relief = scale(RELIEF * m->estimator.strain, each(p->torque_filter, times(p->inertia, e_omega)));
    return sub(load(m->torque_integral), add(load(m->estimator.torque.estimate), relief));
}

/* The paper's A, less the estimated force. `needed` and the errors of position and velocity are filled in.
 * The vertical integral acts as extra mass, so that it also serves while accelerating. */
STAGE vec control_force(const gq_parameters *p, const gq_memory *m, const frame *R, const gq_state *s,
                        const gq_reference *r, gq_real most_thrust, demand *needed, errors *e, int *status) {
    feed_forward(p, p->mass + m->force_integral[2] * (1 / GRAVITY), R, r, needed);
    e->r = sub(sub(load(s->position), load(r->position)), load(m->estimator.slip[0]));
    e->v = sub(sub(load(s->velocity), load(r->velocity)), load(m->estimator.slip[1]));
    e->feedback = add(position_pull(p, e->r, status), each(p->kv, e->v));
    const gq_observer *o = &m->estimator.force;
    const vec steady = sub(make(m->force_integral[0], m->force_integral[1], 0), load(o->estimate));
    needed->rate = sub(needed->rate, scale(p->force_lead, make(o->change[0], o->change[1], 0)));
    return limit_tilt(p, add(sub(needed->force, e->feedback), steady), needed->force, most_thrust, status);
}

static int fault(const gq_parameters *p, gq_command *out) {
    const gq_command nothing = {0};
    *out = nothing;
    for (int i = 0; i < 4; i++) out->pwm[i] = p->min_pwm;
    return GQ_FAULT;
}

void gq_reset(gq_memory *memory) {
    memset(memory, 0, sizeof *memory);
}

static void follow_motors(gq_memory *m, gq_real settled) {
    for (int i = 0; i < 4; i++) m->rotor_speed[i] += settled * (m->speed_command[i] - m->rotor_speed[i]);
}

int gq_estimate(const gq_parameters *p, gq_memory *m, const gq_state *s, const gq_real sent[4], gq_real dt,
                const gq_real *acc, const gq_real *rotor_speed) {
    const gq_reference none = {0};
    if (!is_usable(s, &none, dt) || !(size(sent, 4) <= LARGEST_INPUT)) return GQ_FAULT;
    frame R;
    rotation(s->quaternion, &R);
    for (int i = 0; i < 4; i++) m->speed_command[i] = sent[i];
    follow_motors(m, m->started ? settling(p->motor_time_constant, dt) : 1);
    m->started = 1;
    return estimate(p, m, &R, s, acc, rotor_speed, dt);
}

int gq_step(const gq_parameters *p, gq_memory *m, const gq_state *s, const gq_reference *r, gq_real dt,
            gq_real voltage, gq_command *out) {
    return gq_step_sensed(p, m, s, r, dt, voltage, 0, 0, out);
}

int gq_step_sensed(const gq_parameters *p, gq_memory *m, const gq_state *s, const gq_reference *r, gq_real dt,
                   gq_real voltage, const gq_real *acc, const gq_real *rotor_speed, gq_command *out) {
    if (!is_usable(s, r, dt)) return fault(p, out);
    int status = read_voltage(p, m, voltage);
    const gq_real slowest = gq_speed_at(p, m->drive * p->min_pwm);
    gq_real fastest = gq_speed_at(p, m->drive * p->max_pwm);
    if (p->max_rotor_speed > 0) fastest = clamp(p->max_rotor_speed, slowest, fastest);
    gq_real low[4], high[4], force[4];
    for (int i = 0; i < 4; i++) {
        low[i] = p->thrust_coefficient[i] * slowest * slowest;
        high[i] = p->thrust_coefficient[i] * fastest * fastest;
    }
    const gq_real settled = settling(p->motor_time_constant, dt); /* no more lead than gets there in a step */
    const gq_real lead = p->motor_lead * settled > 1 ? 1 / settled : greater(p->motor_lead, 1);
    frame R;
    rotation(s->quaternion, &R);
    if (m->started) {
        follow_motors(m, settled);
        if (has_filters(p)) status |= estimate(p, m, &R, s, acc, rotor_speed, dt);
    }

    demand needed;
    errors e;
    const vec A = control_force(p, m, &R, s, r, size(high, 4), &needed, &e, &status);
    const gq_real late = p->motor_time_constant / lead + p->command_delay;
    const gq_real thrust = dot(add(A, scale(late, needed.rate)), R.z) - needed.lift;

    attitude desired;
    status |= desired_attitude(p, A, &needed, r, &desired);
    const vec omega = filtered_rates(p, &m->estimator.torque, s);
    vec tau = control_torque(p, &R, &desired, omega, &e, &status);
    /* The estimate leaves the model's flapping to this term, which must then be true at any thrust. */
    const gq_real total_speed = m->estimator.primed ? size(m->rotor_speed, 4) : needed.total_speed;
    tau = add(tau, sub(steady_torque(p, m, e.omega), flapping_torque(p, &R, e.v, r, omega, total_speed, late)));
    if (!(ABS(thrust) + ABS(tau.x) + ABS(tau.y) + ABS(tau.z) < REAL(1e34))) return fault(p, out);
    if (p->spin_up_time > 0 && m->started) { /* rotors that speed up supply the rest */
        tau.z = m->yaw_torque + (tau.z - m->yaw_torque) * dt / (p->spin_up_time + dt);
    }

    gq_real wrench[4] = {thrust, tau.x, tau.y, tau.z};
    const int clipped = gq_allocate(p, low, high, wrench, force);
    const int short_of_thrust = ABS(wrench[0] - thrust) > REAL(1e-3) * p->mass * GRAVITY;
    integrate(p, m, &e, dt, (status & GQ_LIMITED) || short_of_thrust, clipped);
    status |= clipped | drive_motors(p, m, force, lead, slowest, fastest, out);
    m->estimator.pushed = is_pushed(p, e.feedback, e.R);
    smooth(&m->estimator.strain, REAL(status & GQ_SATURATED), STRAINED, dt);
    m->yaw_torque = wrench[3];
    m->started = 1;

    out->thrust = wrench[0];
    store(out->torque, load(wrench + 1));
    store(out->desired_axes[0], desired.R.x);
    store(out->desired_axes[1], desired.R.y);
    store(out->desired_axes[2], desired.R.z);
    store(out->desired_rate, desired.omega);
    return status;
}

#ifdef GQ_WITH_RATE_STEP
int gq_rate_step(const gq_parameters *p, const gq_rate_loop *loop, gq_memory *m, const gq_state *s,
                 const gq_reference *r, gq_real dt, const gq_real *acc, gq_rate_command *out) {
    memset(out, 0, sizeof *out);
    if (!is_usable(s, r, dt)) return GQ_FAULT;
    const gq_real most_thrust = loop->max_thrust > 0 ? loop->max_thrust : LARGEST_INPUT;
    gq_estimator *estimator = &m->estimator;
    gq_real *sent = m->speed_command, *given = m->rotor_speed; /* here the motor model holds one thrust [N] */
    int status = GQ_OK;
    frame R;
    rotation(s->quaternion, &R);
    if (m->started && has_filters(p)) {
        follow_motors(m, settling(loop->thrust_lag, dt));
        if (dt > LONGEST_STEP) estimator->primed = 0;
        if (!estimator->primed) estimator->late[0][0] = *given;
        const gq_real felt = greater(delayed(estimator->late[0], *given, loop->delay, dt), 0);
        const gq_real c = size(p->thrust_coefficient, 4), total_speed = c > 0 ? SQRT(16 * felt / c) : 0;
        status = estimate_force(p, estimator, &R, s, felt, total_speed, acc, is_held(p, estimator, s, dt), dt);
        estimator->primed = 1;
    }

    demand needed;
    errors e;
    attitude desired;
    const vec A = control_force(p, m, &R, s, r, most_thrust, &needed, &e, &status);
    const gq_real thrust = dot(add(A, scale(loop->delay + loop->thrust_lag, needed.rate)), R.z) - needed.lift;
    status |= desired_attitude(p, A, &needed, r, &desired);
    const frame E = {into(&R, desired.R.x), into(&R, desired.R.y), into(&R, desired.R.z)};
    const vec omega_d = out_of(&E, desired.omega), alpha_d = out_of(&E, desired.alpha);
    e.omega = sub(load(s->angular_velocity), omega_d);
    e.R = attitude_error(&E, e.omega.z, loop->delay + loop->rate_lag[0], &status);
    const vec early = add(omega_d, add(scale(loop->delay, alpha_d), each(loop->rate_lag, alpha_d)));
    const vec rate = sub(early, add(each(loop->attitude_gain, e.R), each(loop->rate_gain, e.omega)));
    if (!(ABS(thrust) + ABS(rate.x) + ABS(rate.y) + ABS(rate.z) < REAL(1e34))) return GQ_FAULT;

    store(out->body_rate, rate);
    for (int i = 0; i < 3; i++) {
        const gq_real most = p->max_body_rate[i];
        if (most > 0 && ABS(out->body_rate[i]) > most) {
            out->body_rate[i] = clamp(out->body_rate[i], -most, most);
            status |= GQ_LIMITED;
        }
    }
    out->thrust = *sent = clamp(thrust, loop->min_thrust, most_thrust);
    if (out->thrust != thrust) status |= GQ_SATURATED;
    integrate(p, m, &e, dt, status & (GQ_LIMITED | GQ_SATURATED), 0);
    estimator->pushed = is_pushed(p, e.feedback, e.R);
    if (!m->started) *given = *sent;
    m->started = 1;
    return status;
}
#endif
