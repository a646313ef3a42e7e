/* The commands that create, list, merge and destroy priority queues. */
#include "queues.h"

#include "escapes.h"
#include "operands.h"
#include "report.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

omshm_queue queue_from(omshm *om, const struct cli_args *args, int operand)
{
    const char *text = args->operands[operand];
    if (cli_text(args, "handle") != NULL)
        return number_from("handle", text);
    omshm_queue queue;
    int status = omshm_queue_find(om, text, &queue);
    if (status == OMSHM_ENOKEY)
        die("segment '%s' has no queue named '%.100s'; queue-list shows those that it has",
            args->operands[0], text);
    cli_must(status);
    return queue;
}

omshm_queue_info describe_queue(omshm *om, omshm_queue queue)
{
    omshm_queue_info info = OMSHM_QUEUE_INFO_INIT;
    must(omshm_queue_describe(om, queue, &info));
    return info;
}

static int run_create(const struct cli_args *args)
{
    unsigned width = (unsigned)cli_count(args, "width", 1, OMSHM_QUEUE_WIDTH_MAX, 1);
    unsigned flags = flag_if(args, "bytes", OMSHM_QUEUE_BYTES) |
                     flag_if(args, "combining", OMSHM_QUEUE_COMBINING);
    omshm_queue queue;
    if ((flags & OMSHM_QUEUE_COMBINING) && (flags != OMSHM_QUEUE_COMBINING || width != 1))
        cli_misuse(
            "--combining makes a queue of values with width 1, so it excludes --bytes and --width");
    int status = omshm_queue_open(attach(args, 0), args->count > 1 ? args->operands[1] : NULL,
                                  width, flags, &queue);
    if (status == OMSHM_OK)
        printf("%" PRIu64 "\n", queue);
    return conclude(status);
}

const struct cli_command queue_create_command = {
    .name = "queue-create",
    .operands = "NAME [QUEUE]",
    .least = 1,
    .most = 2,
    .summary = "Create a priority queue unless it exists, and print its handle",
    .details =
        "Without QUEUE it has no name. An existing one must have this width and kind.\n"
        "A queue of width 1 pops exactly in order. A wider one lets several processes work at\n"
        "once, and a pop returns an element near the first. In a combining queue, callers that\n"
        "find it busy leave their requests to the one at work, which carries them out together.",
    .options = {{"width", "W", "heaps that make up the queue, from 1 to 256 (1)"},
                {"bytes", NULL, "its elements hold data, and not a value"},
                {"combining", NULL, "a combining queue, which has width 1 and cannot be merged"}},
    .run = run_create,
};

static int run_merge(const struct cli_args *args)
{
    omshm *om = attach(args, 0);
    omshm_queue first = queue_from(om, args, 1);
    int merged;
    int status = omshm_queue_merge(om, first, queue_from(om, args, 2), &merged);
    if (status == OMSHM_OK)
        printf("%d\n", merged);
    return conclude(status);
}

const struct cli_command queue_merge_command = {
    .name = "queue-merge",
    .operands = "NAME QUEUE QUEUE",
    .least = 3,
    .most = 3,
    .summary = "Make two priority queues one, which keeps both names",
    .details = "It prints 1, or 0 if they were one already.",
    .options = {HANDLE_OPTION},
    .run = run_merge,
};

static int run_destroy(const struct cli_args *args)
{
    omshm *om = attach(args, 0);
    must(omshm_queue_destroy(om, queue_from(om, args, 1)));
    return conclude(OMSHM_OK);
}

const struct cli_command queue_destroy_command = {
    .name = "queue-destroy",
    .operands = "NAME QUEUE",
    .least = 2,
    .most = 2,
    .summary = "Remove a priority queue with its elements, and all that were merged with it",
    .options = {HANDLE_OPTION},
    .run = run_destroy,
};

/* ---- Listing ---- */

struct listed {
    omshm_queue queue, root;
    uint64_t length;
    uint32_t width, flags;
    char *name;
};

struct listing {
    struct listed *rows;
    size_t count;
};

