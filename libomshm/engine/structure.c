#include "engine/structure.h"

static void add_regions(omshm *om, const struct structure *structure)
{
    for (unsigned region = 0; region < REGION_TABLE; region++) {
        if (is_planned(&structure->regions[region])) {
            TEST_ASSERT(region != REGION_BASE && !is_planned(&om->regions[region]));
            om->regions[region] = structure->regions[region];
        }
    }
    if (structure->fit != NULL)
        structure->fit(om);
}

void omi_choose_structures(omshm *om, const struct structure *const *known, uint64_t features,
                           uint64_t tree)
{
    omi_shape_read(tree, &om->shape); /* omi_identity_verify() refuses an impossible one */
    features = tree != 0 ? features | FEATURE_TREE : features;
    for (unsigned count = 0; *known != NULL; known++) {
        bool is_needed = (*known)->serves == 0 || ((*known)->serves & features) != 0;
        if (((*known)->feature & ~features) == 0 && is_needed) {
            om->structures[count++] = *known;
            om->features |= (*known)->feature;
            om->hooks = (*known)->hooks != NULL ? (*known)->hooks : om->hooks;
            add_regions(om, *known);
        }
    }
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
