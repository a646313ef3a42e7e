#include "crash_points.h"

#include "base/crash_point.h"
#include "harness.h"

#include <signal.h>
#include <stdio.h>
#include <string.h>

extern const struct crash_point __start_crash_points[], __stop_crash_points[];

static _Thread_local struct {
    uint64_t passed, counted;
    uint64_t recent; /* the numbers of the last four points, 16 bits each */
    uint64_t left;
    bool always, counts_too;
    const char *file;
    void (*action)(void);
} fuse;

static bool walks_every_store;
static bool *acted;
static uint64_t *context;

/* `file` is the end of a path. */
static bool is_in(const struct crash_point *point, const char *file)
{
    size_t path = strlen(point->file);
    size_t end = strlen(file);
    return path > end && point->file[path - end - 1] == '/' &&
           strcmp(point->file + path - end, file) == 0;
}

/* Where the number of stores depends on the clock, counting them may step over one. */
static bool was_skipped(const struct crash_point *point)
{
    return walks_every_store && context != NULL &&
           (fuse.file == NULL || fuse.action == kill_self) && !acted[point - __start_crash_points];
}

void omi_crash_point_pass(const struct crash_point *point)
{
    fuse.passed++;
    fuse.recent = fuse.recent << 16 | (uint16_t)(point - __start_crash_points);
    if (fuse.always)
        fuse.action();
    if (fuse.left == 0 || (fuse.file != NULL && !is_in(point, fuse.file)))
        return;
    fuse.left = was_skipped(point) ? 0 : fuse.left - 1;
    if (fuse.left != 0)
        return;
    if (context != NULL) {
        *context = fuse.recent;
        acted[point - __start_crash_points] = true;
    }
    fuse.action();
}

void omi_count_step(void)
{
    fuse.counted++;
    if (fuse.counts_too)
        fuse.action();
}

void crash_arm(uint64_t nth, const char *file, void (*action)(void))
{
    fuse.always = fuse.counts_too = false;
    fuse.left = nth;
    fuse.file = file;
    fuse.action = action;
}

void crash_arm_always(void (*action)(void))
{
    fuse.always = true;
    fuse.action = action;
}

void crash_arm_every_step(void (*action)(void))
{
    crash_arm_always(action);
    fuse.counts_too = true;
}

void kill_self(void)
{
    raise(SIGKILL);
}

void stop_self(void)
{
    raise(SIGSTOP);
}

uint64_t crash_points_passed(void)
{
    return fuse.passed;
}

uint64_t steps_taken(void)
{
    return fuse.passed + fuse.counted;
}

static size_t point_count(void)
{
    return ((uintptr_t)__stop_crash_points - (uintptr_t)__start_crash_points) /
           sizeof(struct crash_point);
}

void crash_points_track(void)
{
    walks_every_store = setting("OMSHM_TEST_SLOWDOWN", 1) == 1;
    acted = shared_memory(point_count());
}

void crash_points_keep_context(void)
{
    context = shared_memory(sizeof *context);
}

uint64_t crash_points_context(void)
{
    return *context;
}

/* A line of an inline function has a point in each file that uses it. */
size_t crash_points_missed(size_t *total)
{
    const struct crash_point *points = __start_crash_points;
    size_t missed = 0;
    *total = 0;
    for (size_t i = 0; i < point_count(); i++) {
        bool first = true;
        bool reached = false;
        for (size_t j = 0; j < point_count(); j++) {
            if (points[j].line == points[i].line && strcmp(points[j].file, points[i].file) == 0) {
                first &= j >= i;
                reached |= acted[j];
            }
        }
        *total += first;
        missed += first && !reached;
        if (first && !reached)
            fprintf(stderr, "%s:%ld: never reached\n", points[i].file, points[i].line);
    }
    return missed;
}
