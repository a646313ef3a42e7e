#include "snapshot/copy.h"

#include "base/proc.h"
#include "engine/registry.h"
#include "memory/resize.h"
#include "segment/space.h"
#include "snapshot/snapshot.h"

#include <sched.h>
#include <stdlib.h>
#include <sys/mman.h>

#define SMALL_BYTES \
    THRESHOLD(UINT64_C(256) << 10, 0U) /* in the pools; one pause will do for them */
#define PAUSE_BYTES_A_NS 160U          /* so a pause takes a sixteenth of a plain copy at 10 GB/s */
#define SHORTEST_PAUSE_NS UINT64_C(50000)
#define LONGEST_PAUSE_NS NS_PER_MS
#define SHORTEST_ROUND_NS UINT64_C(200000) /* in which writers can wake and get through */
#define LONGEST_RUN_ELEMENTS (64 * CHUNK)
#define UNITS_AT_ONCE 16U /* whose cache misses overlap */
#define BLOCK 64U         /* bytes of changes, which share a word of the pending ones */

/* One pool's share of the work. The copy's own regions of absent chunks and changes keep track. */
struct share {
    unsigned pool;
    const struct pool_plan *plan; /* NULL if it is copied in the last pause */
    uint64_t room;                /* elements that the copy has addresses for */
    unsigned count;
    uint8_t regions[REGION_ABSENT]; /* that are copied by the element */
};

struct copying {
    const struct copy_request *request;
    struct copy *copy;
    struct writer *writer; /* NULL if it has none */
    struct share shares[POOL_LIMIT];
    omi_status status; /* of the last pause */
    bool is_finished;

    uint64_t rounds; /* the header's, when its present round began; or 0 */
    uint64_t pause_ns;
    uint64_t changed, taken; /* units, in that round */
};

static bool is_wanted(const struct copying *copying, unsigned region)
{
    for (const struct structure *const *each = copying->request->structures; *each != NULL; each++)
        if (is_planned(&(*each)->regions[region]))
            return copying->request->is_whole || (*each)->regions[region].is_saved ||
                   region >= REGION_ABSENT;
    return false;
}

/* ---- Memory ---- */

