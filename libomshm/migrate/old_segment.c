#include "migrate/old_segment.h"

#include "base/compiler.h"
#include "base/system.h"

#include <assert.h>
#include <inttypes.h>
#include <omshm/records.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* The offsets of the header's fields. */
enum {
    AT_SLOTS_USED = 512, /* in the high half */
    AT_EXTENTS = 520,
    AT_CAPACITY = 528,
    AT_RESIZES = 544,
    AT_CELLS = 552,
    AT_LANES = 560,
    AT_SPLITS = 1056,
    AT_MERGES = 1064,
    AT_REBALANCES = 1072,
    AT_ROOT_LOCKS = 1080,
    AT_NODE_SPLITS = 1120,
    AT_NODE_REFILLS = 1128,
    AT_FRESH_INDEX = 1168,
    AT_RECOVERIES = 1296,
    AT_COUNTERS = 1664,
    AT_ROOMS = 2048,
    HEADER_BYTES = 4096
};

/* The offsets of a slot's fields. */
enum {
    AT_TURN = 0,
    AT_INTENT = 8,
    AT_DELETES = 40,
    AT_JOURNAL_LENGTH = 56, /* in the high half */
    AT_OWNER = 64,
    AT_LABEL_WRITES = 104,
    AT_SETS = 120,
    AT_JOURNAL = 128,
    SLOT_BYTES = 256
};

/* The offsets in the records' region, and in its part for one slot. */
enum {
    AT_LAPSED = 400,
    AT_CLAIMANTS = 1152 + THRESHOLD(512, 4) * 64,
    CLAIMANT_BYTES = 24,
    CLAIMANTS = 2048,
    AT_RECORD_SLOTS = AT_CLAIMANTS + CLAIMANTS * CLAIMANT_BYTES,
    AT_OLD_BODY = 8,
    AT_NEW_BODY = 16,
    AT_NEW_VALUE = 24,
    AT_EVICTIONS = 48
};

#define SLOTS 1280U
#define MOST_EXTENTS 256U
#define MOST_JOURNAL_ENTRIES 7U
#define MOST_IN_A_GROUP 40U
#define INTENT_TO_DELETE 2U
#define BODY_IS_PENDING (UINT64_C(1) << 33)
#define BODY_WAS_CLAIMED (UINT64_C(1) << 34)
#define TREE_BIT 0x80U
#define STRUCTURE_BITS (OMSHM_RECORDS | OMSHM_QUEUES | OMSHM_COMBINER)

static_assert(sizeof(struct old_identity) == 512, "the layout of formats 1 and 2");

static uint64_t header_field(struct old_segment *old, uint64_t offset)
{
    return old_field(old, OLD_BASE, offset);
}

static uint64_t slots_offset(const struct old_segment *old)
{
    return round_up(HEADER_BYTES, old->identity.page_bytes);
}

static uint64_t slot_field(struct old_segment *old, uint32_t slot, uint64_t offset)
{
    return old_field(old, OLD_BASE, slots_offset(old) + (uint64_t)slot * SLOT_BYTES + offset);
}

static uint64_t sum_over_slots(struct old_segment *old, enum old_region region, uint64_t first,
                               uint64_t stride)
{
    uint64_t sum = 0;
    for (uint32_t slot = 0; old->regions[region].count != 0 && slot < old->slots; slot++)
        sum += old_field(old, region, first + slot * stride);
    return sum;
}

static omi_status fail_damaged(const struct old_segment *old)
{
    return FAIL(OMSHM_ECORRUPT, old->name,
                "it has format %" PRIu32 " and is too damaged to be converted; the omshm-admin "
                "check of the release that wrote it says how",
                old->identity.format);
}

/* ---- Making the copy ----
 *
 * The object is the header, the slots, and one extent for each step of growth. An extent has, for
 * each region in turn, the whole pages by which that grew. The header lists the *room* after each
 * extent, which is the pair (indices, cells and lanes).
 */

static const struct old_region_shape *shape_of(const struct old_segment *old, unsigned region)
{
    return region < 16 ? &old->identity.first_regions[region]
                       : &old->identity.more_regions[region - 16];
}

