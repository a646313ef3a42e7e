#include "records/check.h"

#include "engine/audit.h"
#include "records/expiry.h"
#include "records/marks.h"
#include "records/read.h"
#include "records/times.h"

#include <inttypes.h>

struct audit {
    const struct view *view;
    struct tally *cells, *timers, keyed;
    uint64_t bytes;
    uint16_t claims[CLAIMANTS]; /* of each claimant, up to UINT16_MAX */
};

/* The directory must lead from the item's key to this item, so no other has the same. */
static bool key_is_sound(const struct view *view, struct record_read *read)
{
    char bytes[OMSHM_KEY_MAX];
    struct record_read found;
    omi_blob_read_key(view, &read->blob, bytes);
    if (read->blob.strayed)
        return false;
    struct key key = key_make(view, (omshm_bytes){bytes, read->blob.sizes.key});
    return omi_key_find(view, &key, &found) == DONE && found.item == read->item;
}

static bool claim_is_sound(struct audit *audit, uint32_t index)
{
    uint32_t tag = pair_high(claim_of(audit->view, index));
    if (tag_is_current(audit->view, tag) && audit->claims[tag % CLAIMANTS] != UINT16_MAX)
        audit->claims[tag % CLAIMANTS]++;
    return (tag == 0 || tag >= CLAIMANTS) &&
           tag <= pair_high(LOAD(&claimant_of(audit->view, tag)->state));
}

static bool timer_is_sound(struct audit *audit, uint32_t index, uint64_t body)
{
    const struct view *view = audit->view;
    uint64_t aux = LOAD(&aux_of(view)[index]);
    if ((body & BODY_TIMER) == 0)
        return (body & BODY_TIMES) == 0 &&
               ((body & BODY_CLAIMED) == 0 || pair_high(aux) != TIMER_TAG);
    tally_add(audit->timers, pair_low(aux));
    omshm_times times = times_of(view, index);
    return pair_high(aux) == TIMER_TAG && timer_of(view, index) != NULL &&
           LOAD(timer_owner(view, pair_low(aux))) == index &&
           (times.due_ns != 0) == ((body & BODY_DUE) != 0) &&
           (times.expires_ns != 0) == ((body & BODY_EXPIRES) != 0);
}

static omi_status check_item(struct audit *audit, uint32_t index)
{
    const struct view *view = audit->view;
    struct record_read read;
    if (LOAD(body_of(view, index)) == 0)
        return OMSHM_OK;
    if (!record_open_even_if_doomed(view, index, &read) || (read.body & BODY_PENDING) ||
        !omi_blob_tally(view, &read.blob, audit->cells))
        return FAULT(view->om, "I12", "the record of index %" PRIu32 " is damaged", index);
    audit->bytes += bytes_of(read.blob.sizes);
    if (read.blob.sizes.key != 0)
        tally_add(&audit->keyed, index);
    if (read.blob.sizes.key != 0 && !is_doomed(view, read.item, LOAD(&positions_of(view)[index])) &&
        !key_is_sound(view, &read))
        return FAULT(view->om, "I13", "the key of index %" PRIu32 " does not lead to it", index);
    if (!timer_is_sound(audit, index, read.body))
        return FAULT(view->om, "I25", "the timer of index %" PRIu32 " is damaged", index);
    if ((read.body & BODY_EXPIRES) &&
        !is_doomed(view, read.item, LOAD(&positions_of(view)[index])) &&
        !omi_expiry_is_noted(view, index, times_of(view, index).expires_ns))
        return FAULT(view->om, "I26", "the calendar misses the expiry of index %" PRIu32, index);
    if (!claim_is_sound(audit, index))
        return FAULT(view->om, "I14", "index %" PRIu32 " has an impossible claim", index);
    return OMSHM_OK;
}

static omi_status check_claimants(const struct audit *audit)
{
    uint64_t used = LOAD(&records_of(audit->view)->claimants_used);
    for (uint32_t i = 0; i < CLAIMANTS; i++) {
        const struct claimant *claimant = claimant_of(audit->view, i);
        uint64_t token = LOAD(&claimant->token);
        uint64_t state = LOAD(&claimant->state);
        bool has_tag = pair_high(state) % CLAIMANTS == i && pair_high(state) >= CLAIMANTS;
        if (used > CLAIMANTS || (!has_tag && (state != 0 || i < used)) ||
            pair_low(state) < audit->claims[i] || (token == 0 ? pair_low(state) != 0 : i >= used))
            return FAULT(audit->view->om, "I14", "claimant %" PRIu32 " disagrees with its claims",
                         i);
    }
    return OMSHM_OK;
}

