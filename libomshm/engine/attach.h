/* Attaching to a segment that holds the given structures, and detaching. */
#ifndef OMSHM_ENGINE_ATTACH_H
#define OMSHM_ENGINE_ATTACH_H

#include "segment/attachment.h"

/*
 * As omshm_open(), for valid flags and complete options. `structures` ends with NULL, and outlasts
 * the attachment. On failure *om is left alone.
 */
omi_status omi_attach(const char *name, unsigned flags, const omshm_options *options,
                      const struct structure *const *structures, omshm **om);

/* Keeps errno. */
void omi_detach(omshm *om);

#endif
