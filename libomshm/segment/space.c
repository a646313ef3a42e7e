#include "segment/space.h"

#include "base/proc.h"
#include "base/system.h"
#include "segment/numa.h"
#include "segment/object.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <sys/mman.h>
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

#define HUGE_AHEAD_FROM (16 * HUGE_PAGE_BYTES) /* so that a region wastes a sixteenth at most */
#define HUGE_PAUSE_NS (250 * NS_PER_MS)        /* after a try in vain, which may have been slow */

static uint64_t bytes_without_holes(const omshm *om)
{
    if (om->header == NULL)
        return 0;
    uint64_t bytes = omi_scale_bytes(&om->geometry, SCALE_ONE, 1) +
                     omi_scale_bytes(&om->geometry, SCALE_SLOTS, slots_backed(om));
    for (unsigned pool = 0; pool < POOL_LIMIT; pool++)
        bytes += omi_scale_bytes(&om->geometry, pool, pool_size(om, pool));
    return bytes;
}

uint64_t omi_space_used(omshm *om)
{
    int fd;
    struct stat file;
    return omi_object_fd(&om->object, &fd) == OMSHM_OK && fstat(fd, &file) == 0
               ? (uint64_t)file.st_blocks * 512
               : bytes_without_holes(om);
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
    uint64_t left = demand->bytes - min64(demand->done, demand->bytes);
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
    }
    return status;
}

/* False if the object's 2 MiB from `offset` on stay as they were, or have one page more. */
static bool make_huge(struct demand *demand, uint64_t offset)
{
    omshm *om = demand->om;
    uint64_t page_bytes = om->geometry.page_bytes;
    uint64_t end = offset + HUGE_PAGE_BYTES;
    /* A huge page would lie on the node that had most of it, which would always be the same. */
    if (omi_now_ns() < om->no_huge_pages_until || omi_numa_interleaves(&om->identity) ||
        omi_numa_apply(&om->object, &om->identity, offset, end) != OMSHM_OK ||
        allocate(demand, (struct piece){end - page_bytes, page_bytes}, page_bytes) != OMSHM_OK)
        return false;
    demand->done -= page_bytes;
    if (omi_collapse(om, demand->fd, offset))
        return true;
    if (errno != EAGAIN) /* which says that someone was using a page */
        om->no_huge_pages_until = errno == EINVAL ? NEVER : omi_now_ns() + HUGE_PAUSE_NS;
    return false;
}

/* The last page comes first, which makes the object long enough. */
static omi_status fault_in(struct demand *demand, const struct view *view, unsigned region,
                           uint64_t from, struct piece piece)
{
    uint64_t page_bytes = demand->om->geometry.page_bytes;
    struct piece rest = {piece.offset, piece.bytes - page_bytes};
    omi_status status =
        allocate(demand, (struct piece){rest.offset + rest.bytes, page_bytes}, page_bytes);
    if (status != OMSHM_OK)
        return status;
    if (!omi_fault_in(view, region, from, from + piece.bytes))
        return errno == EFAULT || errno == ENOMEM ? fail_full(demand)
                                                  : allocate(demand, rest, page_bytes);
    demand->done += rest.bytes;
    return OMSHM_OK;
}

/* With room for several, so that the other regions do not go short. */
static bool has_room_for_huge_pages(const struct demand *demand)
{
    uint64_t bytes = demand->bytes + 4 * HUGE_PAGE_BYTES;
    return file_system_bytes(demand->fd, true) >= bytes &&
           cgroup_bytes(omi_space_used(demand->om)) >= bytes;
}

/* Gives memory to some bytes of a region, within one huge page. With a view it takes page faults.
 */
