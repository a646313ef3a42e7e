/*
 * Restore. No fuzzer guesses a checksum, so most inputs are turned into a small snapshot with sound
 * checksums and arbitrary contents. The rest are given as they are, after the magic number.
 */
#include "fuzz.h"
#include "segment/layout.h"
#include "snapshot/format.h"

#include <string.h>
#include <sys/mman.h>

#define MOST_RECORDS 100U

static void put(int fd, const void *bytes, size_t count)
{
    INSIST(write(fd, bytes, count) == (ssize_t)count);
}

/* Three bytes for the header, and then two for each record. Zeros make a valid snapshot. */
static void put_forged(int fd, const uint8_t *data, size_t size)
{
    static const uint64_t generations[] = {1,         2, 0, LAST_GENERATION - 1, LAST_GENERATION,
                                           UINT64_MAX};
    size_t count = (size - 3) / 2 < MOST_RECORDS ? (size - 3) / 2 : MOST_RECORDS;
    struct snapshot_header header = {SNAPSHOT_MAGIC,
                                     1,
                                     count - data[0] % (count + 2),
                                     count,
                                     count + (uint64_t)(int8_t)data[1] + 1,
                                     UINT64_C(1) << (31 - data[2] % 40 % 32),
                                     0,
                                     0};
    header.checksum = checksum_header(&header);
    omshm_entry records[MOST_RECORDS];
    for (size_t i = 0; i < count; i++)
        records[i] =
            (omshm_entry){(i + 1) << INDEX_SHIFT | generations[data[3 + 2 * i] % 128 % 6], 0};
    for (size_t i = 0; i < count; i++) {
        uint8_t other = data[4 + 2 * i];
        omshm_entry swapped = records[other % count];
        if (other < 250)
            records[other % count] = records[i];
        records[i] = swapped;
    }
    uint64_t sum = checksum_records(header.checksum, records, count);
    put(fd, &header, sizeof header);
    put(fd, records, count * sizeof *records);
    put(fd, &sum, count != 0 ? sizeof sum : 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < 4)
        return 0;
    int ends[2];
    if (data[0] & 1) {
        INSIST(pipe(ends) == 0);
    } else {
        ends[0] = memfd_create("snapshot", MFD_CLOEXEC);
        ends[1] = dup(ends[0]);
    }
    if (data[0] < 224) {
        put_forged(ends[1], data + 1, size - 1);
    } else {
        put(ends[1], &(uint64_t){SNAPSHOT_MAGIC}, sizeof(uint64_t));
        put(ends[1], data + 1, size - 1 < 4000 ? size - 1 : 4000);
    }
    close(ends[1]);
    lseek(ends[0], 0, SEEK_SET);
    int status = omshm_restore(fuzz_name(), ends[0], NULL);
    close(ends[0]);
    INSIST(status == OMSHM_OK || status == OMSHM_ECORRUPT || status == OMSHM_EVERSION);
    omshm *om;
    INSIST(omshm_open(fuzz_name(), 0, NULL, &om) == (status == OMSHM_OK ? OMSHM_OK : OMSHM_ENOENT));
    if (status == OMSHM_OK) {
        INSIST(omshm_check(om) == OMSHM_OK);
        exercise(om);
        omshm_close(om);
        remove_fuzz_segment();
    }
    return 0;
}
