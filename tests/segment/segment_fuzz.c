/*
 * Open and check of a damaged segment. The input is a list of patches to a sound one that has
 * grown, with ghosts, free chains and two writers that died without closing. With FUZZ_RECORDS it
 * has keys, scattered data, times and those writers' claims too, with FUZZ_QUEUES priority queues,
 * with FUZZ_TREE two levels of nodes, and with FUZZ_LISTS named lists and a cursor.
 */
#include "fuzz.h"
#include "segment/attachment.h"

#include <fcntl.h>
#include <string.h>

static struct image sound;
static size_t slots_offset;
static size_t used_lines[UINT16_MAX / (LINE / 4) + 1], used_count; /* those that are not all zero */

static void make_sound_image(void)
{
    omshm_options options = OMSHM_OPTIONS_INIT;
    options.capacity = 300;
    options.max_bytes = FUZZ_RECORDS ? 180000 : 0;
    options.tree_shape = FUZZ_TREE ? OMSHM_TREE_UNIFORM : OMSHM_TREE_FLAT;
    options.tree_subtree = FUZZ_TREE ? 9 : 0;
    unsigned flags = OMSHM_CREATE | OMSHM_EXCL | (FUZZ_RECORDS ? OMSHM_RECORDS : 0) |
                     (FUZZ_QUEUES ? OMSHM_QUEUES | OMSHM_COMBINER : 0);
    omshm *om = NULL;
    omshm *other = NULL;
    omshm_item items[700];
    INSIST(omshm_open(fuzz_name(), flags, &options, &om) == OMSHM_OK &&
           omshm_open(fuzz_name(), 0, NULL, &other) == OMSHM_OK);
    atexit(remove_fuzz_segment);
    for (size_t i = 0; i < 700; i++)
        INSIST((FUZZ_RECORDS ? fuzz_put(om, i, 37 * i, &items[i])
                             : omshm_insert_before(om, OMSHM_TAIL, i, &items[i])) == OMSHM_OK);
    for (size_t i = 100; i < 400; i++) {
        INSIST(i != 380 || omshm_read_lock(other) == OMSHM_OK);
        INSIST(omshm_delete(i % 2 ? om : other, items[i]) == OMSHM_OK);
    }
    omshm_record record = OMSHM_RECORD_INIT;
    for (size_t i = 0; FUZZ_RECORDS && i < 150; i++)
        INSIST(omshm_take(i % 3 ? om : other, OMSHM_CLAIM, 0, &record) == OMSHM_OK &&
               fuzz_put(om, 401 + 5 * (i % 50), 91 * i, NULL) == OMSHM_OK);
    omshm_record_free(&record);
    if (FUZZ_QUEUES)
        make_queues(om, 30);
    omshm_cursor *cursor = NULL;
    if (FUZZ_LISTS)
        make_lists(om, 900);
    INSIST(!FUZZ_LISTS || omshm_cursor_open(other, items[500], &cursor) == OMSHM_OK);
    slots_offset = om->geometry.slots_offset;
    image_take(&sound, fuzz_name());
    omshm_cursor_close(cursor);
    omshm_close(other);
    omshm_close(om);
}

static void list_used_lines(void)
{
    static const char zeros[LINE];
    for (const struct extent *each = sound.extent; each < sound.extent + sound.extents; each++)
        for (size_t at = each->from; at < each->to; at += LINE) {
            INSIST(used_count < sizeof used_lines / sizeof *used_lines);
            used_lines[used_count] = at;
            used_count += memcmp(sound.bytes + at, zeros, LINE) != 0;
        }
}

/* Most of the object is unused, so most patches aim at the header, two slots, and lines in use. */
static size_t offset_of(struct patch patch)
{
    size_t offset = (size_t)patch.word * 4;
    switch (patch.area % 5) {
    case 0:
        return offset % sizeof(struct header);
    case 1:
        return slots_offset + offset % (2 * sizeof(struct slot));
    case 2:
        return image_offset(&sound, offset + (size_t)patch.area / 5 * 4 * UINT16_MAX);
    default:
        return used_lines[offset / LINE % used_count] + offset % LINE;
    }
}

