/*
 * The scenes of the crash test that have named lists. A rehearsal notes a digest of all lists after
 * each call, which the lists' model has shown to be right. A death must leave one of those.
 */
#include "board.h"
#include "crash_cases.h"
#include "crash_points.h"
#include "image.h"
#include "list/arrays.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static const struct list_scene {
    const char *name;
    size_t items; /* appended to the list of this kind first */
    unsigned kind;
    bool has_records;
    void (*prepare)(void); /* then this, unless NULL */
    void (*act)(void);
    unsigned pool, nth; /* if not 0, the act that counts is the nth to change that pool's use */
    const char *tree;
} * scene;

static omshm *lists[KINDS];
static omshm *list; /* of the scene's kind */
static uint64_t stream;
static uint64_t states[40];
static size_t state_count; /* 0 but in a rehearsal */
static _Atomic uint64_t *acknowledged;

static uint64_t digest_of_list(omshm *some, uint64_t digest)
{
    static omshm_entry entries[1000];
    static omshm_record record = OMSHM_RECORD_INIT;
    omshm_list_info info = OMSHM_LIST_INFO_INIT;
    size_t count = read_list(some, entries, COUNT_OF(entries));
    REQUIRE_EQUAL(length_in(some), count);
    for (size_t i = 0; i < count; i++) {
        REQUIRE(i == 0 || order_of(some, entries[i - 1].item, entries[i].item) == -1);
        REQUIRE(omshm_get(some, entries[i].item, &record.value) == OMSHM_OK &&
                record.value == entries[i].value);
        REQUIRE(!scene->has_records || (omshm_read(some, entries[i].item, &record) == OMSHM_OK &&
                                        record.value == entries[i].value));
        digest = scramble(digest + digest_of(record.key, record.data) + record.claims);
    }
    REQUIRE_OK(omshm_list_describe(some, &info));
    return digest_of((omshm_bytes){&digest, sizeof digest},
                     (omshm_bytes){entries, count * sizeof *entries}) +
           info.max_capacity;
}

/* What readers see, with no repair. */
static uint64_t visible_state(void)
{
    omshm *om = attach(scene_segment, OMSHM_READONLY);
    uint64_t digest = digest_of_list(om, stats_of(om).items);
    for (unsigned kind = PLAIN; kind < KINDS; kind++) {
        omshm *some;
        if (omshm_list_open(om, list_names[kind], 0, &some) == OMSHM_OK)
            digest = digest_of_list(some, digest + kind);
        omshm_close(some);
    }
    omshm_close(om);
    return digest;
}

static void done(int status)
{
    REQUIRE_OK(status);
    ++*acknowledged;
    if (state_count != 0) {
        REQUIRE(state_count < COUNT_OF(states));
        states[state_count++] = visible_state();
    }
}

/* ---- The acts ---- */

static omshm_item first_of(omshm *some)
{
    omshm_item item;
    REQUIRE_OK(omshm_next(some, OMSHM_HEAD, &item));
    return item;
}

static omshm_item any_item(void)
{
    return entry_at(list, random_below(length_in(list))).item;
}

static void append_one(void)
{
    done(omshm_insert_before(list, OMSHM_TAIL, length_in(list), NULL));
}

static void insert_anywhere(void)
{
    done(omshm_insert_before(list, OMSHM_TAIL, random_below(length_in(list)), NULL));
}

static void pop(void)
{
    done(omshm_pop_front(list, 0, NULL));
}

static void delete_anywhere(void)
{
    done(omshm_delete(list, any_item()));
}

static void move_through_all(void)
{
    omshm_item item = first_of(list);
    for (unsigned kind = KINDS + 1; kind-- > 0;)
        done(omshm_move_before(lists[kind % KINDS], item, OMSHM_TAIL));
    done(omshm_move_before(list, item, OMSHM_TAIL));
}

static void set_twice(void)
{
    omshm_item item = first_of(list);
    done(omshm_set(list, item, 50));
    done(omshm_set(list, entry_at(list, length_in(list) - 1).item, 1000));
    done(omshm_set(list, entry_at(list, 1).item, 0));
}

static void append_and_set(void)
{
    append_one();
    done(omshm_set(list, first_of(list), 50));
}