static omi_status back_bytes(struct demand *demand, const struct view *view, unsigned region,
                             struct span bytes)
{
    omshm *om = demand->om;
    struct piece piece = omi_piece_at(&om->geometry, region, bytes.from, bytes.to);
    bool grows = om->geometry.plans[region].scale < POOL_LIMIT;
    bool ends = grows && bytes.to % HUGE_PAGE_BYTES == 0;
    bool is_whole = ends && piece.bytes == HUGE_PAGE_BYTES;
    bool is_ahead =
        view != NULL && bytes.from >= HUGE_AHEAD_FROM && bytes.from % HUGE_PAGE_BYTES == 0;
    if ((is_whole || (is_ahead && has_room_for_huge_pages(demand))) &&
        make_huge(demand, piece.offset)) {
        demand->done += piece.bytes;
        return OMSHM_OK;
    }
    omi_status status =
        grows ? omi_numa_apply(&om->object, &om->identity, piece.offset, piece.offset + piece.bytes)
              : OMSHM_OK;
    uint64_t at_once = !grows           ? om->geometry.page_bytes
                       : om->token != 0 ? SHARED_PIECE
                                        : LARGEST_PIECE;
    if (status == OMSHM_OK)
        status = view != NULL ? fault_in(demand, view, region, bytes.from, piece)
                              : allocate(demand, piece, at_once);
    if (status == OMSHM_OK && ends && !is_whole)
        make_huge(demand, piece.offset + piece.bytes - HUGE_PAGE_BYTES);
    return status;
}

/* The pages of a region that some elements of this scale need, and may not have. */
static struct span pages_wanted(const omshm *om, unsigned region, unsigned scale,
                                struct span elements)
{
    const struct geometry *geometry = &om->geometry;
    if (!has_scale(geometry, region, scale) || elements.from >= elements.to ||
        (geometry->plans[region].is_on_demand && LOAD(&om->header->demand) == DEMAND_NONE))
        return (struct span){0, 0};
    struct span pages = omi_bytes_around(&geometry->plans[region], elements, geometry->page_bytes);
    bool is_growth = scale >= POOL_LIMIT || elements.to > pool_size(om, scale);
    if (is_growth)
        pages.from = omi_region_bytes(geometry, region, elements.from);
    return is_growth || may_have_holes(geometry, region) ? pages : (struct span){0, 0};
}

static omi_status back_pages(struct demand *demand, const struct view *view, unsigned region,
                             struct span pages)
{
    omi_status status = OMSHM_OK;
    while (pages.from < pages.to && status == OMSHM_OK) {
        uint64_t end = min64(pages.to, round_up(pages.from + 1, HUGE_PAGE_BYTES));
        status = back_bytes(demand, view, region, (struct span){pages.from, end});
        pages.from = end;
        if (status == OMSHM_OK && demand->done >= demand->looked_at + LARGEST_PIECE)
            status = find_room(demand); /* others may have taken it meanwhile */
    }
    return status;
}

static omi_status back_regions(struct demand *demand, unsigned scale, struct span elements,
                               const struct view *view)
{
    omi_status status = OMSHM_OK;
    for (unsigned region = 0; region < REGION_LIMIT && status == OMSHM_OK; region++)
        status =
            back_pages(demand, view, region, pages_wanted(demand->om, region, scale, elements));
    return status;
}

static uint64_t bytes_on_demand(const omshm *om, unsigned region)
{
    const struct region_plan *plan = &om->geometry.plans[region];
    return plan->is_on_demand ? omi_region_bytes(&om->geometry, region, pool_size(om, plan->scale))
                              : 0;
}

omi_status omi_space_meet_demand(omshm *om)
{
    struct demand demand = {.om = om};
    for (unsigned region = 0; region < REGION_LIMIT; region++)
        demand.bytes += bytes_on_demand(om, region);
    omi_status status = find_room(&demand);
    for (unsigned region = 0; region < REGION_LIMIT && status == OMSHM_OK; region++)
        status = back_pages(&demand, NULL, region, (struct span){0, bytes_on_demand(om, region)});
    if (status == OMSHM_OK)
        STORE(&om->header->demand, DEMAND_MET);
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
    omi_status status = find_room(&demand);
    for (unsigned pool = 0; pool < POOL_LIMIT && status == OMSHM_OK; pool++)
        status = back_regions(&demand, pool, (struct span){pool_size(om, pool), sizes[pool]}, NULL);
    return status;
}

