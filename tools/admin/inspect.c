/* The commands that describe segments and change nothing. */
#include "admin.h"
#include "fields.h"
#include "names.h"
#include "report.h"
#include "shapes.h"

#include <inttypes.h>
#include <stdlib.h>

static void print_report(const struct report *report)
{
    for (const struct field *field = stats_fields; field->name != NULL; field++)
        if (field_applies(field, features_of(&report->stats)))
            printf("%-13s %-12" PRIu64 " %s\n", field->name, field_value(field, &report->stats),
                   field->meaning);
    size_t dead = report_count(report, OMSHM_CLIENT_DEAD, 0);
    printf("\n%.1f%% full; %zu attached\n", percent_full(&report->stats), report->count - dead);
    for (size_t i = 0; i < report->count; i++) {
        char line[256];
        describe_client(&report->clients[i], line, sizeof line);
        printf("  %s\n", line);
    }
    if (dead != 0)
        printf(
            "A writer that meets a dead process repairs after it; 'omshm-admin check' does now.\n");
}

static int run_inspect(const struct cli_args *args)
{
    omshm *om = attach(args, OMSHM_READONLY);
    struct report report;
    must(report_take(om, &report));
    detach();
    if (cli_text(args, "json") != NULL)
        print_json(report_json(args->operands[0], &report));
    else
        print_report(&report);
    free(report.clients);
    return EXIT_SUCCESS;
}

const struct cli_command inspect_command = {
    .name = "inspect",
    .operands = "NAME",
    .least = 1,
    .most = 1,
    .summary = "Show a segment's statistics and who is using it",
    .details =
        "Needs read permission only, takes no lock and changes nothing. A process id is the\n"
        "one that the process itself sees, which differs inside a container.",
    .options = {{"json", NULL, "print one JSON object"}},
    .run = run_inspect,
};

static void print_row(const char *name, const struct report *report)
{
    const omshm_stats *stats = &report->stats;
    printf("%-24s %12" PRIu64 " %12" PRIu64 " %5.1f%% %14" PRIu64 " %9zu%s%s%s%s%s\n", name,
           stats->items, stats->capacity, percent_full(stats), stats->bytes,
           report_count(report, 0, OMSHM_CLIENT_DEAD),
           stats->features & OMSHM_RECORDS ? "  records" : "",
           stats->features & OMSHM_QUEUES ? "  queues" : "",
           stats->features & OMSHM_COMBINER ? "  combiner" : "", stats->tree_shape != 0 ? "  " : "",
           stats->tree_shape != 0 ? shape_name(stats->tree_shape) : "");
}

static void list_one(const char *name, json_t *json)
{
    omshm *om;
    struct report report = {.clients = NULL};
    int status = omshm_open(name, OMSHM_READONLY, NULL, &om);
    if (status == OMSHM_OK)
        status = report_take(om, &report);
    omshm_close(om);
    if (status == OMSHM_OK && json != NULL)
        json_array_append_new(json, report_json(name, &report));
    else if (status == OMSHM_OK)
        print_row(name, &report);
    else if (status != OMSHM_ENOENT && json != NULL)
        json_array_append_new(json,
                              json_pack("{ssss}", "name", name, "error", omshm_strerror(status)));
    else if (status != OMSHM_ENOENT)
        printf("%-24s (%s)\n", name, omshm_strerror(status));
    free(report.clients);
}

static int run_list(const struct cli_args *args)
{
    json_t *json = cli_text(args, "json") != NULL ? json_array() : NULL;
    size_t count;
    struct name *names = segment_names(&count);
    if (json == NULL && count != 0)
        printf("%-24s %12s %12s %6s %14s %9s\n", "NAME", "ITEMS", "CAPACITY", "FULL", "BYTES",
               "ATTACHED");
    for (size_t i = 0; i < count; i++)
        list_one(names[i].text, json);
    if (json != NULL)
        print_json(json);
    else if (count == 0)
        say("there are no segments");
    free(names);
    return EXIT_SUCCESS;
}

const struct cli_command list_command = {
    .name = "list",
    .operands = "",
    .summary = "List all segments",
    .details = "One that cannot be read is listed with the reason.",
    .options = {{"json", NULL, "print a JSON array of what inspect prints"}},
    .run = run_list,
};
