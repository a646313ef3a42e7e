#include "model.h"

#include <stdlib.h>
#include <string.h>

void model_copy(struct model *to, const struct model *from)
{
    to->count = from->count;
    to->has_notes |= from->has_notes;
    memcpy(to->entries, from->entries, from->count * sizeof *from->entries);
    memcpy(to->notes, from->notes, from->count * sizeof *from->notes);
}

bool model_equal(const struct model *a, const struct model *b)
{
    if (a->count != b->count || memcmp(a->entries, b->entries, a->count * sizeof *a->entries) != 0)
        return false;
    for (size_t at = 0; at < a->count; at++)
        if (a->notes[at].digest != b->notes[at].digest ||
            a->notes[at].claims != b->notes[at].claims ||
            memcmp(&a->notes[at].times, &b->notes[at].times, sizeof(omshm_times)) != 0)
            return false;
    return true;
}

/* For writing. */
static struct note *note_at(struct model *model, size_t at)
{
    model->has_notes = true;
    return &model->notes[at];
}

void model_put(struct model *model, size_t at, omshm_entry entry)
{
    REQUIRE(model->count < MODEL_LIMIT && at <= model->count);
    if (model->has_notes)
        shift(&model->notes[at + 1], &model->notes[at], (model->count - at) * sizeof *model->notes);
    model->notes[at] = (struct note){0};
    shift(&model->entries[at + 1], &model->entries[at], (model->count++ - at) * sizeof entry);
    model->entries[at] = entry;
}

omshm_entry model_take(struct model *model, size_t at)
{
    REQUIRE(at < model->count);
    omshm_entry entry = model->entries[at];
    shift(&model->entries[at], &model->entries[at + 1], (--model->count - at) * sizeof entry);
    if (model->has_notes)
        shift(&model->notes[at], &model->notes[at + 1], (model->count - at) * sizeof *model->notes);
    return entry;
}

static omshm_item anchor_for(const struct model *model, size_t at, bool after)
{
    if (after)
        return at == 0 ? OMSHM_HEAD : model->entries[at - 1].item;
    return at == model->count ? OMSHM_TAIL : model->entries[at].item;
}

omshm_item both_insert(omshm *om, struct model *model, size_t at, bool after)
{
    omshm_entry entry = {0, random_bits()};
    omshm_item anchor = anchor_for(model, at, after);
    REQUIRE_OK(after ? omshm_insert_after(om, anchor, entry.value, &entry.item)
                     : omshm_insert_before(om, anchor, entry.value, &entry.item));
    model_put(model, at, entry);
    return entry.item;
}

omshm_item both_delete(omshm *om, struct model *model, size_t at)
{
    omshm_item item = model_take(model, at).item;
    REQUIRE_OK(omshm_delete(om, item));
    return item;
}

void both_move(omshm *om, struct model *model, size_t from, size_t to, bool after)
{
    struct note note = model->notes[from];
    omshm_entry entry = model_take(model, from);
    omshm_item anchor = anchor_for(model, to, after);
    REQUIRE_OK(after ? omshm_move_after(om, entry.item, anchor)
                     : omshm_move_before(om, entry.item, anchor));
    model_put(model, to, entry);
    model->notes[to] = note;
}

size_t model_find(const struct model *model, uint32_t key)
{
    size_t at = key != 0 ? 0 : model->count;
    while (at < model->count && model->notes[at].key != key)
        at++;
    return at;
}

size_t model_unclaimed(const struct model *model, bool back)
{
    for (size_t i = 0; i < model->count; i++)
        if (model->notes[back ? model->count - 1 - i : i].claimant == NULL)
            return back ? model->count - 1 - i : i;
    return model->count;
}

void both_put(omshm *om, struct model *model, size_t at, uint32_t key, size_t size, unsigned flags)
{
    omshm_entry entry = {0, random_bits()};
    omshm_bytes data = sample_data(entry.value, size);
    size_t found = model_find(model, key);
    bool is_refused = found < model->count && !(flags & OMSHM_REPLACE);
    REQUIRE_STATUS(omshm_put(om, anchor_for(model, at, flags & OMSHM_AFTER), sample_key(key), data,
                             entry.value, flags, &entry.item),
                   is_refused ? OMSHM_EDUPKEY : OMSHM_OK);
    if (found == model->count)
        model_put(model, found = at, entry);
    REQUIRE_EQUAL(entry.item, model->entries[found].item);
    if (is_refused)
        return;
    model->entries[found] = entry;
    note_at(model, found)->key = key;
    note_at(model, found)->times = (omshm_times){0, 0};
    note_at(model, found)->digest = digest_of(sample_key(key), data);
}

