/* The commands on single items: insert, delete, move, order, get and set. */
#include "admin.h"
#include "operands.h"

#include <inttypes.h>
#include <stdio.h>

/* Returns true for --after. Without either option the place is before the tail. */
static bool place_from(const struct cli_args *args, omshm_item *anchor)
{
    const char *after = cli_text(args, "after");
    const char *before = cli_text(args, "before");
    if (after != NULL && before != NULL)
        cli_misuse("--after and --before exclude each other");
    *anchor = handle_from(after != NULL ? after : before != NULL ? before : "tail");
    return after != NULL;
}

static int run_insert(const struct cli_args *args)
{
    uint64_t value = number_from("value", args->operands[1]);
    omshm_item anchor;
    omshm_item item;
    bool after = place_from(args, &anchor);
    omshm *om = attach(args, 0);
    int status = (after ? omshm_insert_after : omshm_insert_before)(om, anchor, value, &item);
    if (status == OMSHM_OK)
        printf("%" PRIu64 "\n", item);
    return conclude(status);
}

const struct cli_command insert_command = {
    .name = "insert",
    .operands = "NAME VALUE",
    .least = 2,
    .most = 2,
    .summary = "Insert a value, at the end by default, and print its handle",
    .details = "VALUE is 0 to 2^64 - 1, in decimal or after 0x.\n" HANDLES,
    .options = {LIST_OPTION,
                {"after", "H", "right after this item"},
                {"before", "H", "right before this item"}},
    .run = run_insert,
};

/* Another process may delete the item after the search, and put the key again. */
int act_on_item(const struct cli_args *args,
                int (*act)(omshm *om, omshm_item item, const struct cli_args *args))
{
    const char *key_text = cli_text(args, "key");
    if (key_text != NULL && args->count > 1)
        cli_misuse("a handle and --key exclude each other");
    if (key_text == NULL && args->count < 2)
        cli_misuse("an argument is missing: omshm-admin %s NAME H, or --key KEY",
                   args->command->name);
    omshm_bytes key = key_text != NULL ? key_from(args, key_text) : (omshm_bytes){NULL, 0};
    omshm_item item = key_text == NULL ? handle_from(args->operands[1]) : 0;
    omshm *om = attach(args, 0);
    int status;
    do {
        if ((status = key_text != NULL ? omshm_find(om, key, &item) : OMSHM_OK) == OMSHM_OK)
            status = act(om, item, args);
    } while (status == OMSHM_ESTALE && key_text != NULL);
    return conclude(status);
}

static int delete_item(omshm *om, omshm_item item, const struct cli_args *args)
{
    (void)args;
    return omshm_delete(om, item);
}

static int run_delete(const struct cli_args *args)
{
    return act_on_item(args, delete_item);
}

const struct cli_command delete_command = {
    .name = "delete",
    .operands = "NAME [H]",
    .least = 1,
    .most = 2,
    .summary = "Delete the item with this handle, or with a key",
    .details = ABSENT_KEY,
    .options = {LIST_OPTION, KEY_OPTION, ESCAPED_OPTION},
    .run = run_delete,
};

static int run_move(const struct cli_args *args)
{
    omshm_item item = handle_from(args->operands[1]);
    omshm_item anchor;
    bool after = place_from(args, &anchor);
    if (!after && cli_text(args, "before") == NULL)
        cli_misuse("say where to: --after H or --before H");
    omshm *om = attach(args, 0);
    return conclude((after ? omshm_move_after : omshm_move_before)(om, item, anchor));
}

const struct cli_command move_command = {
    .name = "move",
    .operands = "NAME H",
    .least = 2,
    .most = 2,
    .summary = "Move an item, which keeps its handle",
    .details = HANDLES,
    .options = {LIST_OPTION,
                {"after", "H", "to right after this item"},
                {"before", "H", "to right before this item"}},
    .run = run_move,
};

static int run_order(const struct cli_args *args)
{
    omshm_item a = handle_from(args->operands[1]);
    omshm_item b = handle_from(args->operands[2]);
    omshm *om = attach(args, OMSHM_READONLY);
    int cmp;
    int status = omshm_order(om, a, b, &cmp);
    if (status == OMSHM_OK)
        puts(cmp < 0 ? "before" : cmp == 0 ? "same" : "after");
    return conclude(status);
}

const struct cli_command order_command = {
    .name = "order",
    .operands = "NAME H H",
    .least = 3,
    .most = 3,
    .summary = "Print whether the first item is before, the same as or after the second",
    .details = HANDLES,
    .options = {LIST_OPTION},
    .run = run_order,
};

static int run_get(const struct cli_args *args)
{
    omshm_item item = handle_from(args->operands[1]);
    uint64_t value;
    int status = omshm_get(attach(args, OMSHM_READONLY), item, &value);
    if (status == OMSHM_OK)
        printf("%" PRIu64 "\n", value);
    return conclude(status);
}

const struct cli_command get_command = {
    .name = "get",
    .operands = "NAME H",
    .least = 2,
    .most = 2,
    .summary = "Print an item's value",
    .options = {LIST_OPTION},
    .run = run_get,
};

static int run_set(const struct cli_args *args)
{
    omshm_item item = handle_from(args->operands[1]);
    uint64_t value = number_from("value", args->operands[2]);
    if (cli_text(args, "if") == NULL)
        return conclude(omshm_set(attach(args, 0), item, value));
    uint64_t found = number_from("expected value", cli_text(args, "if"));
    int status = omshm_compare_set(attach(args, 0), item, &found, value);
    if (status == OMSHM_ECHANGED)
        printf("%" PRIu64 "\n", found);
    return conclude(status);
}

const struct cli_command set_command = {
    .name = "set",
    .operands = "NAME H VALUE",
    .least = 3,
    .most = 3,
    .summary = "Replace an item's value",
    .details =
        "With --if it compares and sets in one step. If the item has another value, it prints\n"
        "that, changes nothing, and exits with 4.",
    .options = {LIST_OPTION, {"if", "OLD", "only if this is its value"}},
    .run = run_set,
};
