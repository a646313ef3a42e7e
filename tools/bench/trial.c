#include "trial.h"

#include "progress.h"
#include "say.h"
#include "shapes.h"
#include "team.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define MOST_PHASES 4U
#define SMALLEST_PAGE 4096U

const char *const case_names[CASES] = {"No", "Few", "Many", "Max"};

struct lap {
    uint64_t start, end;
    int64_t order_sum;
};

struct board {
    omshm_stats stats[MOST_PHASES + 1];
    double figures[MOST_PHASES][FIGURES];
    struct lap laps[MOST_PHASES][MOST_WORKERS];
};

struct run {
    const struct trial *trial;
    const struct phase *const *phases;
    uint32_t *ranks; /* of the anchors among the first items */
    omshm_item *items, *anchors;
    struct board *board;
};

static void prefer_huge_pages(void *memory, size_t bytes)
{
    size_t skip = -(uintptr_t)memory % (size_t)sysconf(_SC_PAGESIZE);
    if (bytes > skip)
        madvise((char *)memory + skip, bytes - skip, MADV_HUGEPAGE);
}

static unsigned flags_of(const struct trial *trial)
{
    return trial->is_at_defaults ? 0 : OMSHM_POPULATE;
}

/* With its page faults taken, and on the same kind of pages as a segment with these flags. */
static void *large_array(size_t count, size_t size, unsigned flags)
{
    void *array = resized(NULL, count, size);
    if (flags & OMSHM_POPULATE)
        prefer_huge_pages(array, count * size);
    return memset(array, 0xff, count * size);
}

/* A forked process may take a fault at its first load from each page. */
static void touch(const void *array, size_t bytes)
{
    for (size_t offset = 0; offset < bytes; offset += SMALLEST_PAGE)
        (void)((const volatile char *)array)[offset];
}

uint32_t random_below(uint64_t *state, uint64_t bound)
{
    *state += UINT64_C(0x9e3779b97f4a7c15);
    uint64_t bits = (*state ^ *state >> 32) * UINT64_C(0xd6e8feb86659fd93);
    bits = (bits ^ bits >> 32) * UINT64_C(0xd6e8feb86659fd93);
    return (uint32_t)((bits >> 32) * bound >> 32);
}

static omshm_item *append_into(omshm_item *items, omshm *om, uint64_t count)
{
    for (uint64_t i = 0; i < count; i++)
        expect(omshm_insert_before(om, OMSHM_TAIL, i, &items[i]));
    return items;
}

omshm_item *append_items(omshm *om, uint64_t count)
{
    return append_into(large_array(count, sizeof(omshm_item), OMSHM_POPULATE), om, count);
}

omshm_item *half_full_list(const struct trial *trial)
{
    omshm_options options = OMSHM_OPTIONS_INIT;
    options.capacity = 2 * trial->items;
    shape_from(trial->tree, &options);
    omshm *om = scratch_create_with(&options, flags_of(trial));
    omshm_item *items = large_array(trial->items, sizeof *items, flags_of(trial));
    append_into(items, om, trial->items);
    omshm_close(om);
    return items;
}

static uint32_t *draw_ranks(const struct trial *trial)
{
    uint64_t n = trial->items;
    uint64_t state = trial->seed;
    uint64_t k = n / (trial->relabel_case == CASE_FEW ? 10 : 10000);
    k = k != 0 ? k : 1;
    uint32_t *pool = allocated(k, sizeof *pool);
    for (uint64_t i = 0; i < k; i++)
        pool[i] = random_below(&state, k);
    uint32_t *ranks = large_array(n + LOOKAHEAD, sizeof *ranks, flags_of(trial));
    for (uint64_t i = 0; i < n + LOOKAHEAD; i++)
        ranks[i] = trial->relabel_case == CASE_NO    ? random_below(&state, n)
                   : trial->relabel_case == CASE_MAX ? (uint32_t)(n / 2)
                                                     : pool[random_below(&state, k)];
    free(pool);
    return ranks;
}

