/*
 * A segment's identity, and where its regions lie in the object.
 *
 * The object begins with the base. The regions that grow follow in *tiers*. Tier 0 has the first 2
 * MiB of each, and every later tier has as much of each as all earlier tiers together. So any
 * byte's offset is known in advance, growth moves nothing, and the object's length stays within a
 * small multiple of its memory. What has no memory yet is a hole.
 */
#ifndef OMSHM_SEGMENT_GEOMETRY_H
#define OMSHM_SEGMENT_GEOMETRY_H

#include "base/error.h"
#include "segment/layout.h"

#define HUGE_PAGE_BYTES (UINT64_C(2) << 20)

/* A region follows the size of a pool, which its number names, or else lies in the base. */
enum { SCALE_ONE = POOL_LIMIT, SCALE_SLOTS };

/* A region as its structure declares it. A table of these has zeros for those that it does not. */
struct region_plan {
    uint32_t element_bytes;
    uint32_t sharers; /* if not 0: so many elements of the pool share one of the region */
    uint8_t scale;
    bool is_on_demand;     /* it has no memory before omi_grow_on_demand() */
    bool kept_until_close; /* it stays mapped and has no holes, so readers need no visit */
    bool is_saved;         /* a snapshot needs a copy of it */
};

/* The plans of a pool's regions of absent chunks, and of changes to so many elements each. */
#define ABSENT_REGION(pool) \
    [REGION_ABSENT + (pool)] = {sizeof(word64), .scale = (pool), .sharers = 64 * CHUNK}
#define CHANGES_REGION(pool, elements) \
    [REGION_CHANGES + (pool)] = {1, .scale = (pool), .sharers = (elements)}

struct geometry {
    uint64_t page_bytes;
    struct region_plan plans[REGION_LIMIT];
    uint32_t places[REGION_LIMIT]; /* its offset in the base, or else its rank in each tier */
    uint64_t slots_offset, base_bytes;
    unsigned growing;        /* regions in each tier */
    unsigned starting_empty; /* a bit for each pool that has no memory until it is first needed */
};

static inline bool is_planned(const struct region_plan *plan)
{
    return plan->element_bytes != 0;
}

static inline bool has_scale(const struct geometry *geometry, unsigned region, unsigned scale)
{
    return is_planned(&geometry->plans[region]) && geometry->plans[region].scale == scale;
}

/* Whether the region's memory for an absent chunk goes back to the system. */
static inline bool may_have_holes(const struct geometry *geometry, unsigned region)
{
    const struct region_plan *plan = &geometry->plans[region];
    return is_planned(plan) && plan->scale < POOL_LIMIT && !plan->kept_until_close &&
           plan->sharers <= CHUNK && is_planned(&geometry->plans[REGION_ABSENT + plan->scale]);
}

/* Fills in the rest of a geometry that has its plans. */
void omi_geometry_complete(struct geometry *geometry, uint64_t page_bytes);

/* The elements and the whole pages that a region has when its pool has this size. */
uint64_t omi_region_elements(const struct region_plan *plan, uint64_t size);
uint64_t omi_region_bytes(const struct geometry *geometry, unsigned region, uint64_t size);

/* The same pages for all regions of one scale. The slots themselves count with SCALE_SLOTS. */
uint64_t omi_scale_bytes(const struct geometry *geometry, unsigned scale, uint64_t size);

/* The bytes of a region that hold the pool's elements [from, to), and those that hold no others,
 * in whole units. */
struct span {
    uint64_t from, to;
};

struct span omi_bytes_around(const struct region_plan *plan, struct span elements, uint64_t unit);
struct span omi_bytes_within(const struct region_plan *plan, struct span elements, uint64_t unit);

/* Bytes of a region that lie side by side in the object. */
struct piece {
    uint64_t offset, bytes;
};

/* The piece that begins the bytes [from, to) of a region. */
struct piece omi_piece_at(const struct geometry *geometry, unsigned region, uint64_t from,
                          uint64_t to);

/* `options` has its defaults filled in. */
void omi_identity_make(struct identity *identity, const omshm_options *options, uint64_t features,
                       uint64_t shape, const struct geometry *geometry);

/* Sets the checksum. */
void omi_identity_seal(struct identity *identity);

/* Tells a foreign, damaged or newer object from one with these features and this geometry. */
omi_status omi_identity_verify(const struct identity *identity, uint64_t features,
                               const struct geometry *geometry, const char *name);

uint32_t omi_system_page_bytes(void);

#endif
