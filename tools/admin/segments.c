/* The commands on a segment as a whole: create, check and remove. */
#include "admin.h"
#include "progress.h"
#include "report.h"
#include "settings.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

/* How remove waits for readers. */
#define PAUSE_NS 20000000
#define PATIENCE_NS UINT64_C(2000000000)

static int run_create(const struct cli_args *args)
{
    omshm_options options = settings_from(args);
    unsigned features = (unsigned)options.features;
    options.features = 0; /* omshm_open() takes them as flags */
    if (options.max_bytes != 0 && features == 0)
        cli_misuse("--max-bytes needs --records or --queues");
    omshm *om;
    progress_during("Allocating");
    int status = omshm_open(args->operands[0], OMSHM_CREATE | OMSHM_EXCL | features, &options, &om);
    if (status == OMSHM_EEXIST)
        die("%s; choose another name, or remove it first", omshm_errmsg());
    cli_must(status);
    omshm_close(om);
    return EXIT_SUCCESS;
}

const struct cli_command create_command = {
    .name = "create",
    .operands = "NAME",
    .least = 1,
    .most = 1,
    .summary = "Create an empty segment",
    .details =
        "A segment takes about 40 bytes of shared memory for each item as it fills, and gives\n"
        "most of that back when it drains. With --records an item takes more. What --capacity\n"
        "asks for is taken at once, and kept. The command fails if the segment exists.\n"
        "Items lie in groups of a few dozen. --tree puts levels of nodes above the groups,\n"
        "which bounds the work of one insert and makes a comparison a little slower. About K\n"
        "groups at most (65536) lie under one child of the root. DEPTH, from 1 to 8, sets the\n"
        "number of levels.",
    .options = {SETTINGS_OPTIONS("65536, or --max-capacity if that is less", "2147483648",
                                 "no limit", "flat")},
    .run = run_create,
};

static int run_check(const struct cli_args *args)
{
    omshm *om = attach_strongest(args);
    progress_during("Checking");
    must(omshm_check(om));
    progress_clear();
    printf("ok\n");
    detach();
    return EXIT_SUCCESS;
}

const struct cli_command check_command = {
    .name = "check",
    .operands = "NAME",
    .least = 1,
    .most = 1,
    .summary = "Verify every invariant of a segment",
    .details =
        "Prints 'ok', or names the first fault and fails. Writers pause briefly while it takes\n"
        "a copy. With read permission alone it needs a moment in which no one writes.\n"
        "Like every command that may write, it first converts a segment of an older release.",
    .run = run_check,
};

struct use {
    uint64_t created_ms; /* which tells the segment from a later one of the same name */
    bool has_user;
    omshm_client user; /* one that may write, if there is any */
};

static struct use look_for_users(const char *name)
{
    omshm *om;
    int status = omshm_open(name, OMSHM_READONLY, NULL, &om);
    if (status == OMSHM_ENOENT || status == OMSHM_EINVAL)
        cli_must(status);
    struct report report;
    if (status != OMSHM_OK || report_take(om, &report) != OMSHM_OK)
        die("%s; so it may be in use, and --force removes it anyway", omshm_errmsg());
    omshm_close(om);
    struct use use = {.created_ms = report.stats.created_ms};
    for (size_t i = 0; i < report.count; i++) {
        if ((report.clients[i].state & (OMSHM_CLIENT_DEAD | OMSHM_CLIENT_KEEPER)) == 0 &&
            (!use.has_user || (use.user.state & OMSHM_CLIENT_READONLY))) {
            use.user = report.clients[i];
            use.has_user = true;
        }
    }
    free(report.clients);
    return use;
}

/* Commands such as list and inspect attach for a moment, so readers are given time to leave. */
static void refuse_if_in_use(const char *name)
{
    uint64_t deadline = clock_ns() + PATIENCE_NS;
    const struct use first = look_for_users(name);
    for (struct use use = first; use.has_user;) {
        if ((use.user.state & OMSHM_CLIENT_READONLY) == 0 || clock_ns() >= deadline)
            die("segment '%s' is in use by process %" PRIu32
                "; 'omshm-admin inspect' lists its users, and --force removes it anyway",
                name, use.user.pid);
        nanosleep(&(struct timespec){0, PAUSE_NS}, NULL);
        use = look_for_users(name);
        if (use.created_ms != first.created_ms)
            die("segment '%s' was replaced while this waited for its readers; the new one stays",
                name);
    }
}

static int run_remove(const struct cli_args *args)
{
    if (cli_text(args, "force") == NULL)
        refuse_if_in_use(args->operands[0]);
    cli_must(omshm_unlink(args->operands[0]));
    return EXIT_SUCCESS;
}

const struct cli_command remove_command = {
    .name = "remove",
    .operands = "NAME",
    .least = 1,
    .most = 1,
    .summary = "Remove a segment",
    .details = "Refuses one that a process other than omshmd is attached to. If those only read,\n"
               "it first waits two seconds for them to leave. After --force, whoever is attached\n"
               "carries on, and the memory is freed when the last of them detaches.",
    .options = {{"force", NULL, "even if it is in use or damaged"}},
    .run = run_remove,
};
