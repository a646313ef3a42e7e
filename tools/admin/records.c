/* The commands on single records: put, lookup, read and write. */
#include "admin.h"
#include "clock.h"
#include "operands.h"
#include "output.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#define DATA_SOURCES "Without DATA or --file, the data is all of standard input, byte for byte."

/* A key belongs to the whole segment, so its record may lie where this list's consumers miss it. */
static void tell_of_another_list(const struct cli_args *args, omshm *om, omshm_item item)
{
    char name[OMSHM_LIST_NAME_MAX + 1];
    const char *wanted = cli_text(args, "list") != NULL ? cli_text(args, "list") : "";
    if (omshm_list_of(om, item, name, sizeof name) == OMSHM_OK && strcmp(name, wanted) != 0)
        say("the record with this key is in %s%s%s, and stays there; 'omshm-admin move' moves it",
            *name != '\0' ? "the list '" : "the segment's own list", name,
            *name != '\0' ? "'" : "");
}

static int run_put(const struct cli_args *args)
{
    const char *key_text = cli_text(args, "key");
    const char *priority = cli_text(args, "priority");
    const char *value_text = priority != NULL ? priority : cli_text(args, "value");
    const char *before_text = cli_text(args, "before");
    unsigned flags = flag_if(args, "replace", OMSHM_REPLACE) | flag_if(args, "evict", OMSHM_EVICT);
    if ((flags & OMSHM_REPLACE) && key_text == NULL)
        cli_misuse("--replace needs --key");
    if (priority != NULL && cli_text(args, "value") != NULL)
        cli_misuse("--priority and --value exclude each other, as the priority is the value");
    omshm_bytes key = key_text != NULL ? key_from(args, key_text) : (omshm_bytes){NULL, 0};
    uint64_t value =
        value_text != NULL ? number_from(priority != NULL ? "priority" : "value", value_text) : 0;
    omshm_item before = before_text != NULL ? handle_from(before_text) : OMSHM_TAIL;
    times_from(args, (omshm_times){0, 0}); /* so that wrong usage comes before the data is read */
    omshm_bytes data = data_from(args, 1);
    omshm *om = attach(args, 0);
    if (priority != NULL && (describe_list(om).flags & OMSHM_SORTED) == 0)
        cli_misuse(
            "--priority needs a sorted list: make one with 'omshm-admin list-create NAME LIST "
            "--sorted', and name it with --list");
    omshm_item item;
    int status = omshm_put_timed(om, before, key, data, value, flags,
                                 times_from(args, (omshm_times){0, 0}), &item);
    if (status == OMSHM_OK || status == OMSHM_EDUPKEY)
        printf("%" PRIu64 "\n", item);
    if (status == OMSHM_EDUPKEY ||
        (status == OMSHM_OK && (flags & OMSHM_REPLACE) && before_text == NULL))
        tell_of_another_list(args, om, item);
    if (status == OMSHM_OK && (fflush(stdout) != 0 || ferror(stdout)))
        die("cannot write to standard output: %s; the record is stored", strerror(errno));
    return conclude(status);
}

const struct cli_command put_command = {
    .name = "put",
    .operands = "NAME [DATA]",
    .least = 1,
    .most = 2,
    .summary = "Insert a record, at the end by default, and print its handle",
    .details = DATA_SOURCES
    "\n"
    "A key may have up to 1,024 bytes and data up to 16 MiB. If the key exists, it prints\n"
    "that record's handle, changes nothing, and exits with 4.\n" DURATIONS,
    .options = {LIST_OPTION,
                {"key", "KEY", "by which lookup finds it (none)"},
                {"value", "VALUE", "its value (0)"},
                {"priority", "N", "its value in a sorted list, where the least comes first"},
                TIMES_OPTIONS,
                FILE_OPTION,
                {"before", "H", "right before this item"},
                {"replace", NULL, "if the key exists, replace its data, value and times"},
                {"evict", NULL, "if the segment is full, drop what pop would take"},
                ESCAPED_OPTION},
    .run = run_put,
};

static int conclude_with(int status, omshm_record *record, enum part part)
{
    int answer = conclude(status);
    if (status == OMSHM_OK)
        print_part(stdout, record, part);
    omshm_record_free(record);
    return answer;
}

static int run_lookup(const struct cli_args *args)
{
    omshm_bytes key = key_from(args, args->operands[1]);
    enum part part = part_from(args);
    unsigned flags = flag_if(args, "touch", OMSHM_TOUCH);
    omshm *om = attach(args, flags != 0 ? 0 : OMSHM_READONLY);
    omshm_record record = OMSHM_RECORD_INIT;
    return conclude_with(omshm_lookup(om, key, flags, &record), &record, part);
}

const struct cli_command lookup_command = {
    .name = "lookup",
    .operands = "NAME KEY",
    .least = 2,
    .most = 2,
    .summary = "Print the data of the record with this key",
    .details = RAW_OUTPUT "\n" ABSENT_KEY,
    .options = {LIST_OPTION,
                PRINT_OPTION,
                {"touch", NULL, "then move it to the end"},
                ESCAPED_OPTION},
    .run = run_lookup,
};

static int run_read(const struct cli_args *args)
{
    omshm_item item = handle_from(args->operands[1]);
    enum part part = part_from(args);
    omshm_record record = OMSHM_RECORD_INIT;
    return conclude_with(omshm_read(attach(args, OMSHM_READONLY), item, &record), &record, part);
}

const struct cli_command read_command = {
    .name = "read",
    .operands = "NAME H",
    .least = 2,
    .most = 2,
    .summary = "Print the data of the item with this handle",
    .details = RAW_OUTPUT,
    .options = {LIST_OPTION, PRINT_OPTION},
    .run = run_read,
};

static int run_write(const struct cli_args *args)
{
    omshm_item item = handle_from(args->operands[1]);
    omshm_bytes data = data_from(args, 2);
    return conclude(omshm_write(attach(args, 0), item, data));
}

const struct cli_command write_command = {
    .name = "write",
    .operands = "NAME H [DATA]",
    .least = 2,
    .most = 3,
    .summary = "Replace an item's data; it keeps its key, value, place and times",
    .details = DATA_SOURCES,
    .options = {LIST_OPTION, FILE_OPTION, ESCAPED_OPTION},
    .run = run_write,
};
