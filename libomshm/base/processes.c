#include "base/processes.h"

#include "base/bits.h"
#include "base/kernel_files.h"
#include "base/system.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

/* The kernel sets these for good: as a thread enters do_exit(), and as it takes a fatal signal. */
#define PF_EXITING 0x4U
#define PF_SIGNALED 0x400U

#define STATE_FIELD 3
#define FLAGS_FIELD 9
#define THREADS_FIELD 20
#define STAT_BYTES 512U /* which hold those fields */

uint64_t omi_pid_namespace(void)
{
    struct stat status;
    return stat(PROC_SELF "/ns/pid", &status) == 0 ? status.st_ino : 0;
}

/* A /proc of an outer namespace lists this process under several ids. */
static bool proc_uses_our_ids(void)
{
    char listed[16];
    char own[16];
    snprintf(own, sizeof own, "%d", (int)getpid());
    return omi_read_field(PROC_SELF "/status", "\nNStgid:\t", listed, sizeof listed) &&
           strcmp(listed, own) == 0;
}

/* Where a field of proc_pid_stat(5) begins, or "". The second, a name, may hold anything. */
static const char *stat_text(uint32_t pid, uint32_t thread, int field, char text[STAT_BYTES])
{
    char path[64];
    snprintf(path, sizeof path, "/proc/%" PRIu32 "/task/%" PRIu32 "/stat", pid, thread);
    int fd = omi_open(path, O_RDONLY, 0);
    if (fd < 0)
        return "";
    ssize_t got = omi_read_at(fd, text, STAT_BYTES - 1, 0);
    omi_close(fd);
    text[got > 0 ? got : 0] = '\0';
    const char *next = strrchr(text, ')');
    for (int i = 2; i < field && next != NULL; i++)
        next = strchr(next + 1, ' ');
    return next != NULL ? next + 1 : "";
}

static uint64_t stat_field(uint32_t pid, uint32_t thread, int field)
{
    char text[STAT_BYTES];
    return strtoull(stat_text(pid, thread, field, text), NULL, 10);
}

static bool thread_is_exiting(uint32_t pid, uint32_t thread)
{
    return (stat_field(pid, thread, FLAGS_FIELD) & (PF_EXITING | PF_SIGNALED)) != 0;
}

struct thread_set {
    uint32_t pid;
    uint64_t count, digest;
};

static bool add_if_exiting(const char *name, void *context)
{
    struct thread_set *set = context;
    uint32_t thread = (uint32_t)strtoul(name, NULL, 10);
    if (thread == 0) /* "." or ".." */
        return true;
    set->count++;
    set->digest += scramble(thread);
    return thread_is_exiting(set->pid, thread);
}

static bool each_thread(uint32_t pid, bool (*visit)(const char *name, void *context), void *context)
{
    char path[64];
    snprintf(path, sizeof path, "/proc/%" PRIu32 "/task", pid);
    return omi_each_entry(path, visit, context);
}

static bool list_if_all_exiting(struct thread_set *set)
{
    return each_thread(set->pid, add_if_exiting, set);
}

/*
 * A listing can miss a thread, so the threads are counted too. Those that were exiting before the
 * count and still exist after it were all part of it; if they make it up, there was no other.
 */
bool omi_is_exiting(uint32_t pid)
{
    struct thread_set before = {.pid = pid};
    struct thread_set after = {.pid = pid};
    return thread_is_exiting(pid, pid) && list_if_all_exiting(&before) && before.count != 0 &&
           stat_field(pid, pid, THREADS_FIELD) == before.count && list_if_all_exiting(&after) &&
           after.digest == before.digest && proc_uses_our_ids();
}

struct census {
    uint32_t pid, caller;
    enum activity activity;
};

static bool add_activity(const char *name, void *context)
{
    struct census *census = context;
    uint32_t thread = (uint32_t)strtoul(name, NULL, 10);
    char text[STAT_BYTES];
    const char *state = thread != 0 && thread != census->caller
                            ? stat_text(census->pid, thread, STATE_FIELD, text)
                            : "";
    if (*state != '\0')
        census->activity = *state == 'T'   ? ACTIVITY_STOPPED
                           : *state == 'R' ? ACTIVITY_RUNNABLE
                                           : ACTIVITY_ASLEEP;
    return census->activity <= ACTIVITY_ASLEEP;
}

enum activity omi_activity_of(uint32_t pid)
{
    struct census census = {pid, (uint32_t)syscall(SYS_gettid), ACTIVITY_UNKNOWN};
    if (proc_uses_our_ids())
        each_thread(pid, add_activity, &census);
    return census.activity;
}
