/* The shared-memory object behind a segment: its name, its descriptor, its making and its owner. */
#ifndef OMSHM_SEGMENT_OBJECT_H
#define OMSHM_SEGMENT_OBJECT_H

#include "base/error.h"

#include <omshm.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <sys/stat.h>

/* Where shm_open() keeps its objects. It has no way to name a finished one, so paths are used. */
#define SHM_DIRECTORY "/dev/shm"

#define NAME_LIMIT 200
#define PATH_BYTES 256

struct object {
    char name[NAME_LIMIT + 1];
    bool writable;
    _Atomic int fd; /* the program may close it at any time: use omi_object_fd() */
    dev_t device;
    ino_t inode;
    char draft_path[64]; /* of an unpublished object, if it could not be made nameless */
};

/* Validates the name, and leaves the object closed. The object must not move afterwards. */
omi_status omi_object_init(struct object *object, const char *name, bool writable);

/* Opens the existing object and describes it. */
omi_status omi_object_open(struct object *object, struct stat *status);

/* OMSHM_EEXIST if the name is taken. */
omi_status omi_object_expect_absent(const struct object *object);

static inline omi_status fail_name_taken(const struct object *object)
{
    return FAIL(OMSHM_EEXIST, object->name, "it exists already");
}

void omi_object_close(struct object *object);

/* Closes it under a call that may go on, and so keeps the descriptor's number from other files. */
void omi_object_abandon(struct object *object);

/* The descriptor, opened again if the program has closed it. */
omi_status omi_object_fd(struct object *object, int *fd);

/* A new open file description of the object, for the caller to close. */
omi_status omi_object_reopen(struct object *object, int *fd);

/* Marks the object as removed on purpose, and removes the name. The object need not be open. */
omi_status omi_object_unlink(const struct object *object);

/* Whether the name has stopped leading to this object. */
bool omi_object_unlinked(const struct object *object);

/* ---- Drafts ---- */

/* Makes an empty object that no one else can find, with the options' mode and group. */
omi_status omi_object_draft(struct object *object, const omshm_options *options);

/* Gives a draft its name in one step, or returns OMSHM_EEXIST. */
omi_status omi_object_publish(struct object *object);

/* Gives a draft its name in one step, in place of the object that has it. */
omi_status omi_object_replace(struct object *object);

/*
 * Creators share a lock on the directory, and one that found no room waits some seconds to have it
 * alone. Nothing depends on getting it. Returns what to pass to the unlock, which keeps errno.
 */
int omi_creators_lock(bool alone);
void omi_creators_unlock(int lock);

/* Removes the hidden files of creators that died. False if there were none. */
bool omi_remove_dead_drafts(void);

/* ---- Trust ---- */

/* OMSHM_EACCES if the open object, which `found` describes, is a stranger's. */
omi_status omi_expect_trusted(const struct object *object, const struct stat *found,
                              const omshm_options *options);

#endif
