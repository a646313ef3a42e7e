/* --restore: bringing back the segments that have a snapshot and do not exist. */
#include "archive.h"
#include "daemon.h"
#include "placement.h"
#include "say.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static int restore_from(int fd, const struct name *name, const omshm_options *options)
{
    lseek(fd, 0, SEEK_SET);
    return omshm_restore(name->text, fd, options);
}

static bool is_of_a_stranger(const struct placement *placement)
{
    return placement->owner != geteuid() && placement->owner != 0;
}

/*
 * A segment that lacks its node, its owner or its group is better than none, and no one gains
 * access by it. But a stranger's must not become this user's own, which its programs would trust.
 */
static int restore_as_placed(int fd, const struct name *name, const struct placement *placement)
{
    omshm_options options = OMSHM_OPTIONS_INIT;
    bool is_root = geteuid() == 0;
    options.mode = placement->mode | (is_root ? 0 : 0600); /* the new owner needs those */
    options.has_owner = is_root;
    options.owner = is_root ? placement->owner : 0;
    options.set_group = 1;
    options.group = placement->group;
    options.numa_policy = placement->numa_policy;
    options.numa_node = placement->numa_node;
    for (;;) {
        int status = restore_from(fd, name, &options);
        if (status == OMSHM_EINVAL && options.numa_policy == OMSHM_NUMA_NODE) {
            say("%s; trying without its NUMA policy", omshm_errmsg());
            options.numa_policy = options.numa_node = 0;
        } else if (status == OMSHM_EACCES && options.set_group && !is_of_a_stranger(placement)) {
            options.mode = (options.mode & 0707) | (options.mode & 07) << 3;
            say("%s; trying with this user's group, and mode %" PRIo32, omshm_errmsg(),
                options.mode);
            options.set_group = options.group = 0;
        } else {
            return status;
        }
    }
}

static bool may_take_over(const struct name *name, const char *path,
                          const struct placement *placement)
{
    bool is_shared = (placement->mode & (S_IWGRP | S_IWOTH)) == S_IWGRP;
    if (geteuid() == 0 || !is_of_a_stranger(placement) || is_shared)
        return true;
    say("segment '%s': it was user %" PRIu32
        "'s and not shared through a group alone, so only root "
        "restores it from '%s'",
        name->text, placement->owner, path);
    return false;
}

static void point_to_predecessor(const struct name *name, const char *path)
{
    char earlier[PATH_MAX + 32];
    archive_predecessor(earlier, path, 1);
    if (access(earlier, F_OK) == 0)
        say("segment '%s': '%s' has the items of an earlier one; 'omshm-admin restore' reads it",
            name->text, earlier);
}

enum restoration restore_if_missing(const char *folder, const struct name *name)
{
    char path[PATH_MAX];
    archive_path(folder, name->text, path);
    if (object_of(name) != 0)
        return NOT_RESTORED;
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0) {
        if (errno != ENOENT)
            say("segment '%s': cannot restore it from '%s': %s", name->text, path, strerror(errno));
        return NOT_RESTORED;
    }
    struct placement placement;
    bool is_placed = placement_read(path, fd, &placement);
    if (is_placed && (placement.is_removed || !may_take_over(name, path, &placement))) {
        close(fd);
        return placement.is_removed ? REMOVED_ON_PURPOSE : NOT_RESTORED;
    }
    int status = is_placed ? restore_as_placed(fd, name, &placement) : restore_from(fd, name, NULL);
    close(fd);
    if (status != OMSHM_OK || archive_is_empty(path))
        point_to_predecessor(name, path);
    if (status != OMSHM_OK) {
        say("%s; so it is not restored from '%s'", omshm_errmsg(), path);
        return NOT_RESTORED;
    }
    say("segment '%s': restored from '%s'%s", name->text, path,
        is_placed ? "" : ", with mode 600, as no .placement file describes that snapshot");
    if (is_placed && geteuid() != 0 && placement.owner != geteuid())
        say("segment '%s': it now belongs to this user, and no longer to user %" PRIu32, name->text,
            placement.owner);
    return RESTORED;
}