static uint64_t region_bytes(const struct old_segment *old, unsigned region, uint64_t room)
{
    const struct old_region_shape *shape = shape_of(old, region);
    uint64_t units = shape->scale == 0 ? pair_low(room) : pair_high(room);
    uint64_t elements = (shape->units_each != 0 ? units / shape->units_each : 0) + shape->extra;
    return room != 0 ? round_up(elements * shape->element_bytes, old->identity.page_bytes) : 0;
}

static omi_status verify_identity(const struct old_segment *old)
{
    const struct old_identity *identity = &old->identity;
    uint64_t words[offsetof(struct old_identity, checksum) / sizeof(uint64_t)];
    uint64_t sum = 0;
    memcpy(words, identity, sizeof words);
    for (size_t i = 0; i < sizeof words / sizeof *words; i++)
        sum = scramble(sum ^ words[i]);
    if (sum != identity->checksum)
        return FAIL(OMSHM_ECORRUPT, old->name,
                    "its header is damaged: the checksum does not match");
    if ((identity->features & ~(uint64_t)(STRUCTURE_BITS | TREE_BIT)) != THRESHOLD(0, 1))
        return FAIL(OMSHM_EVERSION, old->name, "it needs the unknown features 0x%" PRIx64,
                    identity->features);
    bool is_possible =
        identity->page_bytes % HEADER_BYTES == 0 && identity->page_bytes - 1 < 1U << 20;
    for (unsigned region = 0; region < OLD_REGIONS; region++)
        is_possible &= shape_of(old, region)->element_bytes < 1U << 24;
    return is_possible ? OMSHM_OK : fail_damaged(old);
}

static omi_status allocate_region(struct old_segment *old, unsigned region, uint64_t bytes)
{
    old->regions[region].words = calloc(1, max64(bytes, 1));
    if (old->regions[region].words == NULL)
        return fail_errno(old->name, "hold a copy of it in memory, to convert it");
    old->regions[region].count = bytes / sizeof(uint64_t);
    return OMSHM_OK;
}

/* Reads what the copy of a region has room for, of its bytes [from, to). */
static void read_piece(struct old_segment *old, int fd, unsigned region, uint64_t from, uint64_t to,
                       uint64_t offset)
{
    to = min64(to, old->regions[region].count * sizeof(uint64_t));
    if (from < to)
        old->is_damaged |= omi_read_at(fd, (char *)old->regions[region].words + from, to - from,
                                       offset) != (ssize_t)(to - from);
}

/* Only what has been used is copied: the rest may be a hole, and is zeros in any case. */
static uint64_t used_bytes(struct old_segment *old, unsigned region, uint64_t room)
{
    uint32_t scale = shape_of(old, region)->scale;
    if (region == OLD_POSITIONS || region == OLD_VALUES || region == OLD_AUX || region == OLD_NODES)
        room = min64(pair_low(room), header_field(old, AT_FRESH_INDEX));
    else if (scale != 0)
        room = pair_make(1, (uint32_t)min64(pair_high(room),
                                            header_field(old, scale == 1 ? AT_CELLS : AT_LANES)));
    return region_bytes(old, region, room);
}

static bool is_needed(unsigned region)
{
    return region == OLD_POSITIONS || (region >= OLD_VALUES && region <= OLD_LINKS) ||
           region == OLD_CELLS || region == OLD_CELL_LINKS || region == OLD_NODES ||
           (region >= OLD_RECORDS && region <= OLD_COMBINER) || region == OLD_TREE_SLOTS;
}

static uint64_t room_after(struct old_segment *old, uint64_t extents)
{
    return extents != 0 ? header_field(old, AT_ROOMS + (extents - 1) * sizeof(uint64_t)) : 0;
}

