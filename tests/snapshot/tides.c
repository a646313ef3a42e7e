#include "tides.h"

#include "board.h"
#include "list/layout.h"
#include "records/layout.h"
#include "segment/chunks.h"
#include "snapshot/copy.h"

#include <omshm/queue.h>
#include <string.h>

#define KEYS 20000U

static omshm_record record = OMSHM_RECORD_INIT;

#define ALLOW(call) allow(#call, call)

static bool allow(const char *call, int status)
{
    REQUIRE_THAT(status == OMSHM_OK || status == OMSHM_ESTALE || status == OMSHM_ENOKEY ||
                     status == OMSHM_EEMPTY || status == OMSHM_ENOSPC || status == OMSHM_EFULL ||
                     status == OMSHM_ETIMEDOUT ||
                     (status == OMSHM_EINVAL && strstr(omshm_errmsg(), "sorted list") != NULL),
                 "%s: %s", call, omshm_errmsg());
    return status == OMSHM_OK;
}

static uint32_t any_key(void)
{
    return 1 + (uint32_t)random_below(KEYS);
}

static size_t any_size(void)
{
    return random_below(random_below(20) == 0 ? 5000 : 200);
}

/* An item near either end, or one with a key; or else a stale handle. */
static omshm_item any_item(omshm *om)
{
    omshm_item item = 1;
    uint64_t kind = random_below(3);
    if (kind == 0 && !is_alias(om) && (om->features & OMSHM_RECORDS))
        ALLOW(omshm_find(om, sample_key(any_key()), &item));
    else
        ALLOW(kind == 1 ? omshm_next(om, OMSHM_HEAD, &item) : omshm_prev(om, OMSHM_TAIL, &item));
    for (uint64_t steps = random_below(4); steps > 0 && item < OMSHM_HEAD; steps--)
        ALLOW((kind == 1 ? omshm_next : omshm_prev)(om, item, &item));
    return item < OMSHM_HEAD ? item : 1;
}

static void stir_list(omshm *om, bool rises)
{
    static const uint64_t zeros[50];
    omshm_item item = any_item(om);
    omshm_item other = any_item(om);
    omshm_entry entries[COUNT_OF(zeros)];
    uint64_t kind = random_below(16);
    if (kind < 4 && item != other)
        ALLOW(omshm_move_after(om, item, other));
    else if (kind < 5 && !(om->features & OMSHM_RECORDS))
        ALLOW(omshm_set(om, item, random_bits()));
    else if (kind < 7)
        ALLOW(omshm_delete(om, item));
    else if (kind < 8)
        ALLOW(rises ? omshm_insert_run(om, OMSHM_TAIL, zeros, COUNT_OF(zeros), NULL, NULL)
                    : omshm_pop_many(om, 0, entries, COUNT_OF(entries), &(size_t){0}));
    else
        ALLOW(rises ? omshm_insert_after(om, kind < 10 ? OMSHM_HEAD : item, 0, NULL)
                    : omshm_pop_front(om, 0, NULL));
}

/* None, or within 20 ms. */
static uint64_t any_time(void)
{
    return random_below(2) ? omi_wall_ns() + random_below(20 * NS_PER_MS) : 0;
}

static void stir_records(omshm *om, bool rises)
{
    uint64_t kind = random_below(9);
    if (kind == 0 &&
        ALLOW(omshm_take(om, OMSHM_CLAIM | (random_below(2) ? OMSHM_BACK : 0), 0, &record)) &&
        random_below(4) != 0) {
        int status = omshm_release(om, record.item);
        REQUIRE(status == OMSHM_OK || status == OMSHM_ESTALE);
    } else if (kind == 1) {
        ALLOW(omshm_lookup(om, sample_key(any_key()), OMSHM_TOUCH, &record));
    } else if (kind == 8) {
        ALLOW(omshm_set_times(om, any_item(om), (omshm_times){any_time(), any_time()}));
    } else if (rises) {
        ALLOW(put_sample(om, any_key(), random_bits(), any_size(),
                         OMSHM_REPLACE | (kind == 2 ? OMSHM_EVICT : 0), NULL));
    } else if (ALLOW(omshm_take(om, OMSHM_BACK, 0, &record))) {
        REQUIRE(is_sample(&record));
    }
}

static void stir_queues(omshm *om, bool rises)
{
    static const char *const names[] = {"plain", "bytes", "combining"};
    static const unsigned flags[] = {0, OMSHM_QUEUE_BYTES, OMSHM_QUEUE_COMBINING};
    uint64_t which = random_below(3);
    omshm_queue queue;
    omshm_queue other = 0;
    if (!ALLOW(omshm_queue_open(om, names[which], which == 0 ? 2 : 1, flags[which], &queue)))
        return;
    if (!rises && random_below(2000) == 0) {
        ALLOW(omshm_queue_destroy(om, queue));
        return;
    }
    if (which == 0 && random_below(500) == 0)
        ALLOW(omshm_queue_open(om, NULL, 2, 0, &other));
    for (uint64_t left = 1 + random_below(6); left > 0; left--) {
        if (rises == (random_below(5) == 0))
            ALLOW(which == 1 ? omshm_queue_take(om, queue, 0, &record)
                             : omshm_queue_pop(om, queue, 0, NULL));
        else
            ALLOW(which == 1 ? omshm_queue_put(om, queue, random_bits(), sample_data(0, any_size()))
                             : omshm_queue_push(om, other != 0 ? other : queue, random_bits(), 0));
    }
    if (other != 0)
        ALLOW(omshm_queue_merge(om, queue, other, NULL));
}