void both_write(omshm *om, struct model *model, size_t at, size_t size)
{
    omshm_bytes data = sample_data(random_bits(), size);
    REQUIRE_OK(omshm_write(om, model->entries[at].item, data));
    note_at(model, at)->digest = digest_of(sample_key(model->notes[at].key), data);
}

static void require_is(const omshm_record *record, const struct model *model, size_t at)
{
    REQUIRE(record->item == model->entries[at].item && record->value == model->entries[at].value);
    REQUIRE(digest_of(record->key, record->data) == model->notes[at].digest);
    REQUIRE_EQUAL(record->claims, model->notes[at].claims);
}

size_t both_take(omshm *om, struct model *model, unsigned flags)
{
    static omshm_record record = OMSHM_RECORD_INIT;
    size_t at = model_unclaimed(model, flags & OMSHM_BACK);
    REQUIRE_STATUS(omshm_take(om, flags, 0, &record), at < model->count ? OMSHM_OK : OMSHM_EEMPTY);
    if (at == model->count)
        return at;
    note_at(model, at)->claims += (flags & OMSHM_CLAIM) != 0;
    note_at(model, at)->claimant = om;
    require_is(&record, model, at);
    if ((flags & OMSHM_CLAIM) == 0)
        model_take(model, at);
    return at;
}

void both_extract(omshm *om, struct model *model, size_t at)
{
    static omshm_record record = OMSHM_RECORD_INIT;
    omshm_entry entry = model->entries[at];
    uint64_t other = entry.value + 1;
    REQUIRE_STATUS(omshm_extract(om, entry.item, &other, &record), OMSHM_ECHANGED);
    REQUIRE_OK(omshm_extract(om, entry.item, random_below(2) ? &entry.value : NULL, &record));
    require_is(&record, model, at);
    REQUIRE_STATUS(omshm_extract(om, entry.item, NULL, NULL), OMSHM_ESTALE);
    model_take(model, at);
}

void both_release(omshm *om, struct model *model, size_t at)
{
    bool is_own = model->notes[at].claimant == om;
    REQUIRE_STATUS(omshm_release(om, model->entries[at].item), is_own ? OMSHM_OK : OMSHM_EINVAL);
    if (is_own)
        model->notes[at].claimant = NULL;
}

void model_read(omshm *om, struct model *model)
{
    omshm_record record = OMSHM_RECORD_INIT;
    bool has_records = stats_of(om).features & OMSHM_RECORDS;
    model->count = read_list(om, model->entries, MODEL_LIMIT);
    for (size_t at = 0; at < model->count; at++) {
        omshm_times times = {0, 0};
        REQUIRE(!has_records || (omshm_read(om, model->entries[at].item, &record) == OMSHM_OK &&
                                 omshm_get_times(om, record.item, &times) == OMSHM_OK));
        *note_at(model, at) =
            (struct note){digest_of(record.key, record.data), record.claims, times, 0, NULL};
    }
    omshm_record_free(&record);
}

static void require_records_show(omshm *om, const struct model *model)
{
    omshm_record record = OMSHM_RECORD_INIT;
    for (size_t at = 0; at < model->count; at++) {
        REQUIRE_OK(omshm_read(om, model->entries[at].item, &record));
        require_is(&record, model, at);
        if (record.key.size != 0)
            REQUIRE_OK(omshm_lookup(om, record.key, 0, &record));
        require_is(&record, model, at);
    }
    omshm_record_free(&record);
}

void require_shows(omshm *om, const struct model *model)
{
    omshm_entry *seen = zeroed(model->count, sizeof *seen);
    REQUIRE_EQUAL(read_list(om, seen, model->count), model->count);
    REQUIRE(memcmp(seen, model->entries, model->count * sizeof *seen) == 0);
    free(seen);
    uint64_t length;
    REQUIRE(omshm_length(om, &length) == OMSHM_OK && length == model->count);
    if (stats_of(om).features & OMSHM_RECORDS)
        require_records_show(om, model);
    for (size_t at = 0; at <= model->count; at++) {
        omshm_item before = anchor_for(model, at, true);
        omshm_item item = anchor_for(model, at, false);
        uint64_t found;
        REQUIRE_THAT(order_of(om, before, item) == -1 && order_of(om, item, before) == 1,
                     "item %zu and the one before it are out of order", at);
        REQUIRE_OK(omshm_next(om, before, &found));
        REQUIRE_EQUAL(found, item);
        REQUIRE_OK(omshm_prev(om, item, &found));
        REQUIRE_EQUAL(found, before);
        if (at < model->count) {
            REQUIRE_OK(omshm_get(om, item, &found));
            REQUIRE_EQUAL(found, model->entries[at].value);
        }
    }
}

void require_matches(omshm *om, const struct model *model)
{
    require_shows(om, model);
    REQUIRE_EQUAL(stats_of(om).items, model->count);
    REQUIRE_OK(omshm_check(om));
}
