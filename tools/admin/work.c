/* The command work: running a job, and what becomes of it afterwards. */
#include "admin.h"
#include "clock.h"
#include "escapes.h"
#include "jobs.h"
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

#define LONGEST_BACKOFF (60 * NS_PER_SECOND) /* up to which it doubles */

#define REPLACED "was replaced meanwhile, and is offered again"

struct policy {
    uint64_t attempts; /* UINT64_MAX for no limit */
    uint64_t backoff;
    const char *failed; /* the name of a list */
};

static struct policy policy_from(const struct cli_args *args)
{
    const char *failed = cli_text(args, "failed") != NULL ? cli_text(args, "failed") : "failed";
    if (strlen(failed) - 1 >= OMSHM_LIST_NAME_MAX)
        cli_misuse("--failed needs the name of a list, of 1 to %u bytes", OMSHM_LIST_NAME_MAX);
    uint64_t attempts = cli_count(args, "attempts", 0, UINT32_MAX - 1, 5);
    bool is_the_same =
        cli_text(args, "list") != NULL && strcmp(cli_text(args, "list"), failed) == 0;
    return (struct policy){attempts != 0 && !is_the_same ? attempts : UINT64_MAX,
                           duration_from(args, "backoff", NS_PER_SECOND / 2), failed};
}

/* ---- Running the command ---- */

static bool export_number(const char *variable, uint64_t number)
{
    char text[24];
    snprintf(text, sizeof text, "%" PRIu64, number);
    return setenv(variable, text, 1) == 0;
}

