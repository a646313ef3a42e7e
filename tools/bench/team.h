/* Worker processes, each pinned and attached on its own, that work in step on one segment. */
#ifndef BENCH_TEAM_H
#define BENCH_TEAM_H

#include "workers.h"

#include <omshm.h>

/*
 * Creates the segment for the next team. Until it is unlinked, signals that would end the program
 * are held back, so that an interrupted run leaves nothing behind.
 */
omshm *scratch_create(uint64_t capacity, unsigned flags);
omshm *scratch_create_with(const omshm_options *options, unsigned flags);
const char *scratch_name(void);
const char *scratch_begin(void); /* only chooses the name, for a caller that creates the segment */
void scratch_unlink(void);

struct worker {
    unsigned number, count;
    omshm *om;
};

/* Unlinks the scratch segment once all have attached, and waits. Dies if a worker fails. */
void team_run(unsigned count, void (*work)(const struct worker *worker, void *context),
              void *context);

/* The same for workers that attach with these flags, and not with OMSHM_POPULATE. */
void team_run_with(unsigned flags, unsigned count,
                   void (*work)(const struct worker *worker, void *context), void *context);

/* Returns once all workers have called it. */
void team_meet(void);

#endif
