/* Putting off SIGINT, SIGTERM and SIGHUP until a job is safe. They interrupt waits meanwhile. */
#ifndef ADMIN_SIGNALS_H
#define ADMIN_SIGNALS_H

#include <stdbool.h>

void signals_defer(void);

bool is_interrupted(void);

/* If one has come, detaches and ends by it, so that a shell's loop ends too. */
void signals_deliver(void);

/*
 * Runs a command that reads `input`, passes those signals on to it, and returns its status as
 * waitpid() gives it. The command is killed if this process is. Returns -1 and errno if it cannot
 * be started.
 */
int run_child(char *const *words, int input);

#endif
