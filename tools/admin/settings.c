#include "settings.h"

#include "number.h"

#include <grp.h>
#include <stdlib.h>
#include <string.h>

static uint32_t mode_from(const char *text)
{
    unsigned long mode = strtoul(text, NULL, 8);
    if (text[strspn(text, "01234567")] != '\0' || mode == 0 || mode > 0777)
        cli_misuse("--mode '%s' is not an octal mode from 1 to 777, such as 660", text);
    return (uint32_t)mode;
}

static uint32_t group_from(const char *text)
{
    const struct group *group = getgrnam(text);
    uint64_t number;
    if (group != NULL)
        return group->gr_gid;
    if (parse_value(text, &number) != NULL || number >= UINT32_MAX)
        cli_misuse("--group '%s' is neither the name nor the number of a group", text);
    return (uint32_t)number;
}

static void set_numa(omshm_options *options, const char *text)
{
    static const char *const names[] = {[OMSHM_NUMA_DEFAULT] = "default",
                                        [OMSHM_NUMA_LOCAL] = "local",
                                        [OMSHM_NUMA_INTERLEAVE] = "interleave"};
    for (options->numa_policy = 0; options->numa_policy < OMSHM_NUMA_NODE; options->numa_policy++)
        if (strcmp(text, names[options->numa_policy]) == 0)
            return;
    uint64_t node;
    if (parse_value(text, &node) != NULL || node > UINT32_MAX)
        cli_misuse("--numa '%s' is not default, local, interleave or a node's number", text);
    options->numa_node = (uint32_t)node;
}

omshm_options settings_from(const struct cli_args *args)
{
    omshm_options options = OMSHM_OPTIONS_INIT;
    options.capacity = cli_count(args, "capacity", 1, LARGEST_CAPACITY, 0);
    options.max_capacity = cli_count(args, "max-capacity", 0, LARGEST_CAPACITY, 0);
    options.max_bytes = cli_count(args, "max-bytes", 1, INT64_MAX, 0);
    options.features = (cli_text(args, "records") != NULL ? OMSHM_RECORDS : 0) |
                       (cli_text(args, "queues") != NULL ? OMSHM_QUEUES : 0) |
                       (cli_text(args, "combiner") != NULL ? OMSHM_COMBINER : 0);
    shape_from(cli_text(args, "tree"), &options);
    if (cli_text(args, "mode") != NULL)
        options.mode = mode_from(cli_text(args, "mode"));
    if (cli_text(args, "group") != NULL) {
        options.set_group = 1;
        options.group = group_from(cli_text(args, "group"));
    }
    if (cli_text(args, "numa") != NULL)
        set_numa(&options, cli_text(args, "numa"));
    return options;
}
