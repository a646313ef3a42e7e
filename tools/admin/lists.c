/* The commands that create, list and destroy named lists. */
#include "admin.h"
#include "escapes.h"
#include "operands.h"
#include "report.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

static int run_create(const struct cli_args *args)
{
    unsigned flags = OMSHM_CREATE | flag_if(args, "ranked", OMSHM_RANKED) |
                     flag_if(args, "sorted", OMSHM_SORTED);
    open_list(args, attach(args, 0), args->operands[1], flags);
    return conclude(OMSHM_OK);
}

const struct cli_command list_create_command = {
    .name = "list-create",
    .operands = "NAME LIST",
    .least = 2,
    .most = 2,
    .summary = "Create a named list unless it exists",
    .details = "The commands on items then take --list LIST. An existing list must be of the kind\n"
               "that is asked for.",
    .options = {{"ranked", NULL, "it knows positions, for rank and range"},
                {"sorted", NULL, "it is ranked, and keeps its items by rising value"}},
    .run = run_create,
};

static int run_destroy(const struct cli_args *args)
{
    must(omshm_list_destroy(open_list(args, attach(args, 0), args->operands[1], 0)));
    return conclude(OMSHM_OK);
}

const struct cli_command list_destroy_command = {
    .name = "list-destroy",
    .operands = "NAME LIST",
    .least = 2,
    .most = 2,
    .summary = "Remove a named list with its items",
    .run = run_destroy,
};

static void print_name(const char *name)
{
    print_escaped(stdout, (omshm_bytes){name, strlen(name)});
    putchar('\n');
}

static int run_list_of(const struct cli_args *args)
{
    omshm_item item = handle_from(args->operands[1]);
    char name[OMSHM_LIST_NAME_MAX + 1];
    int status = omshm_list_of(attach(args, OMSHM_READONLY), item, name, sizeof name);
    if (status == OMSHM_OK)
        print_name(name);
    return conclude(status);
}

const struct cli_command list_of_command = {
    .name = "list-of",
    .operands = "NAME H",
    .least = 2,
    .most = 2,
    .summary = "Print the name of the list that an item is in",
    .details = "The line is empty for the segment's own list.",
    .run = run_list_of,
};

/* ---- Listing ---- */

struct listed {
    uint64_t length, max_capacity, flags;
    char *name;
};

struct listing {
    struct listed *rows;
    size_t count;
};

/* A list that has been destroyed meanwhile is left out. */
static void add_row(omshm *list, struct listing *listing)
{
    omshm_list_info info = OMSHM_LIST_INFO_INIT;
    uint64_t length = 0;
    int status = omshm_list_describe(list, &info);
    if (status == OMSHM_OK)
        status = omshm_length(list, &length);
    if (status == OMSHM_ESTALE)
        return;
    must(status);
    if ((listing->count & (listing->count - 1)) == 0)
        listing->rows = resized(listing->rows, 2 * listing->count + 1, sizeof *listing->rows);
    listing->rows[listing->count++] =
        (struct listed){length, info.max_capacity, info.flags, copy_of_text(info.name)};
}

static int by_name(const void *left, const void *right)
{
    return strcmp(((const struct listed *)left)->name, ((const struct listed *)right)->name);
}

static struct listing take_listing(omshm *om)
{
    struct listing listing = {NULL, 0};
    omshm *list;
    must(omshm_list_next(om, &list));
    while (list != NULL) {
        omshm *listed = list;
        add_row(listed, &listing);
        must(omshm_list_next(listed, &list));
        omshm_close(listed);
    }
    if (listing.count > 1)
        qsort(listing.rows, listing.count, sizeof *listing.rows, by_name);
    return listing;
}

static void print_row(const struct listed *row, json_t *json)
{
    const char *kind = row->flags & OMSHM_SORTED   ? "sorted"
                       : row->flags & OMSHM_RANKED ? "ranked"
                                                   : "plain";
    if (json == NULL) {
        printf("%s\t%" PRIu64 "\t%" PRIu64 "\t", kind, row->length, row->max_capacity);
        print_name(row->name);
        return;
    }
    char *name = escaped(row->name);
    json_array_append_new(json,
                          json_pack("{sssIsIss}", "kind", kind, "length", (json_int_t)row->length,
                                    "max_capacity", (json_int_t)row->max_capacity, "name", name));
    free(name);
}

static int run_lists(const struct cli_args *args)
{
    struct listing listing = take_listing(attach(args, OMSHM_READONLY));
    detach();
    json_t *json = cli_text(args, "json") != NULL ? json_array() : NULL;
    for (size_t i = 0; i < listing.count; i++) {
        print_row(&listing.rows[i], json);
        free(listing.rows[i].name);
    }
    free(listing.rows);
    if (json != NULL)
        print_json(json);
    return EXIT_SUCCESS;
}

const struct cli_command lists_command = {
    .name = "lists",
    .operands = "NAME",
    .least = 1,
    .most = 1,
    .summary = "Print a segment's named lists, with their lengths",
    .details = "A line is KIND, LENGTH, MAX_CAPACITY and the name, with tabs between. KIND is\n"
               "'plain', 'ranked' or 'sorted'. The command needs read permission only.",
    .options = {{"json", NULL, "print a JSON array"}},
    .run = run_lists,
};
