#include "segment/mapping.h"

#include "base/error.h"
#include "segment/numa.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>

#define HUGE_PAGE_BYTES (UINT64_C(2) << 20)
#define HUGE_ROOM (UINT64_C(1) << 19)

/* Linux has had these since 5.14 and 6.1. An older one refuses them, which does no harm. */
#ifndef MADV_POPULATE_READ
#define MADV_POPULATE_READ 22
#define MADV_POPULATE_WRITE 23
#endif
#ifndef MADV_COLLAPSE
#define MADV_COLLAPSE 25
#endif

static int protection_of(const omshm *om)
{
    return om->object.writable ? PROT_READ | PROT_WRITE : PROT_READ;
}

/*
 * Asking the kernel fills its page tables in bulk. The loads are for a hypervisor that shadows
 * those, and has a fault of its own at the first touch of each page.
 */
static void populate(const omshm *om, void *start, size_t bytes, bool is_new)
{
    if ((om->flags & OMSHM_POPULATE) == 0 || bytes == 0)
        return;
    /*
     * This copies pages and stalls their users, so it is only for memory that has none yet. It puts
     * each huge page on the node that had most of it, which for interleaved pages is one and the
     * same.
     */
    if (is_new && bytes >= HUGE_PAGE_BYTES && !omi_numa_interleaves(&om->identity))
        madvise(start, bytes, MADV_COLLAPSE);
    madvise(start, bytes, om->object.writable ? MADV_POPULATE_WRITE : MADV_POPULATE_READ);
    for (size_t offset = 0; offset < bytes; offset += om->identity.page_bytes)
        (void)*((const volatile word64 *)start + offset / sizeof(word64));
}

static void *map_piece(const omshm *om, void *start, size_t bytes, int fd, uint64_t offset)
{
    void *piece = mmap(start, bytes, protection_of(om),
                       MAP_SHARED | (start != NULL ? MAP_FIXED : 0), fd, (off_t)offset);
    return piece != MAP_FAILED ? piece : NULL;
}

static void *reserve(void *start, size_t bytes)
{
    return mmap(start, bytes, PROT_NONE,
                MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | (start != NULL ? MAP_FIXED : 0), -1,
                0);
}

