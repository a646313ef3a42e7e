/* Batches against the model and against other processes. It runs on each kind of vector code. */
#include "model.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define MOST 300U

static struct model model;

static size_t rank_of(omshm_item item)
{
    size_t rank = 0;
    while (rank < model.count && model.entries[rank].item != item)
        rank++;
    return rank;
}

static omshm_item any_item(void)
{
    return model.entries[random_below(model.count)].item;
}

/* Spoils one element in some batches, and returns how many come before it. */
static size_t spoil(omshm_item *items, size_t n, omshm_item stale)
{
    if (n == 0 || random_below(3) != 0)
        return n;
    size_t at = random_below(n);
    items[at] = random_below(2) ? stale : random_bits() >> 1;
    return at;
}

static void insert_many(omshm *om, size_t n, omshm_item stale)
{
    omshm_item anchors[MOST] = {0};
    omshm_item items[MOST];
    uint64_t values[MOST] = {0};
    for (size_t i = 0; i < n; i++) {
        anchors[i] = random_below(20) == 0      ? OMSHM_HEAD
                     : i > 0 && random_below(2) ? anchors[i - 1]
                                                : any_item();
        values[i] = random_bits();
    }
    size_t good = spoil(anchors, n, stale);
    size_t done;
    REQUIRE_STATUS(omshm_insert_many(om, anchors, values, n, items, &done),
                   good == n ? OMSHM_OK : OMSHM_ESTALE);
    REQUIRE_EQUAL(done, good);
    for (size_t i = 0; i < good; i++)
        model_put(&model, anchors[i] == OMSHM_HEAD ? 0 : rank_of(anchors[i]) + 1,
                  (omshm_entry){items[i], values[i]});
}

static void insert_run(omshm *om, size_t n)
{
    omshm_item items[MOST];
    uint64_t values[MOST] = {0};
    for (size_t i = 0; i < n; i++)
        values[i] = random_bits();
    size_t at = random_below(2) ? random_below(model.count) : random_below(2) * model.count;
    omshm_item anchor = at == 0             ? OMSHM_HEAD
                        : at == model.count ? OMSHM_TAIL
                                            : model.entries[at - 1].item;
    size_t done;
    REQUIRE(omshm_insert_run(om, anchor, values, n, items, &done) == OMSHM_OK && done == n);
    for (size_t i = 0; i < n; i++)
        model_put(&model, at + i, (omshm_entry){items[i], values[i]});
}

static void delete_many(omshm *om, size_t n)
{
    omshm_item items[MOST + 1] = {0};
    for (size_t i = 0; i < n; i++)
        items[i] = model_take(&model, random_below(model.count)).item;
    items[n] = items[0]; /* stale by then */
    size_t done;
    bool again = random_below(2);
    REQUIRE_STATUS(omshm_delete_many(om, items, n + again, &done), again ? OMSHM_ESTALE : OMSHM_OK);
    REQUIRE_EQUAL(done, n);
}

static void move_many(omshm *om, size_t n, omshm_item stale)
{
    omshm_item items[MOST] = {0};
    omshm_item anchors[MOST] = {0};
    bool to_the_back = random_below(2);
    for (size_t i = 0; i < n; i++) {
        items[i] = i > 0 && random_below(10) == 0 ? items[i - 1] : any_item();
        anchors[i] = to_the_back ? OMSHM_TAIL : any_item();
        if (anchors[i] == items[i])
            anchors[i] = OMSHM_TAIL;
    }
    size_t good = spoil(random_below(2) ? items : anchors, n, stale);
    size_t done;
    REQUIRE_STATUS(omshm_move_many(om, items, anchors, n, &done),
                   good == n ? OMSHM_OK : OMSHM_ESTALE);
    REQUIRE_EQUAL(done, good);
    for (size_t i = 0; i < good; i++) {
        omshm_entry entry = model_take(&model, rank_of(items[i]));
        model_put(&model, rank_of(anchors[i]), entry);
    }
}

static void pop_many(omshm *om, size_t n)
{
    omshm_entry entries[MOST + 1];
    size_t count;
    entries[n].item = 9;
    REQUIRE(omshm_pop_many(om, 0, entries, n, &count) == OMSHM_OK && count == n);
    REQUIRE(memcmp(entries, model.entries, n * sizeof *entries) == 0 && entries[n].item == 9);
    for (size_t i = 0; i < n; i++)
        model_take(&model, 0);
}

