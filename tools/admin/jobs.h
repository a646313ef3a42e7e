/* What the commands that consume a queue share. Neither lets go of a job before it is done. */
#ifndef ADMIN_JOBS_H
#define ADMIN_JOBS_H

#include "cli.h"

#include <omshm/records.h>

/* clang-format off */
#define TAKE_OPTIONS \
    {"wait", NULL, "wait for an item until the segment is removed"}, \
    {"timeout-ms", "N", "wait for an item, but no longer than this"}, \
    {"back", NULL, "the last such item, not the first"}
/* clang-format on */

#define TAKE_STATUSES \
    "The exit status is 3 if there is no item, and 5 if the segment is removed during a wait."

struct job {
    omshm *om;
    unsigned flags;
    int timeout_ms;
    bool is_sorted;
    omshm_record record;
};

/* It attaches, and puts signals off. */
struct job job_from(const struct cli_args *args);

/* On a failure it frees the record. */
int take_job(struct job *job);

/* Dies unless the status is that of a claim that has ended, by this process or by another. */
void expect_claim_ended(int status);

#endif
