#include "memory/cells.h"

#include "engine/audit.h"
#include "engine/turn.h"
#include "memory/resize.h"

#include <inttypes.h>

#define LARGEST_STEP 4096U /* 256 KiB, which the kernel usually allocates within 1 ms */
#define FIRST_SIZE THRESHOLD(1024U, 64U)

const struct pool_plan omi_cell_pool = {
    .number = POOL_CELLS,
    .name = "cells",
    .map = REGION_CELL_MAP,
    .links = REGION_CELL_LINKS,
    .share = 32,
    .least_batch = THRESHOLD(16, 1),
    .most_batch = THRESHOLD(512, 8),
    .largest_step = LARGEST_STEP,
    .largest_size = (UINT64_C(1) << 32) - 64,
};

/* ---- Supplies ---- */

/* Free cells are found in runs only if there is a choice, so this is an eighth above the limit. */
static uint64_t ample_size(const omshm *om)
{
    return quota_limit(om, POOL_CELLS) + quota_limit(om, POOL_CELLS) / 7;
}

static bool sweep(struct writer *writer, uint64_t cells, bool may_wait)
{
    bool has_freed = false;
    for (const struct structure *const *each = attachment_of(writer)->structures; *each != NULL;
         each++)
        has_freed |= (*each)->sweep != NULL && (*each)->sweep(writer, cells, may_wait);
    return has_freed;
}

enum outcome omi_cells_acquire(struct writer *writer, uint64_t charge, enum patience patience)
{
    enum outcome outcome = DONE;
    while (charge != 0 &&
           (outcome = omi_quota_acquire(writer, POOL_CELLS, charge, patience)) != DONE &&
           !is_failure(outcome) &&
           (sweep(writer, charge, true) || has_got_room(writer, POOL_CELLS, charge, outcome)))
        continue;
    return outcome;
}

/* It sweeps twice what it takes, so what is left to sweep is used before any new memory. */
static enum outcome fetch(struct writer *writer, uint64_t count, bool may_sleep)
{
    bool has_swept = sweep(writer, 2 * max64(count, omi_pool_batch(writer, &omi_cell_pool)), false);
    struct refill refill = {count, 0, has_swept ? 0 : ample_size(attachment_of(writer)), may_sleep};
    return (may_sleep ? omi_pool_supply : omi_pool_refill)(writer, &omi_cell_pool, refill);
}

omi_status omi_cells_fetch(struct writer *writer, uint64_t count)
{
    return chain_count(LOAD(&writer->slot->caches[POOL_CELLS].ready)) >= count
               ? OMSHM_OK
               : as_status(fetch(writer, count, true));
}

omi_status omi_fail_max_bytes(const struct writer *writer, enum outcome outcome, uint64_t charge,
                              const char *advice)
{
    uint64_t limit = quota_limit(attachment_of(writer), POOL_CELLS);
    uint64_t free = limit - min64(omi_quota_used(writer->view, POOL_CELLS), limit);
    return FAIL(OMSHM_EFULL, segment_of(writer),
                "the call needs %" PRIu64 " bytes and %" PRIu64
                " are free of its max_bytes of %" PRIu64 "; %s",
                charge * CELL_BYTES, free * CELL_BYTES, LOAD(&writer->header->max_bytes),
                outcome == BLOCKED ? "a process that has stopped in an update holds some back, and "
                                     "omshm-admin inspect shows which"
                                   : advice);
}

static omi_status supply(struct writer *writer, const struct need *need)
{
    uint64_t features = attachment_of(writer)->features & FEATURES_WITH_BYTES;
    enum outcome outcome = omi_cells_acquire(writer, need->charge, WAITS_FOR_THE_RUNNING);
    if (!is_final(outcome))
        return omi_fail_max_bytes(
            writer, outcome, need->charge,
            features == OMSHM_QUEUES ? "take elements out, or destroy queues"
            : features == OMSHM_RECORDS
                ? "delete records, or put with OMSHM_EVICT"
                : "delete records, put with OMSHM_EVICT, or take elements out of queues");
    return outcome == DONE ? omi_cells_fetch(writer, need->elements) : as_status(outcome);
}

