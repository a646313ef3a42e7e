/*
 * A private copy of a segment as of one instant. Writers wait only while its words are copied as
 * they lie. A structure makes sense of them afterwards, and must expect damage.
 */
#ifndef OMSHM_SNAPSHOT_COPY_H
#define OMSHM_SNAPSHOT_COPY_H

#include "segment/view.h"

struct copied_array {
    uint64_t *words;
    uint64_t count; /* of elements, as its structure measured them */
    uint64_t room;  /* elements that `words` can hold */
};

struct copy {
    omshm *om;
    uint64_t capacity;
    uint64_t items; /* indices that are live, as the first structure measured them */
    uint64_t max_bytes;
    uint64_t marks;   /* for the snapshot's features */
    bool is_untimely; /* a structure is in the middle of a step that takes no turn */
    struct copied_array arrays[REGION_TABLE];
    struct mapping memory;
};

/* Copies what these structures save; NULL ends the table. A failure leaves nothing to free. */
omi_status omi_copy_take(omshm *om, const struct structure *const *structures, struct copy *copy);

/* Keeps errno. */
void omi_copy_free(struct copy *copy);

/* Zeroed memory of the kind that a copy lies in, to free with omi_unmap(). */
omi_status omi_copy_allocate(const omshm *om, size_t bytes, struct mapping *memory);

#endif
