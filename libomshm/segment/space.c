#include "segment/space.h"

#include "base/proc.h"
#include "base/system.h"
#include "segment/numa.h"
#include "segment/object.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

/* A signal can undo a whole call of fallocate, so each must be short enough to fit between two. */
#define LARGEST_PIECE (UINT64_C(8) << 20)
#define SHARED_PIECE (UINT64_C(256) << 10) /* and it keeps out all others on the object */

/* Left free in a cgroup, for page tables and the process: these bytes and a share of the size. */
#define RESERVE_BYTES (UINT64_C(4) << 20)
#define RESERVE_SHARE 64U

uint64_t omi_space_used(const omshm *om)
{
    if (om->header == NULL)
        return 0;
    uint64_t bytes = omi_scale_bytes(&om->geometry, SCALE_ONE, 1) +
                     omi_scale_bytes(&om->geometry, SCALE_SLOTS, slots_backed(om));
    for (unsigned pool = 0; pool < POOL_LIMIT; pool++)
        bytes += omi_scale_bytes(&om->geometry, pool, pool_size(om, pool));
    return bytes;
}

/* ---- Finding room ---- */

/* A request for memory, of which a part may have been met. */
struct demand {
    omshm *om;
    int fd;
    uint64_t bytes, done;
    uint64_t looked_at; /* what was done at the last look for room */
};

static uint64_t file_system_bytes(int fd, bool only_free)
{
    struct statvfs space;
    if (fstatvfs(fd, &space) != 0 || space.f_blocks == 0) /* no blocks: mounted without a limit */
        return UINT64_MAX;
    return (uint64_t)(only_free ? space.f_bavail : space.f_blocks) * space.f_frsize;
}

uint64_t omi_space_total(omshm *om)
{
    int fd;
    return omi_object_fd(&om->object, &fd) == OMSHM_OK ? file_system_bytes(fd, false) : UINT64_MAX;
}

static uint64_t cgroup_bytes(uint64_t size)
{
    uint64_t headroom = omi_cgroup_headroom();
    return headroom - min64(headroom, RESERVE_BYTES + size / RESERVE_SHARE);
}

static omi_status fail_no_space(const struct demand *demand, uint64_t free, const char *where)
{
    return FAIL(OMSHM_ENOSPC, name_of(demand->om),
                "%" PRIu64 " more bytes of shared memory are needed and %" PRIu64 " are free %s",
                demand->bytes, free + demand->done, where);
}

static omi_status fail_full(const struct demand *demand)
{
    return fail_no_space(demand, file_system_bytes(demand->fd, true),
                         "in " SHM_DIRECTORY
                         "; remove unused segments or enlarge it (in Docker, --shm-size)");
}

static omi_status expect_room(const struct demand *demand)
{
    uint64_t left = demand->bytes - demand->done;
    if (file_system_bytes(demand->fd, true) < left)
        return fail_full(demand);
    uint64_t free = cgroup_bytes(omi_space_used(demand->om) + demand->bytes);
    return free >= left
               ? OMSHM_OK
               : fail_no_space(demand, free,
                               "under the memory limit of this process's cgroup; raise that (in "
                               "Docker, --memory; in Kubernetes, limits.memory)");
}

static omi_status find_room(struct demand *demand)
{
    omi_status status = omi_object_fd(&demand->om->object, &demand->fd);
    demand->looked_at = demand->done;
    if (status == OMSHM_OK && (status = expect_room(demand)) != OMSHM_OK &&
        omi_remove_dead_drafts())
        status = expect_room(demand);
    return status;
}

omi_status omi_space_expect(omshm *om, uint64_t bytes)
{
    return find_room(&(struct demand){.om = om, .bytes = bytes});
}

/* Going beyond the limit would raise SIGXFSZ. */
static omi_status expect_file_size(const omshm *om, uint64_t bytes)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_FSIZE, &limit) == 0 && bytes > limit.rlim_cur)
        return FAIL(OMSHM_ENOSPC, name_of(om),
                    "%" PRIu64 " bytes are needed and this process may make files of %" PRIu64
                    " (ulimit -f)",
                    bytes, (uint64_t)limit.rlim_cur);
    return OMSHM_OK;
}

/* ---- Allocating ---- */

/* Others may take the room meanwhile, so this looks again now and then. */
static omi_status allocate(struct demand *demand, struct piece piece, uint64_t at_once)
{
    uint64_t page_bytes = demand->om->geometry.page_bytes;
    omi_status status = expect_file_size(demand->om, piece.offset + piece.bytes);
    for (uint64_t done = 0; done < piece.bytes && status == OMSHM_OK;) {
        uint64_t bytes = min64(at_once, piece.bytes - done);
        CRASH_POINT();
        errno = posix_fallocate(demand->fd, (off_t)(piece.offset + done), (off_t)bytes);
        if (errno == EINTR) {
            at_once = max64(at_once / 2, page_bytes);
            continue;
        }
        if (errno != 0)
            return errno == ENOSPC ? fail_full(demand)
                                   : fail_errno(name_of(demand->om), "allocate shared memory");
        done += bytes;
        demand->done += bytes;
        if (demand->done >= demand->looked_at + LARGEST_PIECE)
            status = find_room(demand);
    }
    return status;
}

