/* The commands that consume a queue: pop and work. Neither lets go of a job before it is done. */
#include "admin.h"
#include "escapes.h"
#include "operands.h"
#include "output.h"
#include "signals.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

/* clang-format off */
#define TAKE_OPTIONS \
    {"wait", NULL, "wait for an item until the segment is removed"}, \
    {"timeout-ms", "N", "wait for an item, but no longer than this"}, \
    {"back", NULL, "the last unclaimed item, not the first"}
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

static struct job job_from(const struct cli_args *args)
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

static int take(struct job *job)
{
    signals_deliver();
    int status = omshm_take(job->om, job->flags, job->timeout_ms, &job->record);
    if (status != OMSHM_OK) {
        omshm_record_free(&job->record);
        signals_deliver();
    }
    return status;
}

/* False if someone has cancelled the job meanwhile, by deleting it. */
static bool finish_job(struct job *job, bool is_done)
{
    omshm_item item = job->record.item;
    uint64_t value = job->record.value;
    int status = OMSHM_OK;
    omshm_record_free(&job->record);
    if (job->flags & OMSHM_CLAIM) {
        status = (is_done ? omshm_delete : omshm_release)(job->om, item);
        if (status != OMSHM_OK && status != OMSHM_ESTALE)
            die("%s; so the item will be offered again", omshm_errmsg());
    } else if (!is_done) {
        bool to_tail = (job->flags & OMSHM_BACK) || job->is_sorted;
        status = to_tail ? omshm_insert_before(job->om, OMSHM_TAIL, value, NULL)
                         : omshm_insert_after(job->om, OMSHM_HEAD, value, NULL);
        if (status != OMSHM_OK)
            die("%s; so the value %" PRIu64 " is neither printed nor put back", omshm_errmsg(),
                value);
    }
    detach();
    return status == OMSHM_OK;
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
    int status = take(&job);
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
    .summary = "Remove the first unclaimed item and print it",
    .details =
        "It prints the data, or in a segment without records the value.\n" RAW_OUTPUT "\n"
        "If the output fails or a signal stops it, the item is offered again.\n" TAKE_STATUSES,
    .options = {LIST_OPTION, TAKE_OPTIONS, PRINT_OPTION},
    .run = run_pop,
};

static bool export_number(const char *variable, uint64_t number)
{
    char text[24];
    snprintf(text, sizeof text, "%" PRIu64, number);
    return setenv(variable, text, 1) == 0;
}

/* A variable cannot hold a zero byte, and a part of a key might be another record's key. */
static bool export_key(omshm_bytes key)
{
    char text[ESCAPE_BYTES * OMSHM_KEY_MAX + 1] = "";
    FILE *file = fmemopen(text, sizeof text, "w");
    if (file == NULL)
        return false;
    print_escaped(file, key);
    return fclose(file) == 0 && setenv("OMSHM_ESCAPED_KEY", text, 1) == 0 &&
           setenv("OMSHM_KEY", strlen(key.data) == key.size ? key.data : "", 1) == 0;
}

/* The data is a file in memory and not a pipe, so the command need not read it. */
static int run_job(const omshm_record *record, char *const *words)
{
    if (!export_number("OMSHM_HANDLE", record->item) ||
        !export_number("OMSHM_VALUE", record->value) ||
        !export_number("OMSHM_CLAIMS", record->claims) || !export_key(record->key))
        return -1;
    int input = memfd_create("job", MFD_CLOEXEC);
    if (input < 0)
        return -1;
    errno = write_whole(input, record->data.data, record->data.size);
    return errno == 0 && lseek(input, 0, SEEK_SET) == 0 ? run_child(words, input) : -1;
}

static int run_work(const struct cli_args *args)
{
    struct job job = job_from(args);
    job.flags |= OMSHM_CLAIM;
    int status = take(&job);
    if (status != OMSHM_OK)
        return conclude(status);
    char **words = allocated((size_t)args->count, sizeof *words);
    for (int i = 1; i < args->count; i++)
        words[i - 1] = args->operands[i];
    int ending = run_job(&job.record, words);
    int error = errno;
    free((void *)words);
    const char *fate = finish_job(&job, ending == 0) ? "is offered again" : "was deleted meanwhile";
    signals_deliver();
    if (ending == 0)
        return EXIT_SUCCESS;
    if (ending == -1)
        die("cannot run '%s': %s; the job %s", args->operands[1], strerror(error), fate);
    say("'%s' ended with %s %d; the job %s", args->operands[1],
        WIFEXITED(ending) ? "status" : "signal",
        WIFEXITED(ending) ? WEXITSTATUS(ending) : WTERMSIG(ending), fate);
    return EXIT_JOB_FAILED;
}

const struct cli_command work_command = {
    .name = "work",
    .operands = "NAME -- COMMAND [ARGUMENT]...",
    .least = 2,
    .most = CLI_ANY,
    .summary = "Claim one job, run a command on it, and delete it if that succeeds",
    .details =
        "The command reads the data on standard input. Its environment has OMSHM_KEY,\n"
        "OMSHM_ESCAPED_KEY, OMSHM_VALUE, OMSHM_HANDLE and OMSHM_CLAIMS, which is 1 on the\n"
        "first try. If the command fails, the job is offered again in its place, and the exit\n"
        "status is 6. The segment must have been created with --records.\n" TAKE_STATUSES,
    .options = {LIST_OPTION, TAKE_OPTIONS},
    .run = run_work,
};
