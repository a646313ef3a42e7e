#include "segment/geometry.h"

#include "base/system.h"

#include <inttypes.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

uint32_t omi_system_page_bytes(void)
{
    return (uint32_t)sysconf(_SC_PAGESIZE);
}

/* ---- Offsets ---- */

uint64_t omi_region_elements(const struct region_plan *plan, uint64_t size)
{
    return plan->sharers != 0 ? (size + plan->sharers - 1) / plan->sharers : size;
}

uint64_t omi_region_bytes(const struct geometry *geometry, unsigned region, uint64_t size)
{
    const struct region_plan *plan = &geometry->plans[region];
    return round_up(omi_region_elements(plan, size) * plan->element_bytes, geometry->page_bytes);
}

static uint64_t bytes_below(const struct region_plan *plan, uint64_t element)
{
    return element / max64(plan->sharers, 1) * plan->element_bytes;
}

struct span omi_bytes_around(const struct region_plan *plan, struct span elements, uint64_t unit)
{
    return (struct span){
        bytes_below(plan, elements.from) / unit * unit,
        round_up(omi_region_elements(plan, elements.to) * plan->element_bytes, unit)};
}

struct span omi_bytes_within(const struct region_plan *plan, struct span elements, uint64_t unit)
{
    return (struct span){
        round_up(omi_region_elements(plan, elements.from) * plan->element_bytes, unit),
        bytes_below(plan, elements.to) / unit * unit};
}

uint64_t omi_scale_bytes(const struct geometry *geometry, unsigned scale, uint64_t size)
{
    uint64_t bytes = scale == SCALE_SLOTS
                         ? round_up(size * sizeof(struct slot), geometry->page_bytes)
                     : scale == SCALE_ONE ? round_up(sizeof(struct header), geometry->page_bytes)
                                          : 0;
    for (unsigned region = 0; region < REGION_LIMIT; region++)
        if (has_scale(geometry, region, scale))
            bytes += omi_region_bytes(geometry, region, size);
    return bytes;
}

static void place_in_base(struct geometry *geometry, unsigned scale, uint64_t size)
{
    for (unsigned region = 0; region < REGION_LIMIT; region++) {
        if (has_scale(geometry, region, scale)) {
            geometry->places[region] = (uint32_t)geometry->base_bytes;
            geometry->base_bytes += omi_region_bytes(geometry, region, size);
        }
    }
}

void omi_geometry_complete(struct geometry *geometry, uint64_t page_bytes)
{
    geometry->page_bytes = page_bytes;
    geometry->base_bytes = round_up(sizeof(struct header), page_bytes);
    place_in_base(geometry, SCALE_ONE, 1);
    geometry->slots_offset = geometry->base_bytes;
    geometry->base_bytes += round_up(SLOT_LIMIT * sizeof(struct slot), page_bytes);
    place_in_base(geometry, SCALE_SLOTS, SLOT_LIMIT);
    for (unsigned region = 0; region < REGION_LIMIT; region++)
        if (is_planned(&geometry->plans[region]) && geometry->plans[region].scale < POOL_LIMIT)
            geometry->places[region] = geometry->growing++;
}

struct piece omi_piece_at(const struct geometry *geometry, unsigned region, uint64_t from,
                          uint64_t to)
{
    if (geometry->plans[region].scale >= POOL_LIMIT)
        return (struct piece){geometry->places[region] + from, to - from};
    uint64_t each = UINT64_C(1) << (63 - __builtin_clzll(max64(from, HUGE_PAGE_BYTES)));
    uint64_t earlier = from < HUGE_PAGE_BYTES ? 0 : each;
    uint64_t tier = round_up(geometry->base_bytes, HUGE_PAGE_BYTES) + geometry->growing * earlier;
    return (struct piece){tier + geometry->places[region] * each + from - earlier,
                          min64(to, earlier + each) - from};
}

/* ---- The identity ---- */

static uint64_t checksum_of(const struct identity *identity)
{
    uint64_t words[offsetof(struct identity, checksum) / sizeof(uint64_t)];
    memcpy(words, identity, sizeof words);
    uint64_t sum = 0;
    for (size_t i = 0; i < sizeof words / sizeof words[0]; i++)
        sum = scramble(sum ^ words[i]);
    return sum;
}

static uint64_t digest_of(const struct geometry *geometry)
{
    uint64_t digest = pair_make(sizeof(struct header), sizeof(struct slot));
    for (const struct region_plan *plan = geometry->plans; plan < geometry->plans + REGION_LIMIT;
         plan++)
        digest =
            scramble(digest ^ pair_make(plan->element_bytes, plan->sharers << 8 | plan->scale));
    return digest;
}

void omi_identity_seal(struct identity *identity)
{
    identity->checksum = checksum_of(identity);
}

void omi_identity_make(struct identity *identity, const omshm_options *options, uint64_t features,
                       uint64_t shape, const struct geometry *geometry)
{
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    *identity = (struct identity){
        .magic = SEGMENT_MAGIC,
        .format = SEGMENT_FORMAT,
        .page_bytes = (uint32_t)geometry->page_bytes,
        .features = BUILD_FEATURES | features,
        .shape = shape,
        .layout = digest_of(geometry),
        .numa_policy = options->numa_policy,
        .numa_node = options->numa_node,
        .created_ms = (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / NS_PER_MS,
        .generations_skipped = omi_random() % SKIP_LIMIT,
    };
    omi_identity_seal(identity);
}

omi_status omi_identity_verify(const struct identity *identity, uint64_t features,
                               const struct geometry *geometry, const char *name)
{
    if (identity->magic != SEGMENT_MAGIC)
        return FAIL(OMSHM_ECORRUPT, name, "the object is not an omshm segment");
    if (identity->format > SEGMENT_FORMAT)
        return FAIL(OMSHM_EVERSION, name,
                    "it has format %" PRIu32 " and this library knows format %u; upgrade omshm",
                    identity->format, SEGMENT_FORMAT);
    if (identity->format != SEGMENT_FORMAT || identity->checksum != checksum_of(identity))
        return FAIL(OMSHM_ECORRUPT, name, "its header is damaged: the checksum does not match");
    if (identity->features != (BUILD_FEATURES | features))
        return FAIL(OMSHM_EVERSION, name,
                    "it needs features 0x%" PRIx64 " and this library has 0x%" PRIx64
                    "; upgrade omshm",
                    identity->features, BUILD_FEATURES | features);
    if (identity->layout != digest_of(geometry) || identity->numa_policy > OMSHM_NUMA_NODE)
        return FAIL(OMSHM_ECORRUPT, name, "its header describes an impossible layout");
    if (identity->page_bytes != geometry->page_bytes)
        return FAIL(OMSHM_EVERSION, name,
                    "it was made for pages of %" PRIu32 " bytes and this machine's have %" PRIu64
                    "; move it with a snapshot",
                    identity->page_bytes, geometry->page_bytes);
    return OMSHM_OK;
}
