/* A line on standard error that shows how long work is going, if that is a terminal. */
#ifndef TOOLS_PROGRESS_H
#define TOOLS_PROGRESS_H

#include <stdint.h>

#define NS_PER_SECOND UINT64_C(1000000000)

/* Nanoseconds on the monotonic clock. */
uint64_t clock_ns(void);

/* Since 1970. */
uint64_t wall_ns(void);

static inline double ms_since(uint64_t start_ns)
{
    return (double)(clock_ns() - start_ns) / 1e6;
}

/* Shows nothing in the program's first half second, and at most ten lines a second. */
void progress(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Shows these words and the seconds passed, through a long call, until progress_clear(). */
void progress_during(const char *words);

void progress_clear(void);

#endif
