#include "archive.h"

#include "replace.h"
#include "say.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#define ORIGIN_ATTRIBUTE "user.omshm.created_ms"
#define PREDECESSORS 3
#define NEWEST_FORMAT 3 /* of the snapshots whose headers archive_is_empty() understands */

static bool read_placement(const char *path, struct placement *placement)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0)
        return false;
    bool is_read = placement_read(path, fd, placement);
    close(fd);
    return is_read;
}

struct placed_saving {
    struct saving saving;
    const struct archive *archive;
    const char *path;
    const omshm_stats *stats;
    struct placement placement;
};

/*
 * The placement is written before the snapshot gets its name, so that this is never without one.
 * Rights that change during the save may not be meant for its data, so it has the lesser.
 */
static bool write_placed_snapshot(int fd, void *context)
{
    struct placed_saving *placed = context;
    const struct archive *archive = placed->archive;
    struct placement *placement = &placed->placement;
    struct placement after;
    struct placement outgoing = archive->placement;
    bool has_outgoing = archive->has_saved || read_placement(placed->path, &outgoing);
    fsetxattr(fd, ORIGIN_ATTRIBUTE, &placed->stats->created_ms, sizeof(uint64_t), 0);
    if (!write_snapshot(fd, &placed->saving) || !hash_snapshot(fd, &placement->snapshot) ||
        !placement_of(archive->object, placed->stats, &after))
        return false;
    placement->mode &= after.mode & (after.group == placement->group ? 0777 : 0707);
    return placement_write(placed->path, placement, has_outgoing ? &outgoing : NULL);
}

/* Where the file system keeps no attributes, the times must tell. */
static bool is_of_another_segment(const char *path, uint64_t created_ms)
{
    struct stat file;
    uint64_t origin = 0;
    if (stat(path, &file) != 0)
        return false;
    if (getxattr(path, ORIGIN_ATTRIBUTE, &origin, sizeof origin) >= 0 || errno != ENOTSUP)
        return origin != created_ms;
    return (uint64_t)file.st_mtim.tv_sec * 1000 + (uint64_t)file.st_mtim.tv_nsec / 1000000 <
           created_ms;
}

/* By the parts' headers, as docs/snapshots.md has them: none has items or elements. */
bool archive_is_empty(const char *path)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0)
        return false;
    uint64_t header[8] = {0};
    uint64_t at = 0;
    const uint64_t with_parts = OMSHM_RECORDS | OMSHM_QUEUES;
    const uint64_t tree_word = ((UINT64_C(1) << 40) - 1) << 16;
    bool is_empty = true;
    for (int part = 0; is_empty && part <= __builtin_popcountll(le64toh(header[6]) & with_parts);
         part++) {
        is_empty = pread(fd, header, sizeof header, (off_t)at) == sizeof header &&
                   le64toh(header[1]) - 1 < NEWEST_FORMAT && header[2] == 0 &&
                   (le64toh(header[6]) & ~(with_parts | OMSHM_COMBINER | tree_word)) == 0;
        uint64_t records = le64toh(header[3]);
        at += sizeof header + 16 * records + 8 * ((records + 4095) / 4096);
    }
    close(fd);
    return is_empty;
}

void archive_predecessor(char aside[PATH_MAX + 32], const char *path, int age)
{
    snprintf(aside, PATH_MAX + 32, "%s.previous.%d", path, age);
}

/* After a restart a client may create the segment anew, empty, before anyone has restored it. */
static bool set_aside(const char *path)
{
    char newer[PATH_MAX + 32];
    char older[PATH_MAX + 32];
    struct stat file;
    struct stat kept;
    archive_predecessor(newer, path, 1);
    if (stat(path, &file) == 0 && stat(newer, &kept) == 0 && file.st_ino == kept.st_ino)
        return true; /* by an earlier try, whose save then failed */
    for (int age = PREDECESSORS; age > 1; age--) {
        archive_predecessor(older, path, age);
        archive_predecessor(newer, path, age - 1);
        if (rename(newer, older) != 0 && errno != ENOENT)
            return false;
    }
    say("'%s' is of an earlier segment, and is kept as '%s'", path, newer);
    return linkat(AT_FDCWD, path, AT_FDCWD, newer, AT_SYMLINK_FOLLOW) == 0 ||
           rename(path, newer) == 0;
}

void archive_path(const char *folder, const char *name, char path[PATH_MAX])
{
    snprintf(path, PATH_MAX, "%s/%s" ARCHIVE_SUFFIX, folder, name);
}

void archive_record_removal(const char *folder, const char *name)
{
    char path[PATH_MAX];
    archive_path(folder, name, path);
    struct placement placement = {.owner = geteuid(), .group = getegid(), .mode = 0600};
    struct placement stored;
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0)
        return;
    bool is_placed = placement_read(path, fd, &stored);
    placement = is_placed ? stored : placement;
    placement.is_removed = true;
    bool is_recorded = (is_placed || hash_snapshot(fd, &placement.snapshot)) &&
                       placement_write(path, &placement, NULL);
    if (!is_recorded)
        say("cannot record beside '%s' that its segment was removed: %s", path, strerror(errno));
    close(fd);
}

bool archive_update(struct archive *archive, omshm *om, const omshm_stats *stats)
{
    char path[PATH_MAX];
    archive_path(archive->folder, archive->name, path);
    struct placed_saving placed = {{om, OMSHM_OK}, archive, path, stats, {0}};
    bool is_placed = placement_of(archive->object, stats, &placed.placement);
    /*
     * A move writes a label, replaced data counts as a set, and a repair stands for whatever a dead
     * process did not count. Claims are not saved, so they are no change.
     */
    uint64_t changes = stats->label_writes + stats->deletes + stats->sets + stats->recoveries +
                       stats->list_changes + stats->queue_pushes + stats->queue_pops +
                       stats->queue_changes;
    changes = 2 * changes + stats->abandoned;
    bool has_same_limits =
        stats->max_capacity == archive->max_capacity && stats->max_bytes == archive->max_bytes;
    if (archive->has_saved && changes == archive->saved_changes && has_same_limits &&
        access(path, F_OK) == 0 && placement_equal(&placed.placement, &archive->placement))
        return true;
    bool is_worth_keeping = !archive->is_own && is_of_another_segment(path, stats->created_ms) &&
                            !archive_is_empty(path);
    if (!is_placed || (is_worth_keeping && !set_aside(path)) ||
        !replace_file(&(struct replacement){path, 0600, true, write_placed_snapshot, &placed})) {
        say("cannot save to '%s', which is as it was: %s", path,
            placed.saving.status != OMSHM_OK ? omshm_errmsg() : strerror(errno));
        return false;
    }
    archive->is_own = archive->has_saved = true;
    archive->saved_changes = changes;
    archive->max_capacity = stats->max_capacity;
    archive->max_bytes = stats->max_bytes;
    archive->placement = placed.placement;
    return true;
}