static long place_of(omshm_item item)
{
    return item == OMSHM_HEAD ? -1 : (long)rank_of(item);
}

static void order_and_sort(omshm *om, size_t n, omshm_item stale)
{
    omshm_item a[MOST] = {0};
    omshm_item b[MOST] = {0};
    int8_t cmp[MOST + 1];
    for (size_t i = 0; i < n; i++) {
        a[i] = random_below(30) == 0 ? OMSHM_HEAD + random_below(2) : any_item();
        b[i] = random_below(30) == 0 ? a[i] : any_item();
    }
    size_t good = spoil(a, n, stale);
    int status = good == n ? OMSHM_OK : OMSHM_ESTALE;
    size_t done;
    memset(cmp, 9, sizeof cmp);
    REQUIRE_STATUS(omshm_order_many(om, a, b, n, cmp, &done), status);
    REQUIRE(done == good && cmp[good] == 9);
    for (size_t i = 0; i < good; i++)
        REQUIRE_EQUAL(cmp[i],
                      (place_of(a[i]) > place_of(b[i])) - (place_of(a[i]) < place_of(b[i])));

    memcpy(b, a, n * sizeof *a);
    REQUIRE_STATUS(omshm_sort(om, b, n), status);
    uint64_t difference = 0;
    for (size_t i = 0; i < n; i++) {
        REQUIRE(status == OMSHM_OK ? i == 0 || place_of(b[i - 1]) <= place_of(b[i]) : a[i] == b[i]);
        difference += a[i] * a[i] - b[i] * b[i];
    }
    REQUIRE_EQUAL(difference, 0);
}

START_TEST(batches_give_what_single_calls_would)
{
    const char *name = fresh_name();
    omshm *om = create_segment(name, 16, 0);
    omshm *reader = attach(name, OMSHM_READONLY);
    both_insert(om, &model, 0, true);
    omshm_item stale = both_insert(om, &model, 0, true);
    both_delete(om, &model, 0);
    for (size_t round = 1000 / setting("OMSHM_TEST_SLOWDOWN", 1); round > 0; round--) {
        size_t n = random_below(random_below(2) ? 5 : MOST);
        bool is_long = model.count > n + random_below(4000);
        bool in_section = random_below(8) == 0;
        REQUIRE(!in_section || omshm_read_lock(om) == OMSHM_OK);
        if (is_long && n != 0 && random_below(3) == 0)
            pop_many(om, n);
        else if (is_long)
            delete_many(om, n);
        else if (random_below(2))
            insert_many(om, n, stale);
        else
            insert_run(om, n);
        move_many(om, random_below(MOST / 4), stale);
        REQUIRE(!in_section || omshm_read_unlock(om) == OMSHM_OK);
        order_and_sort(reader, random_below(MOST), stale);
        if (round % 50 == 1)
            require_matches(om, &model);
    }
    omshm_close(reader);
    omshm_close(om);
}
END_TEST

START_TEST(a_batch_stops_at_its_first_failure_and_says_how_far_it_got)
{
    const char *name = fresh_name();
    omshm *om = create_segment(name, 16, 100);
    uint64_t values[200] = {0};
    omshm_item items[200];
    size_t done = 7;
    REQUIRE(omshm_insert_run(om, 5, values, 3, items, &done) == OMSHM_ESTALE && done == 0);
    REQUIRE(omshm_insert_run(om, OMSHM_TAIL, values, 200, items, &done) == OMSHM_EFULL &&
            done == 100);
    REQUIRE_STATUS(omshm_read_unlock(om), OMSHM_EINVAL); /* the run's own section has ended */
    REQUIRE_OK(omshm_delete_many(om, items + 90, 10, NULL));
    REQUIRE(omshm_insert_many(om, items, values, 50, NULL, &done) == OMSHM_EFULL && done == 10);
    items[2] = OMSHM_TAIL;
    REQUIRE(omshm_delete_many(om, items, 5, &done) == OMSHM_EINVAL && done == 2);
    REQUIRE(omshm_insert_many(om, items + 2, values, 1, NULL, &done) == OMSHM_EINVAL && done == 0);

    REQUIRE_OK(omshm_order_many(om, NULL, NULL, 0, NULL, &done));
    REQUIRE_OK(omshm_insert_run(om, OMSHM_HEAD, NULL, 0, NULL, NULL));
    REQUIRE_OK(omshm_sort(om, NULL, 0));
    REQUIRE_STATUS(omshm_order_many(om, items, items, 1, NULL, NULL), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_insert_many(om, items, NULL, 1, NULL, NULL), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_insert_run(NULL, OMSHM_HEAD, values, 1, NULL, NULL), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_delete_many(om, NULL, 1, NULL), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_sort(om, NULL, 1), OMSHM_EINVAL);
    omshm *reader = attach(name, OMSHM_READONLY);
    REQUIRE_STATUS(omshm_delete_many(reader, items + 3, 1, NULL), OMSHM_EREADONLY);
    REQUIRE_STATUS(omshm_insert_run(reader, OMSHM_HEAD, values, 1, NULL, NULL), OMSHM_EREADONLY);
    REQUIRE_EQUAL(stats_of(om).items, 98);
    omshm_close(reader);
    omshm_close(om);
}
END_TEST

