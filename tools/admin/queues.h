/* What the commands for priority queues share. */
#ifndef ADMIN_QUEUES_H
#define ADMIN_QUEUES_H

#include "admin.h"

#include <omshm/queue.h>

/* clang-format off */
#define HANDLE_OPTION {"handle", NULL, "a QUEUE is a handle from queue-list, and not a name"}
/* clang-format on */

/* The queue that this operand names. Dies if there is none. */
omshm_queue queue_from(omshm *om, const struct cli_args *args, int operand);

/* Dies on failure. */
omshm_queue_info describe_queue(omshm *om, omshm_queue queue);

#endif