static omi_status read_regions(struct old_segment *old, int fd, uint64_t object_bytes)
{
    uint64_t extents = header_field(old, AT_EXTENTS);
    uint64_t offset = old->regions[OLD_BASE].count * sizeof(uint64_t);
    uint64_t end = offset;
    for (unsigned region = 0; extents - 1 < MOST_EXTENTS && region < OLD_REGIONS; region++)
        end += region_bytes(old, region, room_after(old, extents));
    if (extents - 1 >= MOST_EXTENTS || end > object_bytes)
        return fail_damaged(old);
    omi_status status = OMSHM_OK;
    for (unsigned region = 0; region < OLD_REGIONS && status == OMSHM_OK; region++)
        if (is_needed(region))
            status =
                allocate_region(old, region, used_bytes(old, region, room_after(old, extents)));
    for (uint64_t extent = 0; extent < extents && status == OMSHM_OK; extent++) {
        for (unsigned region = 0; region < OLD_REGIONS; region++) {
            uint64_t from = region_bytes(old, region, room_after(old, extent));
            uint64_t to = region_bytes(old, region, room_after(old, extent + 1));
            old->is_damaged |= to < from;
            if (region != OLD_BASE)
                read_piece(old, fd, region, from, to, offset);
            offset += to - from;
        }
    }
    return status;
}

/* Applies the entries of the committed journals, either to the base or to the other regions. */
static void replay_journals(struct old_segment *old, bool to_base)
{
    for (uint32_t slot = 0; slot < old->slots; slot++) {
        uint32_t length = pair_high(slot_field(old, slot, AT_JOURNAL_LENGTH));
        old->is_damaged |= length > MOST_JOURNAL_ENTRIES;
        for (uint64_t i = 0; i < length && !old->is_damaged; i++) {
            uint64_t address = slot_field(old, slot, AT_JOURNAL + 16 * i);
            uint32_t region = pair_high(address) & 0xff;
            if (region < OLD_REGIONS && (to_base ? region == OLD_BASE : is_needed(region)))
                *old_word(old, region, pair_make(pair_low(address), pair_high(address) >> 8)) =
                    slot_field(old, slot, AT_JOURNAL + 16 * i + 8);
        }
    }
}

omi_status omi_old_read(struct object *object, struct old_segment *old)
{
    *old = (struct old_segment){.name = object->name};
    struct stat file;
    int fd = object->fd;
    if (fstat(fd, &file) != 0 || omi_read_at(fd, &old->identity, sizeof old->identity, 0) < 0)
        return fail_errno(old->name, "read its header");
    omi_status status = verify_identity(old);
    if (status == OMSHM_OK)
        status = allocate_region(
            old, OLD_BASE,
            slots_offset(old) + round_up((uint64_t)SLOTS * SLOT_BYTES, old->identity.page_bytes));
    if (status != OMSHM_OK)
        return status;
    read_piece(old, fd, OLD_BASE, 0, UINT64_MAX, 0);
    if (old->is_damaged)
        return fail_damaged(old);
    old->slots = (uint32_t)min64(pair_high(header_field(old, AT_SLOTS_USED)), SLOTS);
    replay_journals(old, true); /* one of them may publish an extent */
    status = read_regions(old, fd, (uint64_t)file.st_size);
    if (status == OMSHM_OK && !old->is_damaged)
        replay_journals(old, false);
    return status == OMSHM_OK && old->is_damaged ? fail_damaged(old) : status;
}

void omi_old_free(struct old_segment *old)
{
    for (unsigned region = 0; region < OLD_REGIONS; region++)
        free(old->regions[region].words);
}

/* ---- The list ----
 *
 * position word   [ 0 if live, 3 if free:2 ][ group:27 ][ label:12 ][ generation:23 ]
 * links           the pair (next group, previous group); that of group 0 names the last
 *
 * The labels give the true order after every store, so a split that was cut short needs no repair.
 */

static bool is_live(uint64_t position)
{
    return position != 0 && position >> 62 == 0;
}

static uint64_t position_of(struct old_segment *old, uint64_t index)
{
    return *old_word(old, OLD_POSITIONS, index);
}

static uint64_t index_end(struct old_segment *old)
{
    uint64_t end = header_field(old, AT_FRESH_INDEX);
    old->is_damaged |= end - 1 >= old->regions[OLD_POSITIONS].count;
    return old->is_damaged ? 1 : end;
}

