/* Attaching as every command does, with advice where that fails. */
#include "admin.h"

#include <stdlib.h>

/* A command should name a stopped lock holder rather than hang. */
#define LOCK_TIMEOUT_MS 10000U

static omshm *attached;

void detach(void)
{
    omshm_close(attached);
    attached = NULL;
}

static int try_attach(const struct cli_args *args, unsigned flags, omshm **om)
{
    omshm_options options = OMSHM_OPTIONS_INIT;
    options.lock_timeout_ms = LOCK_TIMEOUT_MS;
    int status = omshm_open(args->operands[0], flags, &options, om);
    attached = *om;
    return status;
}

omshm *attach(const struct cli_args *args, unsigned flags)
{
    omshm *om;
    int status = try_attach(args, flags, &om);
    if (status == OMSHM_ENOENT)
        die("%s; 'omshm-admin list' shows those that do, and 'omshm-admin create' makes one",
            omshm_errmsg());
    if (status == OMSHM_EACCES)
        die("%s; 'ls -l /dev/shm' shows its owner, group and mode", omshm_errmsg());
    cli_must(status);
    return om;
}

omshm *attach_strongest(const struct cli_args *args)
{
    omshm *om;
    return try_attach(args, 0, &om) == OMSHM_OK ? om : attach(args, OMSHM_READONLY);
}

omshm_stats stats_of(omshm *om)
{
    omshm_stats stats = OMSHM_STATS_INIT;
    must(omshm_stat(om, &stats));
    return stats;
}

bool has_records(omshm *om)
{
    return (stats_of(om).features & OMSHM_RECORDS) != 0;
}

int conclude(int status)
{
    int answer = status == OMSHM_EEMPTY || status == OMSHM_ENOKEY      ? EXIT_ABSENT
                 : status == OMSHM_EDUPKEY || status == OMSHM_ECHANGED ? EXIT_CONFLICT
                 : status == OMSHM_EUNLINKED                           ? EXIT_REMOVED
                                                                       : EXIT_SUCCESS;
    if (status == OMSHM_ESTALE)
        die("%s; 'omshm-admin dump' lists the handles", omshm_errmsg());
    if (answer == EXIT_SUCCESS)
        must(status);
    else if (answer != EXIT_ABSENT) /* which is too ordinary for a message */
        say("%s", omshm_errmsg());
    detach();
    return answer;
}
