/*
 * A signal handler may call exit(), and an exit handler omshm_close(). Behind a shield neither that
 * nor a cancellation can cut this thread short. It takes system calls, so no usual call raises one.
 */
#ifndef OMSHM_BASE_SHIELD_H
#define OMSHM_BASE_SHIELD_H

#include <signal.h>
#include <stdbool.h>

/* What the thread had before. */
struct shield {
    sigset_t blocked;
    int cancel_state;
};

/* Shields nest. */
struct shield omi_shield_up(void);
void omi_shield_down(const struct shield *shield);

/* Behind a shield: lets the signals in that it has held back. True if a handler has run. */
bool omi_shield_admit(const struct shield *shield);

#endif