/* A free word has the next generation, or 0 if the index is retired. A word of 0 was never used. */
static omshm_item last_handle(const struct old_segment *old, uint64_t index, uint64_t position)
{
    uint64_t last = position == 0                   ? old->identity.generations_skipped
                    : position >> 62 != 3           ? position
                    : OLD_GENERATION(position) == 0 ? OLD_LAST_GENERATION
                                                    : position - 1;
    return OLD_HANDLE(index, last);
}

/*
 * Turns the number of live items in each group into the rank at which that group ends. It goes from
 * the last group to the first, since a tree has no link to that.
 */
static void rank_groups(struct old_segment *old, uint32_t *ends, uint64_t items)
{
    uint32_t next = 0;
    for (uint32_t group;
         !old->is_damaged && (group = pair_high(*old_word(old, OLD_LINKS, next))) != 0;
         next = group) {
        old->is_damaged |= pair_low(*old_word(old, OLD_LINKS, group)) != next;
        if (!old->is_damaged) {
            uint32_t count = ends[group];
            ends[group] = (uint32_t)items;
            items -= count;
        }
    }
    old->is_damaged |= items != 0;
}

/*
 * `order` receives the pair (index, label) of each item. `placed` counts those of each group so
 * far.
 */
static void order_items(struct old_segment *old, uint64_t *order, uint32_t *ends, uint8_t *placed)
{
    uint64_t end = index_end(old);
    uint64_t items = 0;
    for (uint64_t index = 1; index < end && !old->is_damaged; index++) {
        uint64_t group = position_of(old, index) >> 35;
        if (is_live(position_of(old, index))) {
            old->is_damaged =
                group >= old->regions[OLD_LINKS].count || ++ends[group] > MOST_IN_A_GROUP;
            items++;
        }
    }
    rank_groups(old, ends, items);
    for (uint64_t index = 1; index < end && !old->is_damaged; index++) {
        uint64_t position = position_of(old, index);
        if (!is_live(position))
            continue;
        uint64_t entry = pair_make((uint32_t)index, OLD_INDEX(position) & 0xfff);
        uint64_t group_end = ends[position >> 35];
        uint64_t rank = group_end - ++placed[position >> 35];
        for (; rank + 1 < group_end && order[rank + 1] < entry; rank++)
            order[rank] = order[rank + 1];
        order[rank] = entry;
    }
    old->stats.items = items;
}

static omi_status write_list(struct old_segment *old)
{
    uint64_t end = index_end(old);
    uint64_t groups = old->regions[OLD_LINKS].count;
    uint64_t *order = calloc(1, end * sizeof *order + groups * (sizeof(uint32_t) + 1));
    if (order == NULL)
        return fail_errno(old->name, "put its items in order, to convert it");
    uint32_t *ends = (void *)(order + end);
    order_items(old, order, ends, (uint8_t *)(ends + groups));
    omi_part_begin(old->writer, old->stats.items, end - 1);
    for (uint64_t rank = 0; rank < old->stats.items && !old->is_damaged; rank++) {
        uint32_t index = pair_low(order[rank]);
        omi_write_unit(old->writer, OLD_HANDLE(index, position_of(old, index)),
                       *old_word(old, OLD_VALUES, index));
    }
    for (uint64_t index = 1; index < end; index++)
        if (!is_live(position_of(old, index)))
            omi_write_unit(old->writer, last_handle(old, index, position_of(old, index)), 0);
    omi_part_end(old->writer);
    free(order);
    return OMSHM_OK;
}

/* An intent is [ kind:31 ][ parity of the counter before the update:1 ][ index:32 ]. */
static uint64_t deletes_of(struct old_segment *old, uint32_t slot)
{
    uint64_t intent = slot_field(old, slot, AT_INTENT);
    uint64_t deletes = slot_field(old, slot, AT_DELETES);
    return deletes + (pair_high(intent) == 2 * INTENT_TO_DELETE + deletes % 2 &&
                      !is_live(position_of(old, pair_low(intent))));
}

