/*
 * A pop's rank error is the number of elements that should have come before the one that it
 * returns. Workers log their calls in one order, with a push at its start and a pop at its end, and
 * an exact queue replays the log.
 */
#include "bench.h"
#include "binary_heap.h"
#include "progress.h"
#include "table.h"
#include "team.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

#define HOLDS_AT_ONCE 50000U
#define LONG_RUN 10U /* holds for each element */

enum stretch { EARLY, LATE, DRAIN, STRETCHES, UNCOUNTED = STRETCHES };

struct errors {
    double sum, count, most;
};

struct event {
    omshm_element element;
    bool is_pop;
};

struct experiment {
    omshm_queue queue;
    uint64_t elements;
    struct errors errors[STRETCHES + 1];
    _Atomic size_t logged;
    struct event log[2 * HOLDS_AT_ONCE];
};

/* The first worker's: all that the queue holds, of which those that pops have passed are sorted. */
static struct binary_heap exact;
static omshm_element *passed;
static size_t passed_count;

static size_t place_among_passed(omshm_element element)
{
    size_t place = passed_count;
    while (place > 0 && !comes_before(passed[place - 1], element))
        place--;
    return place;
}

static size_t replay_pop(omshm_element element)
{
    while (exact.count != 0 && !comes_before(element, exact.elements[0])) {
        omshm_element lowest = binary_heap_pop(&exact);
        size_t place = place_among_passed(lowest);
        memmove(passed + place + 1, passed + place, (passed_count++ - place) * sizeof *passed);
        passed[place] = lowest;
    }
    size_t rank = place_among_passed(element);
    if (rank == passed_count || comes_before(element, passed[rank]))
        die("a pop has returned an element that the queue did not hold");
    memmove(passed + rank, passed + rank + 1, (--passed_count - rank) * sizeof *passed);
    return rank;
}

static void replay(struct experiment *experiment, struct errors *errors)
{
    for (const struct event *event = experiment->log; event < experiment->log + experiment->logged;
         event++) {
        if (!event->is_pop) {
            binary_heap_push(&exact, event->element);
            continue;
        }
        double rank = (double)replay_pop(event->element);
        *errors = (struct errors){errors->sum + rank, errors->count + 1,
                                  rank > errors->most ? rank : errors->most};
    }
    experiment->logged = 0;
}

/* So many times in all, the workers pop, or push, or do both. */
static void play(const struct worker *worker, struct experiment *experiment, enum stretch stretch,
                 uint64_t times, bool pops, bool pushes)
{
    static uint64_t state;
    state += (uint64_t)worker->number << 50;
    for (uint64_t first = 0; first < times; first += HOLDS_AT_ONCE) {
        for (uint64_t i = first + worker->number; i < times && i < first + HOLDS_AT_ONCE;
             i += worker->count) {
            omshm_element element = {0, i};
            if (pops) {
                expect(omshm_queue_pop(worker->om, experiment->queue, 0, &element));
                experiment->log[experiment->logged++] = (struct event){element, true};
            }
            if (pushes) {
                element.priority += hold_increment(&state);
                experiment->log[experiment->logged++] = (struct event){element, false};
                expect(omshm_queue_push(worker->om, experiment->queue, element.priority,
                                        element.value));
            }
        }
        team_meet();
        if (worker->number == 0)
            replay(experiment, &experiment->errors[stretch]);
        team_meet();
    }
}

static void work(const struct worker *worker, void *context)
{
    struct experiment *experiment = context;
    uint64_t elements = experiment->elements;
    exact.elements = allocated(elements, sizeof *exact.elements);
    passed = allocated(elements, sizeof *passed);
    play(worker, experiment, UNCOUNTED, elements, false, true);
    play(worker, experiment, EARLY, elements, true, true);
    play(worker, experiment, UNCOUNTED, (LONG_RUN - 2) * elements, true, true);
    play(worker, experiment, LATE, elements, true, true);
    play(worker, experiment, DRAIN, elements, true, false);
    free(exact.elements);
    free(passed);
}

static void measure(uint64_t elements, unsigned width, unsigned workers)
{
    progress("Width %u on %u worker%s", width, workers, workers == 1 ? "" : "s");
    struct experiment *experiment = shared_array(1, sizeof *experiment);
    omshm *om = scratch_create(0, OMSHM_QUEUES);
    experiment->elements = elements;
    must(omshm_queue_open(om, NULL, width, 0, &experiment->queue));
    team_run(workers, work, experiment);
    omshm_close(om);
    double harmonic = 0;
    for (unsigned i = 1; i <= width; i++)
        harmonic += 1.0 / i;
    const struct errors *errors = experiment->errors;
    table_row(workers == 1 ? "1" : "2", (double)width, errors[EARLY].sum / errors[EARLY].count,
              errors[LATE].sum / errors[LATE].count, errors[DRAIN].sum / errors[DRAIN].count,
              errors[LATE].most, width * harmonic);
    shared_free(experiment, 1, sizeof *experiment);
}

static int run_ranks(const struct cli_args *args)
{
    static const struct column columns[] = {
        {"workers", TEXT_COLUMN}, {"width", 0},     {"mean_early", 2}, {"mean_late", 2},
        {"mean_drain", 2},        {"most_late", 0}, {"w_harmonic", 1}, {NULL, 0}};
    struct plan plan = plan_from(args, "1", 1);
    table_begin("ranks", "Rank errors in the first and last tenth of a long hold, and in a drain",
                columns);
    static const unsigned widths[] = {1, 2, 8, 32, 256};
    for (unsigned workers = 1; workers <= 2; workers++)
        for (size_t i = 0; i < sizeof widths / sizeof widths[0]; i++)
            measure(cli_text(args, "items") != NULL ? plan.items : 1000000, widths[i], workers);
    return plan_done();
}

const struct cli_command ranks_command = {
    .name = "ranks",
    .operands = "",
    .summary = "Measure how far a wide priority queue's pops are from the first element",
    .options = {{"items", "N", "elements (1M)"}, JSON_OPTION},
    .run = run_ranks,
};
