#include "base/cgroup.h"

#include "base/bits.h"
#include "base/kernel_files.h"
#include "base/system.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysinfo.h>
#include <unistd.h>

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
