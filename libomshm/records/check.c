#include "records/check.h"

#include "engine/audit.h"
#include "records/claims.h"
#include "records/marks.h"
#include "records/read.h"

#include <inttypes.h>

struct audit {
    const struct view *view;
    struct tally *cells, keyed;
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
    return tag <= pair_high(LOAD(&claimant_of(audit->view, tag)->state));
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

/* Whether the mark hides no unclaimed item. */
static bool mark_is_true(const struct view *view, uint32_t group, uint32_t mark)
{
    const struct group *members = &groups_of(view)[group];
    uint32_t front = mark & MARK_CLOSED ? LABEL_LIMIT : mark % (1U << MARK_BACK_SHIFT);
    uint32_t back = mark & MARK_CLOSED ? 0 : mark >> MARK_BACK_SHIFT;
    for (unsigned slot = 0; mark != 0 && slot < GROUP_SLOTS; slot++) {
        uint32_t label = LOAD(&members->labels[slot]);
        uint32_t index = LOAD(&members->indices[slot]);
        if (label != 0 && (label <= front || label + back >= LABEL_LIMIT) &&
            view_has_index(view, index) && position_is_live(LOAD(&positions_of(view)[index])) &&
            !is_claimed(view, index))
            return false;
    }
    return true;
}

/* The marks of a list that has yet to catch up hide nothing, but its spans must be whole. */
static omi_status check_marks_of(const struct view *view, const struct list *list, uint64_t *marked)
{
    uint32_t first = 0; /* of the span that it is in */
    uint32_t group = end_group(list, OMSHM_HEAD);
    for (uint64_t steps = 0; view_has_group(view, group) && steps <= last_group(view); steps++) {
        uint32_t mark = mark_of(view, list, group);
        first = first == 0 && (mark & MARK_CLOSED) ? group : first;
        uint32_t last = first != 0 ? other_end(mark_of(view, list, first)) : 0;
        uint32_t expected = group == last ? first : group == first ? last : 0;
        if ((has_caught_up(view, list) && !mark_is_true(view, group, mark)) ||
            (first != 0 && mark != (MARK_CLOSED | expected)) ||
            (group == first && is_ranked(list) && !is_flagged(view, group)))
            return FAULT(view->om, "I15", "the mark of group %" PRIu32 " is wrong", group);
        first = group == last ? 0 : first;
        *marked -= mark != 0;
        group = links_next(LOAD(&links_of(view)[group]));
    }
    return first == 0 ? OMSHM_OK
                      : FAULT(view->om, "I15", "%s", "a span of claimed items has no end");
}

static omi_status check_marks(const struct view *view)
{
    uint64_t marked = 0;
    for (uint32_t group = 0; group <= last_group(view);
         group = (uint32_t)next_present(view, POOL_GROUPS, group)) {
        const struct list *list = list_of_group(view, group);
        uint64_t word = LOAD(&marks_of(view)[group]);
        marked += mark_of(view, list, group) != 0 || (word != 0 && !is_linked(view, 0, group)) ||
                  word >> MARK_EDITION_SHIFT > LOAD(&list->edition) << MARK_EDITION_SHIFT >>
                      MARK_EDITION_SHIFT;
    }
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
    struct audit audit = {.view = view, .cells = &used[POOL_CELLS]};
    omi_status status = OMSHM_OK;
    for (uint32_t index = 0; index < index_count(view) && status == OMSHM_OK;
         index = (uint32_t)next_present(view, POOL_ITEMS, index))
        status = check_item(&audit, index);
    if (status == OMSHM_OK)
        status = omi_directory_check(view, &key_directory, audit.keyed);
    if (status == OMSHM_OK)
        status = check_claimants(&audit);
    if (status == OMSHM_OK)
        status = check_marks(view);
    uint64_t counted = counter_total(view->om, COUNT_DATA_BYTES);
    if (status == OMSHM_OK && counted != audit.bytes)
        return FAULT(view->om, "I12", "its records have %" PRIu64 " bytes, but it counts %" PRIu64,
                     audit.bytes, counted);
    return status;
}
