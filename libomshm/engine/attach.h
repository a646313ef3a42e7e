/* Attaching to a segment, and detaching. */
#ifndef OMSHM_ENGINE_ATTACH_H
#define OMSHM_ENGINE_ATTACH_H

#include "engine/draft.h"

/* As omshm_open(), for valid flags. On failure *om is left alone. */
omi_status omi_attach(const char *name, unsigned flags, const struct blueprint *blueprint,
                      omshm **om);

/* Keeps errno. */
void omi_detach(omshm *om);

#endif
