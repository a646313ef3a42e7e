#include "records/change.h"

#include "engine/recover.h"
#include "list/delete.h"
#include "records/claims.h"
#include "records/keys.h"

/* Sets the parcel's body. Returns its last cell, or 0 if the chain strays. */
static uint32_t write_cells(const struct view *view, uint32_t first, struct parcel *parcel)
{
    struct sizes sizes = {(uint32_t)parcel->key.size, (uint32_t)parcel->data.size};
    bool is_run = first != 0 && cells_are_a_run(view, first, parcel->cells);
    parcel->body = first | (is_run ? BODY_RUN : 0);
    writes_begin();
    if (LIKELY(is_run)) {
        char *to = mempcpy(cell_at(view, first), &sizes, sizeof sizes);
        if (sizes.key != 0)
            memcpy(to, parcel->key.data, sizes.key);
        if (sizes.data != 0)
            memcpy(to + sizes.key, parcel->data.data, sizes.data);
        return first + (uint32_t)parcel->cells - 1;
    }
    struct cursor cursor = cursor_at(view, first, 0);
    return first != 0 && omi_cursor_write(&cursor, &sizes, sizeof sizes) &&
                   omi_cursor_write(&cursor, parcel->key.data, sizes.key) &&
                   omi_cursor_write(&cursor, parcel->data.data, sizes.data)
               ? cursor.cell
               : 0;
}

enum outcome omi_parcel_pack(struct writer *writer, struct parcel *parcel)
{
    if (parcel->cells == 0)
        return DONE;
    struct cell_slot *slot = cell_slot_of(writer);
    const word64 *source = chain_to_take(slot, parcel->cells, parcel->replaces);
    if (source == NULL)
        return NO_CELLS;
    uint64_t chain = LOAD(source);
    if (chain == parcel->chain && LOAD(&slot->trades) == parcel->trades)
        return DONE;
    uint32_t last = write_cells(writer->view, chain_first(chain), parcel);
    if (last == 0)
        return omi_fail_strayed(writer->view);
    parcel->from_freed = source == &slot->freed;
    parcel->chain = chain;
    parcel->trades = LOAD(&slot->trades);
    parcel->rest = LOAD(&cell_links_of(writer->view)[last]);
    return DONE;
}

/* The link of a record's last cell means nothing until the chain is longer. */
static bool prepend_body(const struct view *view, uint64_t body, uint64_t cells, uint64_t *chain)
{
    struct cursor cursor = cursor_at(view, pair_low(body), 0);
    if (LIKELY(body & BODY_RUN))
        cursor.cell += (uint32_t)cells - 1;
    else if (!omi_cursor_skip(&cursor, cells * CELL_BYTES))
        return false;
    if (cursor.cell >= cursor.count)
        return false;
    if (chain_count(*chain) != 0)
        STORE(&cell_links_of(view)[cursor.cell], chain_first(*chain));
    else /* for the next put of this size */
        prefetch_to_read(cell_links_of(view), cursor.cell * sizeof(word32));
    *chain = pair_make(pair_low(body), chain_count(*chain) + (uint32_t)cells);
    return true;
}

omi_status omi_change_begin(struct writer *writer, enum change_kind kind, uint32_t index,
                            struct sizes old, const struct parcel *parcel)
{
    const struct view *view = writer->view;
    struct cell_slot *cells = cell_slot_of(writer);
    struct record_slot *slot = record_slot_of(writer);
    uint64_t stock = LOAD(&cells->stock);
    uint64_t freed = LOAD(&cells->freed);
    uint64_t bytes = LOAD(&slot->bytes) - bytes_of(old);
    uint64_t before = LOAD(&nodes_of(view)[index].body);
    uint64_t after = 0;
    if (parcel != NULL && parcel->cells != 0) {
        *(parcel->from_freed ? &freed : &stock) =
            pair_make(parcel->rest, chain_count(parcel->chain) - (uint32_t)parcel->cells);
        bytes += parcel->key.size + parcel->data.size;
        after = parcel->body;
    }
    if (cells_of(old) != 0 && !prepend_body(view, before, cells_of(old), &freed))
        return fail_cells(view->om);
    if (kind == CHANGE_REPLACE) { /* even one that is undone has a new version */
        before += BODY_VERSION_STEP;
        after |= before & (-BODY_VERSION_STEP | BODY_CLAIMED);
        if (UNLIKELY(before < BODY_VERSION_STEP))
            FETCH_ADD(&records_of(view)->wraps, 1);
    }
    writer->needs_tidying |= chain_count(freed) > writer->cell_batch;
    STORE(&cells->next_stock, stock);
    STORE(&cells->next_freed, freed);
    STORE(&slot->next_bytes, bytes);
    STORE(&slot->old_body, before);
    STORE(&slot->new_body, after);
    STORE(&slot->change, pair_make(index, kind));
    return OMSHM_OK;
}