omi_status omi_copy_allocate(const omshm *om, size_t bytes, bool is_dense, struct mapping *memory)
{
    void *start = memory->start != NULL
                      ? mremap(memory->start, memory->bytes, bytes, MREMAP_MAYMOVE)
                      : mmap(NULL, bytes, PROT_READ | PROT_WRITE,
                             MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (start == MAP_FAILED)
        return FAIL(OMSHM_ENOMEM, name_of(om),
                    "copying it needs %zu more bytes of memory in this process", bytes);
    if (bytes >= HUGE_PAGE_BYTES)
        madvise(start, bytes, is_dense ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
    *memory = (struct mapping){start, bytes};
    return OMSHM_OK;
}

void omi_copy_free(struct copy *copy)
{
    for (unsigned region = 0; region < REGION_LIMIT; region++)
        omi_unmap(&copy->memory[region]);
    free(copy);
}

static uint64_t pool_bytes(const omshm *om)
{
    uint64_t bytes = 0;
    for (unsigned pool = 0; pool < POOL_LIMIT; pool++)
        bytes += omi_scale_bytes(&om->geometry, pool, present_count(om, pool));
    return bytes;
}

bool omi_copy_is_affordable(omshm *om)
{
    uint64_t bytes = omi_space_used(om);
    return om->object.writable && pool_bytes(om) > SMALL_BYTES &&
           (bytes < 2 * HUGE_PAGE_BYTES || bytes + bytes / 4 < omi_memory_headroom());
}

static omi_status make_room(struct copying *copying, const struct view *view)
{
    struct copy *copy = copying->copy;
    const omshm *om = view->om;
    for (struct share *share = copying->shares; share < copying->shares + POOL_LIMIT; share++) {
        uint64_t size = view->sizes[share->pool];
        uint64_t room = size <= share->room ? share->room : size + size / 16;
        for (unsigned region = 0; region < REGION_LIMIT && room != share->room; region++) {
            if (!has_scale(&om->geometry, region, share->pool) || !is_wanted(copying, region))
                continue;
            omi_status status = omi_copy_allocate(om, omi_region_bytes(&om->geometry, region, room),
                                                  pool_handed_out(om, share->pool) > size / 3,
                                                  &copy->memory[region]);
            if (status != OMSHM_OK)
                return status;
            copy->view.regions[region] = copy->memory[region].start;
        }
        share->room = room;
    }
    return OMSHM_OK;
}

static omi_status begin(struct copying *copying, omshm *om)
{
    struct copy *copy = copying->copy;
    omshm *twin = &copy->attachment;
    omi_choose_structures(twin, om->structures, om->features, om->identity.shape);
    memcpy(twin->object.name, om->object.name, sizeof twin->object.name);
    twin->identity = om->identity;
    twin->view = &copy->view;
    omi_status status =
        omi_copy_allocate(om, om->geometry.base_bytes, false, &copy->memory[REGION_BASE]);
    if (status != OMSHM_OK)
        return status;
    twin->header = (void *)copy->memory[REGION_BASE].start;
    twin->slots = (void *)((char *)twin->header + om->geometry.slots_offset);
    omi_view_begin(twin, om->header, &copy->view);
    for (unsigned pool = 0; pool < POOL_LIMIT; pool++) {
        struct share *share = &copying->shares[pool];
        share->pool = pool;
        share->plan = is_wanted(copying, REGION_CHANGES + pool) ? omi_plan_of_pool(om, pool) : NULL;
        for (unsigned region = 0; region < REGION_ABSENT && share->plan != NULL; region++)
            if (has_scale(&om->geometry, region, pool) &&
                om->geometry.plans[region].sharers <= CHUNK && is_wanted(copying, region))
                share->regions[share->count++] = (uint8_t)region;
    }
    copying->pause_ns =
        within(pool_bytes(om) / PAUSE_BYTES_A_NS, SHORTEST_PAUSE_NS, LONGEST_PAUSE_NS);
    return OMSHM_OK;
}

/* ---- Taking elements ---- */

/* Writers may tear what it reads, and then have it taken again. */
#ifdef OMSHM_SANITIZE_THREADS
static __attribute__((no_sanitize("thread"))) void copy_racing(char *to, const volatile char *from,
                                                               size_t bytes)
{
    while (bytes-- > 0)
        *to++ = *from++;
}
#else
#define copy_racing memcpy
#endif

/* omi_bytes_around() without its divisions, as this runs for each unit in a pause. */
static struct span bytes_of_elements(const struct view *view, unsigned region, struct span elements)
{
    const struct region_plan *plan = &view->om->geometry.plans[region];
    unsigned shift = plan->sharers != 0 ? (unsigned)__builtin_ctz(plan->sharers) : 0;
    return (struct span){(elements.from >> shift) * plan->element_bytes,
                         (((elements.to - 1) >> shift) + 1) * plan->element_bytes};
}

static void take_bytes(const struct copy *copy, const struct view *view, unsigned region,
                       struct span bytes)
{
    if (has_memory(view, region))
        copy_racing((char *)copy->view.regions[region] + bytes.from,
                    (const char *)view->regions[region] + bytes.from, bytes.to - bytes.from);
}

static void take_elements(const struct copy *copy, const struct view *view,
                          const struct share *share, struct span elements)
{
    COUNT_STEP();
    for (unsigned i = 0; i < share->count && elements.from < elements.to; i++)
        take_bytes(copy, view, share->regions[i],
                   bytes_of_elements(view, share->regions[i], elements));
}

/* Until the copy is finished, its bits of absent chunks mark those that it has. */
static word64 *taken_word(const struct copy *copy, const struct share *share, uint64_t element)
{
    return absent_word(&copy->view, share->pool, element);
}

/* Whether the copy needs the chunk's elements. If not, it has what it needs to know of them. */
static bool choose_chunk(const struct copying *copying, const struct view *view,
                         const struct share *share, uint64_t first)
{
    const struct copy *copy = copying->copy;
    const struct pool_plan *plan = share->plan;
    bool is_needed = is_present(view, share->pool, first);
    if (copying->request->is_whole) {
        for (unsigned i = 0; i < share->count && !is_needed; i++)
            if (!may_have_holes(&view->om->geometry, share->regions[i]))
                take_bytes(copy, view, share->regions[i],
                           bytes_of_elements(view, share->regions[i],
                                             (struct span){first, first + CHUNK}));
    } else if (plan->summarise != NULL) {
        is_needed = first == 0 || !plan->summarise(view, first / CHUNK, &copy->view);
    } else {
        is_needed = is_needed && first < pool_end(view, share->pool) &&
                    LOAD(&map_of(view, plan)[first / CHUNK]) != UINT64_MAX;
    }
    word64 *word = taken_word(copy, share, first);
    atomic_store_explicit(
        word, is_needed ? LOAD(word) | absent_bit(first) : LOAD(word) & ~absent_bit(first),
        memory_order_relaxed);
    return is_needed;
}

static void take_everything(struct copying *copying, const struct view *view)
{
    for (const struct share *share = copying->shares; share < copying->shares + POOL_LIMIT;
         share++) {
        struct span run = {0, 0};
        for (; share->count != 0 && run.to < view->sizes[share->pool]; run.to += CHUNK) {
            bool is_needed = choose_chunk(copying, view, share, run.to);
            copying->taken += is_needed * CHUNK / changes_unit(view->om, share->pool);
            if (!is_needed || run.to - run.from >= LONGEST_RUN_ELEMENTS) {
                take_elements(copying->copy, view, share, run);
                run.from = is_needed ? run.to : run.to + CHUNK;
            }
        }
        take_elements(copying->copy, view, share, run);
    }
}

/* ---- Taking again what has changed ---- */

/* A bit for each *unit*, which is the elements that share a byte of changes. */
static uint64_t *pending_of(const struct copy *copy, const struct share *share)
{
    return copy->view.regions[REGION_CHANGES + share->pool];
}

/* Of the BLOCK bytes, those with a round from `first` to `last`, which may wrap. 0 is none. */
static uint64_t changed_in(const uint8_t *rounds, uint8_t first, uint8_t last)
{
    uint8_t hits[BLOCK];
    uint8_t any = 0;
    for (unsigned i = 0; i < BLOCK; i++) { /* the compiler vectorises this */
        hits[i] = (rounds[i] != 0) & ((uint8_t)(rounds[i] - first) <= (uint8_t)(last - first));
        any |= hits[i];
    }
    uint64_t bits = 0;
    for (unsigned i = 0; any != 0 && i < BLOCK; i += 8) {
        uint64_t eight;
        memcpy(&eight, hits + i, sizeof eight);
        bits |= eight * UINT64_C(0x0102040810204080) >> 56 << i;
    }
    return bits;
}

/* An old round that has the same number only makes it take more. */
static void find_changes(struct copying *copying, const struct view *view)
{
    uint64_t rounds = LOAD(&view->header->rounds);
    bool is_any = rounds - copying->rounds >= ROUND_CYCLE;
    uint8_t first = is_any ? 1 : (uint8_t)(copying->rounds % ROUND_CYCLE + 1);
    uint8_t last = is_any ? ROUND_CYCLE : (uint8_t)(rounds % ROUND_CYCLE + 1);
    copying->changed = 0;
    for (const struct share *share = copying->shares; share < copying->shares + POOL_LIMIT;
         share++) {
        const uint8_t *changes = view->regions[REGION_CHANGES + share->pool];
        uint64_t *pending = pending_of(copying->copy, share);
        uint64_t span = (uint64_t)BLOCK * changes_unit(view->om, share->pool);
        struct span run =
            share->count != 0 ? omi_find_chunks(view, share->pool, 0, false) : (struct span){0, 0};
        for (; run.from < run.to; run = omi_find_chunks(view, share->pool, run.to, false)) {
            for (uint64_t block = run.from / span, end = (run.to - 1) / span; block <= end;
                 block++) {
                uint64_t bits = changed_in(changes + block * BLOCK, first, last);
                if (bits == 0)
                    continue;
                copying->changed += (uint64_t)__builtin_popcountll(bits & ~pending[block]);
                pending[block] |= bits;
            }
        }
    }
}

static void take_units(struct copying *copying, const struct view *view, const struct share *share,
                       const uint64_t *firsts, unsigned count)
{
    const struct copy *copy = copying->copy;
    uint64_t unit = changes_unit(view->om, share->pool);
    for (unsigned each = 0; each < count; each++) {
        for (unsigned i = 0; i < share->count; i++) {
            unsigned region = share->regions[i];
            struct span bytes =
                bytes_of_elements(view, region, (struct span){firsts[each], firsts[each] + unit});
            for (; bytes.from < bytes.to; bytes.from += CACHE_LINE) {
                prefetch_to_read(view->regions[region], bytes.from);
                prefetch_to_write(copy->view.regions[region], bytes.from);
            }
        }
    }
    for (const uint64_t *first = firsts; first < firsts + count; first++) {
        uint64_t chunk = *first / CHUNK * CHUNK;
        if (LOAD(taken_word(copy, share, chunk)) & absent_bit(chunk))
            take_elements(copy, view, share, (struct span){*first, *first + unit});
        else if (chunk < view->sizes[share->pool] && choose_chunk(copying, view, share, chunk))
            take_elements(copy, view, share, (struct span){chunk, chunk + CHUNK});
    }
    copying->taken += count;
}

/* False if the time has run out first. */
static bool take_pending(struct copying *copying, const struct view *view, uint64_t deadline)
{
    for (const struct share *share = copying->shares; share < copying->shares + POOL_LIMIT;
         share++) {
        uint64_t unit = changes_unit(view->om, share->pool);
        uint64_t *pending = pending_of(copying->copy, share);
        uint64_t firsts[UNITS_AT_ONCE];
        unsigned count = 0;
        for (uint64_t block = 0;
             share->count != 0 && block * BLOCK * unit < view->sizes[share->pool]; block++) {
            while (pending[block] != 0) {
                firsts[count++] =
                    (block * BLOCK + (uint64_t)__builtin_ctzll(pending[block])) * unit;
                pending[block] &= pending[block] - 1;
                if (count < UNITS_AT_ONCE)
                    continue;
                take_units(copying, view, share, firsts, count);
                count = 0;
                if (omi_now_ns() >= deadline)
                    return false;
            }
        }
        take_units(copying, view, share, firsts, count);
    }
    return true;
}

/* ---- The last pause ---- */

static void take_the_rest(const struct copying *copying, const struct view *view, bool is_final)
{
    const omshm *om = view->om;
    struct copy *copy = copying->copy;
    take_bytes(copy, view, REGION_BASE, (struct span){0, sizeof(struct header)});
    if (copying->request->is_whole)
        take_bytes(
            copy, view, REGION_BASE,
            (struct span){om->geometry.slots_offset,
                          om->geometry.slots_offset + slots_backed(om) * sizeof(struct slot)});
    for (unsigned region = 0; region < REGION_CHANGES; region++) {
        const struct region_plan *plan = &om->geometry.plans[region];
        bool is_taken = plan->scale < POOL_LIMIT && copying->shares[plan->scale].plan != NULL &&
                        plan->sharers <= CHUNK;
        bool keeps_track = region >= REGION_ABSENT && !(copying->request->is_whole && is_final);
        if (is_wanted(copying, region) && !is_taken && !keeps_track &&
            region_end(view, region) != 0)
            take_bytes(copy, view, region, (struct span){0, region_end(view, region)});
    }
}

static void show_what_is_taken(const struct copy *copy, const struct share *share)
{
    atomic_store_explicit(&copy->view.header->absent[share->pool], share->room,
                          memory_order_relaxed);
    for (uint64_t first = 0; first < share->room; first += 64 * CHUNK)
        atomic_fetch_xor(taken_word(copy, share, first), UINT64_MAX);
}

static omi_status finish(struct copying *copying, const struct view *view)
{
    const struct copy_request *request = copying->request;
    struct copy *copy = copying->copy;
    for (const struct structure *const *each = request->structures; *each != NULL; each++)
        if ((*each)->snapshot != NULL && (*each)->snapshot->note != NULL)
            (*each)->snapshot->note(view, copy);
    if (copy->is_untimely)
        return OMSHM_EBUSY;
    take_the_rest(copying, view, true);
    for (unsigned pool = 0; pool < POOL_LIMIT; pool++) {
        if (LOAD(&view->header->pools[pool].fresh) - 1 >= max64(view->sizes[pool], 1))
            return FAIL(OMSHM_ECORRUPT, name_of(view->om), "its header is damaged (I6)");
        copy->charged[pool] = omi_quota_used(view, pool);
        copy->view.sizes[pool] = request->is_whole ? view->sizes[pool] : pool_end(view, pool);
        copy->view.lasts[pool] = copy->view.sizes[pool] - (copy->view.sizes[pool] != 0);
    }
    copy->view.growths = LOAD(&copy->view.header->growths);
    reads_done();
    copying->is_finished = true;
    return request->at_the_instant != NULL ? request->at_the_instant(view, request->argument)
                                           : OMSHM_OK;
}

/* ---- Rounds ---- */

static omi_status work_in_pause(const struct view *view, void *argument)
{
    struct copying *copying = argument;
    struct writer *writer = copying->writer;
    uint64_t deadline = omi_now_ns() + copying->pause_ns;
    omi_status status = make_room(copying, view);
    if (status != OMSHM_OK)
        return status;
    if (copying->rounds == 0 && (writer == NULL || pool_bytes(view->om) <= SMALL_BYTES)) {
        take_everything(copying, view);
        return finish(copying, view);
    }
    bool is_first = copying->rounds == 0;
    if (!is_first)
        find_changes(copying, view);
    if (is_first ||
        !take_pending(copying, view, max64(deadline, omi_now_ns() + copying->pause_ns / 2))) {
        copying->rounds = omi_round_open(writer);
        return OMSHM_OK;
    }
    omi_rounds_leave(writer);
    return finish(copying, view);
}

static void pause_now(void *om, void *argument)
{
    struct copying *copying = argument;
    copying->status = omi_quiesce(om, work_in_pause, copying);
}

static omi_status pause_writers(omshm *om, struct copying *copying)
{
    omi_status status = OMSHM_OK;
    if (copying->request->around != NULL)
        status = copying->request->around(om, pause_now, om, copying);
    else
        pause_now(om, copying);
    return status == OMSHM_OK ? copying->status : status;
}

/*
 * It has made its first pause. The writer's view is pinned, and may be newer than that of a pause.
 * What notes no changes is taken beforehand too, for the sake of its page faults.
 */
static omi_status go_in_rounds(omshm *om, struct copying *copying)
{
    uint64_t began = omi_now_ns();
    omi_status status = make_room(copying, copying->writer->view);
    if (status != OMSHM_OK)
        return status;
    take_everything(copying, copying->writer->view);
    take_the_rest(copying, copying->writer->view, false);
    for (uint64_t round_ns = NEVER / 2;;) {
        uint64_t taken = copying->taken;
        uint64_t lasted = omi_now_ns() - began;
        copying->taken = 0;
        if ((status = pause_writers(om, copying)) != OMSHM_OK || copying->is_finished ||
            (status = make_room(copying, copying->writer->view)) != OMSHM_OK)
            return status;
        bool gains = copying->changed <= taken - taken / 4;
        if (!gains && round_ns == SHORTEST_ROUND_NS)
            copying->pause_ns += copying->pause_ns / 4;
        if (!gains)
            round_ns = max64(min64(round_ns, lasted) / 2, SHORTEST_ROUND_NS);
        sched_yield(); /* to a writer that has been waiting on this processor */
        began = omi_now_ns();
        take_pending(copying, copying->writer->view, began + round_ns);
    }
}

static omi_status take(omshm *om, struct copying *copying)
{
    omi_status status = omi_views_verify(om);
    if (status == OMSHM_OK && (status = begin(copying, om)) == OMSHM_OK &&
        (status = omi_view_refresh(om)) == OMSHM_OK) {
        status = make_room(copying, view_enter(om));
        view_leave();
    }
    if (status == OMSHM_OK && (status = pause_writers(om, copying)) == OMSHM_OK &&
        !copying->is_finished)
        status = go_in_rounds(om, copying);
    for (unsigned pool = 0; pool < POOL_LIMIT && status == OMSHM_OK; pool++)
        if (copying->shares[pool].count != 0 && !copying->request->is_whole)
            show_what_is_taken(copying->copy, &copying->shares[pool]);
    return status;
}

omi_status omi_copy_take(omshm *om, const struct copy_request *request, struct copy **copy)
{
    struct copying copying = {.request = request};
    omi_status status = om->object.writable ? writer_enter(om, &copying.writer) : OMSHM_OK;
    if (status != OMSHM_OK)
        return status;
    *copy = copying.copy = calloc(1, sizeof **copy);
    status = *copy != NULL ? take(om, &copying) : fail_errno(name_of(om), "allocate a copy");
    if (status != OMSHM_OK && *copy != NULL)
        omi_copy_free(*copy);
    if (copying.writer == NULL)
        return status;
    if (attachment_of(copying.writer) != NULL && LOAD(&copying.writer->slot->is_copying))
        omi_rounds_leave(copying.writer);
    return writer_leave(copying.writer, status);
}
