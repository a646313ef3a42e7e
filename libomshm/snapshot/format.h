/*
 * The snapshot format, and nothing else. docs/snapshots.md explains it. Any change here is a new
 * format version. Every word is 64 bits, little-endian. A structure's part is:
 *
 *   header   the words below
 *   blocks   of BLOCK_RECORDS records, the last of what remains, each followed by a checksum
 *
 * In the list's part a record is a handle and a value. The own list's items come first, in
 * order. With SNAPSHOT_LISTS there follow the record (how many named lists, 0), and for each of
 * them (its items, its limit), (its kind, the size of its name), the name in whole records, and its
 * items.
 *
 * Then come *runs* of the other indices, in rising order. A run has a handle, and in its value how
 * many further indices follow that one, below RUN_LIMIT. None of them has had a later generation
 * than that handle (0 if none). The indices of items may lie within a run.
 *
 * Records and queues each add a part. The combiner
 * has none, and nor has the tree, whose word (list/layout.h) lies among the features:
 *
 * features   [ features:8 ][ tree:40 ][ features:16 ]
 *
 * SNAPSHOT_ABANDONED and SNAPSHOT_LISTS lie there too, so that a library that lacks them refuses
 * it.
 *
 * Formats 1 and 2 are read as this one. They only promise more: 1 has no features, each run is one
 * index, and there are no more unretired indices than the capacity, nor more data than max_bytes.
 */
#ifndef OMSHM_SNAPSHOT_FORMAT_H
#define OMSHM_SNAPSHOT_FORMAT_H

#include <assert.h>
#include <omshm.h>

#define SNAPSHOT_MAGIC UINT64_C(0x0a0d6d68736d6f89) /* "\x89omshm\r\n" */
#define SNAPSHOT_FORMAT 3U
#define BLOCK_RECORDS 4096U
#define RUN_LIMIT 65536U /* which bounds the memory that a record can claim */
#define SNAPSHOT_ABANDONED UINT64_C(0x100)
#define SNAPSHOT_LISTS UINT64_C(0x200)
#define SNAPSHOT_TREE_SHIFT 16
#define SNAPSHOT_TREE_MASK (((UINT64_C(1) << 40) - 1) << SNAPSHOT_TREE_SHIFT)

struct snapshot_header {
    uint64_t magic;
    uint64_t format;
    uint64_t items;
    uint64_t records;
    uint64_t capacity;
    uint64_t max_capacity;
    uint64_t features; /* of the segment's structures; 0 for the list alone */
    uint64_t checksum;
};

struct snapshot_block {
    omshm_entry records[BLOCK_RECORDS];
    uint64_t room_for_checksum; /* which follows the last record, wherever that is */
};

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "words are written as they are");
static_assert(sizeof(struct snapshot_header) == 64 && sizeof(omshm_entry) == 16, "snapshot layout");

static inline uint64_t snapshot_tree(const struct snapshot_header *header)
{
    return (header->features & SNAPSHOT_TREE_MASK) >> SNAPSHOT_TREE_SHIFT;
}

/* A checksum starts at 0, and covers every word of the part so far, other than checksums. */
static inline uint64_t checksum_word(uint64_t sum, uint64_t word)
{
    sum = (sum ^ word) * UINT64_C(0x9e3779b97f4a7c15) + 1;
    return sum ^ sum >> 32;
}

static inline uint64_t checksum_header(const struct snapshot_header *header)
{
    const uint64_t words[] = {header->magic,   header->format,   header->items,
                              header->records, header->capacity, header->max_capacity,
                              header->features};
    uint64_t sum = 0;
    for (size_t i = 0; i < sizeof words / sizeof words[0]; i++)
        sum = checksum_word(sum, words[i]);
    return sum;
}

static inline uint64_t checksum_records(uint64_t sum, const omshm_entry *records, size_t count)
{
    for (size_t i = 0; i < count; i++)
        sum = checksum_word(checksum_word(sum, records[i].item), records[i].value);
    return sum;
}

static inline uint64_t snapshot_bytes(uint64_t records)
{
    return sizeof(struct snapshot_header) + records * sizeof(omshm_entry) +
           (records + BLOCK_RECORDS - 1) / BLOCK_RECORDS * sizeof(uint64_t);
}

#endif
