/*
 * Three processes make a few calls each on the same few items, and the record must be explained by
 * some order of the calls. They dawdle at the crash points, so that calls overlap on any machine.
 * Every other segment has records, with a few keys that all want and long rows of claimed items.
 * Every other pair has named lists, between which the items move.
 */
#include "board.h"
#include "crash_points.h"
#include "history.h"

#include <inttypes.h>
#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <unistd.h>

#define TARGETS 5U
#define KEYS 4U
#define ROUNDS_A_SEGMENT 4000U

static struct {
    struct history history;
    _Atomic uint64_t targets[TARGETS]; /* some of which are replaced by new items meanwhile */
    _Atomic uint64_t clock;
    bool filling, in_section, has_records, has_lists;
    pthread_barrier_t barrier;
} * shared;

static void dawdle(void)
{
    if (random_below(12) == 0)
        sched_yield();
}

/* Only a call that means a list goes through one, as it is refused once that has been destroyed. */
static void choose_list(struct call *call)
{
    bool has_two = call->kind == MOVE_AFTER || call->kind == MOVE_BEFORE;
    bool takes = call->kind == POP || call->kind == TAKE_BACK || call->kind == CLAIM ||
                 call->kind == CLAIM_BACK;
    if (has_two && random_below(2))
        call->b = call->kind == MOVE_AFTER ? OMSHM_HEAD : OMSHM_TAIL;
    if (takes || call->kind == LENGTH || call->a >= OMSHM_HEAD ||
        (has_two && call->b >= OMSHM_HEAD))
        call->list = (unsigned)random_below(KINDS);
    if (call->kind == DESTROY && random_below(20) != 0)
        call->kind = LIST_OF;
    if (call->kind >= RANK && call->kind <= DESTROY)
        call->list = call->kind == DESTROY                   ? PLAIN
                     : call->kind == LIST_OF                 ? OWN
                     : call->kind == SEEK || random_below(2) ? SORTED
                                                             : RANKED;
    call->key *= call->list != PLAIN;
    call->value %= call->kind == NTH ? 4 : 1000;
}

static struct call choose_call(omshm *om)
{
    struct call call = {.kind =
                            (enum call_kind)random_below(shared->has_records ? CALL_KINDS : PUT),
                        .value = random_bits(),
                        .key = (uint32_t)random_below(KEYS)};
    if (!shared->has_lists && call.kind >= RANK && call.kind <= DESTROY)
        call.kind = ORDER;
    if (random_below(4) == 0)
        call.kind = shared->filling ? INSERT_AFTER : shared->has_records ? DELETE : POP;
    else if (shared->filling && shared->has_records && (call.kind == POP || call.kind == TAKE_BACK))
        call.kind = CLAIM;
    call.a = shared->targets[random_below(TARGETS)];
    call.b = shared->targets[random_below(TARGETS)];
    bool forward = call.kind == INSERT_AFTER || call.kind == MOVE_AFTER || call.kind == NEXT;
    omshm_item end = forward ? OMSHM_HEAD : OMSHM_TAIL;
    if (call.a == call.b || random_below(8) == 0)
        call.b = end;
    if ((call.kind <= INSERT_BEFORE || call.kind == NEXT || call.kind == PREV ||
         call.kind == PUT) &&
        random_below(5) == 0)
        call.a = end;
    if (call.kind == COMPARE_SET && omshm_get(om, call.a, &call.b) != OMSHM_OK)
        call.b = 0;
    if (shared->has_lists)
        choose_list(&call);
    return call;
}

static void reopen_lists(omshm *lists[KINDS])
{
    for (unsigned kind = PLAIN; shared->has_lists && kind < KINDS; kind++) {
        omshm_close(lists[kind]);
        lists[kind] = open_kind(lists[OWN], kind);
    }
}

static void play(const char *name, unsigned caller)
{
    omshm *om = attach(name, 0);
    omshm *lists[KINDS] = {om};
    crash_arm_always(dawdle);
    for (unsigned round = 0; round < ROUNDS_A_SEGMENT; round++) {
        pthread_barrier_wait(&shared->barrier);
        reopen_lists(lists);
        pthread_barrier_wait(&shared->barrier);
        for (unsigned i = 0; i < CALLS_EACH; i++) {
            struct call call = choose_call(om);
            call.begun = ++shared->clock;
            call_make(lists[call.list], &call);
            call.ended = ++shared->clock;
            shared->history.calls[caller][i] = call;
            if (call.kind <= INSERT_BEFORE && call.status == OMSHM_OK && random_below(2))
                shared->targets[random_below(TARGETS)] = call.result;
        }
        pthread_barrier_wait(&shared->barrier);
    }
}

