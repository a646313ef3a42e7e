#include "team.h"

#include "cli.h"
#include "machine.h"
#include "progress.h"
#include "say.h"

#include <errno.h>
#include <inttypes.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static char name[64];
static pid_t creator;
static sigset_t usual_signals;
static pthread_barrier_t *barrier;

const char *scratch_name(void)
{
    return name;
}

void scratch_unlink(void)
{
    if (name[0] == '\0')
        return;
    if (getpid() == creator)
        omshm_unlink(name);
    name[0] = '\0';
    pthread_sigmask(SIG_SETMASK, &usual_signals, NULL);
}

const char *scratch_begin(void)
{
    if (creator == 0)
        atexit(scratch_unlink);
    creator = getpid();
    sigset_t ending;
    sigemptyset(&ending);
    sigaddset(&ending, SIGHUP);
    sigaddset(&ending, SIGINT);
    sigaddset(&ending, SIGPIPE);
    sigaddset(&ending, SIGTERM);
    pthread_sigmask(SIG_BLOCK, &ending, &usual_signals);
    snprintf(name, sizeof name, "bench.%d.%" PRIx64, (int)creator, clock_ns());
    return name;
}

omshm *scratch_create_with(const omshm_options *options, unsigned flags)
{
    omshm *om;
    cli_must(omshm_open(scratch_begin(), OMSHM_CREATE | OMSHM_EXCL | flags, options, &om));
    return om;
}

omshm *scratch_create(uint64_t capacity, unsigned flags)
{
    omshm_options options = OMSHM_OPTIONS_INIT;
    options.capacity = capacity;
    return scratch_create_with(&options, flags);
}

void team_meet(void)
{
    pthread_barrier_wait(barrier);
}

struct orders {
    unsigned flags, count;
    void (*work)(const struct worker *worker, void *context);
    void *context;
    int attached; /* a pipe to close on attaching */
};

static void serve(unsigned number, const void *context)
{
    const struct orders *orders = context;
    struct worker worker = {number, orders->count, NULL};
    machine_pin(number);
    must(omshm_open(name, orders->flags, NULL, &worker.om));
    close(orders->attached);
    scratch_unlink();
    orders->work(&worker, orders->context);
}

void team_run_with(unsigned flags, unsigned count,
                   void (*work)(const struct worker *worker, void *context), void *context)
{
    barrier = shared_array(1, sizeof *barrier);
    share_barrier(barrier, count);
    int attached[2]; /* reads as ended once every worker has attached or died */
    if (pipe(attached) != 0)
        die("cannot make a pipe: %s", strerror(errno));
    workers_start(count, serve, &(struct orders){flags, count, work, context, attached[1]});
    close(attached[1]);
    for (char byte; read(attached[0], &byte, 1) < 0 && errno == EINTR;)
        continue;
    close(attached[0]);
    scratch_unlink();
    workers_await(count);
    shared_free(barrier, 1, sizeof *barrier);
}

void team_run(unsigned count, void (*work)(const struct worker *worker, void *context),
              void *context)
{
    team_run_with(OMSHM_POPULATE, count, work, context);
}
