/* Records and claims against the model, on three attachments. It also runs with tiny ranges. */
#include "model.h"

#include <sys/mman.h>
#include <unistd.h>

#define ATTACHMENTS 3U

static struct model model;
static const char *name;
static omshm *attachments[ATTACHMENTS];
static uint32_t keys;

static size_t any_size(void)
{
    return random_below(8) == 0 ? 0 : random_below(random_below(30) == 0 ? 3000 : 200);
}

/* A fifth of the records have no key. */
static uint32_t any_key(void)
{
    return random_below(5) == 0 ? 0 : 1 + (uint32_t)random_below(keys);
}

/* Mostly near an end, where the claims are. */
static size_t any_place(size_t bound)
{
    size_t near = random_below(1 + random_below(bound));
    return random_below(4) != 0 ? near : bound - 1 - near;
}

static void look_up(omshm *om)
{
    static omshm_record record = OMSHM_RECORD_INIT;
    uint32_t key = any_key();
    size_t at = model_find(&model, key);
    bool touches = random_below(2);
    omshm_item item = 0;
    int expected = at < model.count ? OMSHM_OK : OMSHM_ENOKEY;
    REQUIRE_STATUS(omshm_find(om, sample_key(key), &item), expected);
    REQUIRE_STATUS(omshm_lookup(om, sample_key(key), touches ? OMSHM_TOUCH : 0, &record), expected);
    if (at == model.count)
        return;
    struct note note = model.notes[at];
    REQUIRE(item == model.entries[at].item && record.item == item &&
            record.value == model.entries[at].value);
    REQUIRE(digest_of(record.key, record.data) == note.digest && record.claims == note.claims);
    if (touches) {
        omshm_entry entry = model_take(&model, at);
        model_put(&model, model.count, entry);
        model.notes[model.count - 1] = note;
    }
}

static void compare_and_set(omshm *om, omshm_entry *entry)
{
    bool knows = random_below(2);
    uint64_t expected = entry->value + !knows;
    uint64_t desired = random_bits();
    REQUIRE_STATUS(omshm_compare_set(om, entry->item, &expected, desired),
                   knows ? OMSHM_OK : OMSHM_ECHANGED);
    REQUIRE_EQUAL(expected, entry->value);
    entry->value = knows ? desired : entry->value;
}

static void close_and_reopen(omshm **om)
{
    for (size_t at = 0; at < model.count; at++)
        if (model.notes[at].claimant == *om)
            model.notes[at].claimant = NULL;
    omshm_close(*om);
    *om = attach(name, 0);
    both_take(*om, &model, OMSHM_CLAIM); /* before another closes, which would blur the moment */
}

static void pop(omshm *om)
{
    omshm_entry entry;
    size_t at = model_unclaimed(&model, false);
    REQUIRE_STATUS(omshm_pop_front(om, 0, &entry), at < model.count ? OMSHM_OK : OMSHM_EEMPTY);
    REQUIRE(at == model.count || model_take(&model, at).item == entry.item);
}

static void random_call(size_t aim, unsigned claiming)
{
    omshm *om = attachments[random_below(ATTACHMENTS)];
    unsigned back = random_below(3) == 0 ? OMSHM_BACK : 0;
    uint64_t kind = random_below(100);
    if (random_below(100) < claiming)
        both_take(om, &model, OMSHM_CLAIM | back);
    else if (model.count == 0 || kind < (model.count < aim ? 45U : 10U))
        both_put(om, &model, any_place(model.count + 1), any_key(), any_size(),
                 (random_below(2) ? OMSHM_REPLACE : 0) | (random_below(2) ? OMSHM_AFTER : 0));
    else if (kind >= 45 && kind < 48)
        both_insert(om, &model, any_place(model.count + 1), random_below(2));
    else if (kind < 62 && kind % 3 == 0)
        both_extract(om, &model, any_place(model.count));
    else if (kind < 62)
        both_delete(om, &model, any_place(model.count));
    else if (kind < 65)
        both_take(om, &model, back);
    else if (kind < 67)
        pop(om);
    else if (kind < 74)
        both_move(om, &model, any_place(model.count), any_place(model.count), random_below(2));
    else if (kind < 82)
        both_release(om, &model, any_place(model.count));
    else if (kind < 88)
        both_write(om, &model, any_place(model.count), any_size());
    else if (kind < 90)
        compare_and_set(om, &model.entries[any_place(model.count)]);
    else if (random_below(400) != 0)
        look_up(om);
    else
        close_and_reopen(&attachments[random_below(ATTACHMENTS)]);
}

