#include "admin.h"
#include "clock.h"
#include "output.h"
#include "progress.h"
#include "record_text.h"

#include <stdlib.h>
#include <string.h>

struct sizes {
    uint32_t key, data;
};

/* A copy in this process, so that a slow reader of the output lets no record change or vanish. */
struct copy {
    omshm_entry *entries;
    struct sizes *sizes;
    omshm_times *times;
    bool has_times;
    size_t count;
    char *bytes; /* each key and its data in turn, each followed by a zero byte */
    size_t used, room;
};

static uint32_t append(struct copy *copy, omshm_bytes bytes)
{
    if (copy->room - copy->used <= bytes.size)
        copy->bytes = resized(copy->bytes, copy->room += copy->room / 2 + bytes.size + 1, 1);
    memcpy(copy->bytes + copy->used, bytes.data, bytes.size + 1);
    copy->used += bytes.size + 1;
    return (uint32_t)bytes.size;
}

/* Returns how many items were deleted before they could be read. */
static size_t take_copy(omshm *om, struct copy *copy)
{
    size_t listed;
    must(omshm_copy(om, &copy->entries, &listed));
    copy->sizes = allocated(listed, sizeof *copy->sizes);
    copy->times = allocated(listed, sizeof *copy->times);
    omshm_record record = OMSHM_RECORD_INIT;
    for (size_t i = 0; i < listed; i++) {
        int status = omshm_read(om, copy->entries[i].item, &record);
        omshm_times *times = &copy->times[copy->count];
        if (status == OMSHM_OK)
            status = omshm_get_times(om, record.item, times);
        if (status == OMSHM_ESTALE)
            continue;
        must(status);
        copy->has_times |= (times->due_ns | times->expires_ns) != 0;
        copy->entries[copy->count] = (omshm_entry){record.item, record.value};
        copy->sizes[copy->count].key = append(copy, record.key);
        copy->sizes[copy->count++].data = append(copy, record.data);
    }
    omshm_record_free(&record);
    return listed - copy->count;
}

static void print_copy(const struct copy *copy)
{
    printf("handle\tvalue\t" KEY_COLUMN "\t" DATA_COLUMN "%s\n",
           copy->has_times ? "\t" DUE_COLUMN "\t" EXPIRES_COLUMN : "");
    const char *key = copy->bytes;
    for (size_t i = 0; i < copy->count && !ferror(stdout); i++) {
        const char *data = key + copy->sizes[i].key + 1;
        omshm_record record = {.item = copy->entries[i].item,
                               .value = copy->entries[i].value,
                               .key = {key, copy->sizes[i].key},
                               .data = {data, copy->sizes[i].data}};
        print_columns(stdout, &record);
        if (copy->has_times)
            printf("\t%s\t%s", format_time(copy->times[i].due_ns).text,
                   format_time(copy->times[i].expires_ns).text);
        putchar('\n');
        key = data + copy->sizes[i].data + 1;
    }
}

int dump_records(omshm *om)
{
    struct copy copy = {.bytes = allocated(1, 1), .room = 1};
    uint64_t sets = stats_of(om).sets;
    progress_during("Copying");
    size_t missed = take_copy(om, &copy);
    progress_clear();
    sets = stats_of(om).sets - sets;
    detach();
    print_copy(&copy);
    flush_output();
    if (missed != 0 || sets != 0)
        say("this is not one instant: while the records were read, %zu were deleted and are left "
            "out, and %zu were replaced; 'omshm-admin save' takes one instant",
            missed, (size_t)sets);
    free(copy.entries);
    free(copy.sizes);
    free(copy.times);
    free(copy.bytes);
    return EXIT_SUCCESS;
}
