#include "base/proc.h"

#include "base/bits.h"
#include "base/system.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/sysinfo.h>
#include <unistd.h>

/* ---- Reading its files ---- */

#define CHUNK_BYTES 512U

/* In a record of getdents64(2), for which the C libraries have different names. */
#define ENTRY_LENGTH_AT 16
#define ENTRY_NAME_AT 19

static bool find_field(int fd, const char *key, char *rest, size_t room)
{
    char chunk[CHUNK_BYTES];
    size_t matched = key[0] == '\n';
    size_t copied = 0;
    ssize_t got;
    for (size_t at = 0; (got = omi_read_at(fd, chunk, sizeof chunk, at)) > 0; at += (size_t)got) {
        for (ssize_t i = 0; i < got; i++) {
            if (key[matched] != '\0') {
                matched = chunk[i] == key[matched] ? matched + 1 : chunk[i] == key[0];
            } else if (chunk[i] == '\n') {
                rest[copied] = '\0';
                return true;
            } else if (copied + 1 < room) {
                rest[copied++] = chunk[i];
            } else {
                return false;
            }
        }
    }
    return false;
}

bool omi_read_field(const char *path, const char *key, char *rest, size_t room)
{
    int fd = omi_open(path, O_RDONLY, 0);
    if (fd < 0)
        return false;
    bool found = find_field(fd, key, rest, room);
    omi_close(fd);
    return found;
}

bool omi_each_entry(const char *path, bool (*visit)(const char *name, void *context), void *context)
{
    int fd = omi_open(path, O_RDONLY | O_DIRECTORY, 0);
    if (fd < 0)
        return false;
    char chunk[CHUNK_BYTES] = {0};
    bool goes_on = true;
    for (long got; goes_on && (got = syscall(SYS_getdents64, fd, chunk, sizeof chunk)) != 0;) {
        goes_on = got > 0;
        unsigned short length = 0;
        for (long at = 0; goes_on && at < got; at += length) {
            memcpy(&length, chunk + at + ENTRY_LENGTH_AT, sizeof length);
            goes_on = visit(chunk + at + ENTRY_NAME_AT, context);
        }
    }
    omi_close(fd);
    return goes_on;
}

/* ---- Other processes ---- */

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

/* ---- This process's cgroup ---- */

#define FOLDER_BYTES 768U
#define UNLIMITED (UINT64_C(1) << 62) /* version 1 spells "max" as a number above this */

/* The number after `key` in a file of the cgroup; `otherwise` if there is none, or it is "max". */
static uint64_t number_in(const char *folder, const char *file, const char *key, uint64_t otherwise)
{
    char path[FOLDER_BYTES + 32];
    char text[24];
    snprintf(path, sizeof path, "%s/memory.%s", folder, file);
    if (!omi_read_field(path, key, text, sizeof text))
        return otherwise;
    char *end;
    uint64_t number = strtoull(text, &end, 10);
    return end != text ? min64(number, UNLIMITED) : otherwise;
}

static uint64_t left_of(uint64_t limit, const char *folder, const char *usage_file)
{
    return limit - min64(limit, number_in(folder, usage_file, "\n", 0));
}

static uint64_t free_swap(void)
{
    struct sysinfo machine;
    return sysinfo(&machine) == 0 ? machine.freeswap * machine.mem_unit : 0;
}

/* Version 1 does not tell how much of the kernel's own memory is cache, so half of it counts. */
static uint64_t headroom_v1(const char *folder)
{
    uint64_t limit = number_in(folder, "stat", "\nhierarchical_memory_limit ", UNLIMITED);
    if (limit == UNLIMITED)
        return UINT64_MAX;
    uint64_t limit_with_swap = number_in(folder, "stat", "\nhierarchical_memsw_limit ", UNLIMITED);
    uint64_t swap = number_in(folder, "swappiness", "\n", 0) != 0 ? free_swap() : 0;
    return min64(left_of(limit, folder, "usage_in_bytes") + swap,
                 left_of(limit_with_swap, folder, "memsw.usage_in_bytes")) +
           number_in(folder, "stat", "\ntotal_inactive_file ", 0) +
           number_in(folder, "stat", "\ntotal_active_file ", 0) +
           number_in(folder, "kmem.usage_in_bytes", "\n", 0) / 2;
}

/* Beyond the high mark the kernel kills no one, but it all but stops the cgroup's processes. */
static uint64_t limit_in(const char *folder, const char *max_file, const char *high_file)
{
    return min64(number_in(folder, max_file, "\n", UNLIMITED),
                 number_in(folder, high_file, "\n", UNLIMITED));
}

/* Without swap, which has limits of its own: it lowers *swap to what this cgroup may swap out. */
static uint64_t headroom_v2(const char *folder, uint64_t *swap)
{
    uint64_t swap_limit = limit_in(folder, "swap.max", "swap.high");
    if (swap_limit != UNLIMITED)
        *swap = min64(*swap, left_of(swap_limit, folder, "swap.current"));
    uint64_t limit = limit_in(folder, "max", "high");
    if (limit == UNLIMITED)
        return UINT64_MAX;
    return left_of(limit, folder, "current") + number_in(folder, "stat", "\ninactive_file ", 0) +
           number_in(folder, "stat", "\nactive_file ", 0) +
           number_in(folder, "stat", "\nslab_reclaimable ", 0);
}

/*
 * Extends `folder` from the mount point to this process's cgroup. A container may have only its own
 * subtree mounted, and so lack the first part of the path. Without /proc the mount's root must do.
 */
static void find_own(char folder[FOLDER_BYTES], const char *key)
{
    size_t root = strlen(folder);
    char *path = folder + root;
    if (!omi_read_field(PROC_SELF "/cgroup", key, path, FOLDER_BYTES - root) ||
        strcmp(path, "/") == 0 || strncmp(path, "/..", 3) == 0)
        *path = '\0';
    while (*path != '\0' && access(folder, F_OK) != 0) {
        const char *rest = strchrnul(path + 1, '/');
        memmove(path, rest, strlen(rest) + 1);
    }
}

uint64_t omi_cgroup_headroom(void)
{
    bool is_v1 = access("/sys/fs/cgroup/memory/memory.limit_in_bytes", F_OK) == 0;
    char folder[FOLDER_BYTES];
    int root = snprintf(folder, sizeof folder, "/sys/fs/cgroup%s", is_v1 ? "/memory" : "");
    find_own(folder, is_v1 ? ":memory:" : "\n0::");
    uint64_t headroom = UINT64_MAX;
    uint64_t swap = is_v1 ? 0 : free_swap();
    for (char *end = strchr(folder, '\0'); end != NULL; end = strrchr(folder + root, '/')) {
        *end = '\0';
        headroom = min64(headroom, is_v1 ? headroom_v1(folder) : headroom_v2(folder, &swap));
    }
    return headroom != UINT64_MAX ? headroom + swap : headroom;
}

uint64_t omi_memory_headroom(void)
{
    char kib[32];
    bool is_known = omi_read_field("/proc/meminfo", "\nMemAvailable:", kib, sizeof kib);
    return min64(omi_cgroup_headroom(), is_known ? strtoull(kib, NULL, 10) << 10 : UINT64_MAX);
}
