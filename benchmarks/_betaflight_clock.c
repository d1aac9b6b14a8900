/* Preloaded into Betaflight's simulator build, this makes its clock wait for the simulated vehicle.
 *
 * That build runs in real time, and takes its loop rate for granted, so on a busy machine its I and D would
 * be wrong. Here time passes only when its main thread sleeps or reads the clock. After each TICK_NS that
 * thread stops, until the other two have taken in one packet each: the sensors and the sticks.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <sys/select.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

#define REAL(name) static __typeof__(name) *real; if (!real) real = dlsym(RTLD_NEXT, #name)
enum { SENSOR_BYTES = 144, READING_NS = 200 };

static _Atomic long long now;
static atomic_bool flying;
static sem_t turns[2], taken;
static __thread int is_main, has_packet;

__attribute__((constructor)) static void start(void) {
    sem_init(&turns[0], 0, 0), sem_init(&turns[1], 0, 0), sem_init(&taken, 0, 0);
    is_main = 1;
}

int clock_gettime(clockid_t clock, struct timespec *time) {
    long long ns = now += is_main * READING_NS;
    *time = (struct timespec){ns / 1000000000, ns % 1000000000};
    return 0;
}

int nanosleep(const struct timespec *span, struct timespec *left) {
    REAL(nanosleep);
    static long long next;
    if (!is_main) return real(span, left);
    now += span->tv_sec * 1000000000LL + span->tv_nsec;
    if (!flying) {
        next = now;
        return real(span, left);
    }
    if (now >= next) {
        next += TICK_NS;
        sem_post(&turns[0]), sem_post(&turns[1]);
        sem_wait(&taken), sem_wait(&taken);
    }
    return 0;
}

ssize_t recvfrom(int fd, void *data, size_t size, int flags, __SOCKADDR_ARG from, socklen_t *length) {
    REAL(recvfrom);
    flying = has_packet = 1;
    sem_wait(&turns[size == SENSOR_BYTES]);
    return real(fd, data, size, flags, from, length);
}

/* A thread that waits for its next packet has dealt with the last. */
int select(int count, fd_set *read, fd_set *write, fd_set *error, struct timeval *timeout) {
    REAL(select);
    if (has_packet) has_packet = 0, sem_post(&taken);
    return real(count, read, write, error, timeout);
}
