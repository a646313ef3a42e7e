/* The commands on a segment's room and memory: resize, set-limits and trim. */
#include "admin.h"
#include "progress.h"
#include "settings.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int run_resize(const struct cli_args *args)
{
    uint64_t wanted = cli_count(args, "capacity", 1, LARGEST_CAPACITY, 0);
    omshm *om = attach(args, 0);
    omshm_stats before = stats_of(om);
    if (wanted == 0 && before.capacity == before.max_capacity)
        die("the segment is at its max_capacity of %" PRIu64 " already", before.max_capacity);
    if (wanted == 0)
        wanted =
            before.capacity < before.max_capacity / 2 ? 2 * before.capacity : before.max_capacity;
    progress_during("Growing");
    must(omshm_reserve(om, wanted));
    progress_clear();
    if (wanted < before.capacity)
        say("the capacity stays %" PRIu64 ": resize never lowers it", before.capacity);
    printf("%" PRIu64 "\n", stats_of(om).capacity);
    detach();
    return EXIT_SUCCESS;
}

const struct cli_command resize_command = {
    .name = "resize",
    .operands = "NAME",
    .least = 1,
    .most = 1,
    .summary = "Grow a segment while it is in use",
    .details =
        "Prints the new capacity, which rises by at least an eighth and never falls. Its memory\n"
        "is taken at once, and kept.",
    .options = {{"capacity", "N",
                 "items that it must hold (twice as many as now, up to max_capacity)"}},
    .run = run_resize,
};

static uint64_t limit_from(const struct cli_args *args, const char *option, uint64_t most)
{
    const char *text = cli_text(args, option);
    return text != NULL && strcmp(text, "none") == 0 ? UINT64_MAX
                                                     : cli_count(args, option, 1, most, 0);
}

static int run_set_limits(const struct cli_args *args)
{
    uint64_t max_capacity = limit_from(args, "max-capacity", LARGEST_CAPACITY);
    uint64_t max_bytes = limit_from(args, "max-bytes", INT64_MAX);
    if (max_capacity == 0 && max_bytes == 0)
        cli_misuse("set-limits needs --max-capacity or --max-bytes");
    omshm *om = attach(args, 0);
    cli_must(omshm_set_limits(om, max_capacity, max_bytes));
    omshm_stats stats = stats_of(om);
    if (length_of(om) > describe_list(om).max_capacity ||
        (stats.max_bytes != 0 && stats.used_bytes > stats.max_bytes))
        say("it holds more than that, and takes only evicting puts until it has come down");
    detach();
    return EXIT_SUCCESS;
}

const struct cli_command set_limits_command = {
    .name = "set-limits",
    .operands = "NAME",
    .least = 1,
    .most = 1,
    .summary = "Change the limits of a segment while it is in use",
    .details = "A limit that is left out stays as it is, and 'none' lifts one. Lowering a limit\n"
               "drops nothing: inserts are refused, and evicting puts work their way down.",
    .options = {LIST_OPTION,
                {"max-capacity", "N", "the most items of the list"},
                {"max-bytes", "N", "the most memory for keys, data and queues"}},
    .run = run_set_limits,
};

static int run_trim(const struct cli_args *args)
{
    omshm *om = attach(args, 0);
    progress_during("Trimming");
    must(omshm_trim(om));
    progress_clear();
    printf("%" PRIu64 "\n", stats_of(om).bytes);
    detach();
    return EXIT_SUCCESS;
}

const struct cli_command trim_command = {
    .name = "trim",
    .operands = "NAME",
    .least = 1,
    .most = 1,
    .summary = "Give a segment's free memory back to the system now",
    .details = "Prints the bytes that it still has. A segment that is in use does this by itself\n"
               "within seconds. The capacity that create or resize was asked for stays.",
    .run = run_trim,
};
