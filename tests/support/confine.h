/* What a container does to a process. All of it ends with the test's own process. */
#ifndef TESTS_CONFINE_H
#define TESTS_CONFINE_H

#include <stdbool.h>

bool write_text(const char *path, const char *text);

/* Gives this process mounts of its own, and the right to make further namespaces. */
bool isolate(void);

/* Isolates it, with a /dev/shm of 64 MiB. */
bool mount_small_shm(void);

/* In a /dev/shm of its own: takes all that is free, or gives that back. */
void fill_shm(void);
void unfill_shm(void);

/* Puts an empty folder over this one. */
void hide(const char *folder);

/* Makes a system call fail from now on, as a seccomp profile does. */
void forbid(long call, int error);

/* The same, only where its argument number `argument`, from 0, is `value`. */
void forbid_with(long call, unsigned argument, unsigned value, int error);

bool may_make_namespaces(void);

/* Skips the program unless it may. */
void require_namespaces(void);

#endif