/* Of these pages of a region, how many bytes are not in memory. */
static uint64_t bytes_missing(const struct view *view, unsigned region, struct span pages)
{
    uint64_t page_bytes = view->om->geometry.page_bytes;
    uint64_t missing = pages.to - pages.from;
    unsigned char found[512];
    for (uint64_t count; pages.from < pages.to; pages.from += count * page_bytes) {
        count = min64((pages.to - pages.from) / page_bytes, sizeof found);
        if (mincore((char *)view->regions[region] + pages.from, count * page_bytes, found) != 0)
            break;
        for (uint64_t i = 0; i < count; i++)
            missing -= (found[i] & 1) * page_bytes;
    }
    return missing;
}

static uint64_t bytes_wanted(const struct view *view, unsigned pool, struct span elements,
                             bool exactly)
{
    uint64_t bytes = 0;
    for (unsigned region = 0; region < REGION_LIMIT; region++) {
        struct span pages = pages_wanted(view->om, region, pool, elements);
        bytes += exactly ? bytes_missing(view, region, pages) : pages.to - pages.from;
    }
    return bytes;
}

/* The elements may have memory already: in a huge page, or since it has not gone back yet. */
omi_status omi_space_commit(const struct view *view, unsigned pool, struct span elements,
                            uint64_t *room)
{
    struct demand demand = {.om = view->om, .bytes = bytes_wanted(view, pool, elements, false)};
    omi_status status = omi_object_fd(&view->om->object, &demand.fd);
    if (status == OMSHM_OK && demand.bytes > *room) {
        *room =
            min64(min64(file_system_bytes(demand.fd, true), cgroup_bytes(omi_space_used(view->om))),
                  LARGEST_PIECE);
        if (demand.bytes > *room &&
            (demand.bytes = bytes_wanted(view, pool, elements, true)) > *room)
            status = find_room(&demand);
    }
    *room -= min64(demand.bytes, *room);
    return status == OMSHM_OK ? back_regions(&demand, pool, elements, view) : status;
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
        status = back_regions(&demand, SCALE_SLOTS, (struct span){backed, slots}, NULL);
    while (status == OMSHM_OK && backed < slots &&
           !COMPARE_AND_SWAP(&om->header->slots_backed, &backed, slots))
        continue;
    return status;
}

/* ---- Giving back ---- */

/* A signal handler that closed the attachment in between would give up the right to do this. */
static void punch(omshm *om, unsigned pool,
                  struct span (*bytes_of)(const omshm *om, unsigned region, struct span elements),
                  struct span elements)
{
    int saved = errno;
    struct shield shield = omi_shield_up();
    int fd;
    struct stat file;
    bool is_open = omi_object_fd(&om->object, &fd) == OMSHM_OK && fstat(fd, &file) == 0;
    for (unsigned region = 0; is_open && region < REGION_LIMIT; region++) {
        struct span bytes = has_scale(&om->geometry, region, pool) ? bytes_of(om, region, elements)
                                                                   : (struct span){0, 0};
        for (struct piece piece; bytes.from < bytes.to; bytes.from += piece.bytes) {
            piece = omi_piece_at(&om->geometry, region, bytes.from, bytes.to);
            if (piece.offset >= (uint64_t)file.st_size)
                break;
            CRASH_POINT();
            fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)piece.offset,
                      (off_t)piece.bytes);
        }
    }
    omi_shield_down(&shield);
    errno = saved;
}

static struct span pages_beyond(const omshm *om, unsigned region, struct span elements)
{
    return (struct span){omi_region_bytes(&om->geometry, region, elements.to), UINT64_MAX};
}

void omi_space_release(omshm *om, unsigned pool)
{
    punch(om, pool, pages_beyond, (struct span){0, pool_size(om, pool)});
}

static struct span pages_within(const omshm *om, unsigned region, struct span elements)
{
    return may_have_holes(&om->geometry, region)
               ? omi_bytes_within(&om->geometry.plans[region], elements, om->geometry.page_bytes)
               : (struct span){0, 0};
}

void omi_space_punch(omshm *om, unsigned pool, struct span elements)
{
    punch(om, pool, pages_within, elements);
}

uint32_t omi_space_peek(omshm *om, unsigned region, uint64_t offset)
{
    uint32_t word = 0;
    int fd;
    if (omi_object_fd(&om->object, &fd) == OMSHM_OK)
        omi_read_at(fd, &word, sizeof word,
                    omi_piece_at(&om->geometry, region, offset, offset + sizeof word).offset);
    return word;
}