static omi_status fail_mapping(const omshm *om, uint64_t bytes)
{
    struct rlimit limit;
    if (errno != ENOMEM && errno != EINVAL) /* valgrind says EINVAL when it runs out */
        return fail_errno(name_of(om), "map it");
    if (getrlimit(RLIMIT_AS, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY)
        return FAIL(OMSHM_ENOMEM, name_of(om),
                    "mapping it needs %" PRIu64 " bytes of address space, and less than that is "
                    "free of this process's %" PRIu64 "; raise ulimit -v",
                    bytes, (uint64_t)limit.rlim_cur);
    return FAIL(OMSHM_ENOMEM, name_of(om),
                "mapping it needs %" PRIu64 " bytes of address space, and this process has no "
                "such range free or has reached vm.max_map_count",
                bytes);
}

omi_status omi_fd_covering(omshm *om, uint64_t bytes, int *fd)
{
    omi_status status = omi_object_fd(&om->object, fd);
    if (status != OMSHM_OK)
        return status;
    struct stat file;
    if (fstat(*fd, &file) != 0)
        return fail_errno(name_of(om), "examine the object");
    if ((uint64_t)file.st_size < bytes)
        return FAIL(OMSHM_ECORRUPT, name_of(om),
                    "the object is truncated: it has %" PRIu64 " bytes and should have %" PRIu64,
                    (uint64_t)file.st_size, bytes);
    return OMSHM_OK;
}

omi_status omi_base_map(omshm *om, omshm *into)
{
    uint64_t bytes = omi_base_bytes(&om->identity);
    int fd;
    omi_status status = omi_fd_covering(om, bytes, &fd);
    if (status != OMSHM_OK)
        return status;
    char *base = map_piece(om, NULL, bytes, fd, 0);
    if (base == NULL)
        return fail_mapping(om, bytes);
    if (into == om)
        populate(om, base, bytes, false);
    into->header = (void *)base;
    into->slots = (void *)(base + omi_slots_offset(&om->identity));
    return OMSHM_OK;
}

void omi_unmap(struct mapping *mapping)
{
    int saved = errno;
    if (mapping->start != NULL)
        munmap(mapping->start, mapping->bytes);
    mapping->start = NULL;
    errno = saved;
}

/* Unlike mprotect(), a new mapping also lets go of the object's memory. */
void omi_fence(struct mapping mapping)
{
    if (mapping.start != NULL && reserve(mapping.start, mapping.bytes) == MAP_FAILED)
        mprotect(mapping.start, mapping.bytes, PROT_NONE);
}

void omi_view_free(struct view *view)
{
    omi_unmap(&view->kept_until_close);
    omi_unmap(&view->retirable);
    free(view);
}

/* A huge page can be mapped as one only where address and offset agree. The largest piece's do. */
static uint64_t padding_for(const omshm *om, const struct extents *extents, unsigned region,
                            uintptr_t start)
{
    struct piece largest = {0, 0, 0};
    for (unsigned extent = 0; extent < extents->count; extent++) {
        struct piece piece = omi_piece_of(&om->identity, extents, extent, region);
        largest = piece.bytes > largest.bytes ? piece : largest;
    }
    return (largest.in_object - largest.in_region - start) % HUGE_PAGE_BYTES;
}

static bool belongs_in(const omshm *om, unsigned region, bool kept_until_close)
{
    return is_planned(&om->regions[region]) &&
           om->regions[region].kept_until_close == kept_until_close;
}

/* Reserves a range of addresses for the regions of one lifetime, and maps their pieces there. */
static bool map_side_by_side(const omshm *om, int fd, const struct extents *extents,
                             struct view *view, bool kept_until_close)
{
    struct mapping *mapping = kept_until_close ? &view->kept_until_close : &view->retirable;
    uint64_t room = last_room(extents);
    uint64_t slack = max64(pair_low(room), pair_high(room)) >= HUGE_ROOM ? HUGE_PAGE_BYTES : 0;
    for (unsigned region = 0; region < REGION_TABLE; region++)
        if (belongs_in(om, region, kept_until_close))
            mapping->bytes += omi_region_bytes(&om->identity, region, room) + slack;
    if (mapping->bytes == 0)
        return true;
    char *start = reserve(NULL, mapping->bytes);
    if (start == MAP_FAILED)
        return false;
    mapping->start = start;
    for (unsigned region = 0; region < REGION_TABLE; region++) {
        if (!belongs_in(om, region, kept_until_close))
            continue;
        start += slack != 0 ? padding_for(om, extents, region, (uintptr_t)start) : 0;
        view->arrays[region] =
            (struct array){start, omi_region_elements(&om->regions[region].shape, room) - 1};
        for (unsigned extent = 0; extent < extents->count; extent++) {
            struct piece piece = omi_piece_of(&om->identity, extents, extent, region);
            if (piece.bytes != 0 &&
                map_piece(om, start + piece.in_region, piece.bytes, fd, piece.in_object) == NULL)
                return false;
        }
        start += omi_region_bytes(&om->identity, region, room);
    }
    return true;
}

void omi_populate_holes(const struct view *view, enum scale scale, uint64_t from, uint64_t to)
{
    const omshm *om = view->om;
    for (unsigned region = 0; region < REGION_TABLE; region++) {
        uint64_t start = omi_region_bytes(&om->identity, region, from);
        uint64_t end = omi_region_bytes(&om->identity, region, to);
        if (end > start && om->regions[region].shape.scale == scale)
            populate(om, (char *)view->arrays[region].start + start, end - start, true);
    }
}

bool omi_fault_holes_in(const struct view *view, enum scale scale, uint64_t from, uint64_t to)
{
    const omshm *om = view->om;
    for (unsigned region = 0; region < REGION_TABLE; region++) {
        uint64_t start = omi_region_bytes(&om->identity, region, from);
        uint64_t end = omi_region_bytes(&om->identity, region, to);
        if (end > start && om->regions[region].shape.scale == scale &&
            madvise((char *)view->arrays[region].start + start, end - start, MADV_POPULATE_WRITE) !=
                0)
            return false;
    }
    return true;
}

void omi_fault_in(const struct view *view, unsigned region, uint64_t first, uint64_t count)
{
    const omshm *om = view->om;
    uint64_t each = om->regions[region].shape.element_bytes;
    uint64_t start = first * each / om->identity.page_bytes * om->identity.page_bytes;
    uint64_t end = min64(first + count, view->arrays[region].last + 1) * each;
    int saved = errno;
    if (end > start)
        madvise((char *)view->arrays[region].start + start, end - start, MADV_POPULATE_WRITE);
    errno = saved;
}

static void populate_view(const omshm *om, const struct extents *extents, const struct view *view)
{
    for (unsigned region = 0; region < REGION_TABLE; region++) {
        uint64_t backed =
            backed_room(om->header, om->regions[region].shape.scale, last_room(extents));
        uint64_t end = omi_region_bytes(&om->identity, region, backed);
        for (unsigned extent = 0; is_planned(&om->regions[region]) && extent < extents->count;
             extent++) {
            struct piece piece =
                omi_piece_within(omi_piece_of(&om->identity, extents, extent, region), 0, end);
            populate(om, (char *)view->arrays[region].start + piece.in_region, piece.bytes,
                     extent >= extents->published);
        }
    }
}

omi_status omi_view_map(omshm *om, const struct extents *extents, bool eager, struct view **view)
{
    uint64_t room = last_room(extents);
    uint64_t bytes = omi_segment_bytes(&om->identity, room);
    int fd;
    omi_status status = omi_fd_covering(om, bytes, &fd);
    if (status != OMSHM_OK)
        return status;
    struct view *made = calloc(1, sizeof *made);
    if (made == NULL)
        return fail_errno(name_of(om), "allocate a view");
    if (!map_side_by_side(om, fd, extents, made, true) ||
        !map_side_by_side(om, fd, extents, made, false)) {
        status = fail_mapping(om, bytes);
        omi_view_free(made);
        return status;
    }
    if (eager)
        populate_view(om, extents, made);
    made->index_count = pair_low(room);
    made->cell_count = pair_high(room);
    made->era = &om->header->era;
    made->extents = extents->count;
    made->first_generation = 1 + (uint32_t)(om->identity.generations_skipped % SKIP_LIMIT);
    made->restored_end = LOAD(&om->header->floors[FLOORS_OF_ITEMS].end);
    made->om = om;
    *view = made;
    return OMSHM_OK;
}