/* A queue that has been destroyed meanwhile is left out. */
static void add_row(omshm *om, omshm_queue queue, struct listing *listing)
{
    omshm_queue_info info = OMSHM_QUEUE_INFO_INIT;
    int status = omshm_queue_describe(om, queue, &info);
    if (status == OMSHM_ESTALE)
        return;
    must(status);
    if ((listing->count & (listing->count - 1)) == 0)
        listing->rows = resized(listing->rows, 2 * listing->count + 1, sizeof *listing->rows);
    char *name = copy_of_text(info.name);
    listing->rows[listing->count++] =
        (struct listed){queue, info.root, 0, info.width, info.flags, name};
}

static int by_root(const void *left, const void *right)
{
    const struct listed *a = left;
    const struct listed *b = right;
    return a->root != b->root ? (a->root > b->root) - (a->root < b->root)
                              : (a->queue > b->queue) - (a->queue < b->queue);
}

/* Once for all the handles of a queue, as a length may take time in proportion to their number. */
static void measure(omshm *om, struct listing listing)
{
    if (listing.count > 1)
        qsort(listing.rows, listing.count, sizeof *listing.rows, by_root);
    for (size_t i = 0; i < listing.count; i++) {
        struct listed *row = &listing.rows[i];
        if (i > 0 && row->root == row[-1].root) {
            row->length = row[-1].length;
            continue;
        }
        int status = omshm_queue_length(om, row->root, &row->length);
        must(status != OMSHM_ESTALE ? status : OMSHM_OK);
    }
}

static void print_row(const struct listed *row, json_t *json)
{
    const char *kind = row->flags & OMSHM_QUEUE_BYTES       ? "bytes"
                       : row->flags & OMSHM_QUEUE_COMBINING ? "combining"
                                                            : "values";
    if (json == NULL) {
        printf("%" PRIu64 "\t%" PRIu64 "\t%" PRIu32 "\t%s\t%" PRIu64 "\t", row->queue, row->root,
               row->width, kind, row->length);
        print_escaped(stdout, (omshm_bytes){row->name, strlen(row->name)});
        putchar('\n');
        return;
    }
    char *name = escaped(row->name);
    json_array_append_new(json, json_pack("{sIsIsisssIss?}", "handle", (json_int_t)row->queue,
                                          "root", (json_int_t)row->root, "width", (int)row->width,
                                          "kind", kind, "length", (json_int_t)row->length, "name",
                                          *name != '\0' ? name : NULL));
    free(name);
}

static int run_list(const struct cli_args *args)
{
    omshm *om = attach(args, OMSHM_READONLY);
    struct listing listing = {NULL, 0};
    omshm_queue queue = 0;
    if (args->count > 1) {
        queue = queue_from(om, args, 1);
        describe_queue(om, queue);
    } else {
        must(omshm_queue_next(om, 0, &queue));
    }
    while (queue != 0) {
        add_row(om, queue, &listing);
        if (args->count > 1)
            break;
        must(omshm_queue_next(om, queue, &queue));
    }
    measure(om, listing);
    json_t *json = cli_text(args, "json") != NULL ? json_array() : NULL;
    for (size_t i = 0; i < listing.count; i++) {
        print_row(&listing.rows[i], json);
        free(listing.rows[i].name);
    }
    free(listing.rows);
    if (json != NULL)
        print_json(json);
    return conclude(OMSHM_OK);
}

const struct cli_command queue_list_command = {
    .name = "queue-list",
    .operands = "NAME [QUEUE]",
    .least = 1,
    .most = 2,
    .summary = "Print the priority queues, or one of them, with their lengths",
    .details =
        "A line is HANDLE, ROOT, WIDTH, KIND, LENGTH and the name, with tabs between. KIND is\n"
        "'values', 'bytes' or 'combining'. ROOT is a handle that is the same for queues that\n"
        "have been merged into one. The command needs read permission only.",
    .options = {HANDLE_OPTION, {"json", NULL, "print a JSON array"}},
    .run = run_list,
};
