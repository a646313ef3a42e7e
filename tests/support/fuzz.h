/* What the libFuzzer targets share. */
#ifndef TESTS_FUZZ_H
#define TESTS_FUZZ_H

#include "image.h"

#include <omshm/lists.h>
#include <omshm/queue.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

#define INSIST(condition)                                                                    \
    ((condition) ? (void)0                                                                   \
                 : (fprintf(stderr, "line %d: %s; last message: %s\n", __LINE__, #condition, \
                            omshm_errmsg()),                                                 \
                    omshm_unlink(fuzz_name()), abort()))

static inline const char *fuzz_name(void)
{
    static char name[32];
    snprintf(name, sizeof name, "fuzz.%d", (int)getpid());
    return name;
}

static inline void remove_fuzz_segment(void)
{
    omshm_unlink(fuzz_name());
}

/* A change to one word of a segment, which the target finds by `area` and `word`. */
struct patch {
    uint8_t kind;
    uint8_t area;
    uint16_t word; /* of 32 bits */
    uint32_t operand;
};

#define LINE 64U

static inline void apply_patch(struct image *image, size_t offset, struct patch patch)
{
    uint32_t word;
    unsigned char *place = image->bytes + offset;
    memcpy(&word, place, sizeof word);
    switch (patch.kind % 8) {
    case 0:
        word = patch.operand;
        break;
    case 1:
    case 2:
        word ^= 1U << patch.operand % 32;
        break;
    case 3:
    case 4:
        word += patch.operand % 5 - 2;
        break;
    default:
        word = patch.operand % 40;
    }
    memcpy(place, &word, sizeof word);
    if (patch.kind == UINT8_MAX)
        image->size = patch.operand % (image->size + 1);
}

/* Each number has a key of its own, and every fifth has none. */
static inline omshm_bytes fuzz_key(const uint64_t *number)
{
    return (omshm_bytes){number, *number % 5 != 0 ? sizeof *number : 0};
}

/* Some are due, some will never be, and those that have expired have no key. */
static inline omshm_times fuzz_times(uint64_t number)
{
    uint64_t never = UINT64_MAX / 4 + number;
    return (omshm_times){number % 7 == 3                        ? number
                         : number % 7 == 4 || number / 50 == 10 ? never
                                                                : 0,
                         number % 35 == 15 ? number
                         : number % 3 == 2 ? never
                                           : 0};
}

static inline int fuzz_put(omshm *om, uint64_t number, size_t size, omshm_item *item)
{
    static const char zeros[400];
    return omshm_put_timed(
        om, OMSHM_TAIL, fuzz_key(&number), (omshm_bytes){zeros, size % sizeof zeros}, number,
        OMSHM_REPLACE | OMSHM_EVICT,
        number > 400 || number < 20 ? fuzz_times(number) : (omshm_times){0, 0}, item);
}

static inline void exercise_records(omshm *om)
{
    omshm_record record = OMSHM_RECORD_INIT;
    for (uint64_t i = 1; i < 300; i += 7) {
        omshm_item item;
        int status = fuzz_put(om, i, 3 * i, &item);
        INSIST(status == OMSHM_OK || status == OMSHM_EFULL);
        if (status == OMSHM_OK && fuzz_key(&i).size != 0)
            INSIST(omshm_lookup(om, fuzz_key(&i), OMSHM_TOUCH, &record) == OMSHM_OK &&
                   record.item == item && record.value == i);
        status = omshm_take(om, OMSHM_CLAIM | (i % 3 == 0 ? OMSHM_BACK : 0), 0, &record);
        INSIST(status == OMSHM_OK || status == OMSHM_EEMPTY);
        if (status == OMSHM_OK && i % 5 < 2)
            INSIST(omshm_set_times(om, record.item, fuzz_times(i)) == OMSHM_OK);
        if (status == OMSHM_OK && i % 4 < 3)
            INSIST((i % 4 == 0   ? omshm_release
                    : i % 4 == 1 ? omshm_finish
                                 : omshm_unclaim)(om, record.item) == OMSHM_OK);
    }
    INSIST(omshm_expire(om) == OMSHM_OK);
    omshm_record_free(&record);
}