/* The list swings between empty and several groups. The targets are near the front, or one spot. */
static void prepare_round(omshm *om)
{
    const struct short_list *list = &shared->history.before;
    if (list->count == 0 || list->count > SHORT_LIST - 2 * CALLERS * CALLS_EACH)
        shared->filling = list->count == 0;
    size_t spot = random_below(2) * random_below(list->count);
    for (size_t i = 0; i < TARGETS; i++)
        shared->targets[i] =
            list->count != 0 ? list->entries[(spot + random_below(8)) % list->count].item : 1;
    if (random_below(20) == 0) { /* so that deleted items linger as ghosts */
        REQUIRE_OK(shared->in_section ? omshm_read_unlock(om) : omshm_read_lock(om));
        shared->in_section = !shared->in_section;
    }
}

static uint64_t count_overlapped(const struct history *history)
{
    uint64_t count = 0;
    for (unsigned caller = 0; caller < CALLERS; caller++)
        for (unsigned i = 0; i < CALLS_EACH; i++)
            count += history->calls[caller][i].ended > history->calls[caller][i].begun + 1;
    return count;
}

static void read_after(omshm *lists[KINDS], struct short_list *after)
{
    static omshm_record record = OMSHM_RECORD_INIT;
    omshm *om = lists[OWN];
    reopen_lists(lists);
    after->count = 0;
    for (unsigned kind = 0; kind < (shared->has_lists ? KINDS : 1); kind++)
        for (size_t left =
                 read_list(lists[kind], after->entries + after->count, SHORT_LIST - after->count);
             left > 0; left--)
            after->extras[after->count++].list = kind;
    for (size_t i = 0; i < after->count; i++) {
        REQUIRE(!shared->has_records ||
                omshm_read(om, after->entries[i].item, &record) == OMSHM_OK);
        after->extras[i].digest = shared->has_records ? digest_of(NO_BYTES, record.data) : 0;
    }
}

static uint64_t record_and_judge(bool has_records, bool has_lists)
{
    const char *name = fresh_name();
    omshm *om = has_records ? create_records(name, 16, 0, 0) : create_segment(name, 16, 0);
    omshm *lists[KINDS] = {om};
    shared->has_records = has_records;
    shared->has_lists = has_lists;
    struct history *history = &shared->history;
    history->after.count = 0;
    shared->in_section = false;
    for (unsigned caller = 0; caller < CALLERS; caller++) {
        if (start_child() == 0) {
            play(name, caller);
            _exit(0);
        }
    }
    uint64_t overlapped = 0;
    for (unsigned round = 0; round < ROUNDS_A_SEGMENT; round++) {
        history->before = history->after;
        history->before.is_destroyed = false;
        prepare_round(om);
        for (int phase = 0; phase < 3; phase++)
            pthread_barrier_wait(&shared->barrier);
        read_after(lists, &history->after);
        if (!history_is_linearizable(history)) {
            history_print(history);
            fail_at(__FILE__, __LINE__, "that history is not linearizable");
        }
        overlapped += count_overlapped(history);
    }
    for (unsigned caller = 0; caller < CALLERS; caller++)
        join_child(-1);
    REQUIRE(stats_of(om).splits > 0);
    REQUIRE_OK(omshm_check(om));
    close_board(lists);
    REQUIRE_OK(omshm_unlink(name));
    return overlapped;
}

START_TEST(concurrent_histories_are_linearizable)
{
    shared = shared_memory(sizeof *shared);
    share_barrier(&shared->barrier, CALLERS + 1);
    uint64_t histories = 0;
    uint64_t overlapped = 0;
    for (uint64_t end = now_ms() + 1000 * setting("OMSHM_TEST_SECONDS", 8); now_ms() < end;) {
        for (unsigned kind = 0; kind < 4; kind++, histories += ROUNDS_A_SEGMENT)
            overlapped += record_and_judge(kind % 2, kind / 2);
    }
    printf("%" PRIu64 " histories, in which %" PRIu64 " calls overlapped another\n", histories,
           overlapped);
    fflush(stdout);
    REQUIRE(overlapped > histories);
}
END_TEST

/* One caller moves 1 behind 2, and another then sees the old order. Only overlap excuses that. */
START_TEST(the_search_refuses_a_stale_answer)
{
    static struct history history = {.before = {.count = 2, .entries = {{1, 0}, {2, 0}}},
                                     .after = {.count = 2, .entries = {{2, 0}, {1, 0}}}};
    for (unsigned i = 0; i < CALLERS * CALLS_EACH; i++)
        history.calls[i / CALLS_EACH][i % CALLS_EACH] =
            (struct call){.kind = GET, .a = 1, .begun = 10, .ended = 11};
    history.calls[0][0] = (struct call){MOVE_AFTER, 1, 2, .begun = 1, .ended = 3};
    history.calls[1][0] = (struct call){ORDER, 1, 2, .result = UINT64_MAX, .begun = 2, .ended = 5};
    REQUIRE(history_is_linearizable(&history));
    history.calls[1][0].begun = 4;
    REQUIRE(!history_is_linearizable(&history));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, the_search_refuses_a_stale_answer);
    tcase_add_test(tests, concurrent_histories_are_linearizable);
}
