/* A wall clock that the test sets. Linking clock.c replaces the C library's, for omshm too. */
#ifndef TESTS_CLOCK_H
#define TESTS_CLOCK_H

#include <stdint.h>

#define MILLISECOND UINT64_C(1000000)
#define SECOND (1000 * MILLISECOND)
#define DAY (86400 * SECOND)

/* These hold for the children that are started afterwards too, at every later change. */
void clock_stop_at(uint64_t time);
void clock_step(int64_t change); /* of a clock that runs or has stopped */

uint64_t wall_time(void);

#endif
