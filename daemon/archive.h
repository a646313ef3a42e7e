/* A segment's snapshot file, and those of earlier segments of the same name. */
#ifndef DAEMON_ARCHIVE_H
#define DAEMON_ARCHIVE_H

#include "placement.h"

#include <limits.h>
#include <omshm.h>
#include <stdbool.h>

#define ARCHIVE_SUFFIX ".omshm"

void archive_path(const char *folder, const char *name, char path[PATH_MAX]);

/* The path of an earlier segment's snapshot; the latest has the age 1. */
void archive_predecessor(char aside[PATH_MAX + 32], const char *path, int age);

/* Whether the file is a snapshot without items. */
bool archive_is_empty(const char *path);

struct archive {
    const char *folder, *name;
    int object;  /* the segment's, which stays open when its name has gone */
    bool is_own; /* the file is of this segment: saved from it, or restored into it */
    bool has_saved;
    uint64_t saved_changes, max_capacity, max_bytes;
    struct placement placement; /* of the file, once it has saved */
};

/* Saves the segment unless the file is current. Logs a failure, which leaves the file as it was. */
bool archive_update(struct archive *archive, omshm *om, const omshm_stats *stats);

/* So that it is not restored. The last snapshot stays, and the user can go back to it. */
void archive_record_removal(const char *folder, const char *name);

#endif