/* Named and merged queues of each kind, one that lags, and the garbage of a destroyed one. */
static inline void make_queues(omshm *om, uint64_t each)
{
    static const char zeros[90];
    omshm_queue queues[9];
    for (unsigned i = 0; i < 9; i++) {
        unsigned flags = i % 4 == 1 ? OMSHM_QUEUE_BYTES : 0;
        INSIST(omshm_queue_open(om, i < 6 ? (char[]){(char)('a' + i), 0} : NULL, i % 4 == 2 ? 3 : 1,
                                flags, &queues[i]) == OMSHM_OK);
        for (uint64_t n = 0; n < each * (i % 5); n++)
            INSIST((flags == OMSHM_QUEUE_BYTES
                        ? omshm_queue_put(om, queues[i], n % 7, (omshm_bytes){zeros, n % 90})
                        : omshm_queue_push(om, queues[i], n * 37 % 101, n)) == OMSHM_OK);
        INSIST(i < 4 || omshm_queue_merge(om, queues[i], queues[i - 4], NULL) == OMSHM_OK);
        INSIST(i != 4 || omshm_queue_pop(om, queues[i], 0, NULL) == OMSHM_OK);
    }
    INSIST(omshm_queue_destroy(om, queues[3]) == OMSHM_OK);
    INSIST(omshm_queue_open(om, "combining", 1, OMSHM_QUEUE_COMBINING, &queues[3]) == OMSHM_OK);
    for (uint64_t n = 0; n < 5 * each; n++)
        INSIST(omshm_queue_push(om, queues[3], n * 37 % 101, n) == OMSHM_OK);
    INSIST(omshm_queue_pop(om, queues[3], 0, NULL) == OMSHM_OK);
}

static inline void exercise_queues(omshm *om)
{
    omshm_record record = OMSHM_RECORD_INIT;
    omshm_queue before = 0;
    for (omshm_queue queue = 0; omshm_queue_next(om, queue, &queue) == OMSHM_OK && queue != 0;
         before = queue) {
        omshm_queue_info info = OMSHM_QUEUE_INFO_INIT;
        INSIST(omshm_queue_describe(om, queue, &info) == OMSHM_OK);
        int status = omshm_queue_merge(om, queue, before, NULL);
        INSIST(status == OMSHM_OK || status == OMSHM_EINVAL || status == OMSHM_ESTALE);
        for (uint64_t i = 0; i < 100; i++) {
            if (i < 40)
                status = info.flags == OMSHM_QUEUE_BYTES
                             ? omshm_queue_put(om, queue, i, fuzz_key(&i))
                             : omshm_queue_push(om, queue, i, i);
            else
                status = info.flags == OMSHM_QUEUE_BYTES ? omshm_queue_take(om, queue, 0, &record)
                                                         : omshm_queue_pop(om, queue, 0, NULL);
            INSIST(status == OMSHM_OK || status == (i < 40 ? OMSHM_EFULL : OMSHM_EEMPTY));
        }
        INSIST(info.name[0] != 'f' || omshm_queue_destroy(om, queue) == OMSHM_OK);
    }
    omshm_record_free(&record);
}

/* Of each kind an empty list, a short one and one of `longest`, and the record of a destroyed one.
 */
