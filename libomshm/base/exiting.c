#include "base/exiting.h"

#include "base/system.h"

#include <dirent.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#define PF_EXITING 0x4U /* the kernel sets it as a thread enters do_exit(), for good */
#define FLAGS_FIELD 9
#define THREADS_FIELD 20
#define MOST_THREADS 16U /* all but the one that tears the address space down end at once */

uint64_t omi_pid_namespace(void)
{
    struct stat status;
    return stat("/proc/self/ns/pid", &status) == 0 ? status.st_ino : 0;
}

static bool read_text(const char *path, char *text, size_t room)
{
    int fd = omi_open(path, O_RDONLY, 0);
    if (fd < 0)
        return false;
    ssize_t got = omi_read_at(fd, text, room - 1, 0);
    omi_close(fd);
    text[got > 0 ? got : 0] = '\0';
    return got > 0;
}

/* A /proc of an outer namespace lists this process under several ids. */
static bool proc_uses_our_ids(void)
{
    char text[2048];
    char line[32];
    snprintf(line, sizeof line, "\nNSpid:\t%d\n", (int)getpid());
    return read_text("/proc/self/status", text, sizeof text) && strstr(text, line) != NULL;
}

/* A field of proc_pid_stat(5), or 0. The second, the command's name, may hold anything. */
static uint64_t stat_field(uint32_t pid, uint32_t thread, int field)
{
    char path[64];
    char text[1024];
    snprintf(path, sizeof path, "/proc/%" PRIu32 "/task/%" PRIu32 "/stat", pid, thread);
    const char *next = read_text(path, text, sizeof text) ? strrchr(text, ')') : NULL;
    for (int i = 2; i < field && next != NULL; i++)
        next = strchr(next + 1, ' ');
    return next != NULL ? strtoull(next, NULL, 10) : 0;
}

static bool thread_is_exiting(uint32_t pid, uint32_t thread)
{
    return (stat_field(pid, thread, FLAGS_FIELD) & PF_EXITING) != 0;
}

static unsigned list_exiting(uint32_t pid, uint32_t threads[MOST_THREADS])
{
    char path[64];
    snprintf(path, sizeof path, "/proc/%" PRIu32 "/task", pid);
    int fd = omi_open(path, O_RDONLY | O_DIRECTORY, 0);
    if (fd < 0)
        return 0;
    struct dirent64 entries[2]; /* as bytes: each entry takes only what its name needs */
    long got = syscall(SYS_getdents64, fd, entries, sizeof entries);
    omi_close(fd);
    unsigned count = 0;
    for (long offset = 0; offset < got && count < MOST_THREADS;) {
        const char *entry = (const char *)entries + offset;
        unsigned short length;
        memcpy(&length, entry + offsetof(struct dirent64, d_reclen), sizeof length);
        threads[count] = (uint32_t)strtoul(entry + offsetof(struct dirent64, d_name), NULL, 10);
        count += threads[count] != 0 && thread_is_exiting(pid, threads[count]);
        offset += length;
    }
    return count;
}

/*
 * A listing can miss a thread, so the threads are counted too. Those that were exiting before the
 * count and still exist after it were all part of it; if they make it up, there was no other.
 */
bool omi_is_exiting(uint32_t pid)
{
    if (!thread_is_exiting(pid, pid) || !proc_uses_our_ids())
        return false;
    uint32_t threads[MOST_THREADS];
    unsigned listed = list_exiting(pid, threads);
    uint64_t counted = stat_field(pid, pid, THREADS_FIELD);
    uint64_t remaining = 0;
    for (unsigned i = 0; i < listed; i++)
        remaining += thread_is_exiting(pid, threads[i]);
    return counted != 0 && remaining == counted;
}
