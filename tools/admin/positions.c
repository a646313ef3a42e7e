/* The commands on positions in a ranked list: rank, range and seek. */
#include "admin.h"
#include "number.h"
#include "operands.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define NEEDS_RANKS "The list must have been created with --ranked or --sorted."

static int run_rank(const struct cli_args *args)
{
    omshm_item item = handle_from(args->operands[1]);
    uint64_t position;
    char name[OMSHM_LIST_NAME_MAX + 1];
    omshm *list = attach_strongest(args);
    if (cli_text(args, "list") == NULL &&
        omshm_list_of(list, item, name, sizeof name) == OMSHM_OK && *name != '\0')
        list = open_list(args, list, name, 0);
    int status = omshm_rank(list, item, &position);
    if (status == OMSHM_OK)
        printf("%" PRIu64 "\n", position);
    return conclude(status);
}

const struct cli_command rank_command = {
    .name = "rank",
    .operands = "NAME H",
    .least = 2,
    .most = 2,
    .summary = "Print an item's position in its list, from 0",
    .details = NEEDS_RANKS,
    .options = {LIST_OPTION},
    .run = run_rank,
};

static int run_range(const struct cli_args *args)
{
    uint64_t position = number_from("position", args->operands[1]);
    uint64_t most = 1;
    const char *fault = args->count > 2 ? parse_count(args->operands[2], &most) : NULL;
    if (fault != NULL)
        cli_misuse("the count '%s' %s", args->operands[2], fault);
    omshm *list = attach_strongest(args);
    omshm_entry *entries = NULL;
    size_t room = 0;
    size_t count = 0;
    int status;
    do { /* so that a huge COUNT takes memory by the list's length */
        room = most / 2 <= room + 1024 ? most : 2 * (room + 1024);
        entries = resized(entries, room + 1, sizeof *entries);
        status = omshm_range(list, position, entries, room, &count);
    } while (status == OMSHM_OK && count == room && room < most);
    int answer = conclude(status);
    for (size_t i = 0; i < count; i++)
        printf("%" PRIu64 "\t%" PRIu64 "\n", entries[i].item, entries[i].value);
    free(entries);
    return answer;
}

const struct cli_command range_command = {
    .name = "range",
    .operands = "NAME POSITION [COUNT]",
    .least = 2,
    .most = 3,
    .summary = "Print HANDLE<TAB>VALUE for the items from a position on",
    .details = "It prints up to COUNT items (1), as of one instant.\n" NEEDS_RANKS,
    .options = {LIST_OPTION},
    .run = run_range,
};

static int run_seek(const struct cli_args *args)
{
    uint64_t value = number_from("value", args->operands[1]);
    omshm_item item;
    int status = omshm_seek(attach_strongest(args), value, &item);
    if (status == OMSHM_OK && item == OMSHM_TAIL)
        return conclude(OMSHM_EEMPTY);
    if (status == OMSHM_OK)
        printf("%" PRIu64 "\n", item);
    return conclude(status);
}

const struct cli_command seek_command = {
    .name = "seek",
    .operands = "NAME VALUE",
    .least = 2,
    .most = 2,
    .summary = "Print the handle of a sorted list's first item with at least this value",
    .details = "The exit status is 3 if there is none.",
    .options = {LIST_OPTION},
    .run = run_seek,
};
