#include "segment/space.h"

#include "base/bits.h"
#include "base/cgroup.h"
#include "base/crash_point.h"
#include "base/shield.h"
#include "segment/creation.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <sys/resource.h>
#include <sys/statvfs.h>
#include <unistd.h>

/* A signal can undo a whole call of fallocate, so each must be short enough to fit between two. */
#define LARGEST_PIECE (UINT64_C(8) << 20)
#define SHARED_PIECE (UINT64_C(256) << 10) /* and it keeps out all others on the object */
#define SMALLEST_PIECE UINT64_C(4096)

/* Left free in a cgroup, for page tables and the process: these bytes and a share of the size. */
#define RESERVE_BYTES (UINT64_C(4) << 20)
#define RESERVE_SHARE 64U

static uint64_t free_bytes(int fd)
{
    struct statvfs space;
    if (fstatvfs(fd, &space) != 0 || space.f_blocks == 0) /* no blocks: mounted without a limit */
        return UINT64_MAX;
    return (uint64_t)space.f_bavail * space.f_frsize;
}

static uint64_t cgroup_bytes(uint64_t size)
{
    uint64_t headroom = omi_cgroup_headroom();
    return headroom - min64(headroom, RESERVE_BYTES + size / RESERVE_SHARE);
}

static omi_status fail_no_space(const struct object *object, uint64_t needed, uint64_t free,
                                const char *where)
{
    return FAIL(OMSHM_ENOSPC, object->name,
                "%" PRIu64 " more bytes of shared memory are needed and %" PRIu64 " are free %s",
                needed, free, where);
}

static omi_status fail_full(const struct object *object, uint64_t needed, uint64_t free)
{
    return fail_no_space(object, needed, free,
                         "in " SHM_DIRECTORY
                         "; remove unused segments or enlarge it (in Docker, --shm-size)");
}

/* Whether the bytes from `done` to `to` fit. If not, the message counts from `from`. */
static omi_status expect_room(const struct object *object, int fd, uint64_t from, uint64_t done,
                              uint64_t to)
{
    uint64_t free = free_bytes(fd);
    if (free < to - done)
        return fail_full(object, to - from, free + done - from);
    free = cgroup_bytes(to);
    if (free < to - done)
        return fail_no_space(object, to - from, free + done - from,
                             "under the memory limit of this process's cgroup; raise that (in "
                             "Docker, --memory; in Kubernetes, limits.memory)");
    return OMSHM_OK;
}

/* A signal handler that closed the attachment in between would give up the right to cut. */
void omi_object_trim(struct object *object, uint64_t bytes)
{
    int saved = errno;
    struct shield shield = omi_shield_up();
    int fd;
    struct stat status;
    if (omi_object_fd(object, &fd) == OMSHM_OK && fstat(fd, &status) == 0 &&
        (uint64_t)status.st_size > bytes)
        while (ftruncate(fd, (off_t)bytes) != 0 && errno == EINTR)
            continue;
    omi_shield_down(&shield);
    errno = saved;
}

static omi_status find_room(const struct object *object, int fd, uint64_t from, uint64_t done,
                            uint64_t to)
{
    omi_status status;
    while ((status = expect_room(object, fd, from, done, to)) != OMSHM_OK &&
           omi_remove_dead_drafts())
        continue;
    return status;
}

/* The caller has found room. Others may take it meanwhile, so this looks again now and then. */
static omi_status allocate_pieces(const struct object *object, int fd, uint64_t from, uint64_t to,
                                  uint64_t piece)
{
    for (uint64_t done = from, looked_at = from; done < to;) {
        if (done >= looked_at + LARGEST_PIECE) {
            omi_status status = find_room(object, fd, from, looked_at = done, to);
            if (status != OMSHM_OK)
                return status;
        }
        uint64_t bytes = min64(piece, to - done);
        CRASH_POINT();
        int cause = posix_fallocate(fd, (off_t)done, (off_t)bytes);
        if (cause == 0) {
            done += bytes;
        } else if (cause == EINTR) {
            piece = max64(piece / 2, SMALLEST_PIECE);
        } else {
            errno = cause;
            return cause == ENOSPC ? fail_full(object, to - from, free_bytes(fd) + done - from)
                                   : fail_errno(object->name, "allocate shared memory");
        }
    }
    return OMSHM_OK;
}

/* The descriptor, provided that a file of this size would not raise SIGXFSZ. */
static omi_status fd_for_size(struct object *object, uint64_t bytes, int *fd)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_FSIZE, &limit) == 0 && bytes > limit.rlim_cur)
        return FAIL(OMSHM_ENOSPC, object->name,
                    "%" PRIu64 " bytes are needed and this process may make files of %" PRIu64
                    " (ulimit -f)",
                    bytes, (uint64_t)limit.rlim_cur);
    return omi_object_fd(object, fd);
}

omi_status omi_object_extend(struct object *object, uint64_t to)
{
    int fd;
    omi_status status = fd_for_size(object, to, &fd);
    CRASH_POINT();
    while (status == OMSHM_OK && ftruncate(fd, (off_t)to) != 0)
        if (errno != EINTR)
            status = fail_errno(object->name, "extend the object");
    return status;
}

omi_status omi_object_find_room(struct object *object, uint64_t from, uint64_t to)
{
    int fd;
    omi_status status = fd_for_size(object, to, &fd);
    return status == OMSHM_OK ? find_room(object, fd, from, from, to) : status;
}

omi_status omi_object_fill(struct object *object, uint64_t from, uint64_t to)
{
    int fd;
    omi_status status = fd_for_size(object, to, &fd);
    return status == OMSHM_OK ? allocate_pieces(object, fd, from, to, SHARED_PIECE) : status;
}

omi_status omi_object_allocate(struct object *object, uint64_t from, uint64_t to, bool is_shared)
{
    int fd;
    omi_status status = fd_for_size(object, to, &fd);
    if (status == OMSHM_OK && (status = find_room(object, fd, from, from, to)) == OMSHM_OK)
        status = allocate_pieces(object, fd, from, to, is_shared ? SHARED_PIECE : LARGEST_PIECE);
    if (status != OMSHM_OK)
        omi_object_trim(object, from);
    return status;
}
