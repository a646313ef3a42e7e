#include "base/stream.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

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
