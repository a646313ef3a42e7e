#include "snapshot/writer.h"

#include "base/error.h"
#include "base/stream.h"

#include <string.h>

static omi_status write_bytes(const struct snapshot_writer *writer, const void *bytes, size_t count)
{
    if (omi_stream_write(writer->fd, bytes, count))
        return OMSHM_OK;
    omi_explain_errno(writer->name, "write the snapshot");
    return OMSHM_ESYS; /* a full disk is no OMSHM_ENOSPC, which speaks of shared memory */
}

omi_status omi_snapshot_write_header(struct snapshot_writer *writer, uint64_t items,
                                     uint64_t records)
{
    struct snapshot_header header = writer->header;
    header.items = items;
    header.records = records;
    header.magic = SNAPSHOT_MAGIC;
    header.format = snapshot_format(header.features);
    header.checksum = writer->sum = checksum_header(&header);
    return write_bytes(writer, &header, sizeof header);
}

omi_status omi_snapshot_write_block(struct snapshot_writer *writer, size_t count)
{
    size_t bytes = count * sizeof(omshm_entry);
    writer->sum = checksum_records(writer->sum, writer->block->records, count);
    memcpy((char *)writer->block + bytes, &writer->sum, sizeof writer->sum);
    return write_bytes(writer, writer->block, bytes + sizeof writer->sum);
}
