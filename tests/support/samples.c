#include "samples.h"

#include <string.h>

omshm *create_records(const char *name, uint64_t capacity, uint64_t max_capacity,
                      uint64_t max_bytes)
{
    omshm_options options = test_options(capacity, max_capacity);
    options.max_bytes = max_bytes;
    omshm *om;
    REQUIRE_OK(omshm_open(name, OMSHM_CREATE | OMSHM_EXCL | OMSHM_RECORDS, &options, &om));
    return om;
}

static uint64_t word_of(uint64_t seed, size_t number)
{
    return (seed + 1) * UINT64_C(0x9e3779b97f4a7c15) ^ number * UINT64_C(0x0101010101010101);
}

/* Most are short. Some reach into a second cell, and a few are as long as can be. */
omshm_bytes sample_key(uint32_t number)
{
    static char key[OMSHM_KEY_MAX];
    size_t size = number % 61 == 60 ? OMSHM_KEY_MAX : number % 7 == 6 ? 70 : 4 + number % 13;
    memset(key, 0, size);
    memcpy(key + size - sizeof number, &number, sizeof number);
    return number != 0 ? (omshm_bytes){key, size} : NO_BYTES;
}

omshm_bytes sample_data(uint64_t seed, size_t size)
{
    static uint64_t words[OMSHM_DATA_MAX / sizeof(uint64_t) + 1];
    for (size_t i = 0; i * sizeof *words < size; i++)
        words[i] = word_of(seed, i);
    return (omshm_bytes){words, size};
}

int put_sample(omshm *om, uint32_t key, uint64_t seed, size_t size, unsigned flags,
               omshm_item *item)
{
    return omshm_put(om, OMSHM_TAIL, sample_key(key), sample_data(seed, size), seed, flags, item);
}

omshm_item append_sample(omshm *om, uint32_t key, uint64_t seed, size_t size)
{
    omshm_item item;
    REQUIRE_OK(put_sample(om, key, seed, size, 0, &item));
    return item;
}

bool bytes_equal(omshm_bytes a, omshm_bytes b)
{
    return a.size == b.size && (a.size == 0 || memcmp(a.data, b.data, a.size) == 0);
}

bool is_sample(const omshm_record *record)
{
    return bytes_equal(record->data, sample_data(record->value, record->data.size));
}

uint64_t digest_of(omshm_bytes key, omshm_bytes data)
{
    uint64_t digest = key.size << 32 | data.size;
    for (size_t i = 0; i < key.size + data.size; i++) {
        const unsigned char *byte = i < key.size
                                        ? (const unsigned char *)key.data + i
                                        : (const unsigned char *)data.data + (i - key.size);
        digest = (digest ^ *byte) * UINT64_C(0xd6e8feb86659fd93);
    }
    return digest;
}

const omshm_record *take_one(omshm *om, unsigned flags)
{
    static omshm_record record = OMSHM_RECORD_INIT;
    REQUIRE_OK(omshm_take(om, flags, 0, &record));
    return &record;
}

void require_no_leak(omshm *om)
{
    REQUIRE_OK(omshm_check(om));
    for (omshm_item item; omshm_next(om, OMSHM_HEAD, &item) == OMSHM_OK && item != OMSHM_TAIL;)
        REQUIRE_OK(omshm_delete(om, item));
    omshm_stats stats = stats_of(om);
    REQUIRE(stats.items == 0 && stats.data_bytes == 0 && stats.used_bytes == 0);
    REQUIRE_OK(omshm_check(om));
}
