/*
 * What a snapshot does not hold of its segment: the owner, group, mode and NUMA policy, and whether
 * it has been removed. They are kept in a line of text beside it, which survives any copy of the
 * folder. The line names its snapshot by a hash, and so never applies to other data.
 */
#ifndef DAEMON_PLACEMENT_H
#define DAEMON_PLACEMENT_H

#include <omshm.h>
#include <stdbool.h>

struct placement {
    uint64_t snapshot; /* the hash */
    uint32_t owner, group, mode, numa_policy, numa_node;
    uint32_t is_removed;
};

/* Of the segment whose object is open as `object`, with no hash. False and errno on failure. */
bool placement_of(int object, const omshm_stats *stats, struct placement *placement);

/* Whether they are placed alike. */
bool placement_equal(const struct placement *a, const struct placement *b);

/* Of all that the file holds. False and errno on failure. */
bool hash_snapshot(int fd, uint64_t *hash);

/*
 * Replaces the file beside `snapshot`. While that is about to be replaced too, the file also has
 * the line of the `outgoing` one, which may be NULL. Returns false and errno on failure.
 */
bool placement_write(const char *snapshot, const struct placement *placement,
                     const struct placement *outgoing);

/* For the snapshot that is open as `fd`. False if no line that is understood applies to it. */
bool placement_read(const char *snapshot, int fd, struct placement *placement);

#endif