static void count_list(struct old_segment *old)
{
    omshm_stats *stats = &old->stats;
    stats->recoveries = header_field(old, AT_RECOVERIES);
    for (uint32_t slot = 0; slot < old->slots; slot++) {
        stats->deletes += deletes_of(old, slot);
        stats->sets += slot_field(old, slot, AT_SETS);
        stats->label_writes += slot_field(old, slot, AT_LABEL_WRITES);
        stats->recoveries += slot_field(old, slot, AT_TURN) % 2;
    }
    stats->inserts = stats->deletes + stats->items;
    stats->label_writes += stats->inserts;
    stats->resizes = header_field(old, AT_RESIZES);
    stats->splits = header_field(old, AT_SPLITS) + sum_over_slots(old, OLD_TREE_SLOTS, 112, 128);
    stats->merges = header_field(old, AT_MERGES);
    stats->rebalances = header_field(old, AT_REBALANCES);
    stats->root_locks = header_field(old, AT_ROOT_LOCKS);
    stats->node_splits = header_field(old, AT_NODE_SPLITS);
    stats->node_refills = header_field(old, AT_NODE_REFILLS);
}

/* ---- Records ----
 *
 * An index has two words, of which the first is its *body*: the first of its cells, or while it is
 * pending the slot that is replacing it. The cells hold the two sizes, the key and the data.
 */

struct old_cursor {
    struct old_segment *old;
    uint32_t cell, offset;
};

static bool read_cells(void *source, void *out, size_t size)
{
    struct old_cursor *cursor = source;
    struct old_segment *old = cursor->old;
    for (size_t part; size > 0; size -= part) {
        if (cursor->offset == 64) {
            uint64_t links = *old_word(old, OLD_CELL_LINKS, cursor->cell / 2);
            *cursor = (struct old_cursor){old, (uint32_t)(links >> cursor->cell % 2 * 32), 0};
        }
        const char *cell = (const char *)old_word(old, OLD_CELLS, cursor->cell * UINT64_C(8));
        if (old->is_damaged)
            return false;
        part = min64(size, 64 - cursor->offset);
        out = mempcpy(out, cell + cursor->offset, part);
        cursor->offset += (uint32_t)part;
    }
    return true;
}

/* All chains together fit into the cells, which keeps damage from making the snapshot endless. */
void omi_old_write_cells(struct old_segment *old, uint32_t cell, uint32_t offset, uint64_t size)
{
    struct old_cursor cursor = {old, cell, offset};
    old->is_damaged |= size > OMSHM_KEY_MAX + OMSHM_DATA_MAX ||
                       (old->writer->only_counts &&
                        old->writer->header.records >
                            2 * (old->regions[OLD_CELLS].count + old->regions[OLD_LANES].count));
    if (!old->is_damaged)
        omi_write_bytes(old->writer, size, read_cells, &cursor);
}

/* A replacement has committed once the item has the new value. */
static uint64_t body_of(struct old_segment *old, uint64_t index)
{
    uint64_t body = is_live(position_of(old, index)) ? *old_word(old, OLD_NODES, 2 * index) : 0;
    if ((body & BODY_IS_PENDING) == 0)
        return body;
    uint64_t slot = AT_RECORD_SLOTS + pair_low(body) * UINT64_C(64);
    bool is_new =
        *old_word(old, OLD_VALUES, index) == old_field(old, OLD_RECORDS, slot + AT_NEW_VALUE);
    return old_field(old, OLD_RECORDS, slot + (is_new ? AT_NEW_BODY : AT_OLD_BODY));
}

uint32_t omi_old_claims(struct old_segment *old, uint32_t index)
{
    return index < index_end(old) && (body_of(old, index) & BODY_WAS_CLAIMED)
               ? pair_low(*old_word(old, OLD_AUX, index))
               : 0;
}

static bool write_records(void *context)
{
    struct old_segment *old = context;
    omi_write_unit(old->writer, 0, 0);
    for (uint64_t index = 1, end = index_end(old); index < end && !old->is_damaged; index++) {
        uint32_t cell = pair_low(body_of(old, index));
        if (cell == 0)
            continue;
        uint64_t sizes = *old_word(old, OLD_CELLS, cell * UINT64_C(8));
        old->writer->header.items++;
        omi_write_unit(old->writer, OLD_HANDLE(index, position_of(old, index)), sizes);
        omi_old_write_cells(old, cell, sizeof sizes, (uint64_t)pair_low(sizes) + pair_high(sizes));
    }
    return !old->is_damaged;
}

