/* A worker of the storm, and the ledgers that it keeps. */
#ifndef TESTS_STORM_WORKER_H
#define TESTS_STORM_WORKER_H

#include "harness.h"

#define WORKERS 4U
#define OWN_LIMIT 64U
#define JOB_LIMIT (1U << 21) /* a worker's, in one segment */

struct page {
    size_t count;
    omshm_entry entries[OWN_LIMIT]; /* a handle is 0 until it is known */
};

enum job { JOB_UNUSED, JOB_OFFERED, JOB_QUEUED };

struct ledger {
    struct page pages[2];
    _Atomic uint64_t stage; /* twice the calls acknowledged, plus 1 while the other page is ready */
    _Atomic uint64_t serial, jobs;
    _Atomic uint64_t open_pops; /* begun and not acknowledged */
    _Atomic uint8_t pushed[JOB_LIMIT], popped[JOB_LIMIT];
};

struct book {
    omshm_item first_post, last_post;
    struct ledger ledgers[WORKERS];
};

extern struct book *book;

/* Requires that the worker's items are as its ledger says, and closes any entry left open. */
void settle(omshm *om, unsigned worker);

/* Notes a job that has been popped. */
void note_taken(uint64_t value);

_Noreturn void work_until_killed(const char *name, unsigned worker);

#endif