static void make_list(struct run *run)
{
    uint64_t n = run->trial->items;
    run->items = half_full_list(run->trial);
    run->anchors = large_array(n + LOOKAHEAD, sizeof *run->anchors, flags_of(run->trial));
    for (uint64_t i = 0; i < n + LOOKAHEAD; i++)
        run->anchors[i] = run->items[run->ranks[i]];
}

static void note_stats(const struct worker *worker, omshm_stats *stats)
{
    team_meet();
    if (worker->number == 0) {
        *stats = (omshm_stats)OMSHM_STATS_INIT;
        must(omshm_stat(worker->om, stats));
    }
    team_meet();
}

static void work(const struct worker *worker, void *context)
{
    const struct run *run = context;
    uint64_t first = run->trial->items * worker->number / worker->count;
    uint64_t count = run->trial->items * (worker->number + 1) / worker->count - first;
    struct share share = {worker->om,
                          run->anchors + first,
                          run->ranks + first,
                          run->items,
                          large_array(count, sizeof(omshm_item), flags_of(run->trial)),
                          count,
                          0,
                          {0}};
    touch(share.anchors, count * sizeof *share.anchors);
    touch(share.ranks, count * sizeof *share.ranks);
    touch(share.words, run->trial->items * sizeof *share.words);
    note_stats(worker, &run->board->stats[0]);
    for (size_t i = 0; run->phases[i] != NULL; i++) {
        share.order_sum = 0;
        uint64_t start = clock_ns();
        run->phases[i]->run(&share);
        run->board->laps[i][worker->number] = (struct lap){start, clock_ns(), share.order_sum};
        if (worker->number == 0)
            memcpy(run->board->figures[i], share.figures, sizeof share.figures);
        note_stats(worker, &run->board->stats[i + 1]);
    }
    free(share.inserted);
}

static int64_t true_order_sum(const struct run *run, unsigned compares)
{
    int64_t sum = 0;
    const uint32_t *ranks = run->ranks;
    for (uint64_t i = 0; i < run->trial->items; i++)
        for (unsigned ahead = 1; ahead <= compares; ahead++)
            sum += (ranks[i] > ranks[i + ahead]) - (ranks[i] < ranks[i + ahead]);
    return sum;
}

static struct timing judge(const struct run *run, size_t number)
{
    const struct phase *phase = run->phases[number];
    struct lap all = {UINT64_MAX, 0, 0};
    for (unsigned worker = 0; worker < run->trial->workers; worker++) {
        const struct lap *lap = &run->board->laps[number][worker];
        all.start = lap->start < all.start ? lap->start : all.start;
        all.end = lap->end > all.end ? lap->end : all.end;
        all.order_sum += lap->order_sum;
    }
    struct timing timing = {(double)(all.end - all.start) / (double)run->trial->items,
                            run->board->stats[number],
                            run->board->stats[number + 1],
                            {0}};
    memcpy(timing.figures, run->board->figures[number], sizeof timing.figures);
    if (all.order_sum != true_order_sum(run, phase->compares) ||
        timing.after.items != timing.before.items + (uint64_t)phase->adds * run->trial->items)
        die("%s gave wrong results with seed %" PRIu64, phase->name, run->trial->seed);
    return timing;
}

void trial_run(const struct trial *trial, const struct phase *const *phases, struct timing *timings)
{
    progress("%s, case %s, %" PRIu64 " items, %u worker%s", phases[0]->name,
             case_names[trial->relabel_case], trial->items, trial->workers,
             trial->workers == 1 ? "" : "s");
    struct run run = {trial, phases, draw_ranks(trial),
                      NULL,  NULL,   shared_array(1, sizeof *run.board)};
    make_list(&run);
    team_run_with(flags_of(trial), trial->workers, work, &run);
    for (size_t i = 0; phases[i] != NULL; i++)
        timings[i] = judge(&run, i);
    shared_free(run.board, 1, sizeof *run.board);
    free(run.anchors);
    free(run.items);
    free(run.ranks);
}
