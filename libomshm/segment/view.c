#include "segment/view.h"

#include "base/system.h"
#include "segment/chunks.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>

#define LEAST_AREA_BYTES \
    THRESHOLD(UINT64_C(2) << 20, 1U) /* so that a small segment grows in place */

/* Linux has had these since 5.14 and 6.1, and an older one refuses them. */
#ifndef MADV_POPULATE_READ
#define MADV_POPULATE_READ 22
#define MADV_POPULATE_WRITE 23
#endif
#ifndef MADV_COLLAPSE
#define MADV_COLLAPSE 25
#endif

struct area {
    uint64_t reach; /* the largest size of its pool that it has addresses for */
    struct mapping kept_until_close, retirable;
    struct area *outgrown; /* the pool's area before it */
    pthread_t retirer;     /* the thread that was started to retire that */
    _Atomic bool has_retirer;

    /* Under the process mutex: */
    uint64_t pins;          /* writers that keep it */
    uint64_t retire_ticket; /* which grace period frees `retirable` */
    bool grace_period_over;
};

/* ---- Mapping ---- */

static void *map_piece(const omshm *om, void *start, size_t bytes, int fd, uint64_t offset)
{
    void *piece = mmap(start, bytes, om->object.writable ? PROT_READ | PROT_WRITE : PROT_READ,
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

void omi_unmap(struct mapping *mapping)
{
    int saved = errno;
    if (mapping->start != NULL)
        munmap(mapping->start, mapping->bytes);
    mapping->start = NULL;
    errno = saved;
}

/* The descriptor, provided that the object is long enough: an access past its end is a SIGBUS. */
static omi_status fd_covering(omshm *om, uint64_t bytes, int *fd)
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

/* Where the last byte ends, for pools of these sizes. */
static uint64_t object_end(const struct geometry *geometry, const uint64_t sizes[POOL_LIMIT])
{
    uint64_t end = 0;
    for (unsigned region = 0; region < REGION_LIMIT; region++) {
        unsigned pool = geometry->plans[region].scale;
        uint64_t bytes = pool < POOL_LIMIT ? omi_region_bytes(geometry, region, sizes[pool]) : 0;
        if (bytes != 0)
            end = max64(end, omi_piece_at(geometry, region, bytes - 1, bytes).offset + 1);
    }
    return end;
}

omi_status omi_base_map(omshm *om, omshm *into)
{
    int fd;
    omi_status status = fd_covering(om, om->geometry.base_bytes, &fd);
    if (status != OMSHM_OK)
        return status;
    char *base = map_piece(om, NULL, om->geometry.base_bytes, fd, 0);
    if (base == NULL)
        return fail_mapping(om, om->geometry.base_bytes);
    into->header = (void *)base;
    into->slots = (void *)(base + om->geometry.slots_offset);
    return OMSHM_OK;
}

static bool map_region(const omshm *om, int fd, unsigned region, char *start, uint64_t bytes)
{
    for (uint64_t done = 0; done < bytes;) {
        struct piece piece = omi_piece_at(&om->geometry, region, done, bytes);
        if (map_piece(om, start + done, piece.bytes, fd, piece.offset) == NULL)
            return false;
        done += piece.bytes;
    }
    return true;
}

/*
 * Maps those of the pool's regions that have one lifetime side by side. A huge page can be mapped
 * as one only where address and offset agree, so a large region begins at a multiple of that.
 */
static bool map_regions(struct view *view, int fd, unsigned pool, bool kept_until_close)
{
    const struct geometry *geometry = &view->om->geometry;
    struct area *area = view->areas[pool];
    struct mapping *mapping = kept_until_close ? &area->kept_until_close : &area->retirable;
    uint64_t sizes[REGION_LIMIT] = {0};
    for (unsigned region = 0; region < REGION_LIMIT; region++) {
        if (has_scale(geometry, region, pool) &&
            geometry->plans[region].kept_until_close == kept_until_close)
            sizes[region] = omi_region_bytes(geometry, region, area->reach);
        if (sizes[region] >= HUGE_PAGE_BYTES)
            sizes[region] = round_up(sizes[region], HUGE_PAGE_BYTES);
        mapping->bytes += sizes[region] + (sizes[region] >= HUGE_PAGE_BYTES ? HUGE_PAGE_BYTES : 0);
    }
    char *start = mapping->bytes != 0 ? reserve(NULL, mapping->bytes) : NULL;
    if (start == MAP_FAILED)
        return false;
    mapping->start = start;
    for (unsigned region = 0; region < REGION_LIMIT; region++) {
        if (sizes[region] == 0)
            continue;
        start += sizes[region] >= HUGE_PAGE_BYTES ? -(uintptr_t)start % HUGE_PAGE_BYTES : 0;
        if (!map_region(view->om, fd, region, start, sizes[region]))
            return false;
        view->regions[region] = start;
        start += sizes[region];
    }
    return true;
}

static void free_area(struct area *area)
{
    omi_unmap(&area->kept_until_close);
    omi_unmap(&area->retirable);
    free(area);
}

/* It leaves room to double, unless address space is rationed. */
static omi_status map_area(struct view *view, int fd, unsigned pool, uint64_t size)
{
    struct rlimit limit;
    bool is_rationed = getrlimit(RLIMIT_AS, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY;
    struct area *area = calloc(1, sizeof *area);
    if (area == NULL)
        return fail_errno(name_of(view->om), "allocate a view");
    area->reach = size + (is_rationed ? size / 4 : size);
    while (omi_scale_bytes(&view->om->geometry, pool, area->reach) <
           (is_rationed ? 1 : LEAST_AREA_BYTES))
        area->reach *= 2;
    area->outgrown = view->areas[pool];
    view->areas[pool] = area;
    return map_regions(view, fd, pool, true) && map_regions(view, fd, pool, false)
               ? OMSHM_OK
               : fail_mapping(view->om, omi_scale_bytes(&view->om->geometry, pool, area->reach));
}

/* ---- Page faults ---- */

bool omi_fault_in(const struct view *view, unsigned region, uint64_t from, uint64_t to)
{
    from -= from % view->om->geometry.page_bytes;
    int advice = view->om->object.writable ? MADV_POPULATE_WRITE : MADV_POPULATE_READ;
    return from >= to || madvise((char *)view->regions[region] + from, to - from, advice) == 0;
}

/* The kernel collapses only what has a page already. Every mapping of the object gets the result.
 */
bool omi_collapse(const omshm *om, int fd, uint64_t offset)
{
    struct mapping room = {reserve(NULL, 2 * HUGE_PAGE_BYTES), 2 * HUGE_PAGE_BYTES};
    if (room.start == MAP_FAILED)
        return false;
    char *start = room.start + -(uintptr_t)room.start % HUGE_PAGE_BYTES;
    size_t page_bytes = om->geometry.page_bytes;
    bool is_huge =
        map_piece(om, start, HUGE_PAGE_BYTES, fd, offset) != NULL &&
        madvise(start + HUGE_PAGE_BYTES - page_bytes, page_bytes, MADV_POPULATE_WRITE) == 0 &&
        madvise(start, HUGE_PAGE_BYTES, MADV_COLLAPSE) == 0;
    omi_unmap(&room);
    return is_huge;
}

/*
 * A kernel that cannot be asked takes the faults of loads. Those are not safe where a chunk may be
 * withdrawn meanwhile.
 */
static void populate_region(const struct view *view, unsigned region, struct span elements)
{
    const struct geometry *geometry = &view->om->geometry;
    struct span bytes = omi_bytes_around(&geometry->plans[region], elements, geometry->page_bytes);
    if (!has_memory(view, region) || omi_fault_in(view, region, bytes.from, bytes.to) ||
        may_have_holes(geometry, region))
        return;
    for (; bytes.from < bytes.to; bytes.from += geometry->page_bytes)
        (void)*((const volatile word64 *)view->regions[region] + bytes.from / sizeof(word64));
}

static void populate(const struct view *view, const struct view *older)
{
    for (unsigned pool = 0; pool < POOL_LIMIT; pool++) {
        bool is_shared = older != NULL && older->areas[pool] == view->areas[pool];
        struct span run = {0, is_shared ? older->sizes[pool] : 0};
        while (run = omi_find_chunks(view, pool, run.to, false), run.from < run.to)
            for (unsigned region = 0; region < REGION_LIMIT; region++)
                if (has_scale(&view->om->geometry, region, pool))
                    populate_region(view, region, run);
    }
}

/* ---- Retiring outgrown areas ---- */

static void unmap_if_unused(struct area *area)
{
    if (area->grace_period_over && area->pins == 0)
        omi_unmap(&area->retirable);
}

const struct view *omi_view_pin(omshm *om)
{
    const struct view *view = atomic_load(&om->view);
    for (unsigned pool = 0; pool < POOL_LIMIT; pool++)
        if (view->areas[pool] != NULL)
            view->areas[pool]->pins++;
    return view;
}

void omi_view_unpin(const struct view *view)
{
    for (unsigned pool = 0; pool < POOL_LIMIT; pool++) {
        if (view->areas[pool] != NULL) {
            view->areas[pool]->pins--;
            unmap_if_unused(view->areas[pool]);
        }
    }
}

/* Gives the outgrown areas that have the ticket `from` the ticket `to`. */
static void pass_tickets(uint64_t from, uint64_t to, bool grace_period_over)
{
    omi_process_lock();
    for (omshm *om = omi_attachments(); om != NULL; om = om->next) {
        for (unsigned pool = 0; pool < POOL_LIMIT; pool++) {
            struct area *area = view_newest(om)->areas[pool];
            while (area != NULL && (area = area->outgrown) != NULL) {
                if (area->retire_ticket != from)
                    continue;
                area->retire_ticket = to;
                area->grace_period_over |= grace_period_over;
                unmap_if_unused(area);
            }
        }
    }
    omi_process_unlock();
}

/*
 * Retires every outgrown area in the process. This has a thread of its own because a grace period
 * may wait for the application's own read sections, even the caller's. It finds the areas anew
 * under the mutex, so an attachment may close meanwhile. Without a thread or a grace period, the
 * next growth or the close retires them.
 */
static void *retire_areas(void *unused)
{
    static _Atomic uint64_t tickets;
    uint64_t ticket = ++tickets;
    pass_tickets(0, ticket, false);
    bool is_over = omi_rcu_synchronize();
    pass_tickets(ticket, is_over ? ticket : 0, is_over);
    return unused;
}

/* ---- Making views ---- */

static bool has_own_area(const struct view *view, unsigned pool)
{
    return view->areas[pool] != (view->older != NULL ? view->older->areas[pool] : NULL);
}

static void free_view(struct view *view)
{
    for (unsigned pool = 0; pool < POOL_LIMIT; pool++)
        if (has_own_area(view, pool))
            free_area(view->areas[pool]);
    free(view);
}

void omi_view_begin(omshm *om, const struct header *original, struct view *view)
{
    *view = (struct view){.era = &om->header->era,
                          .om = om,
                          .header = om->header,
                          .first_generation =
                              1 + (uint32_t)(om->identity.generations_skipped % SKIP_LIMIT)};
    for (unsigned pool = 0; pool < POOL_LIMIT; pool++) {
        const struct floors *floors = &original->pools[pool].floors;
        view->restored_ends[pool] = LOAD(&floors->end);
        view->last_generations[pool] =
            LAST_GENERATION - LOAD(&floors->skip) % (LAST_GENERATION + 1);
    }
    for (unsigned region = 0; region < REGION_LIMIT; region++)
        if (om->geometry.plans[region].scale >= POOL_LIMIT)
            view->regions[region] = (char *)om->header + om->geometry.places[region];
    view->regions[REGION_BASE] = om->header;
}

/* The count of growths is loaded first, so the sizes are at least those that it stands for. */
static omi_status read_sizes(struct view *view)
{
    const omshm *om = view->om;
    view->growths = LOAD(&om->header->growths);
    for (unsigned pool = 0; pool < POOL_LIMIT; pool++) {
        uint64_t size = pool_size(om, pool);
        bool is_in_use = omi_scale_bytes(&om->geometry, pool, 1) != 0;
        if (size < view->sizes[pool] || size % 64 != 0 ||
            (size != 0 ? !is_in_use : is_in_use && !(om->geometry.starting_empty >> pool & 1)))
            return FAIL(OMSHM_ECORRUPT, name_of(om), "pool %u has an impossible size", pool);
        view->sizes[pool] = size;
        view->lasts[pool] = size - (size != 0);
    }
    return OMSHM_OK;
}

static bool reaches(const struct view *view, unsigned pool, const uint64_t *wanted)
{
    uint64_t size = max64(view->sizes[pool], wanted != NULL ? wanted[pool] : 0);
    return size == 0 || (view->areas[pool] != NULL && view->areas[pool]->reach >= size);
}

static omi_status complete_view(struct view *view, const uint64_t *wanted)
{
    omi_status status = read_sizes(view);
    int fd = -1;
    for (unsigned pool = 0; pool < POOL_LIMIT && status == OMSHM_OK; pool++) {
        if (reaches(view, pool, wanted))
            continue;
        if (fd < 0)
            status = fd_covering(view->om, object_end(&view->om->geometry, view->sizes), &fd);
        if (status == OMSHM_OK)
            status = map_area(view, fd, pool,
                              max64(view->sizes[pool], wanted != NULL ? wanted[pool] : 0));
    }
    return status;
}

static bool will_do(const struct view *view, const uint64_t *wanted)
{
    bool is_enough = view != NULL && !view_is_stale(view, view->om->header);
    for (unsigned pool = 0; pool < POOL_LIMIT && is_enough && wanted != NULL; pool++)
        is_enough = reaches(view, pool, wanted);
    return is_enough;
}

static omi_status refresh(omshm *om, const uint64_t *wanted, bool is_eager)
{
    for (struct view *newest = atomic_load(&om->view); !will_do(newest, wanted);) {
        struct view *view = malloc(sizeof *view);
        if (view == NULL)
            return fail_errno(name_of(om), "allocate a view");
        if (newest != NULL)
            *view = *newest;
        else
            omi_view_begin(om, om->header, view);
        view->older = newest;
        omi_status status = complete_view(view, wanted);
        if (status == OMSHM_OK && is_eager && (om->flags & OMSHM_POPULATE)) {
            rcu_enter(); /* the areas that it shares stay mapped while `newest` is the newest */
            if (view_newest(om) == newest)
                populate(view, newest);
            rcu_leave();
        }
        if (status == OMSHM_OK && atomic_compare_exchange_strong(&om->view, &newest, view)) {
            for (unsigned pool = 0; pool < POOL_LIMIT && newest != NULL; pool++)
                if (has_own_area(view, pool))
                    view->areas[pool]->has_retirer =
                        omi_thread_start(&view->areas[pool]->retirer, retire_areas, NULL);
            return OMSHM_OK;
        }
        free_view(view);
        if (status != OMSHM_OK)
            return status;
    }
    return OMSHM_OK;
}

omi_status omi_view_refresh(omshm *om)
{
    return refresh(om, NULL, false);
}

omi_status omi_view_refresh_eagerly(omshm *om)
{
    return refresh(om, NULL, true);
}

omi_status omi_view_widen(omshm *om, const uint64_t sizes[POOL_LIMIT])
{
    return refresh(om, sizes, true);
}

/* An object that is out of reach has been unlinked, so no one has cut it. */
omi_status omi_views_verify(omshm *om)
{
    struct view view = *view_newest(om);
    int fd;
    omi_status status = fd_covering(om, object_end(&om->geometry, view.sizes), &fd);
    if (status == OMSHM_OK && (status = read_sizes(&view)) == OMSHM_OK)
        status = fd_covering(om, object_end(&om->geometry, view.sizes), &fd);
    return status == OMSHM_ESYS ? OMSHM_OK : status;
}

/* ---- Closing ---- */

/* Makes every access a fault. Unlike mprotect(), a new mapping also lets go of the memory. */
static void fence(struct mapping mapping)
{
    if (mapping.start != NULL && reserve(mapping.start, mapping.bytes) == MAP_FAILED)
        mprotect(mapping.start, mapping.bytes, PROT_NONE);
}

/* The base comes first, since a view that is made later is of no use without it. */
void omi_views_fence(const omshm *om)
{
    fence((struct mapping){(char *)om->header, om->geometry.base_bytes});
    const struct view *view = view_newest(om);
    for (unsigned pool = 0; view != NULL && pool < POOL_LIMIT; pool++) {
        for (const struct area *area = view->areas[pool]; area != NULL; area = area->outgrown) {
            fence(area->kept_until_close);
            fence(area->retirable);
        }
    }
}

void omi_views_close(omshm *om)
{
    uint64_t deadline = omi_now_ns() + THREAD_PATIENCE_NS;
    for (struct view *view = atomic_exchange(&om->view, NULL), *older; view != NULL; view = older) {
        for (unsigned pool = 0; pool < POOL_LIMIT; pool++)
            if (has_own_area(view, pool) && view->areas[pool]->has_retirer)
                omi_thread_join(view->areas[pool]->retirer, deadline);
        older = view->older;
        free_view(view);
    }
    omi_unmap(&(struct mapping){(char *)om->header, om->geometry.base_bytes});
    om->header = NULL;
}

void omi_views_after_fork(omshm *om)
{
    for (unsigned pool = 0; pool < POOL_LIMIT; pool++) {
        struct area *newest = view_newest(om)->areas[pool];
        for (struct area *area = newest; area != NULL; area = area->outgrown) {
            area->has_retirer = false;
            area->pins = 0;
            area->grace_period_over = area != newest;
            unmap_if_unused(area);
        }
    }
}
