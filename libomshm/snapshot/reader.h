/*
 * Reading a snapshot. All of it is verified before anything is made from it: a file is read twice,
 * and a pipe is kept in memory, which grows only as sound blocks arrive.
 */
#ifndef OMSHM_SNAPSHOT_READER_H
#define OMSHM_SNAPSHOT_READER_H

#include "base/status.h"
#include "snapshot/format.h"

#include <stdbool.h>
#include <sys/types.h>

struct snapshot_reader {
    struct snapshot_header header;
    uint64_t retired; /* indices that have used up their handles */

    const char *name; /* the segment's, for messages */
    int fd;
    off_t start; /* of the records in a file; -1 for a pipe */
    uint64_t done, sum;
    struct snapshot_block *block;
    omshm_entry *kept;
    uint64_t kept_room;
};

/* Whatever this returns, the caller closes the reader. */
omi_status omi_snapshot_reader_open(struct snapshot_reader *reader, const char *name, int fd);

/* The next records, whose indices and generations are in range. *count is 0 at the end. */
omi_status omi_snapshot_reader_next(struct snapshot_reader *reader, const omshm_entry **records,
                                    size_t *count);

void omi_snapshot_reader_close(struct snapshot_reader *reader);

#endif
