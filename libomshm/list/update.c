#include "list/update.h"

#include "engine/registry.h"
#include "list/reclaim.h"
#include "list/shortage.h"
#include "list/sweep.h"

omi_status omi_update(omshm *om, attempt_function *attempt, void *argument)
{
    struct writer *writer = NULL;
    omi_status status = register_writer(om, &writer);
    while (status == OMSHM_OK) {
        enum outcome outcome = attempt_until_done(writer, attempt, argument);
        if (is_final(outcome)) {
            status = as_status(outcome);
            break;
        }
        status = outcome == NO_INDEX ? omi_supply_indices(writer) : omi_supply_groups(writer);
    }
    if (status == OMSHM_OK)
        tidy_if_due(writer);
    return status;
}
