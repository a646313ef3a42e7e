#include "segment/geometry.h"

#include "base/atomics.h"
#include "base/error.h"
#include "base/system.h"
#include "segment/shape.h"

#include <inttypes.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define LARGEST_PAGE (1U << 20)
#define LARGEST_ELEMENT 4096U

static uint64_t checksum_of(const struct identity *identity)
{
    uint64_t words[offsetof(struct identity, checksum) / sizeof(uint64_t)];
    memcpy(words, identity, sizeof words);
    uint64_t sum = 0;
    for (size_t i = 0; i < sizeof words / sizeof words[0]; i++)
        sum = scramble(sum ^ words[i]);
    return sum;
}

static uint32_t system_page_bytes(void)
{
    return (uint32_t)sysconf(_SC_PAGESIZE);
}

static uint32_t format_for(uint64_t features)
{
    return features != 0 ? SEGMENT_FORMAT : 1;
}

void omi_identity_make(struct identity *identity, const omshm_options *options, uint64_t features,
                       const struct region_plan plans[REGION_TABLE])
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    *identity = (struct identity){
        .magic = SEGMENT_MAGIC,
        .format = format_for(features),
        .page_bytes = system_page_bytes(),
        .required_features = SEGMENT_FEATURES | features,
        .max_capacity = options->max_capacity,
        .max_bytes = options->max_bytes,
        .tree = omi_shape_word(options),
        .numa_policy = options->numa_policy,
        .numa_node = options->numa_node,
        .generations_skipped = omi_random() % SKIP_LIMIT,
        .created_ms = (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / NS_PER_MS,
    };
    for (unsigned region = 0; region < FIRST_REGIONS; region++)
        identity->regions[region] = plans[region].shape;
    for (unsigned region = FIRST_REGIONS; region < REGION_TABLE; region++)
        identity->more_regions[region - FIRST_REGIONS] = plans[region].shape;
    identity->checksum = checksum_of(identity);
}

/* A region that no structure here declares takes room in the object, and is left alone. */
static bool fits_plan(const struct region *region, const struct region_plan *plan)
{
    return is_planned(plan)
               ? memcmp(region, &plan->shape, sizeof *region) == 0
               : region->element_bytes <= LARGEST_ELEMENT && region->scale == SCALE_INDICES;
}

static bool is_plausible(const struct identity *identity, const struct region_plan *plans)
{
    for (unsigned region = 0; region < REGION_TABLE; region++)
        if (!fits_plan(region_of(identity, region), &plans[region]))
            return false;
    struct shape shape;
    return omi_shape_read(identity->tree, &shape) &&
           (identity->tree != 0) == ((identity->required_features & FEATURE_TREE) != 0) &&
           identity->page_bytes != 0 && identity->page_bytes <= LARGEST_PAGE &&
           identity->max_capacity != 0 && identity->max_capacity <= CAPACITY_LIMIT &&
           identity->numa_policy <= OMSHM_NUMA_NODE;
}

omi_status omi_identity_verify(const struct identity *identity, uint64_t features,
                               const struct region_plan plans[REGION_TABLE], const char *name)
{
    if (identity->magic != SEGMENT_MAGIC)
        return FAIL(OMSHM_ECORRUPT, name, "the object is not an omshm segment");
    if (identity->format > SEGMENT_FORMAT)
        return FAIL(OMSHM_EVERSION, name,
                    "it has format %" PRIu32 " and this library knows format %u; upgrade omshm",
                    identity->format, SEGMENT_FORMAT);
    if (identity->format == 0 || identity->checksum != checksum_of(identity))
        return FAIL(OMSHM_ECORRUPT, name, "its header is damaged: the checksum does not match");
    if (identity->required_features != (SEGMENT_FEATURES | features))
        return FAIL(OMSHM_EVERSION, name,
                    "it needs features 0x%" PRIx64 " and this library has 0x%" PRIx64
                    "; upgrade omshm",
                    identity->required_features, SEGMENT_FEATURES | features);
    if (!is_plausible(identity, plans) || identity->format != format_for(features))
        return FAIL(OMSHM_ECORRUPT, name, "its header describes an impossible layout");
    if (identity->page_bytes % system_page_bytes() != 0)
        return FAIL(OMSHM_EVERSION, name,
                    "it was made for pages of %" PRIu32 " bytes and this machine's have %" PRIu32,
                    identity->page_bytes, system_page_bytes());
    return OMSHM_OK;
}