enum outcome omi_need_cells(struct writer *writer, uint64_t count, uint64_t charge)
{
    return note_need(writer, (struct need){supply, POOL_CELLS, count, charge, NULL});
}

bool omi_cells_provide(const struct view *view, uint64_t count)
{
    uint32_t first = omi_pool_take_fresh(view, POOL_CELLS, count);
    STORE(&view->om->slots[0].caches[POOL_CELLS].ready, pair_make(first, (uint32_t)count));
    omi_quota_allow(view, POOL_CELLS, count);
    return first != 0;
}

/* ---- The structure ---- */

/* It is the last of the structures, so the features are known. */
static bool attach(omshm *om, uint64_t shape)
{
    (void)shape;
    om->geometry.starting_empty |= has_bytes(om) ? 0 : 1U << POOL_CELLS;
    return true;
}

static omi_status plan(const omshm *om, uint64_t sizes[POOL_LIMIT])
{
    if (has_bytes(om) || sizes[POOL_CELLS] != 0)
        sizes[POOL_CELLS] = round_up(sizes[POOL_CELLS] + 1, FIRST_SIZE);
    return OMSHM_OK;
}

static void create(const struct view *view, const omshm_options *options)
{
    cells_set_limit(view->om->header, options->max_bytes);
}

/* Fetching ahead of need makes a pause of whoever holds the pool's lock rarely felt. */
static void tidy(struct writer *writer)
{
    unsigned char *runs_low = &writer->locals[STRUCTURE_CELLS][0];
    bool fetches = *runs_low;
    *runs_low = false; /* first, as a sweep tidies too */
    if (fetches)
        fetch(writer, omi_pool_batch(writer, &omi_cell_pool), false);
    omi_pool_tidy(writer, &omi_cell_pool);
    notify_one(writer->header, &pool_of(writer, POOL_CELLS)->room);
}

static omi_status maintain(struct writer *writer, unsigned grow_at_percent)
{
    return grow_at_percent != 0 && has_bytes(attachment_of(writer))
               ? omi_pool_grow_ahead(writer, &omi_cell_pool, ample_size(attachment_of(writer)))
               : OMSHM_OK;
}

static omi_status check(const struct view *view, struct tally used[POOL_LIMIT])
{
    if (quota_limit(view->om, POOL_CELLS) != cells_allowed(LOAD(&view->om->header->max_bytes)))
        return FAULT(view->om, "I8", "%s", "its limit of cells disagrees with max_bytes");
    omi_status status = omi_pool_check(view, &omi_cell_pool, used[POOL_CELLS]);
    return status == OMSHM_OK ? omi_quota_check(view, POOL_CELLS, used[POOL_CELLS].count, "cells")
                              : status;
}

static void fill_stats(const struct view *view, omshm_stats *stats)
{
    stats->used_bytes = omi_quota_used(view, POOL_CELLS) * CELL_BYTES;
}

/* clang-format off */
const struct structure omi_cells = {
    .regions = {
        [REGION_CELLS] = {CELL_BYTES, .scale = POOL_CELLS, .is_saved = true},
        [REGION_CELL_LINKS] = {sizeof(word32), .scale = POOL_CELLS, .is_saved = true},
        [REGION_CELL_MAP] = {sizeof(word64), .scale = POOL_CELLS, .sharers = CHUNK},
        ABSENT_REGION(POOL_CELLS),
        CHANGES_REGION(POOL_CELLS, CELLS_A_CHANGE),
    },
    .pools = {[POOL_CELLS] = &omi_cell_pool},
    .attach = attach,
    .plan = plan,
    .create = create,
    .check = check,
    .tidy = tidy,
    .maintain = maintain,
    .stat = fill_stats,
};
/* clang-format on */
