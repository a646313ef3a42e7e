/*
 * Answers whether two vertices are connected while edges come and go. The graph is sequential code
 * (examples/graph/connectivity.h), and one call of omshm_combine() lets processes share it.
 */
#include "cli.h"
#include "connectivity.h"
#include "edges.h"
#include "progress.h"
#include "words.h"
#include "workers.h"

#include <omshm/combine.h>
#include <stdio.h>
#include <stdlib.h>

#define SHORTEST_SHARED_RUN 256U /* lines; a shorter one is not worth a meeting of the workers */

static const char SIGNS[] = {[ADD_EDGE] = '+', [REMOVE_EDGE] = '-', [ASK_PATH] = '?', '\0'};

struct script {
    omshm *om;
    struct connectivity *graph;
    struct graph_request *lines;
    bool *answers; /* in shared memory */
    size_t count;
    unsigned workers;
    pthread_barrier_t *barrier;
};

static bool carry_out(const struct script *script, struct graph_request request)
{
    must(omshm_combine(script->om, connectivity_apply, script->graph, &request, sizeof request,
                       request.action == ASK_PATH ? OMSHM_COMBINE_READ : 0));
    return request.answer;
}

/* Questions in a row can be asked in any order. So can updates in a row, if of different edges. */
static size_t end_of_run(const struct script *script, size_t first)
{
    size_t end = first + 1;
    while (end < script->count &&
           (script->lines[end].action == ASK_PATH) == (script->lines[first].action == ASK_PATH))
        end++;
    return end;
}

static void work(unsigned worker, const void *context)
{
    const struct script *script = context;
    for (size_t first = 0, end; first < script->count; first = end) {
        end = end_of_run(script, first);
        unsigned workers = end - first >= SHORTEST_SHARED_RUN ? script->workers : 1;
        if (workers > 1)
            pthread_barrier_wait(script->barrier);
        for (size_t i = first; i < end; i++) {
            if (worker == 0 && i % 4096 == 0)
                progress("Line %zu of %zu", i, script->count);
            if ((script->lines[i].u + script->lines[i].v) % workers == worker)
                script->answers[i] = carry_out(script, script->lines[i]);
        }
        if (workers > 1)
            pthread_barrier_wait(script->barrier);
    }
    progress_clear();
}

static struct graph_request read_line(const struct input *input, const struct row *row,
                                      struct edges *names)
{
    const char *sign = row->fields[1] == '\0' ? strchr(SIGNS, row->fields[0]) : NULL;
    if (sign == NULL || row->count < 3 || (row->count > 3 && *field_at(row, 3) != '#'))
        input_die(input, row->line,
                  "'%.*s' is not '+ U V', '- U V' or '? U V', with blanks between the three",
                  SHOWN(row));
    uint32_t ends[2];
    for (size_t end = 0; end < 2; end++) {
        const char *name = field_at(row, 1 + end);
        if (name_fault(name) != NULL)
            input_die(input, row->line, "'%.*s' %s", SHOWN(row), name_fault(name));
        ends[end] = vertex_add(names, name);
    }
    return (struct graph_request){(enum graph_action)(sign - SIGNS), ends[0], ends[1], false};
}

static void read_script(const char *path, struct script *script)
{
    struct input input;
    struct edges names = {.count = 0};
    struct row row;
    uint64_t additions = 0;
    input_read(&input, path, 0);
    script->lines = allocated(input.lines, sizeof *script->lines);
    script->answers = shared_array(input.lines, sizeof *script->answers);
    struct rows rows = words_begin(&input);
    for (; words_next(&rows, "#%", &row); script->count++) {
        script->lines[script->count] = read_line(&input, &row, &names);
        additions += script->lines[script->count].action == ADD_EDGE;
    }
    script->graph = connectivity_create(names.vertices, additions);
    rows_end(&rows);
    edges_free(&names);
    input_free(&input);
}

static void report(const struct script *script, double ns)
{
    size_t idle[ASK_PATH] = {0, 0};
    for (size_t i = 0; i < script->count; i++) {
        if (script->lines[i].action == ASK_PATH)
            puts(script->answers[i] ? "yes" : "no");
        else
            idle[script->lines[i].action] += !script->answers[i];
    }
    if (idle[ADD_EDGE] != 0)
        say("added edges that were there already, or were loops: %zu", idle[ADD_EDGE]);
    if (idle[REMOVE_EDGE] != 0)
        say("removed edges that were not there: %zu", idle[REMOVE_EDGE]);
    say("%zu requests in %.1f ms", script->count, ns / 1e6);
}

static int run(const struct cli_args *args)
{
    struct script script = {.workers = (unsigned)cli_count(args, "workers", 1, MOST_WORKERS, 1),
                            .barrier = shared_array(1, sizeof(pthread_barrier_t))};
    read_script(args->count != 0 ? args->operands[0] : NULL, &script);
    share_barrier(script.barrier, script.workers);
    script.om = scratch_segment(OMSHM_COMBINER, NULL);
    uint64_t start = clock_ns();
    workers_run(script.workers, work, &script);
    report(&script, (double)(clock_ns() - start));
    omshm_close(script.om);
    free(script.lines);
    return EXIT_SUCCESS;
}

int main(int argc, char **argv)
{
    static const struct cli_command command = {
        .operands = "[FILE]",
        .most = 1,
        .summary = "Say whether two vertices are connected, while edges are added and removed",
        .details =
            "Without FILE, or with -, it reads standard input to its end. '+ U V' adds an edge,\n"
            "'- U V' removes it, and '? U V' prints yes or no. A vertex is any word. Empty lines\n"
            "and comments after # are skipped.\n\n"
            "Edges have no direction, and two vertices have one at most: adding it again, or\n"
            "removing one that is not there, changes nothing. The answers are the same on any\n"
            "number of workers, which share long runs of questions and of updates.",
        .options = {{"workers", "N", "processes that share the graph (default 1)"}},
        .run = run,
    };
    return cli_main_single("omshm-connected", &command, argc, argv);
}
