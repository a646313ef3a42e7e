#include "base/shield.h"

#include <errno.h>
#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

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
