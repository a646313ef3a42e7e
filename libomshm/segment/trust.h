/* Whose segments OMSHM_CREATE accepts. Anyone can take a name first, and plant data under it. */
#ifndef OMSHM_SEGMENT_TRUST_H
#define OMSHM_SEGMENT_TRUST_H

#include "segment/object.h"

#include <omshm.h>

/* OMSHM_EACCES if the open object, which `found` describes, is a stranger's. */
omi_status omi_expect_trusted(const struct object *object, const struct stat *found,
                              const omshm_options *options);

#endif
