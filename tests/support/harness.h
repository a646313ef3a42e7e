/*
 * What every test program shares: main(), the seed, segment names, assertions and processes.
 *
 * Check runs each test in a process group of its own, under a watchdog. Segments named by
 * fresh_name() are removed when the program ends, however its tests did. OMSHM_SEED repeats a run.

 */
#ifndef TESTS_HARNESS_H
#define TESTS_HARNESS_H

#include "image.h"

#include <check.h>
#include <omshm.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <sys/types.h>

/* Each test program defines this. */
void add_tests(TCase *tests);

/* main() calls these, before and after the tests. */
void harness_setup(void);
void remove_segments(void);

/* Ends the program as skipped, before any test runs. */
_Noreturn void skip_all(const char *reason);

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

/* Unlike ck_assert, these cost nothing when they hold. They work in threads and children too. */
_Noreturn void fail_at(const char *file, int line, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
#define REQUIRE_THAT(condition, ...) \
    ((condition) ? (void)0 : fail_at(__FILE__, __LINE__, __VA_ARGS__))
#define REQUIRE(condition) REQUIRE_THAT(condition, "%s does not hold", #condition)

void require_status(const char *file, int line, const char *call, int got, int expected);
#define REQUIRE_STATUS(call, expected) require_status(__FILE__, __LINE__, #call, call, expected)
#define REQUIRE_OK(call) REQUIRE_STATUS(call, OMSHM_OK)

void require_equal(const char *file, int line, const char *what, uint64_t got, uint64_t expected);
#define REQUIRE_EQUAL(got, expected) \
    require_equal(__FILE__, __LINE__, #got, (uint64_t)(got), (uint64_t)(expected))

void require_message(const char *file, int line, const char *part);
#define REQUIRE_MESSAGE(part) require_message(__FILE__, __LINE__, part)

/* A number from the environment, or the default. */
uint64_t setting(const char *name, uint64_t otherwise);

/* Per thread. Threads and children call reseed() with a number of their own. */
void reseed(uint64_t stream);
uint64_t random_bits(void);
uint64_t random_below(uint64_t bound);

uint64_t now_ms(void);
void sleep_ms(unsigned ms);

/* ---- Segments ---- */

/* Valid for the rest of the test. */
const char *fresh_name(void);

/*
 * Options with the tree that `test_tree` names, or else OMSHM_TEST_TREE, so that any test can run
 * on any shape. Either is SHAPE[:K[:DEPTH]] in numbers, such as "1:8:3".
 */
extern const char *test_tree;
omshm_options test_options(uint64_t capacity, uint64_t max_capacity);

/*
 * Likewise OMSHM_TEST_FEATURES adds flags, so that a test of the list can run on any kind of
 * segment.
 */
omshm *create_segment(const char *name, uint64_t capacity, uint64_t max_capacity);
omshm *attach(const char *name, unsigned flags);
omshm *attach_with_timeout(const char *name, uint32_t lock_timeout_ms);
omshm_stats stats_of(omshm *om);

/* A snapshot in a file without a name, whose offset is 0. */
int saved(omshm *om);

/* Restores it under a fresh name, and removes that. The second checks it, and closes the file. */
omshm *restored(int snapshot, const omshm_options *options);
omshm *restored_soundly(int snapshot);

/* The OMSHM_LOCK_ bits of the first few clients together. */
uint32_t locks_held(omshm *om);

omshm_item append(omshm *om, uint64_t value);
int order_of(omshm *om, omshm_item a, omshm_item b);

/* Appends the values 0 to count - 1. The caller frees the handles. */
omshm_item *fill(omshm *om, size_t count);

/* Scans the whole list into at most `max` entries, and returns how many. */
size_t read_list(omshm *om, omshm_entry *entries, size_t max);

/* ---- Memory and processes ---- */

void *zeroed(size_t count, size_t size);

/* memmove(), which under ASan and in musl moves a byte at a time. */
void shift(void *to, const void *from, size_t bytes);

/* Zeroed memory that children share. */
void *shared_memory(size_t bytes);

/* Makes a barrier in such memory. */
void share_barrier(pthread_barrier_t *barrier, unsigned processes);

/* fork(), with the child reseeded. The child ends with _exit(). */
pid_t start_child(void);

/* Waits, and requires that the child exited with 0. */
void join_child(pid_t child);

/* Kills the child, and requires that it was still running. */
void kill_child(pid_t child);

/* Waits. True if SIGKILL ended the child; otherwise it must have exited with 0. */
bool was_killed(pid_t child);

/* Waits. True if the child has stopped; otherwise it must have exited with 0. */
bool has_stopped(pid_t child);

/* Has a timer kill this process at a random instant within so many nanoseconds. */
void die_within(long ns);

/* Returns once the child is stopped. */
void stop_child(pid_t child);

/* Returns once the process or thread sleeps in the kernel. */
void await_sleep(pid_t task);

void await_value(const _Atomic uint64_t *word, uint64_t at_least);
_Noreturn void idle_for_ever(void);

#endif