static void require_a_snapshot_matches(omshm *om)
{
    static struct model restored;
    model_copy(&restored, &model);
    for (size_t at = 0; at < restored.count; at++)
        restored.notes[at] = (struct note){model.notes[at].digest, .key = model.notes[at].key};
    const char *other = fresh_name();
    int file = memfd_create("snapshot", MFD_CLOEXEC);
    REQUIRE(omshm_save(om, file) == OMSHM_OK && lseek(file, 0, SEEK_SET) == 0);
    REQUIRE_OK(omshm_restore(other, file, NULL));
    close(file);
    omshm *copy = attach(other, 0);
    require_matches(copy, &restored);
    REQUIRE_EQUAL(stats_of(copy).data_bytes, stats_of(om).data_bytes);
    both_take(copy, &restored, OMSHM_CLAIM);
    both_put(copy, &restored, 0, any_key(), 500, OMSHM_REPLACE);
    require_no_leak(copy);
    omshm_close(copy);
    REQUIRE_OK(omshm_unlink(other));
}

START_TEST(random_calls_agree_with_the_model)
{
    reseed((uint64_t)_i);
    omshm *om = create_records(name = fresh_name(), 16, 0, 0);
    for (unsigned i = 0; i < ATTACHMENTS; i++)
        attachments[i] = attach(name, 0);
    for (int phase = 0; phase < 24; phase++) {
        size_t aim = random_below(phase % 2 ? 2500 : 60);
        unsigned claiming = (unsigned)random_below(45);
        bool in_section = _i % 2 == 1 && random_below(2);
        keys = 1 + (uint32_t)random_below(4 * aim + 1);
        REQUIRE(!in_section || omshm_read_lock(om) == OMSHM_OK);
        for (size_t call = 8000 / setting("OMSHM_TEST_SLOWDOWN", 1); call > 0; call--)
            random_call(aim, claiming);
        require_matches(om, &model);
        REQUIRE(!in_section || omshm_read_unlock(om) == OMSHM_OK);
        uint64_t claimed = 0;
        for (size_t at = 0; at < model.count; at++)
            claimed += model.notes[at].claimant != NULL;
        REQUIRE_OK(omshm_maintain(om, 0, 0));
        REQUIRE_EQUAL(stats_of(om).claimed, claimed);
        if (phase % 6 == 5)
            require_a_snapshot_matches(om);
    }
    require_no_leak(om);
    for (unsigned i = 0; i < ATTACHMENTS; i++)
        omshm_close(attachments[i]);
    omshm_close(om);
}
END_TEST

/* Both ends of a plain list, with ghosts that a read section keeps at either. */
START_TEST(takes_from_a_plain_list_agree_with_the_model)
{
    omshm *om = create_segment(fresh_name(), 16, 0);
    for (int phase = 0; phase < 200; phase++) {
        REQUIRE(phase % 10 != 0 || omshm_read_lock(om) == OMSHM_OK);
        for (size_t count = random_below(200); count > 0; count--)
            both_insert(om, &model, any_place(model.count + 1), random_below(2));
        for (size_t count = random_below(220); count > 0; count--)
            both_take(om, &model, random_below(4) <= (unsigned)phase % 4 ? OMSHM_BACK : 0);
        require_matches(om, &model);
        REQUIRE(phase % 10 != 7 || omshm_read_unlock(om) == OMSHM_OK);
    }
    omshm_close(om);
}
END_TEST

/* What is evicted must be a first few of the items that may be, and not many more than needed. */
START_TEST(eviction_agrees_with_the_model)
{
    uint64_t max_bytes = _i ? 40000 : 0;
    omshm *om = create_records(fresh_name(), 16, _i ? 1000 : 100, max_bytes);
    keys = 400;
    for (size_t call = 20000 / setting("OMSHM_TEST_SLOWDOWN", 1); call > 0; call--) {
        size_t place = any_place(model.count + 1);
        uint32_t key = any_key();
        size_t spared = model_find(&model, key) < model.count ? model_find(&model, key) : place;
        omshm_item kept = spared < model.count ? model.entries[spared].item : 0;
        uint64_t evictions = stats_of(om).evictions;
        both_put(om, &model, place, key, any_size(), OMSHM_REPLACE | OMSHM_EVICT);
        omshm_item arrival = model.entries[key != 0 ? model_find(&model, key) : place].item;
        omshm_stats stats = stats_of(om);
        for (size_t at = 0, left = stats.evictions - evictions; left > 0; left--) {
            while (model.notes[at].claimant != NULL || model.entries[at].item == kept ||
                   model.entries[at].item == arrival)
                at++;
            model_take(&model, at);
        }
        REQUIRE(stats.evictions == evictions ||
                (_i ? stats.used_bytes + 2 * 4200 > max_bytes : stats.items == 100));
        REQUIRE(stats.items == model.count && (!_i || stats.used_bytes <= max_bytes));
        if (stats.claimed < 5 && random_below(4) == 0)
            both_take(om, &model, OMSHM_CLAIM);
        both_release(om, &model,
                     random_below(random_below(10) == 0 ? model.count : 6) % model.count);
        look_up(om);
        if (call % 200 == 0)
            require_matches(om, &model);
    }
    REQUIRE(stats_of(om).evictions > 100);
    require_no_leak(om);
    omshm_close(om);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, random_calls_agree_with_the_model, 0, 4);
    tcase_add_test(tests, takes_from_a_plain_list_agree_with_the_model);
    tcase_add_loop_test(tests, eviction_agrees_with_the_model, 0, 2);
}