static void read_lists(omshm *om)
{
    omshm *list;
    omshm_list_next(om, &list);
    for (omshm *done; (done = list) != NULL; omshm_close(done)) {
        omshm_list_info info = OMSHM_LIST_INFO_INIT;
        omshm_entry entries[100] = {{0}};
        size_t count;
        omshm_list_describe(done, &info);
        omshm_length(done, &entries[0].value);
        omshm_scan(done, OMSHM_HEAD, entries, 100, &count);
        omshm_list_of(done, entries[1].item, info.name, sizeof info.name);
        omshm_rank(done, entries[2].item, &entries[0].value);
        omshm_seek(done, 50, &entries[0].item);
        omshm_range(done, 700, entries, 100, &count);
        omshm_list_next(done, &list);
    }
}

/* Readers may be told anything by a damaged segment, but must come back. */
static void read_around(omshm *om, bool is_read_only)
{
    omshm_entry entries[500];
    omshm_stats stats = OMSHM_STATS_INIT;
    omshm_client clients[4];
    size_t count = 0;
    omshm_stat(om, &stats);
    omshm_clients(om, clients, 4, &count);
    omshm_scan(om, OMSHM_HEAD, entries, 500, &count);
    for (size_t i = 0; i < count; i += 50) {
        int cmp;
        omshm_order(om, entries[0].item, entries[i].item, &cmp);
        omshm_prev(om, entries[i].item, &entries[i].value);
    }
    omshm_record record = OMSHM_RECORD_INIT;
    for (uint64_t i = 0; FUZZ_RECORDS && i < count; i += 3) {
        omshm_read(om, entries[i].item, &record);
        omshm_lookup(om, fuzz_key(&i), 0, &record);
        omshm_get_times(om, entries[i].item, &(omshm_times){0, 0});
        omshm_claimant(om, entries[i].item, &(uint32_t){0});
    }
    omshm_record_free(&record);
    omshm_length(om, &stats.items);
    for (omshm_queue queue = 0;
         FUZZ_QUEUES && omshm_queue_next(om, queue, &queue) == OMSHM_OK && queue != 0;) {
        omshm_queue_info info = OMSHM_QUEUE_INFO_INIT;
        omshm_queue_describe(om, queue, &info);
        omshm_queue_find(om, info.name, &info.root);
        if (is_read_only)
            omshm_queue_length(om, queue, &stats.items);
    }
    if (FUZZ_LISTS && is_read_only)
        read_lists(om);
    int nowhere = FUZZ_QUEUES || FUZZ_LISTS ? open("/dev/null", O_WRONLY | O_CLOEXEC) : -1;
    if (nowhere >= 0) {
        omshm_save(om, nowhere);
        close(nowhere);
    }
}

static void open_and_check(unsigned flags)
{
    omshm_options options = OMSHM_OPTIONS_INIT;
    options.lock_timeout_ms = flags == OMSHM_READONLY; /* so that a writer's hang shows as one */
    omshm *om;
    int status = omshm_open(fuzz_name(), flags, &options, &om);
    if (status == OMSHM_OK) {
        read_around(om, flags == OMSHM_READONLY);
        omshm_entry *entries;
        size_t count;
        omshm_copy(om, &entries, &count);
        free(entries);
        status = omshm_check(om);
    }
    INSIST(status == OMSHM_OK || status == OMSHM_ECORRUPT || status == OMSHM_EVERSION ||
           (status == OMSHM_EBUSY && flags == OMSHM_READONLY));
    if (status == OMSHM_OK && flags != OMSHM_READONLY)
        exercise(om);
    omshm_close(om);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct image damaged;
    if (sound.bytes == NULL) {
        make_sound_image();
        list_used_lines();
        image_take(&damaged, fuzz_name());
    }
    damaged.size = sound.size;
    for (const struct extent *each = sound.extent; each < sound.extent + sound.extents; each++)
        memcpy(damaged.bytes + each->from, sound.bytes + each->from, each->to - each->from);
    for (struct patch patch; size >= sizeof patch; data += sizeof patch, size -= sizeof patch) {
        memcpy(&patch, data, sizeof patch);
        apply_patch(&damaged, offset_of(patch), patch);
    }
    image_put(&damaged, fuzz_name());
    open_and_check(OMSHM_READONLY);
    open_and_check(0);
    return 0;
}
