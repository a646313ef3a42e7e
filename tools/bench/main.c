#include "bench.h"
#include "number.h"
#include "table.h"
#include "workers.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define MOST_ITEMS (UINT64_C(1) << 30)

static void read_workers(struct plan *plan, const char *list)
{
    for (const char *rest = list;; rest++) {
        size_t length = strcspn(rest, ",");
        char one[32];
        uint64_t count;
        snprintf(one, sizeof one, "%.*s", (int)length, rest);
        if (parse_count(one, &count) != NULL || count == 0 || count > MOST_WORKERS ||
            plan->teams == MOST_TEAMS)
            cli_misuse(
                "--workers '%s' is not a list of at most %u numbers from 1 to %u, such as 1,2",
                list, MOST_TEAMS, MOST_WORKERS);
        plan->workers[plan->teams++] = (unsigned)count;
        rest += length;
        if (*rest == '\0')
            return;
    }
}

static void read_case(struct plan *plan, const char *name)
{
    while (plan->first_case < CASES && strcasecmp(name, case_names[plan->first_case]) != 0)
        plan->first_case++;
    if (plan->first_case == CASES)
        cli_misuse("--case '%s' is not No, Few, Many or Max", name);
    plan->end_case = plan->first_case + 1;
}

struct plan plan_from(const struct cli_args *args, const char *workers, unsigned runs)
{
    struct plan plan = {.items = cli_count(args, "items", 1000, MOST_ITEMS, 10000000),
                        .runs = (unsigned)cli_count(args, "runs", 1, MOST_RUNS, runs),
                        .end_case = CASES};
    read_workers(&plan, cli_text(args, "workers") != NULL ? cli_text(args, "workers") : workers);
    if (cli_text(args, "case") != NULL)
        read_case(&plan, cli_text(args, "case"));
    results_begin(cli_text(args, "json"));
    return plan;
}

int plan_done(void)
{
    results_end();
    return EXIT_SUCCESS;
}

int main(int argc, char **argv)
{
    static const struct cli_command *const commands[] = {
        &paper_command,     &everyday_command,  &handover_command, &labels_command,
        &tree_command,      &shapes_command,    &locks_command,    &strong_command,
        &weak_command,      &stability_command, &hotspot_command,  &crowd_command,
        &consumers_command, &latency_command,   &growth_command,   &recovery_command,
        &space_command,     &burst_command,     &snapshot_command, &pause_command,
        &traces_command,    &sorted_command,    &lmdb_command,     &records_command,
        &claims_command,    &shift_command,     &timers_command,   &expiry_command,
        &hold_command,      &ranks_command,     &merges_command,   &mst_command,
        &connected_command, &heaps_command,     &batches_command,  NULL};
    static const struct cli_program program = {
        .name = "omshm-bench",
        .summary = "Measure omshm, on worker processes that are pinned to processors",
        .details =
            "Counts take k, M and G. A list of 10M items needs 800 MB free in /dev/shm.\n"
            "'The paper' is Guo and Sekerinski's, on the list's algorithm. Its cases No, Few,\n"
            "Many and Max cause ever more relabelling: inserts go after any item, after one\n"
            "of a tenth or of a ten-thousandth of the items, or all after the same one.",
        .commands = commands,
    };
    return cli_main(&program, argc, argv);
}