START_TEST(moves_and_pops_in_batches_name_what_is_wrong)
{
    const char *name = fresh_name();
    omshm *om = create_segment(name, 16, 0);
    omshm *reader = attach(name, OMSHM_READONLY);
    omshm_item *items = fill(om, 3);
    omshm_entry entries[5];
    size_t done = 7;
    REQUIRE(omshm_move_many(om, NULL, NULL, 0, &done) == OMSHM_OK && done == 0);
    REQUIRE_STATUS(omshm_move_many(om, items, NULL, 1, NULL), OMSHM_EINVAL);
    REQUIRE_MESSAGE("anchors");
    REQUIRE_STATUS(omshm_move_many(NULL, items, items, 1, NULL), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_move_many(reader, items, items + 1, 1, NULL), OMSHM_EREADONLY);
    const omshm_item wrong[] = {items[1], OMSHM_HEAD};
    for (size_t i = 0; i < COUNT_OF(wrong); i++)
        REQUIRE(omshm_move_many(om, items, (omshm_item[]){OMSHM_TAIL, wrong[i]}, 2, &done) ==
                    OMSHM_EINVAL &&
                done == 1);

    REQUIRE(omshm_pop_many(om, 0, entries, 0, &done) == OMSHM_EINVAL && done == 0);
    REQUIRE_STATUS(omshm_pop_many(om, -2, entries, 1, &done), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_pop_many(om, 0, NULL, 1, &done), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_pop_many(om, 0, entries, 1, NULL), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_pop_many(NULL, 0, entries, 1, &done), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_pop_many(reader, 0, entries, 1, &done), OMSHM_EREADONLY);
    REQUIRE(omshm_pop_many(om, -1, entries, COUNT_OF(entries), &done) == OMSHM_OK && done == 3);
    REQUIRE_MESSAGE("OMSHM_READONLY"); /* from the last call that failed */
    REQUIRE(entries[0].value == 1 && entries[1].value == 2 && entries[2].value == 0);
    REQUIRE(omshm_pop_many(om, 1, entries, COUNT_OF(entries), &done) == OMSHM_EEMPTY && done == 0);
    omshm_close(reader);
    omshm_close(om);
    free(items);
}
END_TEST

START_TEST(pop_many_passes_over_claimed_records)
{
    omshm *om = create_records(fresh_name(), 16, 0, 0);
    for (uint32_t i = 0; i < 100; i++)
        both_put(om, &model, i, i + 1, 200, 0);
    for (int i = 0; i < 45; i++)
        both_take(om, &model, OMSHM_CLAIM);
    omshm_entry entries[100];
    size_t count;
    REQUIRE(omshm_pop_many(om, -1, entries, COUNT_OF(entries), &count) == OMSHM_OK && count == 55);
    for (size_t i = 0; i < count; i++)
        REQUIRE_EQUAL(entries[i].item, model_take(&model, 45).item);
    require_matches(om, &model);
    omshm_close(om);
}
END_TEST

#define RUNS 300U
#define RUNNERS 3U

/* A value is its run's number times MOST, plus its place in the run. */
static void start_runners(omshm *om, omshm_item anchor)
{
    for (uint64_t runner = 0; runner < RUNNERS; runner++) {
        if (start_child() != 0)
            continue;
        for (uint64_t run = runner * RUNS; run < (runner + 1) * RUNS; run++) {
            uint64_t values[MOST];
            for (size_t i = 0; i < MOST; i++)
                values[i] = run * MOST + i;
            REQUIRE_OK(omshm_insert_run(om, anchor, values, MOST / 3, NULL, NULL));
        }
        omshm_close(om);
        _exit(0);
    }
}

