/*
 * The old segment becomes a snapshot in memory (old_segment.h), and that is restored as any other.
 * What a snapshot lacks is then added to the draft, and one rename puts it in the old one's place.
 */
#include "migrate/migrate.h"

#include "list/list.h"
#include "migrate/old_segment.h"
#include "records/records.h"
#include "segment/liveness.h"
#include "segment/object.h"
#include "snapshot/snapshot.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/xattr.h>
#include <unistd.h>

#define LOOK_EVERY_NS (5 * NS_PER_MS)
#define ACL_NAME "system.posix_acl_access"
#define OLDER "it has the format of an older release, "

/* ---- Being alone with it ---- */

struct users {
    unsigned count;
    char pids[64]; /* of the first few */
};

static void note_user(uint64_t token, void *context)
{
    struct users *users = context;
    size_t length = strlen(users->pids);
    if (users->count++ < 4)
        snprintf(users->pids + length, sizeof users->pids - length, "%s%" PRIu32,
                 length != 0 ? ", " : "", token_pid(token));
}

static omi_status fail_in_use(struct object *object)
{
    struct users users = {0, ""};
    omi_each_live_token(object, note_user, &users);
    if (users.count == 0)
        return FAIL(
            OMSHM_EVERSION, object->name,
            OLDER
            "and cannot be converted while another program has a lock on it; lslocks shows which");
    return FAIL(
        OMSHM_EVERSION, object->name,
        OLDER
        "which process %s%s still has open; stop all its old users, and the next open converts it",
        users.pids, users.count > 4 ? " and others" : "");
}

/*
 * Each old attachment locks a byte, so a lock on all of them keeps those out. Only a converter or
 * a remover locks byte 0, and those are waited for. There is no lock if the name has moved on.
 */
static omi_status lock_everything(struct object *object, uint32_t timeout_ms)
{
    for (uint64_t began = omi_now_ns();; omi_sleep_ns(LOOK_EVERY_NS)) {
        struct flock lock = {.l_type = F_WRLCK, .l_whence = SEEK_SET};
        if (fcntl(object->fd, F_OFD_SETLK, &lock) == 0)
            return OMSHM_OK;
        if ((errno != EAGAIN && errno != EACCES) || fcntl(object->fd, F_OFD_GETLK, &lock) != 0)
            return fail_errno(object->name, "lock it, to convert it");
        if (omi_object_unlinked(object))
            return OMSHM_OK;
        if (lock.l_type != F_UNLCK && (lock.l_start != 0 || lock.l_len != (lock.l_type == F_RDLCK)))
            return fail_in_use(object);
        if (timeout_ms != 0 && omi_now_ns() - began >= timeout_ms * NS_PER_MS)
            return FAIL(OMSHM_ETIMEDOUT, object->name,
                        OLDER "and another process has been converting it for %" PRIu32 " ms",
                        timeout_ms);
    }
}

/* ---- What a snapshot lacks ---- */

/* The new segment has counted what it took to restore it, so the header keeps the difference. */
static void carry_statistics(const omshm *draft, omshm_stats counted)
{
    omshm_stats restored;
    omi_stat(view_newest(draft), &restored);
    for (unsigned i = 0; i < INHERITED_COUNTS; i++) {
        uint64_t before = *omi_inherited_count(&counted, i);
        STORE(&draft->header->inherited[i],
              before != 0 ? before - *omi_inherited_count(&restored, i) : 0);
    }
}

static void carry_words(omshm *draft, struct old_segment *old)
{
    const struct view *view = view_newest(draft);
    for (unsigned i = 0; i < OMSHM_COUNTERS; i++)
        STORE(&draft->header->counters[i], omi_old_counter(old, i));
    for (uint32_t index = 1;
         (draft->features & OMSHM_RECORDS) && index < pool_end(view, POOL_ITEMS); index++)
        if (omi_old_claims(old, index) != 0)
            omi_set_times_claimed(view, index, omi_old_claims(old, index));
    if (has_bytes(draft))
        cells_set_limit(draft->header, old->identity.max_bytes);
    carry_statistics(draft, old->stats);
    draft->header->identity.created_ms = old->identity.created_ms;
    omi_identity_seal(&draft->header->identity);
}

