/* The commands that show and change claims and times: jobs, release, set-times and expire. */
#include "admin.h"
#include "clock.h"
#include "escapes.h"
#include "operands.h"
#include "report.h"

#include <inttypes.h>
#include <stdlib.h>

struct job {
    omshm_record record;
    omshm_times times;
    uint32_t pid;
};

static const char *state_of(const struct job *job)
{
    uint64_t now = wall_ns();
    return job->pid != 0                     ? "claimed"
           : job->times.expires_ns - 1 < now ? "expired"
           : job->times.due_ns > now         ? "delayed"
                                             : "ready";
}

static json_t *text_or_null(const char *text)
{
    return *text != '\0' ? json_string(text) : json_null();
}

static json_t *job_as_json(const struct job *job)
{
    char key[ESCAPE_BYTES * OMSHM_KEY_MAX + 1];
    escape_key(job->record.key, key);
    return json_pack("{sIsssosIsososs}", "handle", (json_int_t)job->record.item, "state",
                     state_of(job), "pid", job->pid != 0 ? json_integer(job->pid) : json_null(),
                     "claims", (json_int_t)job->record.claims, "due",
                     text_or_null(format_time(job->times.due_ns).text), "expires",
                     text_or_null(format_time(job->times.expires_ns).text), "escaped_key", key);
}

static void print_job(const struct job *job)
{
    printf("%" PRIu64 "\t%s\t%.0" PRIu32 "\t%" PRIu32 "\t%s\t%s\t", job->record.item, state_of(job),
           job->pid, job->record.claims, format_time(job->times.due_ns).text,
           format_time(job->times.expires_ns).text);
    print_escaped(stdout, job->record.key);
    putchar('\n');
}

static int run_jobs(const struct cli_args *args)
{
    bool only_claimed = cli_text(args, "claimed") != NULL;
    omshm *om = attach_strongest(args);
    omshm_entry *entries;
    size_t count;
    if (!has_records(om))
        return conclude(omshm_claimant(om, OMSHM_HEAD, &(uint32_t){0})); /* which says so */
    must(omshm_copy(om, &entries, &count));
    json_t *json = cli_text(args, "json") != NULL ? json_array() : NULL;
    if (json == NULL)
        puts("handle\tstate\tpid\tclaims\tdue\texpires\tescaped_key");
    struct job job = {.record = OMSHM_RECORD_INIT};
    for (size_t i = 0; i < count && !ferror(stdout); i++) {
        int status = omshm_claimant(om, entries[i].item, &job.pid);
        if (status == OMSHM_OK && only_claimed && job.pid == 0)
            continue;
        if (status == OMSHM_OK &&
            (status = omshm_read(om, entries[i].item, &job.record)) == OMSHM_OK)
            status = omshm_get_times(om, entries[i].item, &job.times);
        if (status == OMSHM_ESTALE)
            continue;
        must(status);
        if (json != NULL)
            json_array_append_new(json, job_as_json(&job));
        else
            print_job(&job);
    }
    free(entries);
    omshm_record_free(&job.record);
    if (json != NULL)
        print_json(json);
    return conclude(OMSHM_OK);
}

const struct cli_command jobs_command = {
    .name = "jobs",
    .operands = "NAME",
    .least = 1,
    .most = 1,
    .summary = "Print each job's state, its claimant and its times",
    .details = "The state is 'ready', 'delayed', 'claimed' or 'expired'. The pid is that of the\n"
               "claimant, as that process sees it. Times are in UTC.",
    .options = {LIST_OPTION,
                {"claimed", NULL, "only the jobs that a live process has claimed"},
                {"json", NULL, "print a JSON array"}},
    .run = run_jobs,
};

static int reset(omshm *om, omshm_item item, const struct cli_args *args)
{
    (void)args;
    return omshm_reset_claims(om, item);
}

static int run_release(const struct cli_args *args)
{
    return act_on_item(args, reset);
}

const struct cli_command release_command = {
    .name = "release",
    .operands = "NAME [H]",
    .least = 1,
    .most = 2,
    .summary = "End a claim that is stuck, so that the job is offered again",
    .details =
        "The job's claims count from 0 again. Its claimant is not told, and may still be at\n"
        "work. Killing that process ends all of its claims.\n" ABSENT_KEY,
    .options = {LIST_OPTION, KEY_OPTION, ESCAPED_OPTION},
    .run = run_release,
};

static int set_times(omshm *om, omshm_item item, const struct cli_args *args)
{
    omshm_times times;
    int status = omshm_get_times(om, item, &times);
    return status == OMSHM_OK ? omshm_set_times(om, item, times_from(args, times)) : status;
}

static int run_set_times(const struct cli_args *args)
{
    if (cli_text(args, "delay") == NULL && cli_text(args, "ttl") == NULL)
        cli_misuse("say what to change: --delay TIME, --ttl TIME or both");
    times_from(args, (omshm_times){0, 0}); /* so that wrong usage comes first */
    return act_on_item(args, set_times);
}

const struct cli_command set_times_command = {
    .name = "set-times",
    .operands = "NAME [H]",
    .least = 1,
    .most = 2,
    .summary = "Change when an item falls due or expires",
    .details =
        "A time that is not given stays. '--delay 0' and '--ttl none' remove one.\n" DURATIONS
        "\n" ABSENT_KEY,
    .options = {LIST_OPTION, KEY_OPTION, TIMES_OPTIONS, ESCAPED_OPTION},
    .run = run_set_times,
};

static int run_expire(const struct cli_args *args)
{
    return conclude(omshm_expire(attach(args, 0)));
}

const struct cli_command expire_command = {
    .name = "expire",
    .operands = "NAME",
    .least = 1,
    .most = 1,
    .summary = "Free all items that have expired",
    .details = "No one has to: puts and omshmd free them too.",
    .run = run_expire,
};
