#include "bench.h"
#include "everyday.h"
#include "team.h"

#define BATCH 256U
#define CALL(name, ...) expect(workload.library.omshm_##name(workload.om, __VA_ARGS__))

/* ---- The list ---- */

/* Each item goes after a random earlier one, so neighbours in the list lie far apart in memory. */
static void shuffle_in(struct workload *filled, size_t items)
{
    const struct workload workload = *filled;
    uint64_t random = 1;
    for (size_t i = 0; i < items; i++)
        CALL(insert_after, i != 0 ? workload.items[random_below(&random, i)] : OMSHM_HEAD, i,
             &workload.items[i]);
    for (size_t i = 0; i < items; i++)
        workload.chosen[i] = workload.items[random_below(&random, items)];
}

static void insert_anywhere(struct workload workload)
{
    for (size_t i = 0; i < workload.count; i++)
        CALL(insert_after, workload.chosen[i], i, NULL);
}

static void delete_by_age(struct workload workload)
{
    for (size_t i = 0; i < workload.count; i++)
        CALL(delete, workload.items[i]);
}

static void delete_in_sections(struct workload workload)
{
    for (size_t i = 0; i < workload.count;) {
        expect(workload.library.omshm_read_lock(workload.om));
        do
            CALL(delete, workload.items[i]);
        while (++i % BATCH != 0 && i < workload.count);
        expect(workload.library.omshm_read_unlock(workload.om));
    }
}

static void compare(struct workload workload)
{
    int cmp;
    for (size_t i = 0; i < workload.count; i++)
        CALL(order, workload.chosen[i], workload.items[i], &cmp);
}

static void step(struct workload workload)
{
    omshm_item next;
    for (size_t i = 0; i < workload.count; i++)
        CALL(next, workload.chosen[i], &next);
}

static void set(struct workload workload)
{
    for (size_t i = 0; i < workload.count; i++)
        CALL(set, workload.chosen[i], i);
}

static void expect_each_once(size_t count, uint64_t sum)
{
    if (sum != count * (count - 1) / 2)
        die("the values that came out are not those that went in");
}

static void move_singly(struct workload workload)
{
    for (size_t i = 0; i < workload.count; i++)
        CALL(move_before, workload.chosen[i], OMSHM_TAIL);
}

static void move_in_batches(struct workload workload)
{
    omshm_item tails[BATCH];
    for (size_t i = 0; i < BATCH; i++)
        tails[i] = OMSHM_TAIL;
    for (size_t i = 0; i < workload.count; i += BATCH)
        CALL(move_many, workload.chosen + i, tails,
             workload.count - i < BATCH ? workload.count - i : BATCH, NULL);
}

static void pop_singly(struct workload workload)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < workload.count; i++) {
        omshm_entry entry;
        CALL(pop_front, 0, &entry);
        sum += entry.value;
    }
    expect_each_once(workload.count, sum);
}

static void pop_in_batches(struct workload workload)
{
    uint64_t sum = 0;
    for (size_t popped = 0, count; popped < workload.count; popped += count) {
        omshm_entry entries[BATCH];
        CALL(pop_many, 0, entries, BATCH, &count);
        for (size_t i = 0; i < count; i++)
            sum += entries[i].value;
    }
    expect_each_once(workload.count, sum);
}

static void scan(struct workload workload)
{
    uint64_t sum = 0;
    omshm_item after = OMSHM_HEAD;
    for (size_t count = 1; count != 0;) {
        omshm_entry entries[BATCH];
        CALL(scan, after, entries, BATCH, &count);
        for (size_t i = 0; i < count; i++) {
            sum += entries[i].value;
            after = entries[i].item;
        }
    }
    expect_each_once(workload.count, sum);
}

static void append(struct workload workload)
{
    for (size_t i = 0; i < workload.count; i++)
        CALL(insert_before, OMSHM_TAIL, i, NULL);
}

static void append_and_pop(struct workload workload)
{
    for (size_t i = 0; i < workload.count; i++) {
        omshm_entry entry;
        CALL(insert_before, OMSHM_TAIL, i, NULL);
        CALL(pop_front, 0, &entry);
    }
}

/* ---- Records, with keys of 8 bytes and data of 100 ---- */

static const char hundred_bytes[100];
#define KEY(number) ((omshm_bytes){&(uint64_t){number}, sizeof(uint64_t)})
#define DATA ((omshm_bytes){hundred_bytes, sizeof hundred_bytes})

static void put_keys(struct workload workload, uint64_t first, size_t count, unsigned flags)
{
    for (uint64_t key = first; key < first + count; key++)
        CALL(put, OMSHM_TAIL, KEY(key), DATA, key, flags, NULL);
}

static void put_in(struct workload *filled, size_t items)
{
    put_keys(*filled, 0, items, 0);
}

static void put_new(struct workload workload)
{
    put_keys(workload, workload.count, workload.count, OMSHM_EVICT);
}

static void replace(struct workload workload)
{
    uint64_t random = 1;
    for (size_t i = 0; i < workload.count; i++)
        CALL(put, OMSHM_TAIL, KEY(random_below(&random, workload.count)), DATA, i, OMSHM_REPLACE,
             NULL);
}

