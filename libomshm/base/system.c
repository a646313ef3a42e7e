#include "base/system.h"

#include "base/bits.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/futex.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <sys/random.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define NS_PER_SECOND UINT64_C(1000000000)

static struct timespec to_timespec(uint64_t ns)
{
    return (struct timespec){(time_t)(ns / NS_PER_SECOND), (long)(ns % NS_PER_SECOND)};
}

static uint64_t read_clock(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (uint64_t)now.tv_sec * NS_PER_SECOND + (uint64_t)now.tv_nsec;
}

uint64_t omi_now_ns(void)
{
    return read_clock(CLOCK_MONOTONIC);
}

uint64_t omi_coarse_ns(void)
{
    return read_clock(CLOCK_MONOTONIC_COARSE);
}

uint64_t omi_wall_ns(void)
{
    return read_clock(CLOCK_REALTIME);
}

uint64_t omi_coarse_wall_ns(void)
{
    return read_clock(CLOCK_REALTIME_COARSE);
}

uint64_t omi_from_wall(uint64_t time)
{
    uint64_t left = time - (time != NEVER ? min64(omi_wall_ns(), time) : 0);
    return left < NEVER / 2 ? omi_now_ns() + left : NEVER;
}

void omi_sleep_ns(uint64_t duration)
{
    struct timespec span = to_timespec(duration);
    syscall(SYS_nanosleep, &span, NULL);
}

bool omi_futex_wait(_Atomic uint32_t *word, uint32_t expected, uint64_t deadline, uint32_t bits)
{
    struct timespec until = to_timespec(deadline);
    return syscall(SYS_futex, word, FUTEX_WAIT_BITSET, expected, deadline == NEVER ? NULL : &until,
                   NULL, bits) == 0 ||
           errno != EINTR;
}

bool omi_futex_wake(_Atomic uint32_t *word, int count, uint32_t bits)
{
    return syscall(SYS_futex, word, FUTEX_WAKE_BITSET, count, NULL, NULL, bits) > 0;
}

int omi_open(const char *path, int flags, mode_t mode)
{
    int fd;
    do
        fd = (int)syscall(SYS_openat, AT_FDCWD, path, flags | O_CLOEXEC | O_NOCTTY, mode);
    while (fd < 0 && errno == EINTR);
    return omi_above_streams(fd);
}

int omi_above_streams(int fd)
{
    if (fd < 0 || fd > STDERR_FILENO)
        return fd;
    int higher = fcntl(fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    omi_close(fd);
    return higher;
}

void omi_close(int fd)
{
    int saved = errno;
    syscall(SYS_close, fd);
    errno = saved;
}

ssize_t omi_read_at(int fd, void *buffer, size_t bytes, uint64_t offset)
{
    size_t done = 0;
    while (done < bytes) {
        long got = syscall(SYS_pread64, fd, (char *)buffer + done, bytes - done, offset + done);
        if (got == 0)
            break;
        if (got > 0)
            done += (size_t)got;
        else if (errno != EINTR)
            return -1;
    }
    return (ssize_t)done;
}

void omi_await_end(int fd)
{
    int saved = errno;
    for (char byte; syscall(SYS_read, fd, &byte, 1) < 0 && errno == EINTR;)
        continue;
    errno = saved;
}

uint64_t omi_random(void)
{
    uint64_t bits = 0;
    syscall(SYS_getrandom, &bits, sizeof bits, GRND_NONBLOCK); /* the clock covers a failure */
    return scramble(bits ^ omi_now_ns() ^ (uint64_t)getpid() << 40);
}

/* ---- Streams ---- */

/* Through syscall(), as none of these may be a cancellation point. */
static ssize_t pump(long call, int fd, const void *buffer, size_t bytes)
{
    size_t done = 0;
    while (done < bytes) {
        long moved = syscall(call, fd, (const char *)buffer + done, bytes - done);
        if (moved == 0)
            break;
        if (moved > 0)
            done += (size_t)moved;
        else if (errno == EAGAIN)
            syscall(SYS_ppoll, &(struct pollfd){fd, call == SYS_read ? POLLIN : POLLOUT, 0}, 1,
                    NULL, NULL, 0);
        else if (errno != EINTR)
            return -1;
    }
    return (ssize_t)done;
}

ssize_t omi_stream_read(int fd, void *buffer, size_t bytes)
{
    return pump(SYS_read, fd, buffer, bytes);
}

bool omi_stream_write(int fd, const void *buffer, size_t bytes)
{
    sigset_t raised;
    sigset_t before;
    sigemptyset(&raised);
    sigaddset(&raised, SIGPIPE);
    sigaddset(&raised, SIGXFSZ);
    pthread_sigmask(SIG_BLOCK, &raised, &before);
    ssize_t done = pump(SYS_write, fd, buffer, bytes);
    int cause = done < 0 ? errno : EIO;
    int signal_number = cause == EPIPE ? SIGPIPE : SIGXFSZ;
    if ((cause == EPIPE || cause == EFBIG) && !sigismember(&before, signal_number)) {
        sigemptyset(&raised);
        sigaddset(&raised, signal_number);
        syscall(SYS_rt_sigtimedwait, &raised, NULL, &(struct timespec){0, 0}, _NSIG / 8);
    }
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    errno = cause;
    return done == (ssize_t)bytes;
}

/* ---- Threads ---- */

#define STACK_BYTES ((size_t)256 << 10)

bool omi_thread_start(pthread_t *thread, void *(*run)(void *argument), void *argument)
{
    struct shield shield = omi_shield_up();
    pthread_attr_t small;
    pthread_attr_init(&small);
    pthread_attr_setstacksize(&small, STACK_BYTES);
    int cause = pthread_create(thread, &small, run, argument);
    if (cause == EINVAL) /* the application's thread-local data does not fit */
        cause = pthread_create(thread, NULL, run, argument);
    pthread_attr_destroy(&small);
    omi_shield_down(&shield);
    return cause == 0;
}

void omi_thread_join(pthread_t thread, uint64_t deadline)
{
    uint64_t left = deadline - min64(omi_now_ns(), deadline);
    struct timespec until = to_timespec(read_clock(CLOCK_REALTIME) + left);
    int cancel_state;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    if (pthread_timedjoin_np(thread, NULL, &until) != 0)
        pthread_detach(thread);
    pthread_setcancelstate(cancel_state, NULL);
}

/* ---- Shields ---- */

struct shield omi_shield_up(void)
{
    struct shield shield;
    sigset_t all;
    sigfillset(&all);
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &shield.cancel_state);
    pthread_sigmask(SIG_SETMASK, &all, &shield.blocked);
    return shield;
}

void omi_shield_down(const struct shield *shield)
{
    pthread_sigmask(SIG_SETMASK, &shield->blocked, NULL);
    pthread_setcancelstate(shield->cancel_state, NULL);
}

bool omi_shield_admit(const struct shield *shield)
{
    return syscall(SYS_ppoll, NULL, 0, &(struct timespec){0, 0}, &shield->blocked, _NSIG / 8) < 0 &&
           errno == EINTR;
}
