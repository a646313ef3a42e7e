/*
 * Four processes make a few calls each on the same four queues, or on one combining queue, and the
 * record must be explained by some order of the calls. They dawdle at the crash points, so that
 * calls overlap on any machine. An element is a number below 64, and a set of them is a word.
 */
#include "crash_points.h"
#include "queue_model.h"

#include <inttypes.h>
#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <unistd.h>

#define CALLERS 4U
#define CALLS_EACH 4U
#define QUEUES 4U
#define DESTROYED QUEUES
#define ROUNDS 2000U

enum kind { PUSH, POP, MERGE, LENGTH, DESTROY };

struct call {
    enum kind kind;
    unsigned a, b; /* queues; for a push, b is the element */
    int status;
    uint64_t result, begun, ended;
};

struct state {
    unsigned groups[QUEUES];
    uint64_t sets[QUEUES + 1]; /* by group */
};

static struct history {
    unsigned width;
    omshm_queue queues[QUEUES];
    struct state before;
    uint64_t after[QUEUES]; /* what draining each in turn has given */
    struct call calls[CALLERS][CALLS_EACH];
    _Atomic uint64_t clock;
    pthread_barrier_t barrier;
} * history;

/* ---- The search ---- */

static bool apply(struct state *state, const struct call *call)
{
    unsigned group = state->groups[call->a];
    unsigned other = call->kind == MERGE ? state->groups[call->b] : group;
    uint64_t *set = &state->sets[group];
    if (group == DESTROYED || other == DESTROYED)
        return call->status == OMSHM_ESTALE;
    if (call->status != OMSHM_OK)
        return call->kind == POP && call->status == OMSHM_EEMPTY && *set == 0;
    if (call->kind == LENGTH)
        return call->result == (uint64_t)__builtin_popcountll(*set);
    if (call->kind == PUSH || call->kind == POP) {
        uint64_t bit = UINT64_C(1) << (call->kind == PUSH ? call->b : call->result);
        uint64_t allowed = history->width == 1 ? *set & -*set : *set;
        *set ^= bit;
        return call->kind == PUSH || (allowed & bit) != 0;
    }
    *set |= state->sets[other];
    for (unsigned queue = 0; queue < QUEUES; queue++)
        if (state->groups[queue] == other)
            state->groups[queue] = call->kind == MERGE ? group : DESTROYED;
    return call->kind == DESTROY || call->result == (group != other);
}

static bool ends_so(struct state state)
{
    state.sets[DESTROYED] = 0;
    for (unsigned queue = 0; queue < QUEUES; queue++) {
        if (state.sets[state.groups[queue]] != history->after[queue])
            return false;
        state.sets[state.groups[queue]] = 0;
    }
    return true;
}

static bool can_go_on(struct state state, unsigned done[CALLERS]) /* NOLINT(misc-no-recursion) */
{
    uint64_t first_end = UINT64_MAX;
    for (unsigned caller = 0; caller < CALLERS; caller++)
        if (done[caller] < CALLS_EACH && history->calls[caller][done[caller]].ended < first_end)
            first_end = history->calls[caller][done[caller]].ended;
    for (unsigned caller = 0; caller < CALLERS; caller++) {
        struct state next = state;
        if (done[caller] == CALLS_EACH || history->calls[caller][done[caller]].begun > first_end)
            continue;
        bool found = apply(&next, &history->calls[caller][done[caller]++]) && can_go_on(next, done);
        done[caller]--;
        if (found)
            return true;
    }
    return first_end == UINT64_MAX && ends_so(state);
}

static bool is_linearizable(void)
{
    return can_go_on(history->before, (unsigned[CALLERS]){0});
}

static void print_history(void)
{
    static const char *const names[] = {"push", "pop", "merge", "length", "destroy"};
    for (unsigned queue = 0; queue < QUEUES; queue++)
        printf("queue %u of width %u: %" PRIx64 " before, %" PRIx64 " after\n", queue,
               history->width, history->before.sets[queue], history->after[queue]);
    for (unsigned i = 0; i < CALLERS * CALLS_EACH; i++) {
        const struct call *call = &history->calls[i / CALLS_EACH][i % CALLS_EACH];
        printf("%" PRIu64 "-%" PRIu64 " caller %u: %s %u %u gave %d, %" PRIu64 "\n", call->begun,
               call->ended, i / CALLS_EACH, names[call->kind], call->a, call->b, call->status,
               call->result);
    }
    fflush(stdout);
}

/* ---- The calls ---- */

static void dawdle(void)
{
    if (random_below(12) == 0)
        sched_yield();
}

static void make_call(omshm *om, struct call *call)
{
    omshm_queue queue = history->queues[call->a];
    omshm_element element = {0, 0};
    int merged = 0;
    call->begun = ++history->clock;
    call->status = call->kind == PUSH  ? omshm_queue_push(om, queue, call->b / 2, call->b)
                   : call->kind == POP ? omshm_queue_pop(om, queue, 0, &element)
                   : call->kind == MERGE
                       ? omshm_queue_merge(om, queue, history->queues[call->b], &merged)
                   : call->kind == LENGTH ? omshm_queue_length(om, queue, &element.value)
                                          : omshm_queue_destroy(om, queue);
    call->ended = ++history->clock;
    call->result = element.value + (uint64_t)merged;
}

