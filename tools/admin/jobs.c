/* Taking a job, and the command pop. */
#include "jobs.h"

#include "admin.h"
#include "operands.h"
#include "output.h"
#include "signals.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

struct job job_from(const struct cli_args *args)
{
    struct job job = {.flags = OMSHM_WHILE_LINKED, .record = OMSHM_RECORD_INIT};
    if (cli_text(args, "back") != NULL)
        job.flags |= OMSHM_BACK;
    job.timeout_ms = timeout_from(args);
    signals_defer();
    job.om = attach(args, 0);
    job.is_sorted = (describe_list(job.om).flags & OMSHM_SORTED) != 0;
    return job;
}

int take_job(struct job *job)
{
    signals_deliver();
    int status = omshm_take(job->om, job->flags, job->timeout_ms, &job->record);
    if (status != OMSHM_OK) {
        omshm_record_free(&job->record);
        signals_deliver();
    }
    return status;
}

void expect_claim_ended(int status)
{
    if (status != OMSHM_OK && status != OMSHM_ESTALE && status != OMSHM_ECHANGED &&
        status != OMSHM_EINVAL)
        die("%s; so the item will be offered again", omshm_errmsg());
}

static void finish_job(struct job *job, bool is_done)
{
    omshm_item item = job->record.item;
    uint64_t value = job->record.value;
    omshm_record_free(&job->record);
    if (job->flags & OMSHM_CLAIM) {
        expect_claim_ended((is_done ? omshm_finish : omshm_unclaim)(job->om, item));
    } else if (!is_done) {
        bool to_tail = (job->flags & OMSHM_BACK) || job->is_sorted;
        if ((to_tail ? omshm_insert_before(job->om, OMSHM_TAIL, value, NULL)
                     : omshm_insert_after(job->om, OMSHM_HEAD, value, NULL)) != OMSHM_OK)
            die("%s; so the value %" PRIu64 " is neither printed nor put back", omshm_errmsg(),
                value);
    }
    detach();
}

static int run_pop(const struct cli_args *args)
{
    enum part part = part_from(args);
    expect_output();
    struct job job = job_from(args);
    if (has_records(job.om))
        job.flags |= OMSHM_CLAIM;
    else if (cli_text(args, "print") == NULL)
        part = PART_VALUE;
    int status = take_job(&job);
    if (status != OMSHM_OK)
        return conclude(status);
    int error = print_whole(&job.record, part);
    finish_job(&job, error == 0);
    if (error == 0)
        return EXIT_SUCCESS; /* even after a signal, so that the caller knows that it has the job */
    signals_deliver();
    die("cannot write to standard output: %s; the item is offered again", strerror(error));
}

const struct cli_command pop_command = {
    .name = "pop",
    .operands = "NAME",
    .least = 1,
    .most = 1,
    .summary = "Remove the first item that is unclaimed and due, and print it",
    .details =
        "It prints the data, or in a segment without records the value.\n" RAW_OUTPUT "\n"
        "If the output fails or a signal stops it, the item is offered again.\n" TAKE_STATUSES,
    .options = {LIST_OPTION, TAKE_OPTIONS, PRINT_OPTION},
    .run = run_pop,
};
