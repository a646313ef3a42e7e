/* The situations in which crash_test.c lets a process die. */
#ifndef TESTS_CRASH_SCENES_H
#define TESTS_CRASH_SCENES_H

#include "model.h"

struct scene {
    const char *name;
    uint64_t capacity, max_capacity;
    size_t items;                                    /* appended first */
    void (*prepare)(omshm *om, struct model *model); /* then this, unless NULL */
    /* Calls acknowledge() whenever the model has changed. */
    void (*act)(omshm *om, struct model *model);
    /* If not 0: the act is repeated, and the one that counts is the nth to raise this statistic. */
    size_t statistic;
    unsigned nth;
    unsigned batch; /* changes that may be done without being acknowledged, if more than one */
    unsigned
        most; /* if not 0: the stores after so many only repeat the earlier, and are left out */
    bool is_restored; /* from a snapshot, before the act */
    bool has_records;
    uint64_t max_bytes;
};

extern const struct scene scenes[], record_scenes[], time_scenes[], tree_scenes[];
extern const size_t scene_count, record_scene_count, time_scene_count, tree_scene_count;

#define UNTIL(field, times) .statistic = offsetof(omshm_stats, field), .nth = (times)

/* The test provides these. */
void acknowledge(const struct model *changed);
extern const char *scene_segment;

#endif