/* Its items come from the own list and go back, so they are what that has. */
static void stir_named(omshm *om, bool rises)
{
    unsigned kind = PLAIN + (unsigned)random_below(3);
    omshm *list;
    omshm_cursor *cursor;
    omshm_entry entries[50];
    if (!ALLOW(omshm_list_open(om, list_names[kind],
                               OMSHM_CREATE | (kind == PLAIN ? 0 : OMSHM_SORTED), &list)))
        return;
    for (uint64_t left = 1 + random_below(4); left > 0; left--)
        ALLOW(rises                  ? omshm_move_before(list, any_item(om), OMSHM_TAIL)
              : random_below(4) == 0 ? omshm_move_after(om, any_item(list), OMSHM_HEAD)
                                     : omshm_pop_front(list, 0, NULL));
    if (!(om->features & OMSHM_RECORDS))
        ALLOW(omshm_set(om, any_item(list), random_bits()));
    if (random_below(20) == 0 && ALLOW(omshm_cursor_open(list, OMSHM_HEAD, &cursor))) {
        ALLOW(omshm_cursor_read(cursor, entries, COUNT_OF(entries), &(size_t){0}));
        omshm_cursor_close(cursor);
    }
    if (!rises && random_below(200) == 0)
        ALLOW(omshm_list_destroy(list));
    omshm_close(list);
}

void stir(omshm *om, bool rises)
{
    bool is_in_section = random_below(50) == 0 && ALLOW(omshm_read_lock(om));
    for (int left = is_in_section ? 10 : 1; left > 0; left--) {
        uint64_t kind = om->features != 0 ? random_below(4) : 0;
        (random_below(10) == 0 ? stir_named
         : kind == 0           ? stir_list
         : kind == 1           ? stir_queues
                               : stir_records)(om, rises);
    }
    if (is_in_section)
        REQUIRE_OK(omshm_read_unlock(om));
}

void read_tides(omshm *om)
{
    omshm_entry entries[20];
    omshm_item item = any_item(om);
    ALLOW(omshm_get(om, item, &(uint64_t){0}));
    ALLOW(omshm_scan(om, item, entries, COUNT_OF(entries), &(size_t){0}));
    omshm *list;
    if (ALLOW(omshm_list_open(om, list_names[SORTED], 0, &list))) {
        int status = omshm_range(list, random_below(100), entries, COUNT_OF(entries), &(size_t){0});
        ALLOW(status == OMSHM_EBUSY ? OMSHM_OK : status);
        omshm_close(list);
    }
    if (om->features == 0)
        return;
    if (ALLOW(omshm_read(om, item, &record)))
        REQUIRE_THAT(is_sample(&record), "a record is torn");
    ALLOW(omshm_get_times(om, item, &(omshm_times){0}));
    ALLOW(omshm_lookup(om, sample_key(any_key()), 0, &record));
    ALLOW(omshm_queue_find(om, "bytes", &(omshm_queue){0}));
}

/* Anyone may take a lock for the moment that it takes to see the gate. */
static size_t lock_bytes(const omshm *om, unsigned region)
{
    for (const struct lock_plan *plan = om->locks; plan < om->locks + ROLE_LIMIT; plan++)
        if (plan->client_bit != 0 && plan->region == region)
            return plan->client_bit == OMSHM_LOCK_LANE ? 8 : 4;
    return 0;
}

static omi_status compare(const struct view *view, void *argument)
{
    const struct view *copy = &(*(struct copy **)argument)->view;
    for (unsigned region = 0; region < REGION_CHANGES; region++) {
        const struct region_plan *plan = &view->om->geometry.plans[region];
        size_t skipped = lock_bytes(view->om, region);
        /* An absent chunk has no item that its leaf of the calendar could miss. */
        bool has_holes = may_have_holes(&view->om->geometry, region) || region == REGION_CALENDAR;
        uint64_t end =
            plan->scale < POOL_LIMIT && has_memory(view, region) ? region_end(view, region) : 0;
        for (uint64_t at = 0; at < end; at += plan->element_bytes) {
            uint64_t element = at / plan->element_bytes * max64(plan->sharers, 1);
            if (region == REGION_LISTS) {
                struct list *list = (void *)((char *)copy->regions[region] + at);
                struct list own;
                memcpy(&own, (char *)view->regions[region] + at, sizeof own);
                own.lock = list->lock;
                /* NOLINTNEXTLINE(*memory-comparison,cert-exp42-c,cert-flp37-c): no padding */
                REQUIRE_THAT(memcmp(&own, list, sizeof own) == 0, "the copy differs at list %lu",
                             element);
                continue;
            }
            REQUIRE_THAT((has_holes && !is_present(view, plan->scale, element)) ||
                             memcmp((char *)view->regions[region] + at + skipped,
                                    (char *)copy->regions[region] + at + skipped,
                                    plan->element_bytes - skipped) == 0,
                         "the copy differs at element %lu of region %u", element, region);
        }
    }
    return OMSHM_OK;
}

void require_exact_copy(omshm *om)
{
    struct copy *copy;
    REQUIRE_OK(omi_copy_take(
        om, &(struct copy_request){om->structures, true, compare, (void *)&copy, NULL}, &copy));
    omi_copy_free(copy);
}