/* A variable cannot hold a zero byte, and a part of a key might be another record's key. */
static bool export_key(omshm_bytes key)
{
    char text[ESCAPE_BYTES * OMSHM_KEY_MAX + 1];
    escape_key(key, text);
    return setenv("OMSHM_ESCAPED_KEY", text, 1) == 0 &&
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

/* ---- After a failure. These return the status of the call that ends the claim. ---- */

/* Without memory for its time, the job is offered again at once. */
static int back_off(const struct job *job, uint64_t wait)
{
    omshm_times times;
    for (uint32_t claims = job->record.claims; claims > 1 && wait - 1 < LONGEST_BACKOFF; claims--)
        wait = 2 * wait < LONGEST_BACKOFF ? 2 * wait : LONGEST_BACKOFF + 1;
    uint64_t due = wall_ns() + wait;
    if (wait != 0 && omshm_get_times(job->om, job->record.item, &times) == OMSHM_OK &&
        times.due_ns < due)
        omshm_set_times(job->om, job->record.item, (omshm_times){due, times.expires_ns});
    return omshm_release(job->om, job->record.item);
}

/*
 * The job stays claimed until it is there, and can then be moved back for as many attempts. If it
 * cannot move, it stays claimed until this process ends.
 */
static int give_up(const struct job *job, const struct policy *policy)
{
    omshm *failed;
    int status = omshm_list_open(job->om, policy->failed, OMSHM_CREATE, &failed);
    if (status == OMSHM_OK)
        status = omshm_move_before(failed, job->record.item, OMSHM_TAIL);
    if (status != OMSHM_OK && status != OMSHM_ESTALE)
        say("job %" PRIu64
            " has had its attempts, and is passed over until it can move to the list '%s': %s",
            job->record.item, policy->failed, omshm_errmsg());
    omshm_close(failed);
    if (status == OMSHM_OK)
        status = omshm_set_times(job->om, job->record.item, (omshm_times){0, 0});
    return status == OMSHM_OK ? omshm_reset_claims(job->om, job->record.item) : status;
}

/* A job beyond its attempts has ended its workers. */
static int take_next(struct job *job, const struct policy *policy)
{
    int status;
    while ((status = take_job(job)) == OMSHM_OK && job->record.claims > policy->attempts)
        if (give_up(job, policy) == OMSHM_OK)
            say("job %" PRIu64 " was begun %" PRIu32 " times, and has moved to the list '%s'",
                job->record.item, job->record.claims - 1, policy->failed);
    return status;
}

static bool has_new_data(const struct job *job)
{
    omshm_record now = OMSHM_RECORD_INIT;
    omshm_bytes old = job->record.data;
    bool differs = omshm_read(job->om, job->record.item, &now) == OMSHM_OK &&
                   (now.data.size != old.size || memcmp(now.data.data, old.data, old.size) != 0);
    omshm_record_free(&now);
    return differs;
}

/* A success leaves a job that has come again all its attempts, unless another has it already. */
static int finish(const struct job *job)
{
    int status = omshm_finish(job->om, job->record.item);
    if (status == OMSHM_ECHANGED && omshm_claim(job->om, job->record.item, 0, NULL) == OMSHM_OK)
        omshm_reset_claims(job->om, job->record.item);
    return status;
}

/* Ends the claim, and says what has become of the job. `ending` is as from run_child(). */
static const char *settle(const struct job *job, const struct policy *policy, int ending)
{
    omshm_item item = job->record.item;
    uint32_t pid = 0;
    int status = omshm_claimant(job->om, item, &pid);
    const char *fate = "is offered again";
    if (status == OMSHM_OK && pid != (uint32_t)getpid()) {
        status = OMSHM_EINVAL;
    } else if (has_new_data(job)) {
        fate = REPLACED;
        status = omshm_reset_claims(job->om, item);
    } else if (ending == 0) {
        fate = NULL;
        status = finish(job);
    } else if (ending == -1 || is_interrupted()) {
        status = omshm_unclaim(job->om, item);
    } else if (job->record.claims < policy->attempts) {
        status = back_off(job, policy->backoff);
    } else {
        fate = "has moved to the list of failed jobs";
        if ((status = give_up(job, policy)) != OMSHM_OK && status != OMSHM_ESTALE)
            return "stays where it is";
    }
    expect_claim_ended(status);
    return status == OMSHM_OK         ? fate
           : status == OMSHM_ECHANGED ? REPLACED
           : status == OMSHM_EINVAL   ? "was released meanwhile"
           : ending != 0              ? "was deleted meanwhile"
                                      : NULL;
}

static int run_work(const struct cli_args *args)
{
    struct policy policy = policy_from(args);
    struct job job = job_from(args);
    job.flags |= OMSHM_CLAIM;
    int status = take_next(&job, &policy);
    if (status != OMSHM_OK)
        return conclude(status);
    char **words = allocated((size_t)args->count, sizeof *words);
    for (int i = 1; i < args->count; i++)
        words[i - 1] = args->operands[i];
    int ending = run_job(&job.record, words);
    int error = errno;
    free((void *)words);
    const char *fate = settle(&job, &policy, ending);
    omshm_record_free(&job.record);
    detach();
    signals_deliver();
    if (ending == -1)
        die("cannot run '%s': %s; the job %s", args->operands[1], strerror(error), fate);
    if (fate != NULL)
        say("'%s' ended with %s %d; the job %s", args->operands[1],
            WIFEXITED(ending) ? "status" : "signal",
            WIFEXITED(ending) ? WEXITSTATUS(ending) : WTERMSIG(ending), fate);
    return ending == 0 ? EXIT_SUCCESS : EXIT_JOB_FAILED;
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
        "first try. If the command fails, the exit status is 6. The job then waits in its\n"
        "place, or after its last attempt moves to another list, from which 'move' brings it\n"
        "back. A signal that stops 'work' costs no attempt.\nThe segment must have been created "
        "with --records.\n" DURATIONS "\n" TAKE_STATUSES,
    .options = {LIST_OPTION,
                TAKE_OPTIONS,
                {"attempts", "N", "that a job gets, or 0 for any number (5)"},
                {"backoff", "TIME", "the first wait, which doubles up to a minute (0.5)"},
                {"failed", "LIST", "where a job goes after its last attempt (failed)"}},
    .run = run_work,
};
