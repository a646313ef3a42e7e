/* Replacing a file in one step: whatever goes wrong, it has its old contents or all of its new. */
#ifndef TOOLS_REPLACE_H
#define TOOLS_REPLACE_H

#include <stdbool.h>
#include <sys/types.h>

struct replacement {
    const char *path;
    mode_t mode;  /* of a new file; an existing one keeps its own */
    bool durable; /* synced to the disk */
    /* Returns false and errno on failure. It can read a new file back. */
    bool (*write)(int fd, void *context);
    void *context;
};

/*
 * Returns false and errno on failure. A symbolic link is followed, and a device or a pipe is simply
 * written to.
 */
bool replace_file(const struct replacement *replacement);

/* A `write` whose context is a string. */
bool write_text(int fd, void *text);

/* A `write` for snapshots, whose context is this. `status` tells whether it was the save that
 * failed. */
struct saving {
    struct omshm *om;
    int status;
};
bool write_snapshot(int fd, void *saving);

#endif