static inline void make_lists(omshm *om, uint64_t longest)
{
    static const unsigned kinds[] = {0, OMSHM_RANKED, OMSHM_SORTED};
    for (unsigned i = 0; i < 10; i++) {
        omshm *list;
        INSIST(omshm_list_open(om, (char[]){(char)('a' + i), 0}, OMSHM_CREATE | kinds[i % 3],
                               &list) == OMSHM_OK);
        for (uint64_t n = 0; n < (i < 3 ? 0 : i < 6 ? 3 : longest); n++)
            INSIST(omshm_insert_before(list, OMSHM_TAIL, n * 37 % 101, NULL) == OMSHM_OK);
        INSIST(i != 4 || omshm_set_limits(list, 5, 0) == OMSHM_OK);
        INSIST(i != 9 || omshm_list_destroy(list) == OMSHM_OK);
        omshm_close(list);
    }
}

static inline void exercise_list(omshm *list, const omshm_list_info *info)
{
    omshm_cursor *cursor;
    INSIST(omshm_cursor_open(list, OMSHM_HEAD, &cursor) == OMSHM_OK);
    for (uint64_t i = 0; i < 90; i++) {
        omshm_entry entry;
        size_t count;
        uint64_t position;
        int status = i % 3 == 0 ? omshm_pop_front(list, 0, NULL)
                                : omshm_insert_before(list, OMSHM_TAIL, i * 13 % 101, NULL);
        INSIST(status == OMSHM_OK || status == OMSHM_EEMPTY || status == OMSHM_EFULL);
        INSIST(omshm_cursor_read(cursor, &entry, 1, &count) == OMSHM_OK);
        if (count == 0 || i % 4 != 0)
            continue;
        INSIST(omshm_set(list, entry.item, i) == OMSHM_OK);
        INSIST(info->flags == 0 || (omshm_rank(list, entry.item, &position) == OMSHM_OK &&
                                    omshm_range(list, position, &entry, 1, &count) == OMSHM_OK &&
                                    count == 1 && entry.value == i));
    }
    omshm_cursor_close(cursor);
}

static inline void exercise_lists(omshm *om)
{
    omshm *list;
    INSIST(omshm_list_next(om, &list) == OMSHM_OK);
    for (omshm *done; (done = list) != NULL; omshm_close(done)) {
        omshm_list_info info = OMSHM_LIST_INFO_INIT;
        INSIST(omshm_list_describe(done, &info) == OMSHM_OK);
        exercise_list(done, &info);
        INSIST(info.name[0] % 2 == 0 || omshm_list_destroy(done) == OMSHM_OK);
        INSIST(omshm_list_next(done, &list) == OMSHM_OK);
    }
    INSIST(omshm_list_open(om, "made later", OMSHM_CREATE, &list) == OMSHM_OK);
    omshm_close(list);
}

/* Whatever passes omshm_check() must take updates, and pass it again. */
static inline void exercise(omshm *om)
{
    omshm_stats stats = OMSHM_STATS_INIT;
    INSIST(omshm_stat(om, &stats) == OMSHM_OK);
    if (stats.features & OMSHM_RECORDS)
        exercise_records(om);
    if (stats.features & OMSHM_QUEUES)
        exercise_queues(om);
    if (stats.lists != 0)
        exercise_lists(om);
    omshm_item item = OMSHM_HEAD;
    for (uint64_t i = 0; i < 90; i++) {
        int status = i % 3 == 0 ? omshm_pop_front(om, 0, NULL)
                                : omshm_insert_before(om, OMSHM_TAIL, i, &item);
        INSIST(status == OMSHM_OK || status == OMSHM_EEMPTY || status == OMSHM_EFULL);
    }
    INSIST(omshm_check(om) == OMSHM_OK);
}

/* A restore with this status has made a sound segment, or none. */
static inline void exercise_if_restored(int status)
{
    omshm *om;
    INSIST(omshm_open(fuzz_name(), 0, NULL, &om) == (status == OMSHM_OK ? OMSHM_OK : OMSHM_ENOENT));
    if (status == OMSHM_OK) {
        INSIST(omshm_check(om) == OMSHM_OK);
        exercise(om);
        omshm_close(om);
        remove_fuzz_segment();
    }
}

#endif
