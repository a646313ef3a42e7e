/* System calls that need care: none of these is a cancellation point or fails with EINTR. */
#ifndef OMSHM_BASE_SYSTEM_H
#define OMSHM_BASE_SYSTEM_H

#include <pthread.h>
#include <signal.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

#define NS_PER_MS UINT64_C(1000000)
#define NEVER UINT64_MAX

/* /proc/self is the main thread, which may have ended. */
#define PROC_SELF "/proc/thread-self"

uint64_t omi_now_ns(void);

/* The same clock at a fraction of the cost, and up to a few milliseconds behind. */
uint64_t omi_coarse_ns(void);

/* The wall clock, since 1970, which may step either way; and its coarse form. */
uint64_t omi_wall_ns(void);
uint64_t omi_coarse_wall_ns(void);

/* When omi_now_ns() is to reach this time of the wall clock, unless that steps. NEVER for NEVER. */
uint64_t omi_from_wall(uint64_t time);

/* May return early. */
void omi_sleep_ns(uint64_t duration);

/*
 * Sleeps while *word is `expected`, until `deadline` on omi_now_ns() at most. May return early.
 * False if a signal handler has ended it, as each does unless the deadline is NEVER.
 */
bool omi_futex_wait(_Atomic uint32_t *word, uint32_t expected, uint64_t deadline, uint32_t bits);

/* Wakes up to so many sleepers that share one of these bits. False if there was none. */
bool omi_futex_wake(_Atomic uint32_t *word, int count, uint32_t bits);

/*
 * Opens close-on-exec, and above descriptor 2, so that a program with a closed standard stream
 * cannot print into a segment. Returns -1 and errno on failure.
 */
int omi_open(const char *path, int flags, mode_t mode);

/* Moves a descriptor there, unless it is -1. */
int omi_above_streams(int fd);

/* Keeps errno. */
void omi_close(int fd);

/* Returns the bytes read, which are fewer only at the end of the file, or -1 and errno. */
ssize_t omi_read_at(int fd, void *buffer, size_t bytes, uint64_t offset);

/* Returns once a pipe has no writer left. Keeps errno. */
void omi_await_end(int fd);

/* The kernel's random bits. Where it has none, they still differ between calls and processes. */
uint64_t omi_random(void);

/* ---- Streams ---- */

/* Returns the bytes read, which are fewer only at the end, or -1 and errno. */
ssize_t omi_stream_read(int fd, void *buffer, size_t bytes);

/* False and errno on failure. A closed pipe or a limit on file size raises no signal. */
bool omi_stream_write(int fd, const void *buffer, size_t bytes);

/* ---- The library's own threads, which take no signals ---- */

/* One may be waiting for the caller's read section. */
#define THREAD_PATIENCE_NS (200 * NS_PER_MS)

bool omi_thread_start(pthread_t *thread, void *(*run)(void *argument), void *argument);

/* Detaches the thread if it has not ended by the deadline. */
void omi_thread_join(pthread_t thread, uint64_t deadline);

/* ---- Shields ----
 *
 * A signal handler may call exit(), and an exit handler omshm_close(). Behind a shield neither that
 * nor a cancellation can cut this thread short. It takes system calls, so no usual call raises one.
 */

/* What the thread had before. */
struct shield {
    sigset_t blocked;
    int cancel_state;
};

/* Shields nest. */
struct shield omi_shield_up(void);
void omi_shield_down(const struct shield *shield);

/* Behind a shield: lets the signals in that it has held back. True if a handler has run. */
bool omi_shield_admit(const struct shield *shield);

#endif
