/* What the kernel tells in /proc and /sys. */
#ifndef OMSHM_BASE_PROC_H
#define OMSHM_BASE_PROC_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* ---- Reading its files ---- */

/*
 * Copies the rest of the line that follows `key` in a file of any length. The file counts as
 * beginning with a line feed, so "\n" asks for its first line. No key may overlap itself but in its
 * first byte. False if the file or the key is missing, or the rest does not fit.
 */
bool omi_read_field(const char *path, const char *key, char *rest, size_t room);

/* Calls `visit` with each name in a directory. False if that returns false, or on an error. */
bool omi_each_entry(const char *path, bool (*visit)(const char *name, void *context),
                    void *context);

/* ---- Other processes ----
 *
 * What /proc tells of another process: that it has died, or whether it is stopped.
 *
 * The kernel drops a token's lock only after it has dumped any core and torn down the address
 * space, which takes time in proportion to the pages that the process had touched. /proc shows the
 * death before that, but only to a process in the same PID namespace. Anyone else waits for the
 * token.
 */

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

/* ---- This process's cgroup ----
 *
 * Memory cgroups. A page of a segment counts against the cgroup of the process that allocates it.
 * At a cgroup's limit the kernel does not refuse the page: it kills a process.
 */

/*
 * The bytes that this process can allocate before a limit of its cgroup or of one above is reached,
 * counting what the kernel can reclaim or swap out. UINT64_MAX if it sees no limit.
 */
uint64_t omi_cgroup_headroom(void);

/* The same, within what the machine has available. */
uint64_t omi_memory_headroom(void);

#endif
