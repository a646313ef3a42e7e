/*
 * Workers move a fixed deck of cards among lists of every kind, give them new values and data, and
 * read them, until a timer kills them at any instruction. No card may be lost, doubled or torn, and
 * no reader may see a sorted list out of order. They also create and destroy lists of their own.
 */
#include "board.h"
#include "storm.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#define WORKERS 4U
#define CARDS 1500U
#define KILLS_A_SEGMENT 250U

static omshm_item cards[CARDS];
static bool has_records;
static omshm *lists[KINDS];
static omshm_record record = OMSHM_RECORD_INIT;

/* What a worker has put in its own list, which must be there whole or not at all. */
static struct scratch {
    _Atomic uint64_t count;
    _Atomic omshm_item items[100];
} * scratches;

static void settle(struct scratch *scratch, const char *name)
{
    omshm *list;
    int status = omshm_list_open(lists[OWN], name, 0, &list);
    REQUIRE(status == OMSHM_OK || status == OMSHM_ENOKEY);
    for (uint64_t i = 0; i < scratch->count; i++)
        REQUIRE_THAT((omshm_get(lists[OWN], scratch->items[i], &(uint64_t){0}) == OMSHM_OK) ==
                         (status == OMSHM_OK),
                     "a list is half destroyed");
    if (status == OMSHM_OK)
        REQUIRE_OK(omshm_list_destroy(list));
    omshm_close(list);
    scratch->count = 0;
}

static void scribble(unsigned worker)
{
    const char name[] = {(char)('a' + worker), 0};
    struct scratch *scratch = &scratches[worker];
    settle(scratch, name);
    omshm *list = open_list(lists[OWN], name,
                            OMSHM_CREATE | OMSHM_EXCL | (random_below(2) ? OMSHM_SORTED : 0));
    for (uint64_t left = random_below(COUNT_OF(scratch->items)); left > 0; left--, scratch->count++)
        scratch->items[scratch->count] = append(list, random_below(9));
    omshm_close(list);
}

static void require_rising(const omshm_entry *entries, size_t count)
{
    for (size_t i = 1; i < count; i++)
        REQUIRE_THAT(entries[i - 1].value <= entries[i].value, "a sorted list is out of order");
}

static void read_some(omshm_cursor **cursor)
{
    omshm_entry entries[90];
    size_t count;
    REQUIRE_OK(
        omshm_range(lists[SORTED], random_below(CARDS / 4), entries, COUNT_OF(entries), &count));
    require_rising(entries, count);
    int status = omshm_rank(lists[RANKED], cards[random_below(CARDS)], &(uint64_t){0});
    REQUIRE(status == OMSHM_OK || status == OMSHM_EINVAL);
    if (*cursor == NULL)
        REQUIRE_OK(omshm_cursor_open(lists[random_below(KINDS)], OMSHM_HEAD, cursor));
    REQUIRE_OK(omshm_cursor_read(*cursor, entries, 1 + random_below(COUNT_OF(entries)), &count));
    if (count == 0) {
        omshm_cursor_close(*cursor);
        *cursor = NULL;
    }
}

static void revalue(uint32_t card)
{
    uint64_t value = random_below(1000);
    REQUIRE_OK(has_records
                   ? put_sample(lists[OWN], card + 1, value, value % 150, OMSHM_REPLACE, NULL)
                   : omshm_set(lists[OWN], cards[card], value));
    if (has_records)
        REQUIRE_THAT(omshm_read(lists[OWN], cards[random_below(CARDS)], &record) == OMSHM_OK &&
                         is_sample(&record),
                     "a record is torn");
}

/* The lists are filled and drained in turn. */
static void move(omshm_item card)
{
    omshm_item anchor = random_below(3) == 0 ? cards[random_below(CARDS)] : OMSHM_TAIL;
    int status = omshm_move_before(
        lists[random_below(3) != 0 ? now_ms() / 20 % KINDS : random_below(KINDS)], card, anchor);
    REQUIRE_OK(status == OMSHM_EINVAL && anchor != OMSHM_TAIL ? OMSHM_OK : status);
}

static _Noreturn void work(const char *name, unsigned worker)
{
    omshm_cursor *cursor = NULL;
    open_board(attach(name, 0), lists);
    die_within(2000000);
    for (bool in_section = false;;) {
        uint64_t kind = random_below(4000);
        uint32_t card = (uint32_t)random_below(CARDS);
        if (kind < 1) {
            REQUIRE_OK(omshm_check(lists[OWN]));
        } else if (kind < 10) {
            REQUIRE_OK(in_section ? omshm_read_unlock(lists[OWN]) : omshm_read_lock(lists[OWN]));
            in_section = !in_section;
        } else if (kind < 40) {
            scribble(worker);
        } else if (kind < 300) {
            read_some(&cursor);
        } else if (kind < 700 && has_records) {
            int status = omshm_take(lists[kind % KINDS], OMSHM_CLAIM, 0, &record);
            REQUIRE(status == OMSHM_OK || status == OMSHM_EEMPTY);
        } else if (kind < 1800) {
            revalue(card);
        } else {
            move(cards[card]);
        }
    }
}

static pid_t start_worker(const void *name, unsigned worker)
{
    pid_t child = start_child();
    if (child == 0)
        work(name, worker);
    return child;
}

static void audit(void)
{
    uint64_t found[KINDS] = {0};
    for (unsigned worker = 0; worker < WORKERS; worker++)
        settle(&scratches[worker], (char[]){(char)('a' + worker), 0});
    REQUIRE_OK(omshm_check(lists[OWN]));
    for (unsigned card = 0; card < CARDS; card++)
        found[kind_of(lists[OWN], cards[card])]++;
    for (unsigned kind = 0; kind < KINDS; kind++) {
        REQUIRE_EQUAL(length_in(lists[kind]), found[kind]);
        while (found[kind]-- > 0)
            take_one(lists[kind], 0);
        if (kind != OWN)
            REQUIRE_OK(omshm_list_destroy(lists[kind]));
    }
    REQUIRE_OK(omshm_maintain(lists[OWN], 0, 0));
    require_no_leak(lists[OWN]);
    REQUIRE(stats_of(lists[OWN]).groups == 1 && stats_of(lists[OWN]).cursors == 0);
}

/* Returns how many of the kills fell inside an update. */
static uint64_t storm_a_segment(void)
{
    const char *name = fresh_name();
    omshm *om = has_records ? create_records(name, 16, 0, 0) : create_segment(name, 16, 0);
    for (uint32_t card = 0; card < CARDS; card++)
        cards[card] = has_records ? append_sample(om, card + 1, card, 10) : append(om, card);
    omshm_close(om);
    replace_the_killed(WORKERS, KILLS_A_SEGMENT, start_worker, name);
    open_board(attach(name, 0), lists);
    audit();
    uint64_t repairs = stats_of(lists[OWN]).recoveries;
    close_board(lists);
    REQUIRE_OK(omshm_unlink(name));
    return repairs;
}

START_TEST(no_card_is_lost_or_out_of_order_in_a_storm_of_kills)
{
    scratches = shared_memory(WORKERS * sizeof *scratches);
    has_records = _i;
    storm_in_rounds(1000, KILLS_A_SEGMENT, storm_a_segment);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_set_timeout(tests, 300 + (double)setting("OMSHM_TEST_KILLS", 0) / 20);
    tcase_add_loop_test(tests, no_card_is_lost_or_out_of_order_in_a_storm_of_kills, 0, 2);
}
