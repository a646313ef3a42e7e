/* The commands that push to a priority queue and pop from it. */
#include "operands.h"
#include "output.h"
#include "progress.h"
#include "queues.h"
#include "signals.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define LOOK_EVERY_MS 500 /* at the segment's name, during a wait */
#define ELEMENT_FORMAT "%" PRIu64 "\t%" PRIu64 "\n"

static int run_push(const struct cli_args *args)
{
    uint64_t priority = number_from("priority", args->operands[2]);
    omshm *om = attach(args, 0);
    omshm_queue queue = queue_from(om, args, 1);
    if (describe_queue(om, queue).flags & OMSHM_QUEUE_BYTES)
        return conclude(omshm_queue_put(om, queue, priority, data_from(args, 3)));
    if (args->count < 4 || cli_text(args, "file") != NULL)
        cli_misuse(
            "this queue holds values, so give a VALUE; queue-create --bytes makes one for data");
    return conclude(omshm_queue_push(om, queue, priority, number_from("value", args->operands[3])));
}

const struct cli_command queue_push_command = {
    .name = "queue-push",
    .operands = "NAME QUEUE PRIORITY [VALUE | DATA]",
    .least = 3,
    .most = 4,
    .summary = "Add an element to a priority queue",
    .details = "The lowest PRIORITY comes out first, or at a width above 1, one near the lowest.\n"
               "A queue that was created with --bytes takes DATA, or else all of --file or of\n"
               "standard input.",
    .options = {HANDLE_OPTION, FILE_OPTION, ESCAPED_OPTION},
    .run = run_push,
};

struct popped {
    omshm *om;
    omshm_queue queue;
    bool has_data;
    omshm_element element;
    omshm_record record;
};

/* It waits in slices, to notice the segment's removal. */
static int pop(struct popped *popped, int timeout_ms)
{
    uint64_t start = clock_ns();
    for (;;) {
        signals_deliver();
        bool is_unlinked = stats_of(popped->om).unlinked;
        int64_t left =
            timeout_ms < 0 ? INT_MAX : timeout_ms - (int64_t)(clock_ns() - start) / 1000000;
        int slice = timeout_ms == 0           ? 0
                    : left < 1 || is_unlinked ? 1
                    : left < LOOK_EVERY_MS    ? (int)left
                                              : LOOK_EVERY_MS;
        int status =
            omshm_queue_borrow(popped->om, popped->queue, slice, &popped->element, &popped->record);
        if (status != OMSHM_EEMPTY && status != OMSHM_ETIMEDOUT && status != OMSHM_EINTR)
            return status;
        signals_deliver();
        if (is_unlinked || left <= slice)
            return is_unlinked ? OMSHM_EUNLINKED : status;
    }
}

static int print_popped(const struct popped *popped, bool with_priority)
{
    if (popped->has_data && !with_priority)
        return print_whole(&popped->record, PART_DATA);
    if (popped->has_data)
        return print_whole(&popped->record, PART_VALUE_AND_DATA);
    char line[48];
    int length = snprintf(line, sizeof line, ELEMENT_FORMAT, popped->element.priority,
                          popped->element.value);
    return write_whole(STDOUT_FILENO, line, (size_t)length);
}

/* That fails only if /dev/shm is full or the queue is gone, and standard error then gets it. */
static void put_back(const struct popped *popped)
{
    if (omshm_queue_put_back(popped->om, popped->queue, popped->element, popped->record.data) ==
        OMSHM_OK)
        return;
    say("%s; so the element is not put back, and follows here", omshm_errmsg());
    if (popped->has_data)
        print_part(stderr, &popped->record, PART_VALUE_AND_DATA);
    else
        fprintf(stderr, ELEMENT_FORMAT, popped->element.priority, popped->element.value);
    exit(EXIT_FAILURE);
}

static int run_pop(const struct cli_args *args)
{
    int timeout_ms = timeout_from(args);
    expect_output();
    signals_defer();
    struct popped popped = {.om = attach(args, 0), .record = OMSHM_RECORD_INIT};
    popped.queue = queue_from(popped.om, args, 1);
    popped.has_data = describe_queue(popped.om, popped.queue).flags & OMSHM_QUEUE_BYTES;
    int status = pop(&popped, timeout_ms);
    int error =
        status == OMSHM_OK ? print_popped(&popped, cli_text(args, "with-priority") != NULL) : 0;
    if (error != 0)
        put_back(&popped);
    omshm_record_free(&popped.record);
    if (error == 0 && status == OMSHM_EUNLINKED) {
        say("segment '%s': its name has been removed", args->operands[0]);
        return EXIT_REMOVED;
    }
    if (error == 0) {
        must(status == OMSHM_ESTALE ? status : OMSHM_OK);
        return conclude(status);
    }
    signals_deliver();
    die("cannot write to standard output: %s; the element is put back", strerror(error));
}

const struct cli_command queue_pop_command = {
    .name = "queue-pop",
    .operands = "NAME QUEUE",
    .least = 2,
    .most = 2,
    .summary = "Remove the first element of a priority queue and print it",
    .details =
        "It prints PRIORITY<TAB>VALUE, or from a queue with --bytes the data exactly.\n"
        "If the output fails or a signal stops it, the element is put back in its place.\n"
        "The exit status is 3 if there is none, and 5 if the segment is removed during a wait.",
    .options = {{"wait", NULL, "wait for an element until the segment is removed"},
                {"timeout-ms", "N", "wait for an element, but no longer than this"},
                {"with-priority", NULL, "print PRIORITY<TAB>DATA, with the escapes of a dump"},
                HANDLE_OPTION},
    .run = run_pop,
};
