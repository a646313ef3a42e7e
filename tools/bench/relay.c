#include "relay.h"

#include "progress.h"
#include "table.h"
#include "team.h"

#include <math.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

#define CALLS_AT_ONCE 500U
#define POPULATE_WRITE 23 /* MADV_POPULATE_WRITE, which older headers lack */

struct track {
    const struct relay *relay;
    double ns[MOST_TEAMS][MOST_WAYS][MOST_RUNS];
    _Atomic unsigned arrivals;
    _Atomic uint64_t begun, done; /* calls */
    uint64_t began, ended;
};

/* A forked process would take a fault on each shared page, which omshm's attachment does not. */
static void take_page_faults(void)
{
    FILE *maps = fopen("/proc/self/maps", "re");
    for (char line[512]; maps != NULL && fgets(line, sizeof line, maps) != NULL;) {
        char *start;
        char *end;
        if (strstr(line, "/dev/zero") != NULL &&
            sscanf(line, "%p-%p", (void **)&start, (void **)&end) == 2)
            madvise(start, (size_t)(end - start), POPULATE_WRITE);
    }
    if (maps != NULL)
        fclose(maps);
}

/* No one begins before all are awake. */
static void take_part(struct track *track, unsigned way, unsigned workers, omshm *om)
{
    const struct relay *relay = track->relay;
    uint64_t random = clock_ns() * (UINT64_C(2) * ++track->arrivals + 1);
    while (track->arrivals < workers)
        sched_yield();
    for (uint64_t first; (first = atomic_fetch_add(&track->begun, CALLS_AT_ONCE)) < relay->calls;) {
        uint64_t count =
            relay->calls - first < CALLS_AT_ONCE ? relay->calls - first : CALLS_AT_ONCE;
        if (first == 0)
            track->began = clock_ns();
        relay->call(relay->context, way, om, &random, (unsigned)count);
        if (atomic_fetch_add(&track->done, count) + count == relay->calls)
            track->ended = clock_ns();
    }
}

static void work(const struct worker *worker, void *context)
{
    struct track *track = context;
    const struct relay *relay = track->relay;
    take_page_faults();
    for (unsigned team = 0; team < relay->plan.teams; team++) {
        unsigned workers = relay->plan.workers[team];
        for (unsigned round = 0; round < relay->plan.runs * relay->ways; round++) {
            team_meet();
            if (worker->number < workers)
                take_part(track, round % relay->ways, workers, worker->om);
            team_meet();
            if (worker->number != 0)
                continue;
            progress("%u workers, round %u", workers, round + 1);
            track->ns[team][round % relay->ways][round / relay->ways] =
                (double)(track->ended - track->began) / (double)relay->calls;
            track->arrivals = 0;
            track->begun = track->done = 0;
        }
    }
    progress_clear();
}

void relay_run(struct relay *relay)
{
    struct track *track = shared_array(1, sizeof *track);
    unsigned most = 0;
    for (unsigned team = 0; team < relay->plan.teams; team++)
        most = relay->plan.workers[team] > most ? relay->plan.workers[team] : most;
    track->relay = relay;
    team_run(most, work, track);
    for (unsigned team = 0; team < relay->plan.teams; team++)
        for (unsigned way = 0; way < relay->ways; way++)
            relay->ns[team][way] = median(track->ns[team][way], relay->plan.runs);
    shared_free(track, 1, sizeof *track);
}

const double *relay_result(const struct relay *relay, unsigned workers)
{
    static double none[MOST_WAYS];
    for (unsigned team = 0; team < relay->plan.teams; team++)
        if (relay->plan.workers[team] == workers)
            return relay->ns[team];
    for (unsigned way = 0; way < MOST_WAYS; way++)
        none[way] = NAN;
    return none;
}
