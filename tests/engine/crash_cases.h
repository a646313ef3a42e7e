/* Deaths that need more of a setting than a scene has: other processes, or no segment yet. */
#ifndef TESTS_CRASH_CASES_H
#define TESTS_CRASH_CASES_H

#include "crash_scenes.h"

/* `scene_segment` does not exist. */
void walk_cases(void);

/* The same, in the folders of those names. */
void walk_memory_cases(void);
void walk_named_scenes(void);
void walk_queue_scenes(void);
void walk_combining_scenes(void);

/* Gives the name of `om` to a restore of its snapshot. */
void replace_by_snapshot(omshm *om);

/* Saves and closes `om`, and restores it anew. No restore that is killed may leave a segment. */
void walk_deaths_in_restore(omshm *om);

/* The test provides these. */
extern uint64_t deaths;

/* False if the work had fewer crash points than that. */
bool dies_at(uint64_t nth, void (*work)(void));

/* The same, counting only the crash points of one source file. */
bool dies_in(const char *file, uint64_t nth, void (*work)(void));

/* Whether the latest death, at this crash point of a scene, is unlike those before it. */
bool needs_walk_of_repair(uint64_t nth);

/* dies_at() for a process that repairs the segment. */
bool dies_in_repair(uint64_t nth);

/* Closes `om` too. */
void require_repaired(omshm *om, const struct model *state);

#endif
