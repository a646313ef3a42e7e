/* One process against a plain model of each kind of list, with moves between them, and cursors. */
#include "board.h"
#include "model.h"

#include <stdlib.h>
#include <string.h>

static omshm *lists[KINDS];
static struct model models[KINDS];
static bool has_records;

/* Few, so that many are equal. One of them is what a value word holds while it is pending. */
static uint64_t any_value(void)
{
    return random_below(50) == 0 ? UINT64_C(0x9e6c63d0676a9000) + random_below(2)
                                 : random_below(300);
}

static size_t place_for(uint64_t value, bool behind_equals)
{
    size_t at = 0;
    while (at < models[SORTED].count && models[SORTED].entries[at].value < value + behind_equals)
        at++;
    return at;
}

/* ---- Cursors ---- */

/* It must report `ahead` in order, but for the items that have stirred since it was opened. */
static struct reader {
    omshm_cursor *cursor;
    struct model ahead;
    size_t done;
    omshm_item stirred[4096];
    size_t stirs;
} readers[KINDS];

static void close_reader(struct reader *reader)
{
    omshm_cursor_close(reader->cursor);
    reader->cursor = NULL;
}

static void stir(omshm_item item)
{
    for (struct reader *reader = readers; reader < readers + KINDS; reader++) {
        if (reader->stirs == COUNT_OF(reader->stirred))
            close_reader(reader);
        else
            reader->stirred[reader->stirs++] = item;
    }
}

static bool has_stirred(const struct reader *reader, omshm_item item)
{
    for (size_t i = 0; i < reader->stirs; i++)
        if (reader->stirred[i] == item)
            return true;
    return false;
}

/* 0 at the end. */
static omshm_item next_expected(struct reader *reader)
{
    while (reader->done < reader->ahead.count)
        if (!has_stirred(reader, reader->ahead.entries[reader->done++].item))
            return reader->ahead.entries[reader->done - 1].item;
    return 0;
}

static void read_on(unsigned kind)
{
    struct reader *reader = &readers[kind];
    if (reader->cursor == NULL) {
        model_copy(&reader->ahead, &models[kind]);
        reader->done = random_below(2) * random_below(reader->ahead.count + 1);
        reader->stirs = 0;
        REQUIRE_OK(reader->done == 0
                       ? omshm_cursor_open(lists[kind], OMSHM_HEAD, &reader->cursor)
                       : omshm_cursor_open(lists[random_below(KINDS)],
                                           reader->ahead.entries[reader->done - 1].item,
                                           &reader->cursor));
    }
    omshm_entry entries[100];
    size_t count;
    REQUIRE_OK(omshm_cursor_read(reader->cursor, entries,
                                 1 + random_below(random_below(2) ? 3 : 100), &count));
    for (size_t i = 0; i < count; i++) {
        REQUIRE_EQUAL(kind_of(lists[OWN], entries[i].item), kind);
        if (!has_stirred(reader, entries[i].item))
            REQUIRE_EQUAL(entries[i].item, next_expected(reader));
    }
    if (count == 0) {
        REQUIRE_EQUAL(next_expected(reader), 0);
        close_reader(reader);
    }
}

/* ---- Updates ---- */

static omshm_item anchor_before(unsigned kind, size_t at)
{
    return at == models[kind].count || kind == SORTED ? OMSHM_TAIL : models[kind].entries[at].item;
}

/* An item as the anchor means its own list, whichever the call goes through. */
static omshm *through(unsigned kind, omshm_item anchor)
{
    return lists[anchor == OMSHM_TAIL ? kind : random_below(KINDS)];
}

static void insert(unsigned kind)
{
    omshm_entry entry = {0, any_value()};
    size_t at =
        kind == SORTED ? place_for(entry.value, true) : random_below(models[kind].count + 1);
    omshm_item anchor = anchor_before(kind, at);
    omshm_bytes data =
        has_records && random_below(2) ? sample_data(entry.value, random_below(90)) : NO_BYTES;
    REQUIRE_OK(
        data.data != NULL
            ? omshm_put(through(kind, anchor), anchor, NO_BYTES, data, entry.value, 0, &entry.item)
            : omshm_insert_before(through(kind, anchor), anchor, entry.value, &entry.item));
    model_put(&models[kind], at, entry);
    models[kind].has_notes = true;
    models[kind].notes[at].digest = digest_of(NO_BYTES, data);
    stir(entry.item);
}

