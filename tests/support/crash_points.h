/* What a test does at the crash points of a library that was built with them. */
#ifndef TESTS_CRASH_POINTS_H
#define TESTS_CRASH_POINTS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Calls `action` at this thread's nth crash point from now, in `file` unless that is NULL. */
void crash_arm(uint64_t nth, const char *file, void (*action)(void));

/* Calls `action` at every crash point of this thread. */
void crash_arm_always(void (*action)(void));

/* And in each round of the loops that only read. crash_arm() ends either. */
void crash_arm_every_step(void (*action)(void));

/* Actions. */
void kill_self(void);
void stop_self(void);

/* How many this thread has passed. */
uint64_t crash_points_passed(void);

/* Those, and the rounds of the loops that only read. */
uint64_t steps_taken(void);

/*
 * Call the first once. After the second, it notes where this process and its children act. A whole
 * walk then also acts before its nth point, at one where none has acted yet.
 */
void crash_points_track(void);
void crash_points_keep_context(void);

/* Stands for the last four lines that were passed before the latest of those actions. */
uint64_t crash_points_context(void);

/* Prints the lines at which none has acted, and returns how many those are. */
size_t crash_points_missed(size_t *total);

#endif
