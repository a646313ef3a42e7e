/* Carrying attachments and read sections across fork. */
#ifndef OMSHM_ENGINE_FORK_H
#define OMSHM_ENGINE_FORK_H

#include "base/status.h"

/* Installs the handlers for fork and for the end of a thread, the first time that it is called. */
omi_status omi_install_handlers(void);

#endif
