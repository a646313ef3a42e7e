#include "engine/structure.h"

#include "engine/lock.h"

#include <string.h>

static void add_plans(omshm *om, const struct structure *structure)
{
    for (unsigned region = 0; region < REGION_LIMIT; region++) {
        if (is_planned(&structure->regions[region])) {
            TEST_ASSERT(region != REGION_BASE && !is_planned(&om->geometry.plans[region]));
            om->geometry.plans[region] = structure->regions[region];
        }
    }
    for (unsigned role = 0; role < ROLE_LIMIT; role++) {
        if (structure->locks[role].client_bit != 0) {
            TEST_ASSERT(om->locks[role].client_bit == 0);
            om->locks[role] = structure->locks[role];
        }
    }
}

bool omi_choose_structures(omshm *om, const struct structure *const *known, uint64_t features,
                           uint64_t shape)
{
    bool knows_shape = true;
    omi_plan_engine_locks(om->locks);
    for (unsigned count = 0; *known != NULL; known++) {
        const struct structure *structure = *known;
        if ((structure->feature & ~features) != 0 ||
            (structure->serves != 0 && (structure->serves & features) == 0) ||
            (structure->needs_shape && shape == 0))
            continue;
        om->structures[count++] = structure;
        om->features |= structure->feature;
        add_plans(om, structure);
        knows_shape &= structure->attach == NULL || structure->attach(om, shape);
    }
    omi_geometry_complete(&om->geometry, omi_system_page_bytes());
    return knows_shape;
}

omi_status omi_plan_sizes(const omshm *om, uint64_t sizes[POOL_LIMIT])
{
    omi_status status = OMSHM_OK;
    for (unsigned i = 0; i < structure_count(om) && status == OMSHM_OK; i++)
        if (om->structures[i]->plan != NULL)
            status = om->structures[i]->plan(om, sizes);
    return status;
}

omi_status omi_fail_feature(const omshm *om, uint64_t features)
{
    static const char *const names[][2] = {
        {"OMSHM_RECORDS", "records"}, {"OMSHM_QUEUES", "queues"}, {"OMSHM_COMBINER", "combiner"}};
    uint64_t lacking = features & ~om->features;
    const char *const *name = names[lacking & OMSHM_RECORDS ? 0 : lacking & OMSHM_QUEUES ? 1 : 2];
    return FAIL(OMSHM_EFEATURE, name_of(om),
                "it was created without %s; to convert it, save it and restore it with that "
                "feature (omshm-admin save, then omshm-admin restore --%s)",
                name[0], name[1]);
}

static uint64_t *field_at(omshm_stats *stats, size_t offset)
{
    return (uint64_t *)(void *)((char *)stats + offset);
}

/* The order is stored. A field that describes the segment as it is now inherits nothing. */
uint64_t *omi_inherited_count(omshm_stats *stats, unsigned number)
{
#define AT(field) offsetof(omshm_stats, field)
    static const uint16_t offsets[] = {
        AT(resizes),      AT(recoveries),   AT(label_writes), AT(inserts),       AT(deletes),
        AT(sets),         AT(splits),       AT(merges),       AT(rebalances),    AT(lapsed),
        AT(evictions),    AT(queue_pushes), AT(queue_pops),   AT(queue_changes), AT(combined),
        AT(batches),      AT(batch_steps),  AT(batch_path),   AT(batch_shares),  AT(node_splits),
        AT(node_refills), AT(root_locks)};
#undef AT
    static_assert(sizeof offsets == INHERITED_COUNTS * sizeof *offsets, "each word has a field");
    return field_at(stats, offsets[number]);
}

void omi_stat(const struct view *view, omshm_stats *stats)
{
    const omshm *om = view->om;
    const struct header *header = om->header;
    *stats = (omshm_stats){
        .max_capacity = LOAD(&header->max_capacity),
        .recoveries = LOAD(&header->recoveries),
        .numa_policy = om->identity.numa_policy,
        .numa_node = om->identity.numa_node,
        .created_ms = om->identity.created_ms,
        .format = om->identity.format,
        .features = om->features,
        .max_bytes = LOAD(&header->max_bytes),
    };
    for (unsigned i = structure_count(om); i-- > 0;) {
        const struct structure *structure = om->structures[i];
        for (unsigned counter = 0; counter < COUNTER_LIMIT; counter++)
            if (structure->counters[counter] != 0)
                *field_at(stats, structure->counters[counter]) += counter_total(om, counter);
        if (structure->stat != NULL)
            structure->stat(view, stats);
    }
    for (unsigned i = 0; i < INHERITED_COUNTS; i++)
        *omi_inherited_count(stats, i) += LOAD(&header->inherited[i]);
}
