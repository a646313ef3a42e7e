/*
 * What /proc tells of another process: that it has died, or whether it is stopped.
 *
 * The kernel drops a token's lock only after it has dumped any core and torn down the address
 * space, which takes time in proportion to the pages that the process had touched. /proc shows the
 * death before that, but only to a process in the same PID namespace. Anyone else waits for the
 * token.
 */
#ifndef OMSHM_BASE_PROCESSES_H
#define OMSHM_BASE_PROCESSES_H

#include <stdbool.h>
#include <stdint.h>

/* Names this process's PID namespace, or is 0 if that cannot be told. */
uint64_t omi_pid_namespace(void);

/*
 * True only if no thread of the process will run another instruction of its own. If the id has been
 * reused the answer is about the new process, but then the old one is dead in any case.
 */
bool omi_is_exiting(uint32_t pid);

/* For a process whose threads differ, the later of these. */
enum activity {
    ACTIVITY_UNKNOWN,
    ACTIVITY_ASLEEP,   /* also frozen with its cgroup, or held by a debugger */
    ACTIVITY_RUNNABLE, /* it has a processor, or waits for one */
    ACTIVITY_STOPPED   /* by a signal */
};

/* The calling thread does not count. */
enum activity omi_activity_of(uint32_t pid);

#endif
