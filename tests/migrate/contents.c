#include "contents.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define SHOW(field) fprintf(text, " " #field "=%" PRIu64, stats->field)

#ifdef OMSHM_QUEUES /* which release 1.0 lacks */
#include <omshm/queue.h>

static uint64_t digest(omshm_bytes bytes)
{
    uint64_t sum = bytes.size;
    for (size_t i = 0; i < bytes.size; i++)
        sum = sum * 1000003 + ((const unsigned char *)bytes.data)[i];
    return sum;
}

static void print_record(FILE *text, omshm *om, omshm_item item)
{
    omshm_record record = OMSHM_RECORD_INIT;
    REQUIRE_OK(omshm_read(om, item, &record));
    fprintf(text, ":%" PRIx64 ":%" PRIx64 ":%" PRIu32, digest(record.key), digest(record.data),
            record.claims);
    omshm_record found = OMSHM_RECORD_INIT;
    REQUIRE(record.key.size == 0 ||
            (omshm_lookup(om, record.key, 0, &found) == OMSHM_OK && found.item == item));
    omshm_record_free(&found);
    omshm_record_free(&record);
}

/* Elements with data have an order among equals. Of any others only the set is certain. */
static void print_elements(FILE *text, omshm *om, omshm_queue queue, const omshm_queue_info *info)
{
    omshm_record record = OMSHM_RECORD_INIT;
    omshm_element element = {0, 0};
    uint64_t sum = 0;
    while (info->flags & OMSHM_QUEUE_BYTES ? omshm_queue_take(om, queue, 0, &record) == OMSHM_OK
                                           : omshm_queue_pop(om, queue, 0, &element) == OMSHM_OK) {
        uint64_t priority = element.priority + record.value; /* of which one is 0 */
        sum += (priority * 1000003 + 1) * (element.value ^ digest(record.data));
        if (info->width == 1)
            fprintf(text, ",%" PRIu64 "/%" PRIx64, priority, digest(record.data));
    }
    fprintf(text, ",%" PRIx64, sum);
    omshm_record_free(&record);
}

/* A queue's root is not kept, so the first of its handles stands for it. */
static void print_queues(FILE *text, omshm *om)
{
    omshm_queue roots[1024];
    size_t count = 0;
    for (omshm_queue queue = 0; omshm_queue_next(om, queue, &queue) == OMSHM_OK && queue != 0;) {
        omshm_queue_info info = OMSHM_QUEUE_INFO_INIT;
        uint64_t length;
        REQUIRE_OK(omshm_queue_describe(om, queue, &info));
        REQUIRE_OK(omshm_queue_length(om, queue, &length));
        REQUIRE(count < COUNT_OF(roots));
        roots[count++] = info.root;
        size_t first = 0;
        while (roots[first] != info.root)
            first++;
        fprintf(text, " queue=%" PRIx64 ":%zu:%s:%" PRIu32 ":%" PRIx32 ":%" PRIu64, queue, first,
                info.name, info.width, info.flags, length);
        print_elements(text, om, queue, &info);
    }
}

static void print_features(FILE *text, omshm *om, const omshm_stats *stats)
{
    SHOW(features);
    SHOW(max_bytes);
    SHOW(data_bytes);
    SHOW(evictions);
    SHOW(queues);
    SHOW(queue_pushes);
    SHOW(queue_pops);
    SHOW(queue_changes);
    SHOW(abandoned);
    SHOW(tree_shape);
    SHOW(tree_depth);
    SHOW(tree_subtree);
    for (unsigned i = 0; i < OMSHM_COUNTERS; i++) {
        uint64_t value;
        REQUIRE_OK(omshm_count(om, i, 0, &value));
        if (value != 0)
            fprintf(text, " counter%u=%" PRIu64, i, value);
    }
    if (stats->features & OMSHM_QUEUES)
        print_queues(text, om);
}
#endif

char *contents_of(omshm *om)
{
    char *line;
    size_t size;
    FILE *text = open_memstream(&line, &size);
    const omshm_stats all = stats_of(om);
    const omshm_stats *stats = &all;
    SHOW(items);
    SHOW(capacity);
    SHOW(max_capacity);
    SHOW(inserts);
    SHOW(deletes);
    SHOW(sets);
    SHOW(resizes);
    SHOW(created_ms);
    omshm_entry *entries = zeroed(stats->items + 1, sizeof *entries);
    size_t count = read_list(om, entries, stats->items + 1);
    for (size_t i = 0; i < count; i++) {
        fprintf(text, " %" PRIx64 "=%" PRIx64, entries[i].item, entries[i].value);
#ifdef OMSHM_QUEUES
        if (stats->features & OMSHM_RECORDS)
            print_record(text, om, entries[i].item);
#endif
    }
#ifdef OMSHM_QUEUES
    if (stats->features != 0 || stats->tree_shape != 0)
        print_features(text, om, stats);
#endif
    free(entries);
    fputc('\n', text);
    REQUIRE(fclose(text) == 0);
    return line;
}