static void put_keys(void)
{
    for (uint32_t key = 1; key <= 3; key++)
        append_sample(list, key, key, 100);
}

static void replace(void)
{
    done(put_sample(list, 1, 9, 150, OMSHM_REPLACE, NULL));
    done(put_sample(list, 4, 0, 10, 0, NULL));
}

static void limit_and_wait(void)
{
    done(omshm_set_limits(list, 3, 0));
    REQUIRE_STATUS(omshm_wait_room(list, 1, 0, 1), OMSHM_EFULL);
    pop();
}

/* Leaves two items in each group. */
static void thin_out(void)
{
    for (uint64_t at = 2; at + 36 < length_in(list); at += 2)
        for (int i = 0; i < 35; i++)
            REQUIRE_OK(omshm_delete(list, entry_at(list, at).item));
}

static void claim_and_release(void)
{
    omshm_record record = OMSHM_RECORD_INIT;
    omshm_item first = first_of(list);
    for (int i = 0; i < 7; i++)
        done(omshm_take(list, OMSHM_CLAIM, 0, &record));
    done(omshm_delete(list, entry_at(list, 3).item));
    done(omshm_delete(list, entry_at(list, 2).item));
    done(omshm_release(list, first));
    omshm_record_free(&record);
}

static void leave_one(void)
{
    while (length_in(list) > 1)
        REQUIRE_OK(omshm_pop_front(list, 0, NULL));
}

static void destroy(void)
{
    done(omshm_list_destroy(list));
}

static void destroy_in_a_section(void)
{
    REQUIRE_OK(omshm_read_lock(list));
    pop();
    destroy();
}

static void destroy_and_create(void)
{
    destroy();
    omshm_close(open_kind(lists[OWN], scene->kind));
    done(OMSHM_OK);
}

static void use_cursors(void)
{
    omshm_cursor *cursors[2];
    omshm_entry entries[50];
    for (size_t i = 0; i < 2; i++)
        REQUIRE_OK(omshm_cursor_open(list, OMSHM_HEAD, &cursors[i]));
    REQUIRE_OK(omshm_cursor_read(cursors[0], entries, COUNT_OF(entries), &(size_t){0}));
    omshm_cursor_close(cursors[0]);
    omshm_cursor_close(cursors[1]);
}

static void leave_a_cursor(void)
{
    omshm_cursor *cursor;
    REQUIRE_OK(omshm_cursor_open(list, OMSHM_HEAD, &cursor));
}

static void watch_a_delayed_item(void)
{
    omshm_item item;
    int fd;
    REQUIRE_OK(omshm_next(list, OMSHM_HEAD, &item));
    REQUIRE_OK(omshm_set_times(list, item, (omshm_times){UINT64_MAX / 4, 0}));
    REQUIRE_STATUS(omshm_take(list, 0, 0, NULL), OMSHM_EEMPTY);
    REQUIRE(omshm_watch(list, OMSHM_ON_READY, &fd) == OMSHM_OK &&
            omshm_unwatch(list, fd) == OMSHM_OK);
}

static void watch_and_append(void)
{
    REQUIRE_OK(omshm_watch(list, OMSHM_ON_READY | OMSHM_ON_CHANGE, &(int){0}));
    append_one();
}

#define RECORDS .has_records = true
#define RANKS(times) .pool = POOL_RANKS, .nth = (times)

static const struct list_scene list_scenes[] = {
    {"a first rank node", 30, RANKED, .act = append_one, RANKS(1)},
    {"a split of a rank node", 100, SORTED, .act = insert_anywhere, RANKS(1)},
    {"a join of rank nodes", 400, SORTED, .prepare = thin_out, .act = delete_anywhere, RANKS(1)},
    {"the last rank node", 45, RANKED, .act = pop, RANKS(1)},
    {"moves between lists", 3, RANKED, .act = move_through_all},
    {"an alarm", 1, SORTED, .act = watch_a_delayed_item, RECORDS},
    {"new values", 60, SORTED, .act = set_twice},
    {"new values in the own list", 3, OWN, .act = append_and_set},
    {"a replacement that moves", 0, SORTED, .prepare = put_keys, .act = replace, RECORDS},
    {"a list's limit", 3, PLAIN, .act = limit_and_wait},
    {"spans in a ranked list", 200, RANKED, .prepare = thin_out, claim_and_release, RECORDS},
    {"a destruction", 2, RANKED, .prepare = leave_a_cursor, .act = destroy_in_a_section},
    {"a list anew", 0, SORTED, .prepare = put_keys, destroy_and_create, RECORDS},
    {"a list's first nodes", 30, PLAIN, .act = append_one, .pool = POOL_NODES, .nth = 1,
     .tree = "1:4:2"},
    {"a list's last nodes", 40, RANKED, .prepare = leave_one, destroy, .tree = "1:4:2"},
    {"cursors", 45, OWN, .prepare = leave_a_cursor, .act = use_cursors},
    {"a watch", 0, PLAIN, .act = watch_and_append},
};