static void look_up_with(struct workload workload, unsigned flags)
{
    uint64_t random = 1;
    omshm_record record = OMSHM_RECORD_INIT;
    for (size_t i = 0; i < workload.count; i++)
        CALL(lookup, KEY(random_below(&random, workload.count)), flags, &record);
    omshm_record_free(&record);
}

static void look_up(struct workload workload)
{
    look_up_with(workload, 0);
}

static void touch(struct workload workload)
{
    look_up_with(workload, OMSHM_TOUCH);
}

static void do_jobs(struct workload workload)
{
    omshm_record record = OMSHM_RECORD_INIT;
    for (size_t i = 0; i < workload.count; i++) {
        CALL(put, OMSHM_TAIL, ((omshm_bytes){NULL, 0}), DATA, i, 0, NULL);
        CALL(take, OMSHM_CLAIM, 0, &record);
        CALL(delete, record.item);
    }
    omshm_record_free(&record);
}

/* ---- Priority queues and the combiner ---- */

static void open_queue(struct workload *filled, size_t items, unsigned flags)
{
    const struct workload workload = *filled;
    uint64_t random = 1;
    CALL(queue_open, NULL, 1, flags, &filled->queue);
    for (size_t i = 0; i < items; i++) {
        if (flags & OMSHM_QUEUE_BYTES)
            CALL(queue_put, filled->queue, random_below(&random, items), DATA);
        else
            CALL(queue_push, filled->queue, random_below(&random, items), i);
    }
}

static void queue_values(struct workload *filled, size_t items)
{
    open_queue(filled, items, 0);
}

static void queue_data(struct workload *filled, size_t items)
{
    open_queue(filled, items, OMSHM_QUEUE_BYTES);
}

static void queue_combining(struct workload *filled, size_t items)
{
    open_queue(filled, items, OMSHM_QUEUE_COMBINING);
}

static void push_and_pop(struct workload workload)
{
    uint64_t random = 2;
    omshm_element element = {0, 0};
    for (size_t i = 0; i < workload.count; i++) {
        CALL(queue_push, workload.queue, element.priority + random_below(&random, workload.count),
             i);
        CALL(queue_pop, workload.queue, 0, &element);
    }
}

static void put_and_take(struct workload workload)
{
    uint64_t random = 2;
    omshm_record record = OMSHM_RECORD_INIT;
    for (size_t i = 0; i < workload.count; i++) {
        CALL(queue_put, workload.queue, record.value + random_below(&random, workload.count), DATA);
        CALL(queue_take, workload.queue, 0, &record);
    }
    omshm_record_free(&record);
}

static void add_up(void *sum, void *request)
{
    *(uint64_t *)sum += *(const uint64_t *)request;
}

static void combine(struct workload workload)
{
    uint64_t sum = 0;
    for (uint64_t i = 0; i < workload.count; i++)
        CALL(combine, add_up, &sum, &i, sizeof i, 0);
    expect_each_once(workload.count, sum);
}

const struct experiment everyday_experiments[] = {
    {"insert anywhere", shuffle_in, ALL_ITEMS, .run = insert_anywhere},
    {"delete", shuffle_in, ALL_ITEMS, .run = delete_by_age},
    {"delete in read sections", shuffle_in, ALL_ITEMS, .run = delete_in_sections},
    {"order", shuffle_in, ALL_ITEMS, .run = compare},
    {"next", shuffle_in, ALL_ITEMS, .run = step},
    {"set", shuffle_in, ALL_ITEMS, .run = set},
    {"move to the back", shuffle_in, ALL_ITEMS, .run = move_singly},
    {"move_many", shuffle_in, ALL_ITEMS, .run = move_in_batches},
    {"pop_front", shuffle_in, ALL_ITEMS, .run = pop_singly},
    {"pop_many", shuffle_in, ALL_ITEMS, .run = pop_in_batches},
    {"scan", shuffle_in, ALL_ITEMS, .run = scan},
    {"append and pop, 0 between", shuffle_in, 0, .run = append_and_pop},
    {"append and pop, 10 between", shuffle_in, 10, .run = append_and_pop},
    {"append and pop, 100 between", shuffle_in, 100, .run = append_and_pop},
    {"append to fresh memory", shuffle_in, 0, .run = append},
    {"record: put", put_in, 0, put_new, .features = OMSHM_RECORDS},
    {"record: put and evict", put_in, ALL_ITEMS, put_new, OMSHM_RECORDS, .is_full = true},
    {"record: replace", put_in, ALL_ITEMS, replace, .features = OMSHM_RECORDS},
    {"record: lookup", put_in, ALL_ITEMS, look_up, .features = OMSHM_RECORDS},
    {"record: lookup and touch", put_in, ALL_ITEMS, touch, .features = OMSHM_RECORDS},
    {"record: put, claim, delete", put_in, 10, do_jobs, .features = OMSHM_RECORDS},
    {"queue: push and pop", queue_values, ALL_ITEMS, push_and_pop, .features = OMSHM_QUEUES},
    {"queue: the same on 10", queue_values, 10, push_and_pop, .features = OMSHM_QUEUES},
    {"queue: the same, combining", queue_combining, ALL_ITEMS, push_and_pop,
     .features = OMSHM_QUEUES},
    {"queue: put and take", queue_data, 1000, put_and_take, .features = OMSHM_QUEUES},
    {"combine", shuffle_in, 0, combine, .features = OMSHM_COMBINER},
    {.name = NULL},
};