static void move_in_model(unsigned from, size_t at, unsigned to, size_t place)
{
    struct note note = models[from].notes[at];
    omshm_entry entry = model_take(&models[from], at);
    place = to == SORTED ? place_for(entry.value, true) : place;
    models[to].has_notes = true;
    model_put(&models[to], place, entry);
    models[to].notes[place] = note;
    stir(entry.item);
}

static void move(unsigned from, size_t at, unsigned to)
{
    omshm_item item = models[from].entries[at].item;
    size_t place = random_below(models[to].count + (from != to));
    move_in_model(from, at, to, place);
    omshm_item anchor = anchor_before(to, place + 1);
    REQUIRE_OK(omshm_move_before(through(to, anchor), item, anchor));
}

static void set(unsigned kind, size_t at)
{
    omshm_entry *entry = &models[kind].entries[at];
    uint64_t before = entry->value;
    entry->value = random_below(2) ? any_value() : before + random_below(2);
    REQUIRE_OK(omshm_set(lists[random_below(KINDS)], entry->item, entry->value));
    if (kind == SORTED && entry->value != before)
        move_in_model(SORTED, at, SORTED, 0);
}

static void replace_by_key(void)
{
    uint32_t key = 1 + (uint32_t)random_below(30);
    omshm_entry entry = {0, any_value()};
    omshm_bytes data = sample_data(entry.value, random_below(200));
    REQUIRE_OK(omshm_put(lists[SORTED], OMSHM_TAIL, sample_key(key), data, entry.value,
                         OMSHM_REPLACE, &entry.item));
    unsigned kind = kind_of(lists[OWN], entry.item);
    struct model *model = &models[kind];
    size_t at = model_find(model, key);
    bool moves = kind == SORTED && (at == model->count || model->entries[at].value != entry.value);
    model->has_notes = true;
    if (at == model->count)
        model_put(model, at, entry);
    REQUIRE_EQUAL(model->entries[at].item, entry.item);
    model->entries[at] = entry;
    model->notes[at].key = key;
    model->notes[at].digest = digest_of(sample_key(key), data);
    if (moves)
        move_in_model(SORTED, at, SORTED, 0);
}

/* The model knows a claimant by the list that it came through, so it is told of the attachment. */
static void take(unsigned kind, unsigned flags)
{
    struct model *model = &models[kind];
    size_t at = model_unclaimed(model, flags & OMSHM_BACK);
    if (at < model->count && !(flags & OMSHM_CLAIM))
        stir(model->entries[at].item);
    if (both_take(lists[kind], model, flags) < model->count && (flags & OMSHM_CLAIM))
        model->notes[at].claimant = lists[OWN];
}

static void query(unsigned kind, size_t at)
{
    const struct model *model = &models[kind];
    omshm_entry entries[120];
    size_t max = random_below(COUNT_OF(entries));
    size_t count;
    REQUIRE_EQUAL(kind_of(lists[random_below(KINDS)], model->entries[at].item), kind);
    if (kind < RANKED)
        return;
    REQUIRE_EQUAL(rank_in(lists[kind], model->entries[at].item), at);
    REQUIRE_OK(omshm_range(lists[kind], at, entries, max, &count));
    REQUIRE_EQUAL(count, max < model->count - at ? max : model->count - at);
    REQUIRE(memcmp(entries, model->entries + at, count * sizeof *entries) == 0);
    uint64_t value = any_value();
    omshm_item found;
    at = place_for(value, false);
    REQUIRE_OK(omshm_seek(lists[SORTED], value, &found));
    REQUIRE_EQUAL(found, at < models[SORTED].count ? models[SORTED].entries[at].item : OMSHM_TAIL);
}