START_TEST(runs_at_one_place_do_not_interleave)
{
    omshm *om = create_segment(fresh_name(), 16, 0);
    omshm_item first = append(om, 0);
    start_runners(om, _i == 0 ? OMSHM_HEAD : _i == 1 ? OMSHM_TAIL : first);
    for (size_t i = 0; i < RUNNERS; i++)
        join_child(-1);
    REQUIRE_OK(omshm_delete(om, first));
    static omshm_entry entries[RUNNERS * RUNS * MOST / 3];
    REQUIRE_EQUAL(read_list(om, entries, COUNT_OF(entries)), COUNT_OF(entries));
    for (size_t i = 0; i < COUNT_OF(entries); i++)
        REQUIRE(i % (MOST / 3) == 0 ? entries[i].value % MOST == 0
                                    : entries[i].value == entries[i - 1].value + 1);
    omshm_close(om);
}
END_TEST

START_TEST(a_run_goes_on_in_order_while_a_consumer_pops_it)
{
    omshm *om = create_segment(fresh_name(), 16, 0);
    static uint64_t popped[RUNNERS * RUNS];
    start_runners(om, OMSHM_TAIL);
    for (size_t left = RUNNERS * RUNS * MOST / 3; left > 0; left--) {
        omshm_entry entry;
        REQUIRE_OK(omshm_pop_front(om, -1, &entry));
        REQUIRE_EQUAL(entry.value % MOST, popped[entry.value / MOST]++);
    }
    for (size_t i = 0; i < RUNNERS; i++)
        join_child(-1);
    REQUIRE_OK(omshm_check(om));
    omshm_close(om);
}
END_TEST

/* A value of MOST - 1 sends a consumer home. */
static void pop_batches(omshm *om, _Atomic uint8_t *times_seen)
{
    static uint64_t least[RUNNERS * RUNS];
    for (size_t homes = 0;;) {
        omshm_entry entries[50];
        size_t count;
        REQUIRE_OK(omshm_pop_many(om, -1, entries, 1 + random_below(COUNT_OF(entries)), &count));
        for (size_t i = 0; i < count; i++) {
            uint64_t value = entries[i].value;
            homes += value == MOST - 1;
            REQUIRE(value == MOST - 1 ||
                    (value >= least[value / MOST] && times_seen[value]++ == 0));
            least[value / MOST] = value;
        }
        if (homes != 0) {
            append(om, MOST - 1);
            return;
        }
    }
}

START_TEST(consumers_of_batches_get_each_item_once_and_in_order)
{
    omshm *om = create_segment(fresh_name(), 16, 0);
    _Atomic uint8_t *times_seen = shared_memory((size_t)RUNNERS * RUNS * MOST);
    for (int i = 0; i < 4; i++) {
        if (start_child() == 0) {
            pop_batches(om, times_seen);
            omshm_close(om);
            _exit(0);
        }
    }
    start_runners(om, OMSHM_TAIL);
    for (size_t i = 0; i < RUNNERS; i++)
        join_child(-1);
    append(om, MOST - 1);
    for (int i = 0; i < 4; i++)
        join_child(-1);
    for (size_t value = 0; value < (size_t)RUNNERS * RUNS * MOST; value++)
        REQUIRE_EQUAL(times_seen[value], value % MOST < MOST / 3);
    REQUIRE_OK(omshm_check(om));
    omshm_close(om);
}
END_TEST

/* Each deleter's items lie among the other's, so they often find the next lock taken. */
static _Noreturn void insert_and_delete(omshm *om, const omshm_item *posts,
                                        _Atomic unsigned *finished)
{
    for (uint64_t round = 3000 / setting("OMSHM_TEST_SLOWDOWN", 1); round > 0; round--) {
        static const uint64_t values[64];
        omshm_item anchors[COUNT_OF(values)];
        omshm_item items[COUNT_OF(values)];
        for (size_t i = 0; i < COUNT_OF(values); i++)
            anchors[i] = posts[random_below(MOST)];
        REQUIRE_OK(omshm_insert_many(om, anchors, values, COUNT_OF(values), items, NULL));
        REQUIRE_OK(omshm_delete_many(om, items, COUNT_OF(values), NULL));
    }
    ++*finished;
    omshm_close(om);
    _exit(0);
}

