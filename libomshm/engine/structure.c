#include "engine/structure.h"

omi_status omi_attachment_init(omshm *om, const char *name, unsigned flags,
                               const struct structure *const *structures)
{
    *om = (omshm){.flags = flags, .structures = structures};
    for (unsigned i = 0; i < structure_count(om); i++)
        for (unsigned region = 0; region < REGION_TABLE; region++)
            if (is_planned(&structures[i]->regions[region]))
                om->regions[region] = structures[i]->regions[region];
    return omi_object_init(&om->object, name, !(flags & OMSHM_READONLY));
}