/* ---- The walk ---- */

static void open_all(omshm *om)
{
    open_board(om, lists);
    list = lists[scene->kind];
}

static void perform(void)
{
    reseed(stream);
    open_all(attach(scene_segment, 0));
    scene->act();
    close_board(lists);
}

static uint64_t pool_use(void)
{
    omshm *om = attach(scene_segment, OMSHM_READONLY);
    uint64_t use = omi_pool_in_use(om, scene->pool);
    omshm_close(om);
    return use;
}

static void rehearse(struct image *opening)
{
    test_tree = scene->tree;
    open_all(scene->has_records ? create_records(scene_segment, 16, 0, 0)
                                : create_segment(scene_segment, 16, 0));
    for (size_t i = 0; i < scene->items; i++)
        append(list, i + 1);
    if (scene->prepare != NULL)
        scene->prepare();
    close_board(lists);
    unsigned changes = 0;
    do {
        uint64_t before = pool_use();
        stream = random_bits();
        image_take(opening, scene_segment);
        states[0] = visible_state();
        state_count = 1;
        perform();
        changes += pool_use() != before;
    } while (changes < scene->nth);
    states[state_count] = states[state_count - 1];
    state_count = 0;
}

static uint64_t require_a_known_state(void)
{
    uint64_t state = visible_state();
    REQUIRE_THAT(state == states[*acknowledged] || state == states[*acknowledged + 1],
                 "%s: the lists are in no state that the calls explain", scene->name);
    return state;
}

/* A journal that readers do not depend on may commit a list's name or limit before it shows. */
static void require_sound(uint64_t state)
{
    omshm *om = attach(scene_segment, 0);
    REQUIRE_OK(omshm_check(om));
    REQUIRE(state != states[*acknowledged + 1] || require_a_known_state() == state);
    state = require_a_known_state();
    REQUIRE_OK(omshm_maintain(om, 0, 0));
    REQUIRE(omshm_check(om) == OMSHM_OK && visible_state() == state);
    REQUIRE(stats_of(om).cursors == 0 && LOAD(&list_words(view_newest(om))->doomed) == 0);
    omshm_close(om);
}

static void walk_deaths(const struct image *opening)
{
    struct image wreck = {0};
    uint64_t step = setting("OMSHM_TEST_SLOWDOWN", 1);
    for (uint64_t nth = 1, died = true; died; nth += step, deaths += died) {
        image_put(opening, scene_segment);
        *acknowledged = 0;
        died = dies_at(nth, perform);
        uint64_t state = require_a_known_state();
        image_take(&wreck, scene_segment);
        require_sound(state);
        for (uint64_t again = 1, is_cut = died && needs_walk_of_repair(nth); is_cut;
             again += step) {
            image_put(&wreck, scene_segment);
            is_cut = dies_in_repair(again);
            require_sound(state);
        }
    }
    image_free(&wreck);
}

void walk_named_scenes(void)
{
    struct image opening = {0};
    acknowledged = shared_memory(sizeof *acknowledged);
    for (scene = list_scenes; scene < list_scenes + COUNT_OF(list_scenes); scene++) {
        printf("%s\n", scene->name);
        fflush(stdout);
        rehearse(&opening);
        walk_deaths(&opening);
        REQUIRE_OK(omshm_unlink(scene_segment));
    }
    image_free(&opening);
    omshm *om = create_segment(scene_segment, 16, 0);
    list = open_kind(om, SORTED);
    free(fill(list, 33));
    omshm_close(list);
    walk_deaths_in_restore(om);
    REQUIRE_OK(omshm_unlink(scene_segment));
}
