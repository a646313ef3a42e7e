/*
 * Restore. No fuzzer guesses a checksum, so most inputs are turned into a small snapshot with sound
 * checksums and arbitrary contents. The rest are given as they are, after the magic number.
 * With FUZZ_RECORDS the snapshot has a part with keys and data too, and with FUZZ_TREE a tree word.
 */
#include "fuzz.h"
#include "segment/layout.h"
#include "snapshot/format.h"

#include <string.h>
#include <sys/mman.h>

#define MOST_RECORDS 100U

static uint64_t tree;

static void put(int fd, const void *bytes, size_t count)
{
    INSIST(write(fd, bytes, count) == (ssize_t)count);
}

static void put_part(int fd, struct snapshot_header header, const omshm_entry *records)
{
    header.magic = SNAPSHOT_MAGIC;
    header.features = FUZZ_RECORDS ? OMSHM_RECORDS : tree << SNAPSHOT_TREE_SHIFT;
    header.format = SNAPSHOT_FORMAT;
    header.checksum = checksum_header(&header);
    uint64_t sum = checksum_records(header.checksum, records, header.records);
    put(fd, &header, sizeof header);
    put(fd, records, header.records * sizeof *records);
    put(fd, &sum, header.records != 0 ? sizeof sum : 0);
}

/* Six bytes for the part, and then two for each index. Small numbers make a valid one. */
static void put_keys_and_data(int fd, struct snapshot_header header, const omshm_item *handles,
                              size_t count, const uint8_t *data)
{
    static const uint32_t odd_sizes[] = {OMSHM_KEY_MAX, OMSHM_KEY_MAX + 1, OMSHM_DATA_MAX,
                                         UINT32_MAX};
    static omshm_entry units[BLOCK_RECORDS];
    units[0] = (omshm_entry){data[0] < 128 ? 0 : data[1] * UINT64_C(40), data[0] == 255};
    header.items = data[2] < 250 ? 0 : data[2] - UINT64_C(252);
    header.records = 1;
    for (size_t i = 0; i < count; i++) {
        const uint8_t *pair = &data[6 + 2 * i];
        uint32_t key = pair[0] < 252 ? pair[0] % 20U : odd_sizes[pair[0] % 4];
        uint32_t size = pair[1] < 252 ? pair[1] : odd_sizes[pair[1] % 4];
        if (pair[0] == 0 && pair[1] == 0)
            continue;
        header.items++;
        units[header.records++] =
            (omshm_entry){handles[pair[0] == 251 ? pair[1] % count : i], pair_make(key, size)};
        for (uint64_t at = 0; at < min64((uint64_t)key + size, 1300) && header.records < 3000;
             at += 16)
            units[header.records++] = (omshm_entry){pair[0] < 200 ? i : 0, pair[1]};
    }
    for (size_t i = 0; i < count && data[5] % 2 == 1; i++) {
        uint8_t dice = data[7 + 2 * i];
        units[0].value++;
        units[header.records++] = (omshm_entry){handles[dice == 250 ? 0 : i], dice == 249};
        units[header.records++] =
            (omshm_entry){dice % 3 * (UINT64_MAX / 2), dice % 7 == 6 ? 0 : UINT64_MAX >> dice % 8};
    }
    header.records -= data[3] == 255;
    header.capacity += data[4] == 255;
    put_part(fd, header, units);
}

/* Three bytes for the header, and then two for each record. Zeros make a valid snapshot. */
static void put_forged(int fd, const uint8_t *data, size_t size)
{
    static const uint64_t generations[] = {1,         2, 0, LAST_GENERATION - 1, LAST_GENERATION,
                                           UINT64_MAX};
    size_t count = min64(FUZZ_RECORDS ? (size - 9) / 4 : (size - 3) / 2, MOST_RECORDS);
    struct snapshot_header header = {.items = count - data[0] % (count + 2),
                                     .records = count,
                                     .capacity = count + (uint64_t)(int8_t)data[1] + 1,
                                     .max_capacity = UINT64_C(1) << (31 - data[2] % 40 % 32)};
    omshm_item handles[MOST_RECORDS];
    omshm_entry records[MOST_RECORDS];
    for (size_t i = 0; i < count; i++) {
        handles[i] = (i + 1) << INDEX_SHIFT | generations[data[3 + 2 * i] % 128 % 6];
        records[i] = (omshm_entry){handles[i], 0};
    }
    for (size_t i = 0; i < count; i++) {
        uint8_t other = data[4 + 2 * i];
        omshm_entry swapped = records[other % count];
        if (other < 250)
            records[other % count] = records[i];
        records[i] = swapped;
    }
    put_part(fd, header, records);
    if (FUZZ_RECORDS)
        put_keys_and_data(fd, header, handles, count, data + 3 + 2 * count);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < (FUZZ_RECORDS ? 10 : 4))
        return 0;
    tree = FUZZ_TREE ? (uint64_t)data[size - 1] << 8 | data[size - 2] : 0;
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
    exercise_if_restored(status);
    return 0;
}