/* All claimants have gone, so the claims that they still count lapse with the conversion. */
static void count_records(struct old_segment *old)
{
    old->stats.evictions = sum_over_slots(old, OLD_RECORDS, AT_RECORD_SLOTS + AT_EVICTIONS, 64);
    old->stats.lapsed = old_field(old, OLD_RECORDS, AT_LAPSED);
    for (uint64_t i = 0; i < CLAIMANTS; i++)
        old->stats.lapsed +=
            pair_low(old_field(old, OLD_RECORDS, AT_CLAIMANTS + i * CLAIMANT_BYTES + 8));
}

/* ---- Combining ----
 *
 * A request has 128 bytes, and its first word names the combiner that holds it. The words of the
 * user's combiner are its lock, the pair (readers, whose update is running), and `abandoned`.
 */

bool omi_old_request_is_held(struct old_segment *old, uint32_t client, uint32_t combiner)
{
    return combiner != 0 &&
           OLD_OWNER(old_field(old, OLD_REQUESTS, (client - 1) * UINT64_C(128))) == combiner;
}

static bool is_abandoned(struct old_segment *old)
{
    uint32_t holder = OLD_OWNER(*old_word(old, OLD_COMBINER, 0));
    uint32_t client = pair_high(*old_word(old, OLD_COMBINER, 1));
    return pair_low(*old_word(old, OLD_COMBINER, 2)) != 0 ||
           (client != 0 && (client == holder || omi_old_request_is_held(old, client, holder)));
}

/* ---- The whole segment ---- */

/*
 * Its open ends with a repair after the dead, and slot 0 now has an update that cannot be repaired.
 */
void omi_old_seal(const struct old_segment *old, int fd)
{
    uint64_t slot[SLOT_BYTES / 8] = {[AT_TURN / 8] = 1,
                                     [AT_JOURNAL_LENGTH / 8] =
                                         pair_make(0, MOST_JOURNAL_ENTRIES + 1),
                                     [AT_OWNER / 8] = UINT64_C(1) << 61};
    struct stat file;
    if (fstat(fd, &file) == 0 && file.st_nlink == 0 &&
        pwrite(fd, slot, sizeof slot, (off_t)slots_offset(old)) > 0)
        (void)!pwrite(fd, &(uint32_t){1}, sizeof(uint32_t), AT_SLOTS_USED + 4);
}

uint64_t omi_old_counter(struct old_segment *old, unsigned counter)
{
    return header_field(old, AT_COUNTERS + counter * sizeof(uint64_t));
}

omi_status omi_old_save(struct old_segment *old, int fd)
{
    uint64_t features = old->identity.features & STRUCTURE_BITS;
    old->stats.capacity = header_field(old, AT_CAPACITY);
    old->stats.abandoned = (features & OMSHM_COMBINER) && is_abandoned(old);
    old->stats.combined = sum_over_slots(old, OLD_REQUESTS, 104, 128);
    struct snapshot_header header = {.capacity = old->stats.capacity,
                                     .max_capacity = old->identity.max_capacity,
                                     .features = features |
                                                 old->identity.tree << SNAPSHOT_TREE_SHIFT |
                                                 (old->stats.abandoned ? SNAPSHOT_ABANDONED : 0)};
    struct snapshot_writer writer;
    omi_snapshot_writer_open(old->writer = &writer, old->name, fd, header);
    omi_status status = writer.status == OMSHM_OK ? write_list(old) : writer.status;
    count_list(old);
    if (status == OMSHM_OK && (features & OMSHM_RECORDS)) {
        omi_part_write(&writer, write_records, old);
        count_records(old);
    }
    if (status == OMSHM_OK && (features & OMSHM_QUEUES))
        status = omi_old_write_queues(old);
    omi_status written = omi_snapshot_writer_close(&writer);
    old->writer = NULL;
    return status != OMSHM_OK ? status : old->is_damaged ? fail_damaged(old) : written;
}
