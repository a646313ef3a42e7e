/*
 * omshmd is a supervisor and one keeper process for each segment, so that a damaged segment or a
 * stopped client can crash or hold up only its own keeper.
 */
#ifndef DAEMON_DAEMON_H
#define DAEMON_DAEMON_H

#include "names.h"

#include <omshm.h>
#include <stdatomic.h>
#include <sys/types.h>

struct settings {
    unsigned grow_at;
    const char *snapshot_dir; /* or NULL */
    unsigned snapshot_every;
    bool restores;
    const char *metrics_file; /* or NULL */
    const struct name *names; /* or NULL for all */
    size_t name_count;
};

/* What a keeper tells its supervisor, in memory that they share. */
struct bulletin {
    _Atomic uint64_t has_begun, up, heartbeat;
    _Atomic uint64_t
        fields[sizeof(omshm_stats) / sizeof(uint64_t)]; /* in the order of stats_fields */
    _Atomic uint64_t attached, reading, features;
    _Atomic uint64_t snapshot_time, snapshot_failures;
};

/* A segment that exists, was asked for, or has vanished of late. */
struct ward {
    struct name name;
    struct bulletin *bulletin;
    pid_t keeper;      /* or 0 */
    ino_t object;      /* that the name led to at the last look, or 0 */
    int descriptor;    /* of that object, which tells how its name has gone; or -1 */
    ino_t restored;    /* the object that --restore made, or 0 */
    uint64_t retry_at; /* on clock_ns(), after the keeper failed */
    unsigned failures;
    bool is_expected;     /* it was up or has a snapshot, so the metrics show its absence */
    uint64_t vanished_at; /* on clock_ns(), under --all; 0 while it exists */
};

/* 0 if there is no such object. */
ino_t object_of(const struct name *name);

/* Whether the object has lost its name to omshm_unlink(). */
bool was_removed(int descriptor);

enum restoration { NOT_RESTORED, RESTORED, REMOVED_ON_PURPOSE };

/* Logs a restore, and any failure. */
enum restoration restore_if_missing(const char *folder, const struct name *name);

/* Runs until SIGTERM or SIGINT, and returns the exit status. */
int supervise(const struct settings *settings);

/*
 * The life of a keeper, with every signal blocked. It also ends when the segment is removed, or
 * when its name has vanished and its last user has left.
 */
int keep(const struct settings *settings, const struct ward *ward);

/* Rewrites the file if there is news. Returns false and errno on failure. */
bool write_metrics(const char *path, const struct ward *wards, size_t count);

#endif
