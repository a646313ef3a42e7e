/*
 * A build for tests passes a crash point before each of its writes to a segment, where the process
 * can be killed or stopped. The linker gathers the points, so a test can tell which it never
 * reached. It also counts the rounds of the loops that do not write, so a test can bound the work
 * of a call.
 */
#ifndef OMSHM_BASE_CRASH_POINT_H
#define OMSHM_BASE_CRASH_POINT_H

#ifdef OMSHM_CRASH_POINTS
/* For a mistake that would otherwise show only after a death. No other build evaluates it. */
#define TEST_ASSERT(condition) ((condition) ? (void)0 : __builtin_trap())

struct crash_point {
    const char *file;
    long line;
};

/* The tests define these. */
void omi_crash_point_pass(const struct crash_point *point);
void omi_count_step(void);

#define COUNT_STEP() omi_count_step()

#define CRASH_POINT()                                                                           \
    __extension__({                                                                             \
        static struct crash_point here                                                          \
            __attribute__((section("crash_points"), used, aligned(16))) = {__FILE__, __LINE__}; \
        omi_crash_point_pass(&here);                                                            \
    })
#else
#define TEST_ASSERT(condition) ((void)0)
#define COUNT_STEP() ((void)0)
#define CRASH_POINT() ((void)0)
#endif

#endif
