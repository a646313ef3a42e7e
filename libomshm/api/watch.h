/* Descriptors for poll and epoll. */
#ifndef OMSHM_API_WATCH_H
#define OMSHM_API_WATCH_H

#include "segment/attachment.h"

/* Ends the watches that were made through an alias, or all of an attachment that is closing. */
void omi_watches_close(omshm *om);

#endif