/* The draft may have inherited an ACL from its directory. */
static omi_status carry_access(const struct object *from, const struct object *to)
{
    struct stat file;
    char acl[4096];
    if (fstat(from->fd, &file) != 0)
        return fail_errno(from->name, "examine the object");
    ssize_t size = fgetxattr(from->fd, ACL_NAME, acl, sizeof acl);
    bool has_none = size < 0 && (errno == ENODATA || errno == ENOTSUP);
    if (has_none)
        fremovexattr(to->fd, ACL_NAME);
    if (fchmod(to->fd, file.st_mode & 0777) != 0 ||
        (!has_none && (size < 0 || fsetxattr(to->fd, ACL_NAME, acl, (size_t)size, 0) != 0)))
        return fail_errno(from->name, "give the converted segment the old one's permissions");
    if (fchown(to->fd, file.st_uid, file.st_gid) == 0)
        return OMSHM_OK;
    return FAIL(OMSHM_EVERSION, from->name,
                OLDER "and belongs to user %u and group %u; root, or that user as a member of that "
                      "group, must open it once to convert it",
                (unsigned)file.st_uid, (unsigned)file.st_gid);
}

/* ---- The conversion ---- */

static omi_status restore_and_replace(const struct object *object, struct old_segment *old,
                                      int snapshot, const struct blueprint *blueprint)
{
    omshm draft = {.flags = 0};
    omshm_options options = {.capacity = old->stats.capacity,
                             .max_capacity = old->identity.max_capacity,
                             .mode = 0600,
                             .numa_policy = old->identity.numa_policy,
                             .numa_node = old->identity.numa_node};
    struct restore_plan plan = {.given = options, .chosen = options};
    omi_status status = lseek(snapshot, 0, SEEK_SET) == 0
                            ? omi_object_init(&draft.object, object->name, true)
                            : fail_errno(object->name, "read its copy");
    if (status == OMSHM_OK)
        status = omi_restore(&draft, snapshot, blueprint->known, SNAPSHOTS_SHAPE, &plan);
    if (status == OMSHM_OK) {
        carry_words(&draft, old);
        status = carry_access(object, &draft.object);
    }
    if (status == OMSHM_OK && !omi_object_unlinked(object) &&
        (status = omi_object_replace(&draft.object)) == OMSHM_OK)
        omi_old_seal(old, object->fd);
    omi_draft_close(&draft);
    return status;
}

/* The old segment does not say whether its capacity was asked for, so none is reserved. */
static omi_status convert(struct object *object, const struct blueprint *blueprint)
{
    int snapshot = memfd_create("omshm", MFD_CLOEXEC);
    if (snapshot < 0)
        return fail_errno(object->name, "make a file in memory, to convert it");
    struct old_segment old;
    omi_status status = omi_old_read(object, &old);
    omi_remove_dead_drafts();
    if (status == OMSHM_OK && (status = omi_old_save(&old, snapshot)) == OMSHM_OK)
        status = restore_and_replace(object, &old, snapshot, blueprint);
    omi_old_free(&old);
    omi_close(snapshot);
    return status != OMSHM_ENOSPC
               ? status
               : FAIL(OMSHM_ENOSPC, object->name,
                      OLDER "and there is no room for its converted copy beside it; make room "
                            "in " SHM_DIRECTORY
                            ", or save it with that release, remove it and restore it");
}

omi_status omi_migrate(struct object *object, const struct blueprint *blueprint)
{
    if (!object->writable)
        return FAIL(OMSHM_EVERSION, object->name,
                    OLDER "and only a writer can convert it; open it once without OMSHM_READONLY, "
                          "as omshm-admin check does");

    omi_status status = lock_everything(object, blueprint->options.lock_timeout_ms);
    if (status != OMSHM_OK)
        return status;
    if (!omi_object_unlinked(object)) /* or another process has converted or removed it */
        status = convert(object, blueprint);
    fcntl(object->fd, F_OFD_SETLK, &(struct flock){.l_type = F_UNLCK, .l_whence = SEEK_SET});
    return status;
}
