/* Attaching as every command does, with advice where that fails. */
#include "admin.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* A command should name a stopped lock holder rather than hang. */
#define LOCK_TIMEOUT_MS 10000U

static omshm *attached, *opened_list;

void detach(void)
{
    omshm_close(opened_list);
    omshm_close(attached);
    attached = opened_list = NULL;
}

/* The library's message with flags replaced by their options. No option is longer than its flag. */
static const char *message_for_a_shell(void)
{
    static const char *const words[][2] = {
        {"OMSHM_EVICT", "--evict"},       {"OMSHM_REPLACE", "--replace"},
        {"OMSHM_RANKED", "--ranked"},     {"OMSHM_SORTED", "--sorted"},
        {"OMSHM_QUEUE_BYTES", "--bytes"}, {"OMSHM_QUEUE_COMBINING", "--combining"}};
    static char message[1024];
    snprintf(message, sizeof message, "%s", omshm_errmsg());
    for (size_t i = 0; i < sizeof words / sizeof *words; i++) {
        for (char *flag; (flag = strstr(message, words[i][0])) != NULL;) {
            const char *rest = flag + strlen(words[i][0]);
            memmove(mempcpy(flag, words[i][1], strlen(words[i][1])), rest, strlen(rest) + 1);
        }
    }
    return message;
}

omshm *open_list(const struct cli_args *args, omshm *om, const char *name, unsigned flags)
{
    int status = omshm_list_open(om, name, flags, &opened_list);
    if (status == OMSHM_EINVAL)
        cli_misuse("%s", message_for_a_shell());
    if (status == OMSHM_ENOKEY)
        die("segment '%s' has no list named '%.100s'; 'omshm-admin lists' shows those that it has, "
            "and 'omshm-admin list-create' makes one",
            args->operands[0], name);
    must(status);
    return opened_list;
}

static omshm *chosen_list(const struct cli_args *args, omshm *om)
{
    const char *name = cli_text(args, "list");
    return name != NULL && *name != '\0' ? open_list(args, om, name, 0) : om;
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
    return chosen_list(args, om);
}

/* A reader is not told what keeps an older release's segment from being converted. */
omshm *attach_strongest(const struct cli_args *args)
{
    omshm *om;
    if (try_attach(args, 0, &om) == OMSHM_OK)
        return chosen_list(args, om);
    char reason[1024];
    snprintf(reason, sizeof reason, "%s", omshm_errmsg());
    if (try_attach(args, OMSHM_READONLY, &om) == OMSHM_EVERSION)
        die("%s", reason);
    return om != NULL ? chosen_list(args, om) : attach(args, OMSHM_READONLY);
}

omshm_stats stats_of(omshm *om)
{
    omshm_stats stats = OMSHM_STATS_INIT;
    must(omshm_stat(om, &stats));
    return stats;
}

omshm_list_info describe_list(omshm *list)
{
    omshm_list_info info = OMSHM_LIST_INFO_INIT;
    must(omshm_list_describe(list, &info));
    return info;
}

uint64_t length_of(omshm *list)
{
    uint64_t length;
    must(omshm_length(list, &length));
    return length;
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
    if (status == OMSHM_ESTALE &&
        (opened_list == NULL || omshm_length(opened_list, &(uint64_t){0}) == OMSHM_OK))
        die("%s; 'omshm-admin dump' lists the handles", omshm_errmsg());
    if (status != OMSHM_OK && answer == EXIT_SUCCESS)
        die("%s", message_for_a_shell());
    if (status != OMSHM_OK && answer != EXIT_ABSENT) /* absence is too ordinary for a message */
        say("%s", message_for_a_shell());
    detach();
    return answer;
}