static void random_call(size_t aim)
{
    unsigned kind = (unsigned)random_below(KINDS);
    struct model *model = &models[kind];
    size_t at = random_below(model->count + (model->count == 0));
    uint64_t choice = random_below(100);
    if (model->count == 0 || choice < (model->count < aim ? 40U : 8U)) {
        insert(kind);
    } else if (choice < 48) {
        stir(both_delete(lists[random_below(KINDS)], model, at));
    } else if (choice < 52) {
        take(kind, random_below(2) ? OMSHM_BACK : 0);
    } else if (choice < 66) {
        move(kind, at, random_below(2) ? kind : (unsigned)random_below(KINDS));
    } else if (choice < 74) {
        set(kind, at);
    } else if (choice < 77) {
        read_on(kind);
    } else if (choice < 86 || !has_records) {
        query(kind, at);
    } else if (choice < 89) {
        replace_by_key();
    } else if (choice < 98) {
        take(kind, OMSHM_CLAIM | (random_below(4) == 0 ? OMSHM_BACK : 0));
    } else {
        both_release(lists[OWN], model, at);
    }
}

static void require_all_match(omshm *const *some)
{
    uint64_t items = 0;
    for (unsigned kind = 0; kind < KINDS; kind++) {
        omshm_entry *copy;
        size_t count;
        require_shows(some[kind], &models[kind]);
        REQUIRE_OK(omshm_copy(some[kind], &copy, &count));
        REQUIRE(count == models[kind].count &&
                memcmp(copy, models[kind].entries, count * sizeof *copy) == 0);
        free(copy);
        items += count;
    }
    REQUIRE_EQUAL(stats_of(some[OWN]).items, items);
    REQUIRE_EQUAL(stats_of(some[OWN]).listed, items - models[OWN].count);
    REQUIRE_OK(omshm_check(some[OWN]));
}

static void destroy_and_create(unsigned kind)
{
    REQUIRE_OK(omshm_list_destroy(lists[kind]));
    for (size_t at = 0; at < models[kind].count; at++)
        REQUIRE_STATUS(omshm_get(lists[OWN], models[kind].entries[at].item, &(uint64_t){0}),
                       OMSHM_ESTALE);
    if (readers[kind].cursor != NULL)
        REQUIRE_STATUS(
            omshm_cursor_read(readers[kind].cursor, &(omshm_entry){0, 0}, 1, &(size_t){0}),
            OMSHM_ESTALE);
    close_reader(&readers[kind]);
    omshm_close(lists[kind]);
    lists[kind] = open_kind(lists[OWN], kind);
    models[kind].count = 0;
}

/* A snapshot has no claims. */
static void require_restores(void)
{
    omshm *again[KINDS];
    for (unsigned kind = 0; kind < KINDS; kind++)
        for (size_t at = 0; at < models[kind].count; at++)
            models[kind].notes[at].claims = 0;
    open_board(restored_soundly(saved(lists[PLAIN])), again);
    require_all_match(again);
    close_board(again);
}

START_TEST(random_calls_on_all_kinds_of_lists_agree_with_the_model)
{
    reseed((uint64_t)_i);
    has_records = _i >= 2;
    open_board(has_records ? create_records(fresh_name(), 16, 0, 0)
                           : create_segment(fresh_name(), 16, 0),
               lists);
    bool in_section = false;
    for (int phase = 0; phase < 15; phase++) {
        size_t aim = random_below(phase % 2 ? 30 : 2500);
        for (size_t call = 20000 / setting("OMSHM_TEST_SLOWDOWN", 1); call > 0; call--) {
            random_call(aim);
            if (_i % 2 == 1 && random_below(2000) == 0) {
                REQUIRE_OK(in_section ? omshm_read_unlock(lists[OWN])
                                      : omshm_read_lock(lists[SORTED]));
                in_section = !in_section;
            }
        }
        require_all_match(lists);
        if (phase % 4 == 2)
            destroy_and_create(PLAIN + (unsigned)phase / 4 % 3);
        if (phase % 5 == 3)
            REQUIRE_OK(omshm_trim(lists[OWN]));
    }
    require_all_match(lists);
    require_restores();
    for (unsigned kind = 0; kind < KINDS; kind++)
        close_reader(&readers[kind]);
    REQUIRE_EQUAL(stats_of(lists[OWN]).cursors, 0);
    close_board(lists);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, random_calls_on_all_kinds_of_lists_agree_with_the_model, 0, 4);
}