static bool can_follow(uint64_t room, uint64_t before)
{
    return room > before && pair_low(room) >= max64(pair_low(before), 1) &&
           pair_low(room) <= ROOM_LIMIT && pair_low(room) % ROOM_STEP == 0 &&
           pair_high(room) % CELL_STEP == 0;
}

omi_status omi_extents_read(struct extents *extents, const struct header *header, const char *name)
{
    uint64_t count = LOAD(&header->extents);
    if (count == 0 || count > EXTENT_LIMIT)
        return FAIL(OMSHM_ECORRUPT, name, "its header claims %" PRIu64 " extents", count);
    extents->count = extents->published = (unsigned)count;
    uint64_t before = 0;
    for (unsigned i = 0; i < extents->count; i++) {
        uint64_t room = LOAD(&header->rooms[i]);
        if (!can_follow(room, before) || (pair_high(room) != 0 && header->identity.format == 1))
            return FAIL(OMSHM_ECORRUPT, name, "extent %u has an impossible size", i);
        extents->rooms[i] = before = room;
    }
    return OMSHM_OK;
}

uint64_t omi_slots_offset(const struct identity *identity)
{
    return round_up(sizeof(struct header), identity->page_bytes);
}

uint64_t omi_base_bytes(const struct identity *identity)
{
    return omi_slots_offset(identity) +
           round_up(SLOT_COUNT * sizeof(struct slot), identity->page_bytes);
}

uint64_t omi_region_elements(const struct region *region, uint64_t room)
{
    uint64_t units = region->scale == SCALE_INDICES ? pair_low(room) : pair_high(room);
    return (region->units_each != 0 ? units / region->units_each : 0) + region->extra;
}

uint64_t omi_region_bytes(const struct identity *identity, unsigned region, uint64_t room)
{
    const struct region *entry = region_of(identity, region);
    if (room == 0)
        return 0;
    return round_up(omi_region_elements(entry, room) * entry->element_bytes, identity->page_bytes);
}

uint64_t omi_segment_bytes(const struct identity *identity, uint64_t room)
{
    uint64_t bytes = omi_base_bytes(identity);
    for (unsigned region = 0; region < REGION_TABLE; region++)
        bytes += omi_region_bytes(identity, region, room);
    return bytes;
}

uint64_t omi_backed_bytes(const struct identity *identity, const struct header *header,
                          uint64_t room)
{
    uint64_t bytes = omi_base_bytes(identity);
    for (unsigned region = 0; region < REGION_TABLE; region++)
        bytes += omi_region_bytes(identity, region,
                                  backed_room(header, region_of(identity, region)->scale, room));
    return bytes;
}

struct piece omi_piece_of(const struct identity *identity, const struct extents *extents,
                          unsigned extent, unsigned region)
{
    uint64_t before = extent != 0 ? extents->rooms[extent - 1] : 0;
    struct piece piece = {omi_segment_bytes(identity, before), 0, 0};
    for (unsigned i = 0; i <= region; i++) {
        piece.in_object += piece.bytes;
        piece.in_region = omi_region_bytes(identity, i, before);
        piece.bytes = omi_region_bytes(identity, i, extents->rooms[extent]) - piece.in_region;
    }
    return piece;
}

struct piece omi_piece_within(struct piece piece, uint64_t from, uint64_t to)
{
    uint64_t end = piece.in_region + piece.bytes;
    uint64_t start = within(from, piece.in_region, end);
    return (struct piece){piece.in_object + start - piece.in_region, start,
                          within(to, start, end) - start};
}

uint64_t omi_room_for(uint64_t indices)
{
    return round_up(indices + 1, ROOM_STEP);
}
