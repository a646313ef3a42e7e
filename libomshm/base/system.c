#include "base/system.h"

#include "base/bits.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/futex.h>
#include <sys/random.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define NS_PER_SECOND UINT64_C(1000000000)

static struct timespec to_timespec(uint64_t ns)
{
    return (struct timespec){(time_t)(ns / NS_PER_SECOND), (long)(ns % NS_PER_SECOND)};
}

uint64_t omi_now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * NS_PER_SECOND + (uint64_t)now.tv_nsec;
}

void omi_sleep_ns(uint64_t duration)
{
    struct timespec span = to_timespec(duration);
    syscall(SYS_nanosleep, &span, NULL);
}

bool omi_futex_wait_as(_Atomic uint32_t *word, uint32_t expected, uint64_t deadline, uint32_t bits)
{
    struct timespec until = to_timespec(deadline);
    return syscall(SYS_futex, word, FUTEX_WAIT_BITSET, expected, deadline == NEVER ? NULL : &until,
                   NULL, bits) == 0 ||
           errno != EINTR;
}

bool omi_futex_wait(_Atomic uint32_t *word, uint32_t expected, uint64_t deadline)
{
    return omi_futex_wait_as(word, expected, deadline, FUTEX_BITSET_MATCH_ANY);
}

void omi_futex_wake_one_of(_Atomic uint32_t *word, uint32_t bits)
{
    syscall(SYS_futex, word, FUTEX_WAKE_BITSET, 1, NULL, NULL, bits);
}

bool omi_futex_wake_one(_Atomic uint32_t *word)
{
    return syscall(SYS_futex, word, FUTEX_WAKE, 1, NULL, NULL, 0) > 0;
}

void omi_futex_wake_all(_Atomic uint32_t *word)
{
    syscall(SYS_futex, word, FUTEX_WAKE, INT_MAX, NULL, NULL, 0);
}

int omi_open(const char *path, int flags, mode_t mode)
{
    int fd;
    do
        fd = (int)syscall(SYS_openat, AT_FDCWD, path, flags | O_CLOEXEC | O_NOCTTY, mode);
    while (fd < 0 && errno == EINTR);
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
