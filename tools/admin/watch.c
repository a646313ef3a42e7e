/* The command watch: a screen on a terminal, and a line for each look elsewhere. */
#include "admin.h"
#include "progress.h"
#include "report.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

#define BAR 30

struct rates {
    double inserts, deletes, label_writes, evictions, pushes, pops;
};

struct screen {
    int width, lines_left;
};

/* Cut to the window, since a line that wrapped or scrolled would stay behind. */
__attribute__((format(printf, 2, 3))) static void show(struct screen *screen, const char *format,
                                                       ...)
{
    char line[512];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    if (screen->lines_left-- > 0)
        printf("%.*s\033[K\n", screen->width, line);
}

static void show_records(struct screen *screen, const omshm_stats *stats, struct rates rates)
{
    char limit[48] = "";
    if (stats->max_bytes != 0)
        snprintf(limit, sizeof limit, " of %.1f", (double)stats->max_bytes / 1e6);
    show(screen, "%.1f%s MB in records  %" PRIu64 " claimed  %" PRIu64 " lapsed  %.0f evictions/s",
         (double)stats->used_bytes / 1e6, limit, stats->claimed, stats->lapsed, rates.evictions);
}

static void draw(const char *name, const struct report *report, struct rates rates)
{
    const omshm_stats *stats = &report->stats;
    struct winsize window = {0};
    ioctl(STDOUT_FILENO, TIOCGWINSZ, &window);
    struct screen screen = {window.ws_col > 1 ? window.ws_col - 1 : 79,
                            window.ws_row > 1 ? window.ws_row - 1 : 23};
    char bar[BAR + 1] = "";
    for (int i = 0; i < BAR; i++)
        bar[i] = i + 0.5 < percent_full(stats) * BAR / 100 ? '#' : '.';
    printf("\033[H");
    show(&screen, "Segment %s (Ctrl-C ends this)", name);
    show(&screen, "[%s] %.1f%%  %" PRIu64 " of %" PRIu64 " items", bar, percent_full(stats),
         stats->items - stats->listed, stats->capacity);
    if (stats->lists != 0)
        show(&screen, "%" PRIu64 " more items in %" PRIu64 " named lists", stats->listed,
             stats->lists);
    show(&screen, "%.0f inserts/s  %.0f deletes/s  %.0f label writes/s", rates.inserts,
         rates.deletes, rates.label_writes);
    show(&screen, "%.1f MB  %" PRIu64 " resizes  %" PRIu64 " recoveries  %" PRIu64 " deferred",
         (double)stats->bytes / 1e6, stats->resizes, stats->recoveries, stats->deferred);
    if (stats->features & OMSHM_RECORDS)
        show_records(&screen, stats, rates);
    if (stats->features & OMSHM_QUEUES)
        show(&screen, "%" PRIu64 " elements in %" PRIu64 " queues  %.0f pushes/s  %.0f pops/s",
             stats->queued, stats->queues, rates.pushes, rates.pops);
    if (stats->abandoned)
        show(&screen, "A process has died in the combiner's structure, which awaits repair");
    show(&screen, "%zu attached", report_count(report, 0, OMSHM_CLIENT_DEAD));
    for (size_t i = 0; i < report->count; i++) {
        char line[256];
        describe_client(&report->clients[i], line, sizeof line);
        if (screen.lines_left == 1 && i + 1 < report->count)
            snprintf(line, sizeof line, "and %zu more", report->count - i);
        show(&screen, "  %s", line);
    }
    printf("\033[J");
}

static void print_line(const struct report *report, struct rates rates)
{
    printf("items=%" PRIu64 " capacity=%" PRIu64
           " full=%.1f%% inserts/s=%.0f deletes/s=%.0f attached=%zu",
           report->stats.items, report->stats.capacity, percent_full(&report->stats), rates.inserts,
           rates.deletes, report_count(report, 0, OMSHM_CLIENT_DEAD));
    if (report->stats.lists != 0)
        printf(" lists=%" PRIu64 " listed=%" PRIu64, report->stats.lists, report->stats.listed);
    if (report->stats.features & OMSHM_RECORDS)
        printf(" used_bytes=%" PRIu64 " claimed=%" PRIu64 " evictions/s=%.0f",
               report->stats.used_bytes, report->stats.claimed, rates.evictions);
    if (report->stats.features & OMSHM_QUEUES)
        printf(" queues=%" PRIu64 " queued=%" PRIu64 " pushes/s=%.0f pops/s=%.0f",
               report->stats.queues, report->stats.queued, rates.pushes, rates.pops);
    if (report->stats.features & OMSHM_COMBINER)
        printf(" abandoned=%" PRIu64, report->stats.abandoned);
    putchar('\n');
}

static double rate(uint64_t before, uint64_t now, uint64_t ns)
{
    return now > before ? (double)(now - before) * 1e9 / (double)ns : 0;
}

/* It attaches for each look only, so it neither keeps a segment in use nor misses a new one. */
static int run_watch(const struct cli_args *args)
{
    uint64_t period_ms = cli_count(args, "every-ms", 10, 3600000, 1000);
    uint64_t looks = cli_count(args, "count", 1, UINT64_MAX, UINT64_MAX);
    const char *terminal = getenv("TERM");
    bool draws = isatty(STDOUT_FILENO) && (terminal == NULL || strcmp(terminal, "dumb") != 0);
    omshm_stats before = OMSHM_STATS_INIT;
    for (uint64_t look = 0, then = 0; look < looks; look++) {
        if (look != 0)
            nanosleep(
                &(struct timespec){(time_t)(period_ms / 1000), (long)(period_ms % 1000 * 1000000)},
                NULL);
        omshm *om = attach(args, OMSHM_READONLY);
        struct report report;
        must(report_take(om, &report));
        detach();
        const omshm_stats *stats = &report.stats;
        uint64_t now = clock_ns();
        before = before.created_ms == stats->created_ms ? before : *stats;
        struct rates rates = {rate(before.inserts, stats->inserts, now - then),
                              rate(before.deletes, stats->deletes, now - then),
                              rate(before.label_writes, stats->label_writes, now - then),
                              rate(before.evictions, stats->evictions, now - then),
                              rate(before.queue_pushes, stats->queue_pushes, now - then),
                              rate(before.queue_pops, stats->queue_pops, now - then)};
        if (draws)
            draw(args->operands[0], &report, rates);
        else
            print_line(&report, rates);
        flush_output();
        before = *stats;
        then = now;
        free(report.clients);
    }
    return EXIT_SUCCESS;
}

const struct cli_command watch_command = {
    .name = "watch",
    .operands = "NAME",
    .least = 1,
    .most = 1,
    .summary = "Show a segment's fill, rates and attachments as they change",
    .details = "Into a pipe or a file it prints one line each time. Needs read permission only.",
    .options = {{"every-ms", "N", "milliseconds between looks (1000)"},
                {"count", "N", "end after so many"}},
    .run = run_watch,
};