static void play(const char *name, unsigned caller)
{
    omshm *om = attach(name, 0);
    crash_arm_always(dawdle);
    for (unsigned round = 0; round < ROUNDS; round++) {
        pthread_barrier_wait(&history->barrier);
        for (unsigned i = 0; i < CALLS_EACH; i++)
            make_call(om, &history->calls[caller][i]);
        pthread_barrier_wait(&history->barrier);
    }
}

static void prepare_round(omshm *om)
{
    static const enum kind kinds[] = {PUSH, PUSH, POP, POP, POP, MERGE, MERGE, LENGTH};
    uint64_t element = random_below(64);
    bool combines = random_below(3) == 0;
    history->width = combines || random_below(2) == 0 ? 1 : 2 + (unsigned)random_below(2);
    for (unsigned queue = 0; queue < QUEUES; queue++) {
        history->queues[queue] =
            open_queue(om, NULL, history->width, combines ? OMSHM_QUEUE_COMBINING : 0);
        history->before.groups[queue] = queue;
        history->before.sets[queue] = 0;
        for (uint64_t left = combines && queue != 0 ? 0
                             : random_below(3) == 0 ? random_below(combines ? 48 : 13)
                                                    : random_below(2);
             left > 0; left--) {
            element = (element + 37) % 64;
            REQUIRE_OK(omshm_queue_push(om, history->queues[queue], element / 2, element));
            history->before.sets[queue] |= UINT64_C(1) << element;
        }
    }
    for (unsigned i = 0; i < CALLERS * CALLS_EACH; i++) {
        enum kind kind = random_below(40) == 0 ? DESTROY : kinds[random_below(COUNT_OF(kinds))];
        kind = combines && kind == MERGE ? PUSH : kind;
        element = (element + 37) % 64;
        history->calls[i / CALLS_EACH][i % CALLS_EACH] =
            (struct call){kind, combines ? 0 : (unsigned)random_below(QUEUES),
                          .b = (unsigned)(kind == PUSH ? element : random_below(QUEUES))};
    }
}

static void end_round(omshm *om)
{
    for (unsigned queue = 0; queue < QUEUES; queue++) {
        history->after[queue] = 0;
        for (omshm_element element;
             omshm_queue_pop(om, history->queues[queue], 0, &element) == OMSHM_OK;)
            history->after[queue] ^= UINT64_C(1) << element.value;
        omshm_queue_destroy(om, history->queues[queue]);
    }
}

/* Returns how many calls have overlapped another. */
static uint64_t record_and_judge(void)
{
    const char *name = fresh_name();
    omshm *om = create_queues(name, 0);
    for (unsigned caller = 0; caller < CALLERS; caller++) {
        if (start_child() == 0) {
            play(name, caller);
            _exit(0);
        }
    }
    uint64_t overlapped = 0;
    for (unsigned round = 0; round < ROUNDS; round++) {
        prepare_round(om);
        pthread_barrier_wait(&history->barrier);
        pthread_barrier_wait(&history->barrier);
        end_round(om);
        if (!is_linearizable()) {
            print_history();
            fail_at(__FILE__, __LINE__, "that history is not linearizable");
        }
        for (unsigned i = 0; i < CALLERS * CALLS_EACH; i++) {
            const struct call *call = &history->calls[i / CALLS_EACH][i % CALLS_EACH];
            overlapped += call->ended > call->begun + 1;
        }
    }
    for (unsigned caller = 0; caller < CALLERS; caller++)
        join_child(-1);
    REQUIRE(stats_of(om).batches > 0);
    require_no_queue_leak(om);
    omshm_close(om);
    REQUIRE_OK(omshm_unlink(name));
    return overlapped;
}

START_TEST(concurrent_histories_of_queues_are_linearizable)
{
    history = shared_memory(sizeof *history);
    share_barrier(&history->barrier, CALLERS + 1);
    uint64_t histories = 0;
    uint64_t overlapped = 0;
    for (uint64_t end = now_ms() + 1000 * setting("OMSHM_TEST_SECONDS", 5); now_ms() < end;
         histories += ROUNDS)
        overlapped += record_and_judge();
    printf("%" PRIu64 " histories, in which %" PRIu64 " calls overlapped another\n", histories,
           overlapped);
    fflush(stdout);
    REQUIRE(overlapped > histories);
}
END_TEST

/* One caller merges two queues, and another then finds one empty. Only overlap excuses that. */
START_TEST(the_search_refuses_a_stale_answer)
{
    static struct history forged = {1, .before = {{0, 1, 2, 3}, {0, 1, 0, 0}}, .after = {1}};
    history = &forged;
    for (unsigned i = 0; i < CALLERS * CALLS_EACH; i++)
        forged.calls[i / CALLS_EACH][i % CALLS_EACH] =
            (struct call){LENGTH, 3, .begun = 10, .ended = 11};
    forged.calls[0][0] = (struct call){MERGE, 0, 1, OMSHM_OK, 1, 1, 3};
    forged.calls[1][0] = (struct call){POP, 0, 0, OMSHM_EEMPTY, 0, 2, 5};
    REQUIRE(is_linearizable());
    forged.calls[1][0].begun = 4;
    REQUIRE(!is_linearizable());
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, the_search_refuses_a_stale_answer);
    tcase_add_test(tests, concurrent_histories_of_queues_are_linearizable);
}
