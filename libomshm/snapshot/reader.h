/*
 * Reading one part of a snapshot, twice: all is verified before anything is made from it. A file is
 * read again, and a pipe is kept in memory, which grows only as sound blocks arrive.
 */
#ifndef OMSHM_SNAPSHOT_READER_H
#define OMSHM_SNAPSHOT_READER_H

#include "base/error.h"
#include "snapshot/format.h"

#include <stdbool.h>
#include <sys/types.h>

struct snapshot_reader {
    struct snapshot_header header;
    uint64_t done;    /* records returned in this pass */
    const char *name; /* the segment's, for messages */
    uint64_t dice;    /* random, and the same in both passes */

    int fd;
    bool rewound;
    off_t start; /* of the records in a file; -1 for a pipe */
    uint64_t sum;
    struct snapshot_block *block;
    omshm_entry *kept;
    uint64_t kept_room;
};

#define REFUSE(reader, ...) FAIL(OMSHM_ECORRUPT, (reader)->name, "the snapshot " __VA_ARGS__)

/* Reads the part's header. Whatever this returns, the caller closes the reader. */
omi_status omi_snapshot_reader_open(struct snapshot_reader *reader, const char *name, int fd,
                                    uint64_t known_features);

/* Begins the first pass. A file must end where its last part does. */
omi_status omi_snapshot_reader_begin(struct snapshot_reader *reader, bool is_last);

/* The next records, whose checksum matches. *count is 0 at the end of the part. */
omi_status omi_snapshot_reader_next(struct snapshot_reader *reader, const omshm_entry **records,
                                    size_t *count);

/* Begins the second pass, once the first has reached the end. */
omi_status omi_snapshot_reader_rewind(struct snapshot_reader *reader);

void omi_snapshot_reader_close(struct snapshot_reader *reader);

#endif
