/* The memory behind an object. All of it is allocated before it is used, so there is no SIGBUS. */
#ifndef OMSHM_SEGMENT_SPACE_H
#define OMSHM_SEGMENT_SPACE_H

#include "segment/object.h"

/*
 * Extends the object from `from` bytes to `to`, all backed by memory, or leaves it at `from`. If it
 * `is_shared`, others who fill its holes meanwhile are not kept waiting.
 */
omi_status omi_object_allocate(struct object *object, uint64_t from, uint64_t to, bool is_shared);

/* Extends the object to `to` bytes with a hole, which takes no memory. */
omi_status omi_object_extend(struct object *object, uint64_t to);

/* Fails unless the object's memory can grow from so many bytes to so many. */
omi_status omi_object_find_room(struct object *object, uint64_t from, uint64_t to);

/* Puts memory behind these bytes of a hole, once room has been found. */
omi_status omi_object_fill(struct object *object, uint64_t from, uint64_t to);

/* Frees whatever lies beyond `bytes`. Keeps errno. */
void omi_object_trim(struct object *object, uint64_t bytes);

#endif
