/* Take, claim and extract. */
#ifndef OMSHM_RECORDS_TAKE_H
#define OMSHM_RECORDS_TAKE_H

#include "list/extension.h"

/* The list's hook for a pop. */
omi_status omi_records_pop(omshm *om, struct pop *pop);

#endif