/*
 * Gives memory to the regions of one scale, from one size to another. With a `view` it takes page
 * faults, after the last page of each piece has made the object long enough.
 */
static omi_status back_regions(struct demand *demand, unsigned scale, uint64_t from, uint64_t to,
                               uint64_t at_once, const struct view *view)
{
    omshm *om = demand->om;
    omi_status status = OMSHM_OK;
    for (unsigned region = 0; region < REGION_LIMIT; region++) {
        uint64_t start = omi_region_bytes(&om->geometry, region, from);
        uint64_t end = has_scale(&om->geometry, region, scale)
                           ? omi_region_bytes(&om->geometry, region, to)
                           : 0;
        for (struct piece piece; start < end && status == OMSHM_OK; start += piece.bytes) {
            piece = omi_piece_at(&om->geometry, region, start, end);
            uint64_t skipped = view != NULL ? piece.bytes - om->geometry.page_bytes : 0;
            if (scale < POOL_LIMIT)
                status = omi_numa_apply(&om->object, &om->identity, piece.offset,
                                        piece.offset + piece.bytes);
            if (status == OMSHM_OK)
                status = allocate(
                    demand, (struct piece){piece.offset + skipped, piece.bytes - skipped}, at_once);
            if (status == OMSHM_OK && view != NULL &&
                !omi_fault_in(view, region, start, start + piece.bytes))
                status = errno == EFAULT || errno == ENOMEM ? fail_full(demand) : OMSHM_EFEATURE;
            demand->done += skipped;
        }
    }
    return status;
}

static uint64_t growth_bytes(const omshm *om, unsigned scale, uint64_t from, uint64_t to)
{
    return omi_scale_bytes(&om->geometry, scale, max64(from, to)) -
           omi_scale_bytes(&om->geometry, scale, from);
}

omi_status omi_space_allocate(omshm *om, const uint64_t sizes[POOL_LIMIT])
{
    struct demand demand = {.om = om};
    for (unsigned pool = 0; pool < POOL_LIMIT; pool++)
        demand.bytes += growth_bytes(om, pool, pool_size(om, pool), sizes[pool]);
    uint64_t at_once = om->token != 0 ? SHARED_PIECE : LARGEST_PIECE;
    omi_status status = find_room(&demand);
    for (unsigned pool = 0; pool < POOL_LIMIT && status == OMSHM_OK; pool++)
        status = back_regions(&demand, pool, pool_size(om, pool), sizes[pool], at_once, NULL);
    return status;
}

/* A signal handler that closed the attachment in between would give up the right to do this. */
void omi_space_release(omshm *om, unsigned pool)
{
    int saved = errno;
    struct shield shield = omi_shield_up();
    int fd;
    struct stat file;
    bool is_open = omi_object_fd(&om->object, &fd) == OMSHM_OK && fstat(fd, &file) == 0;
    for (unsigned region = 0; is_open && region < REGION_LIMIT; region++) {
        uint64_t start = omi_region_bytes(&om->geometry, region, pool_size(om, pool));
        for (struct piece piece; has_scale(&om->geometry, region, pool); start += piece.bytes) {
            piece = omi_piece_at(&om->geometry, region, start, UINT64_MAX);
            if (piece.offset >= (uint64_t)file.st_size)
                break;
            fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)piece.offset,
                      (off_t)piece.bytes);
        }
    }
    omi_shield_down(&shield);
    errno = saved;
}

omi_status omi_space_fault_in(omshm *om, unsigned pool, uint64_t from, uint64_t to)
{
    struct demand demand = {.om = om, .bytes = growth_bytes(om, pool, from, to)};
    omi_status status = find_room(&demand);
    if (status == OMSHM_OK) {
        status = back_regions(&demand, pool, from, to, om->geometry.page_bytes, view_enter(om));
        view_leave();
    }
    return status;
}

omi_status omi_space_begin(omshm *om)
{
    struct demand demand = {.om = om, .fd = om->object.fd, .bytes = om->geometry.slots_offset};
    omi_status status = expect_file_size(om, om->geometry.base_bytes);
    while (status == OMSHM_OK && ftruncate(demand.fd, (off_t)om->geometry.base_bytes) != 0)
        if (errno != EINTR)
            status = fail_errno(name_of(om), "extend the object");
    return status == OMSHM_OK ? allocate(&demand, (struct piece){0, demand.bytes}, LARGEST_PIECE)
                              : status;
}

omi_status omi_space_back_slots(omshm *om, uint32_t slots)
{
    uint64_t page_bytes = om->geometry.page_bytes;
    uint32_t backed = slots_backed(om);
    uint64_t from = round_up(backed * sizeof(struct slot), page_bytes);
    uint64_t to = round_up(max64(slots, backed) * sizeof(struct slot), page_bytes);
    struct demand demand = {.om = om, .bytes = growth_bytes(om, SCALE_SLOTS, backed, slots)};
    omi_status status = find_room(&demand);
    if (status == OMSHM_OK)
        status = allocate(&demand, (struct piece){om->geometry.slots_offset + from, to - from},
                          page_bytes);
    if (status == OMSHM_OK)
        status = back_regions(&demand, SCALE_SLOTS, backed, slots, page_bytes, NULL);
    while (status == OMSHM_OK && backed < slots &&
           !COMPARE_AND_SWAP(&om->header->slots_backed, &backed, slots))
        continue;
    return status;
}
