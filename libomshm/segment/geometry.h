/* A segment's identity, and the sizes and offsets that follow from it. */
#ifndef OMSHM_SEGMENT_GEOMETRY_H
#define OMSHM_SEGMENT_GEOMETRY_H

#include "base/status.h"
#include "segment/layout.h"

/* A region as its structure declares it. A table of these has zeros for those that it does not. */
struct region_plan {
    struct region shape;
    bool kept_until_close; /* readers need no view_enter(), at a cost in address space (view.h) */
    bool journaled;        /* a journal may store to it */
};

static inline bool is_planned(const struct region_plan *plan)
{
    return plan->shape.element_bytes != 0;
}

/* A private, validated copy of the header's extent table. */
struct extents {
    unsigned count;
    unsigned published; /* the rest are still private to this process */
    uint64_t rooms[EXTENT_LIMIT];
};

/* `options` has its defaults filled in. `features` and `plans` are those of its structures. */
void omi_identity_make(struct identity *identity, const omshm_options *options, uint64_t features,
                       const struct region_plan plans[REGION_TABLE]);

/* Tells a foreign, damaged or newer object from one that this build can use. */
omi_status omi_identity_verify(const struct identity *identity, uint64_t features,
                               const struct region_plan plans[REGION_TABLE], const char *name);

omi_status omi_extents_read(struct extents *extents, const struct header *header, const char *name);

uint64_t omi_slots_offset(const struct identity *identity);

/* Bytes of the header and the slots. */
uint64_t omi_base_bytes(const struct identity *identity);

uint64_t omi_region_elements(const struct region *region, uint64_t room);

/* Whole pages that a region takes with this room; none for no room. */
uint64_t omi_region_bytes(const struct identity *identity, unsigned region, uint64_t room);

uint64_t omi_segment_bytes(const struct identity *identity, uint64_t room);

static inline uint64_t last_room(const struct extents *extents)
{
    return extents->rooms[extents->count - 1];
}

/* As much of a room as has memory behind it, for the regions on this scale. */
static inline uint64_t backed_room(const struct header *header, uint32_t scale, uint64_t room)
{
    uint64_t backed = LOAD(scale == SCALE_LANES ? &header->lanes : &header->cells);
    return pair_make(pair_low(room), (uint32_t)min64(backed, pair_high(room)));
}

/* As much of omi_segment_bytes() as is no hole. */
uint64_t omi_backed_bytes(const struct identity *identity, const struct header *header,
                          uint64_t room);

/* Where one extent's part of one region lies. */
struct piece {
    uint64_t in_object, in_region, bytes;
};

struct piece omi_piece_of(const struct identity *identity, const struct extents *extents,
                          unsigned extent, unsigned region);

/* What a piece has of these bytes of its region. */
struct piece omi_piece_within(struct piece piece, uint64_t from, uint64_t to);

/* The room that gives `indices` usable indices; index 0 is never used. */
uint64_t omi_room_for(uint64_t indices);

#endif
