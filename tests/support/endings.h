/* Ways for a call to be cut short while its process lives on. Needs crash points. */
#ifndef TESTS_ENDINGS_H
#define TESTS_ENDINGS_H

#include "harness.h"

enum ending {
    THREAD_EXITS,
    HANDLER_CLOSES,      /* as when a signal handler calls exit(), which runs omshm_close() */
    OTHER_THREAD_CLOSES, /* and the thread in the call never runs again */
    ENDINGS
};

/*
 * Does the work in a child, and ends it at its nth crash point, or at the first after that where a
 * signal could come. Returns the child, stopped, or 0 if the work was over first.
 */
pid_t end_at(uint64_t nth, enum ending ending, void (*work)(void));

#endif