static bool stays_hidden(const struct view *view, uint32_t index, struct outlook outlook)
{
    omshm_times times = times_of(view, index);
    return times.due_ns >= outlook.due ||
           (outlook.has_held && (is_claimed(view, index) ||
                                 times.expires_ns - 1 < LOAD(&records_of(view)->held_since)));
}

/* Whether the mark hides no item that a take should get. */
static bool mark_is_true(const struct view *view, const struct list *list, uint32_t group)
{
    bool is_open = !is_closed(view, group);
    uint32_t labels = is_open ? labels_to_pass(view, list, group) : 0;
    for (uint64_t live = is_open && labels == 0 ? 0 : omi_live_slots(view, group); live != 0;
         live &= live - 1) {
        uint32_t label = LOAD(&groups_of(view)[group].labels[first_slot(live)]);
        uint32_t index = index_in(view, group, first_slot(live));
        bool is_passed = label <= labels % (1U << MARK_BACK_SHIFT) ||
                         label + (labels >> MARK_BACK_SHIFT) >= LABEL_LIMIT;
        if (is_open ? is_passed && !is_claimed(view, index)
                    : !stays_hidden(view, index, omi_outlook_of(view, list, group, false)))
            return false;
    }
    return true;
}

/* The marks of a list that has yet to catch up hide nothing, but its spans must be whole. */
static omi_status check_marks_of(const struct view *view, const struct list *list, uint64_t *marked)
{
    struct span_of_groups span = {{0, 0}, 0}; /* that it is in */
    uint32_t group = end_group(list, OMSHM_HEAD);
    for (uint64_t steps = 0; view_has_group(view, group) && steps <= last_group(view); steps++) {
        uint64_t state = LOAD(&marks_of(view)[group].state);
        uint32_t next = links_next(LOAD(&links_of(view)[group]));
        bool is_sound = span.root != 0
                            ? is_closed(view, group)
                            : !is_closed(view, group) || omi_span_at(view, group, false, &span);
        if (is_sound && span.root != 0)
            is_sound =
                omi_span_is_sound_at(view, list, &span, group, group != span.ends[1] ? next : 0);
        if (!is_sound || state >> MARK_EDITION_SHIFT > LOAD(&list_words(view)->edition) ||
            (has_caught_up(view, list) && !mark_is_true(view, list, group)))
            return FAULT(view->om, "I15", "the mark of group %" PRIu32 " is wrong", group);
        span.root = group == span.ends[1] ? 0 : span.root;
        *marked -= state != 0;
        group = next;
    }
    return span.root == 0 ? OMSHM_OK : FAULT(view->om, "I15", "%s", "a span has no end");
}

static omi_status check_marks(const struct view *view)
{
    uint64_t marked = 0;
    for (uint32_t group = 0; group <= last_group(view);
         group = (uint32_t)next_present(view, POOL_GROUPS, group))
        marked += LOAD(&marks_of(view)[group].state) != 0;
    omi_status status = OMSHM_OK;
    for (const struct list *list = own_list(view); list != NULL && status == OMSHM_OK;
         list = next_list(view, list))
        status = check_marks_of(view, list, &marked);
    return status != OMSHM_OK || marked == 0
               ? status
               : FAULT(view->om, "I15", "%s", "a mark lies outside the lists");
}

omi_status omi_records_check(const struct view *view, struct tally used[POOL_LIMIT])
{
    struct audit audit = {.view = view, .cells = &used[POOL_CELLS], .timers = &used[POOL_TIMERS]};
    omi_status status = view->sizes[POOL_TIMERS] == 0 || has_memory(view, REGION_DUES)
                            ? OMSHM_OK
                            : FAULT(view->om, "I25", "%s", "it has timers, but no calendar");
    for (uint32_t index = 0; index < index_count(view) && status == OMSHM_OK;
         index = (uint32_t)next_present(view, POOL_ITEMS, index))
        status = check_item(&audit, index);
    if (status == OMSHM_OK)
        status = omi_directory_check(view, &key_directory, audit.keyed);
    if (status == OMSHM_OK)
        status = check_claimants(&audit);
    if (status == OMSHM_OK)
        status = check_marks(view);
    if (status == OMSHM_OK)
        status = omi_pool_check(view, &omi_timer_pool, used[POOL_TIMERS]);
    uint64_t counted = counter_total(view->om, COUNT_DATA_BYTES);
    if (status == OMSHM_OK && counted != audit.bytes)
        return FAULT(view->om, "I12", "its records have %" PRIu64 " bytes, but it counts %" PRIu64,
                     audit.bytes, counted);
    return status;
}
