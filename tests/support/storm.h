/* The course of a storm whose workers kill themselves. */
#ifndef TESTS_STORM_H
#define TESTS_STORM_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* Starts the workers, and replaces each that is killed, until so many have been and none is left.
 */
void replace_the_killed(unsigned workers, unsigned kills,
                        pid_t (*start)(const void *context, unsigned worker), const void *context);

/*
 * Repeats a round of so many kills until there have been `usual` in all, or OMSHM_TEST_KILLS.
 * A round returns how many of its kills fell inside an update, and some must have.
 */
void storm_in_rounds(uint64_t usual, unsigned kills_a_round, uint64_t (*round)(void));

/* Whether the process is gone, or has let go of its memory. */
bool is_ending(pid_t pid);

#endif
