/* A fork-join merge sort that runs serially, and writes what it does as a log for omshm-races. */
#include "cli.h"

#include <stdio.h>
#include <stdlib.h>

#define SPAWN(call) (puts("spawn"), (call), puts("return"))
#define SYNC() puts("sync")

struct array {
    const char *name;
    unsigned *numbers;
};

static struct array data = {"data", NULL};
static struct array spare = {"spare", NULL};
static bool forgets_sync;

static unsigned load(struct array array, size_t at)
{
    printf("read %s[%zu]\n", array.name, at);
    return array.numbers[at];
}

static void store(struct array array, size_t at, unsigned number)
{
    printf("write %s[%zu]\n", array.name, at);
    array.numbers[at] = number;
}

static void merge(size_t first, size_t middle, size_t end)
{
    for (size_t at = first, left = first, right = middle; at < end; at++) {
        bool takes_left = right == end || (left < middle && load(data, left) <= load(data, right));
        store(spare, at, load(data, takes_left ? left++ : right++));
    }
    for (size_t at = first; at < end; at++)
        store(data, at, load(spare, at));
}

/* NOLINTNEXTLINE(misc-no-recursion): as deep as the logarithm of the count */
static void sort(size_t first, size_t end)
{
    if (end - first < 2)
        return;
    size_t middle = first + (end - first) / 2;
    SPAWN(sort(first, middle));
    SPAWN(sort(middle, end));
    if (!forgets_sync)
        SYNC();
    merge(first, middle, end);
}

static int run(const struct cli_args *args)
{
    size_t count = cli_count(args, "numbers", 1, UINT32_MAX, 8);
    forgets_sync = cli_text(args, "forget-sync") != NULL;
    data.numbers = allocated(count, sizeof *data.numbers);
    spare.numbers = allocated(count, sizeof *spare.numbers);
    for (size_t at = 0; at < count; at++)
        store(data, at, (unsigned)(at + 1) * 2654435769U);
    sort(0, count);
    for (size_t at = 1; at < count; at++)
        if (data.numbers[at - 1] > data.numbers[at])
            die("the numbers are not sorted");
    free(data.numbers);
    free(spare.numbers);
    return EXIT_SUCCESS;
}

int main(int argc, char **argv)
{
    static const struct cli_command command = {
        .operands = "",
        .summary = "Sort numbers, and print the sort's log for omshm-races",
        .options = {{"numbers", "N", "how many to sort (default 8)"},
                    {"forget-sync", NULL, "merge without waiting for the two halves"}},
        .run = run,
    };
    return cli_main_single("omshm-mergesort", &command, argc, argv);
}
