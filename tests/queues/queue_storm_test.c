/*
 * Workers push, pop, merge and destroy, and timers kill them at random instants. Each element has a
 * number, and a book in shared memory says what its pusher and its popper have learnt of it.
 */
#include "queue_model.h"
#include "storm.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#define WORKERS 3U
#define KILLS_A_SEGMENT 100U
#define FIRST_OWN_NAME 10U /* the elements of such queues are not in the book */
#define MOST_ELEMENTS 4000000U

enum { PUSHED = 1, POPPED = 2 };

static struct {
    _Atomic uint64_t elements, cut_pops;
    _Atomic bool is_popping[WORKERS];
    _Atomic uint8_t states[MOST_ELEMENTS];
} * book;

/* The first four kinds are narrow or wide, and with data or without. */
enum { COMBINING = 4, KINDS };

static struct model_handle open_kind(omshm *om, unsigned kind, uint32_t name)
{
    struct model_handle handle = {0, 0, kind % 2 ? 3 : 1, kind / 2 ? OMSHM_QUEUE_BYTES : 0, name};
    handle.flags = kind == COMBINING ? OMSHM_QUEUE_COMBINING : handle.flags;
    handle.queue = open_queue(om, queue_name(name), handle.width, handle.flags);
    return handle;
}

static size_t size_of(uint64_t number)
{
    return number % 50 == 0 ? 3000 : number % 150;
}

/* The priority has the number in its low bits. */
static void push_one(omshm *om, struct model_handle handle)
{
    uint64_t number = book->elements++;
    REQUIRE(number < MOST_ELEMENTS);
    REQUIRE_OK(push_or_put(om, handle, (omshm_element){random_below(9) << 32 | number, number},
                           size_of(number)));
    book->states[number] |= PUSHED;
}

static bool pop_one(omshm *om, struct model_handle handle, int timeout_ms)
{
    static omshm_record record = OMSHM_RECORD_INIT;
    omshm_element element = {0, 0};
    int status = handle.flags == OMSHM_QUEUE_BYTES
                     ? omshm_queue_take(om, handle.queue, timeout_ms, &record)
                     : omshm_queue_pop(om, handle.queue, timeout_ms, &element);
    if (status == OMSHM_EEMPTY || (status == OMSHM_ETIMEDOUT && timeout_ms > 0))
        return false;
    REQUIRE_OK(status);
    uint64_t number =
        (uint32_t)(handle.flags == OMSHM_QUEUE_BYTES ? record.value : element.priority);
    REQUIRE_THAT(number < book->elements &&
                     (handle.flags == OMSHM_QUEUE_BYTES
                          ? bytes_equal(record.data, sample_data(number, size_of(number)))
                          : element.value == number),
                 "an element is torn");
    REQUIRE_THAT((atomic_fetch_or(&book->states[number], POPPED) & POPPED) == 0,
                 "an element has come twice");
    return true;
}

/* Its name is the worker's own, so the next of that number takes over what a death has left. */
static void build_and_destroy(omshm *om, unsigned worker)
{
    unsigned kind = (unsigned)random_below(KINDS);
    struct model_handle handle = open_kind(om, kind, FIRST_OWN_NAME + KINDS * worker + kind);
    for (uint64_t left = random_below(60); left > 0; left--)
        REQUIRE_OK(push_or_put(om, handle, (omshm_element){random_bits(), 0}, 20));
    REQUIRE_OK(omshm_queue_destroy(om, handle.queue));
}

static _Noreturn void work(const char *name, unsigned worker)
{
    omshm *om = attach(name, 0);
    struct model_handle handles[KINDS];
    book->cut_pops += atomic_exchange(&book->is_popping[worker], false);
    for (unsigned kind = 0; kind < KINDS; kind++)
        handles[kind] = open_kind(om, kind, 1 + kind);
    die_within(1500000);
    for (;;) {
        uint64_t choice = random_below(4000);
        unsigned kind = (unsigned)random_below(KINDS);
        if (choice < 1) {
            REQUIRE_OK(omshm_check(om));
        } else if (choice < 40) {
            build_and_destroy(om, worker);
        } else if (choice < 140 && kind != COMBINING) {
            struct model_handle side = open_kind(om, kind, 0);
            for (uint64_t left = random_below(20); left > 0; left--)
                push_one(om, side);
            REQUIRE_OK(omshm_queue_merge(om, side.queue, handles[kind].queue, NULL));
        } else if (choice < 1700) {
            push_one(om, handles[kind]);
        } else {
            book->is_popping[worker] = true;
            pop_one(om, handles[kind], choice == 1700);
            book->is_popping[worker] = false;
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

static void audit(omshm *om)
{
    REQUIRE_OK(omshm_check(om));
    for (omshm_queue queue = 0; omshm_queue_next(om, queue, &queue) == OMSHM_OK && queue != 0;) {
        omshm_queue_info info = OMSHM_QUEUE_INFO_INIT;
        REQUIRE_OK(omshm_queue_describe(om, queue, &info));
        while (strtoul(info.name, NULL, 10) < FIRST_OWN_NAME &&
               pop_one(om, (struct model_handle){queue, .flags = info.flags}, 0))
            continue;
    }
    uint64_t missing = 0;
    for (uint64_t number = 0; number < book->elements; number++)
        missing += atomic_exchange(&book->states[number], 0) == PUSHED;
    for (unsigned worker = 0; worker < WORKERS; worker++)
        book->cut_pops += atomic_exchange(&book->is_popping[worker], false);
    REQUIRE_THAT(missing <= book->cut_pops, "%" PRIu64 " elements are lost",
                 missing - book->cut_pops);
    book->elements = book->cut_pops = 0;
    require_no_queue_leak(om);
}

/* Returns how many of the kills fell inside an update. */
static uint64_t storm_one_segment(void)
{
    const char *name = fresh_name();
    omshm_close(create_queues(name, 0));
    replace_the_killed(WORKERS, KILLS_A_SEGMENT, start_worker, name);
    omshm *om = attach(name, 0);
    audit(om);
    uint64_t repairs = stats_of(om).recoveries;
    omshm_close(om);
    REQUIRE_OK(omshm_unlink(name));
    return repairs;
}

START_TEST(no_element_is_lost_torn_or_doubled_in_a_storm_of_kills)
{
    book = shared_memory(sizeof *book);
    storm_in_rounds(1500, KILLS_A_SEGMENT, storm_one_segment);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_set_timeout(tests, 300 + (double)setting("OMSHM_TEST_KILLS", 0) / 20);
    tcase_add_test(tests, no_element_is_lost_torn_or_doubled_in_a_storm_of_kills);
}
