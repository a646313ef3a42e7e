/* Converting a segment of an older format, when a writer first opens it. */
#ifndef OMSHM_MIGRATE_MIGRATE_H
#define OMSHM_MIGRATE_MIGRATE_H

#include "engine/draft.h"

/* The `convert` of a blueprint. Until its last step it leaves the old segment as it was. */
omi_status omi_migrate(struct object *object, const struct blueprint *blueprint);

#endif