static bool has_committed(const struct writer *writer, enum change_kind kind, uint32_t index)
{
    const struct view *view = writer->view;
    if (kind != CHANGE_REPLACE)
        return position_is_live(LOAD(&positions_of(view)[index])) == (kind == CHANGE_ARRIVE);
    uint64_t body = LOAD(&nodes_of(view)[index].body);
    if (body & BODY_PENDING)
        body = body_decided(view, body, LOAD(&values_of(view)[index]));
    return body == LOAD(&record_slot_of(writer)->new_body);
}

static bool settle_item(struct writer *writer, enum change_kind kind, uint32_t index)
{
    const struct view *view = writer->view;
    struct cell_slot *cells = cell_slot_of(writer);
    struct record_slot *slot = record_slot_of(writer);
    if (!view_has_index(view, index) || kind - 1 >= CHANGE_LEAVE)
        return false;
    bool committed = has_committed(writer, kind, index);
    if (committed) {
        STORE(&cells->stock, LOAD(&cells->next_stock));
        STORE(&cells->freed, LOAD(&cells->next_freed));
        STORE(&slot->bytes, LOAD(&slot->next_bytes));
    }
    STORE(&nodes_of(view)[index].body, LOAD(committed ? &slot->new_body : &slot->old_body));
    return !lock_is_held(writer, HOLD_KEYS) || position_is_live(LOAD(&positions_of(view)[index])) ||
           omi_key_remove(view, index);
}

omi_status omi_change_settle(struct writer *writer)
{
    struct record_slot *slot = record_slot_of(writer);
    uint64_t change = LOAD(&slot->change);
    if (change == 0)
        return OMSHM_OK;
    enum change_kind kind = pair_high(change);
    if (kind == CHANGE_SPLIT ? !omi_bucket_cut(writer->view, pair_low(change))
                             : !settle_item(writer, kind, pair_low(change)))
        return omi_fail_repair(writer);
    STORE(&slot->change, 0);
    return OMSHM_OK;
}

/* omshm_get() knows nothing of bodies, so the store of the value must be the commit. */
enum outcome omi_replace(struct writer *writer, uint32_t index, struct parcel *parcel,
                         uint64_t value)
{
    const struct view *view = writer->view;
    struct record_slot *slot = record_slot_of(writer);
    struct sizes old;
    if (!sizes_of(view, index, &old))
        return omi_fail_strayed(view);
    parcel->replaces = cells_of(old);
    enum outcome outcome = omi_parcel_pack(writer, parcel);
    if (outcome == DONE)
        outcome = as_outcome(omi_change_begin(writer, CHANGE_REPLACE, index, old, parcel));
    if (outcome != DONE)
        return outcome;
    STORE(&slot->new_value, value);
    STORE(&nodes_of(view)[index].body,
          (LOAD(&slot->old_body) & (-BODY_VERSION_STEP | BODY_CLAIMED)) | BODY_PENDING |
              (writer->owner - 1));
    STORE(&values_of(view)[index], value);
    RAISE(&list_slot(writer->slot)->sets, 1);
    if (old.key != 0)
        omi_key_hint(view, index, pair_low(parcel->body));
    return as_outcome(omi_change_settle(writer));
}

enum outcome omi_remove_record(struct writer *writer, const struct place *place)
{
    const struct view *view = writer->view;
    uint32_t index = (uint32_t)handle_index(place->item);
    const struct node *node = &nodes_of(view)[index];
    if (LOAD(&node->body) == 0)
        return omi_remove_item(writer, place);
    struct sizes old;
    if (!sizes_of(view, index, &old))
        return omi_fail_strayed(view);
    uint32_t tag = pair_high(claim_of(view, index)); /* a ghost needs that word */
    enum outcome outcome = old.key != 0 ? lock_stripe(writer, LOAD(&node->hash)) : DONE;
    if (outcome == DONE)
        outcome = as_outcome(omi_change_begin(writer, CHANGE_LEAVE, index, old, NULL));
    if (outcome != DONE)
        return outcome;
    outcome = omi_remove_item(writer, place);
    omi_status settled = omi_change_settle(writer);
    if (outcome == DONE && tag != 0)
        omi_claims_count(view, tag, -1);
    return settled == OMSHM_OK ? outcome : as_outcome(settled);
}
