/*
 * A private copy of a segment of format 1 or 2, and its conversion to a snapshot.
 *
 * This folder alone knows those layouts, which are frozen, and it reads them without the engine. It
 * sees each region as an array of 64-bit words. A dead writer may have left an update anywhere, so
 * the journals that had committed are applied to the copy first, and each reader then decides the
 * one-store commits as the old repair would have.
 */
#ifndef OMSHM_MIGRATE_OLD_SEGMENT_H
#define OMSHM_MIGRATE_OLD_SEGMENT_H

#include "segment/object.h"
#include "snapshot/stream.h"

enum old_region {
    OLD_POSITIONS = 0,
    OLD_VALUES = 2,
    OLD_AUX,
    OLD_LINKS,
    OLD_BASE = 6, /* the header and the slots */
    OLD_CELLS,
    OLD_CELL_LINKS,
    OLD_NODES = 11,
    OLD_RECORDS = 14,
    OLD_LANES,
    OLD_HEADS,
    OLD_QUEUES,
    OLD_REQUESTS,
    OLD_COMBINER,
    OLD_TREE_SLOTS = 23,
    OLD_REGIONS
};

struct old_region_shape {
    uint32_t element_bytes, units_each, extra;
    uint32_t scale; /* 0 if it grows with the indices, 1 with the cells and 2 with the lanes */
};

/* The first bytes of the object. */
struct old_identity {
    uint64_t magic;
    uint32_t format, page_bytes;
    uint64_t features, optional_features, max_capacity;
    uint32_t numa_policy, numa_node;
    struct old_region_shape first_regions[16];
    uint64_t created_ms, generations_skipped, max_bytes;
    struct old_region_shape more_regions[OLD_REGIONS - 16];
    uint64_t tree, reserved[5], checksum;
};

struct old_segment {
    const char *name;
    struct old_identity identity;
    struct {
        uint64_t *words;
        uint64_t count;
    } regions[OLD_REGIONS];
    uint32_t slots; /* those that have ever been used */
    bool is_damaged;
    uint64_t stray; /* stands for any word beyond its region */
    struct snapshot_writer *writer;
    omshm_stats stats; /* what the old library would report after its repair */
};

/* A number beyond the region marks the segment as damaged, and leads to a 0. */
static inline uint64_t *old_word(struct old_segment *old, enum old_region region, uint64_t number)
{
    if (number < old->regions[region].count)
        return &old->regions[region].words[number];
    old->is_damaged = true;
    old->stray = 0;
    return &old->stray;
}

/* The word at this byte of the region. */
static inline uint64_t old_field(struct old_segment *old, enum old_region region, uint64_t offset)
{
    return *old_word(old, region, offset / sizeof(uint64_t));
}

/* Both formats put an index above a generation of 23 bits. */
#define OLD_GENERATION(word) ((uint32_t)(word)&0x7fffffU)
#define OLD_INDEX(word) ((uint32_t)((word) >> 23))
#define OLD_HANDLE(index, word) ((uint64_t)(index) << 23 | OLD_GENERATION(word))
#define OLD_LAST_GENERATION THRESHOLD(0x7fffffU, 3U)

/* The slot that a lock word names, plus 1. */
#define OLD_OWNER(lock) ((uint32_t)(lock)&0xfffU)

/* ---- old_segment.c ---- */

/* Copies the object, which no one else is using. Whatever this returns, the caller frees `old`. */
omi_status omi_old_read(struct object *object, struct old_segment *old);
void omi_old_free(struct old_segment *old);

/* Writes a snapshot without a max_bytes, and fills in the statistics. */
omi_status omi_old_save(struct old_segment *old, int fd);

/* Makes an old process fail that has opened the object just before that lost its name. */
void omi_old_seal(const struct old_segment *old, int fd);

uint64_t omi_old_counter(struct old_segment *old, unsigned counter);

/* How often the item with this index has been claimed. */
uint32_t omi_old_claims(struct old_segment *old, uint32_t index);

/* Writes so many bytes of a chain of cells, from an offset in its first cell on. */
void omi_old_write_cells(struct old_segment *old, uint32_t cell, uint32_t offset, uint64_t size);

/* Whether the combiner in this slot, plus 1, has taken that client's request and not replied. */
bool omi_old_request_is_held(struct old_segment *old, uint32_t client, uint32_t combiner);

/* ---- old_queues.c ---- */

omi_status omi_old_write_queues(struct old_segment *old);

#endif