START_TEST(a_section_never_loses_an_item_to_a_batch_of_deletes)
{
    omshm *om = create_segment(fresh_name(), 16, 0);
    omshm_item *posts = fill(om, MOST);
    _Atomic unsigned *finished = shared_memory(sizeof *finished);
    for (int i = 0; i < 2; i++)
        if (start_child() == 0)
            insert_and_delete(om, posts, finished);
    while (*finished < 2) {
        omshm_entry seen[16];
        size_t count;
        uint64_t value;
        REQUIRE_OK(omshm_read_lock(om));
        REQUIRE_OK(omshm_scan(om, posts[random_below(MOST)], seen, COUNT_OF(seen), &count));
        for (size_t i = 0; i < count; i++)
            REQUIRE(omshm_get(om, seen[i].item, &value) == OMSHM_OK && value == seen[i].value);
        REQUIRE_OK(omshm_read_unlock(om));
        for (uint64_t pause = random_below(20); pause > 0; pause--) /* for deletes that see none */
            REQUIRE_OK(omshm_scan(om, OMSHM_HEAD, seen, COUNT_OF(seen), &count));
    }
    for (int i = 0; i < 2; i++)
        join_child(-1);
    REQUIRE_OK(omshm_check(om));
    omshm_close(om);
    free(posts);
}
END_TEST

/* It may meet a list that is full, but never one whose room it holds back itself. */
START_TEST(a_run_longer_than_the_segment_passes_through_a_consumer)
{
    static uint64_t values[400000];
    omshm *om = create_segment(fresh_name(), 2000, 2000);
    pid_t consumer = start_child();
    if (consumer == 0)
        for (;;)
            REQUIRE_OK(omshm_pop_front(om, -1, NULL));
    size_t longest = 0;
    while (longest <= 2000) {
        size_t done;
        int status = omshm_insert_run(om, OMSHM_TAIL, values, COUNT_OF(values), NULL, &done);
        REQUIRE(status == OMSHM_OK || status == OMSHM_EFULL);
        longest = done > longest ? done : longest;
    }
    kill_child(consumer);
    omshm_close(om);
}
END_TEST

START_TEST(sort_is_right_while_another_process_relabels)
{
    omshm *om = create_segment(fresh_name(), 16, 0);
    omshm_item *posts = fill(om, MOST);
    pid_t writer = start_child();
    if (writer == 0) {
        omshm_item *crowd = fill(om, 2000);
        for (size_t i = 0;; i++)
            REQUIRE_OK(omshm_move_after(om, crowd[i % 2000], posts[i / 50 % MOST]));
    }
    uint64_t splits = stats_of(om).splits;
    for (uint64_t end = now_ms() + 1000; now_ms() < end || stats_of(om).splits < splits + 1000;) {
        omshm_item items[MOST];
        for (size_t i = 0; i < MOST; i++) {
            size_t other = random_below(i + 1);
            items[i] = posts[i];
            omshm_item swapped = items[other];
            items[other] = items[i];
            items[i] = swapped;
        }
        REQUIRE_OK(omshm_sort(om, items, MOST));
        REQUIRE(memcmp(items, posts, sizeof items) == 0);
    }
    kill_child(writer);
    omshm_close(om);
    free(posts);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, batches_give_what_single_calls_would);
    tcase_add_test(tests, a_batch_stops_at_its_first_failure_and_says_how_far_it_got);
    tcase_add_test(tests, moves_and_pops_in_batches_name_what_is_wrong);
    tcase_add_test(tests, pop_many_passes_over_claimed_records);
    tcase_add_test(tests, consumers_of_batches_get_each_item_once_and_in_order);
    tcase_add_test(tests, a_section_never_loses_an_item_to_a_batch_of_deletes);
    tcase_add_loop_test(tests, runs_at_one_place_do_not_interleave, 0, 3);
    tcase_add_test(tests, a_run_goes_on_in_order_while_a_consumer_pops_it);
    tcase_add_test(tests, a_run_longer_than_the_segment_passes_through_a_consumer);
    tcase_add_test(tests, sort_is_right_while_another_process_relabels);
}
