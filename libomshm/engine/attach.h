/* The life of an attachment: opening, forking and closing. */
#ifndef OMSHM_ENGINE_ATTACH_H
#define OMSHM_ENGINE_ATTACH_H

#include "base/status.h"
#include "engine/draft.h"

/* ---- Forks ---- */

/* ---- Attaching and detaching ---- */

/* As omshm_open(), for valid flags. On failure *om is left alone. */
omi_status omi_attach(const char *name, unsigned flags, const struct blueprint *blueprint,
                      omshm **om);

/* Keeps errno. */
void omi_detach(omshm *om);

/* How often this process and those that it comes from have forked. */
uint64_t omi_forks(void);

#endif
