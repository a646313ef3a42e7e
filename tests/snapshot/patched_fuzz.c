/*
 * Restore of queues, or with FUZZ_LISTS of named lists. The input patches the last part of a sound
 * snapshot, whose checksums are then mended.
 */
#include "fuzz.h"
#include "snapshot/format.h"

#include <string.h>
#include <sys/mman.h>

/* Before the queues comes the part of an empty list, which is a header. */
struct file {
    struct snapshot_header list, last;
    omshm_entry units[BLOCK_RECORDS];
};

struct unit_patch {
    uint16_t word;
    uint8_t kind, operand;
};

#define UNUSED (FUZZ_LISTS ? offsetof(struct file, last) : 0)

static void make_sound_file(struct file *file)
{
    omshm *om = NULL;
    omshm_options options = OMSHM_OPTIONS_INIT;
    options.capacity = 16;
    int fd = memfd_create("snapshot", MFD_CLOEXEC);
    INSIST(omshm_open(fuzz_name(), OMSHM_CREATE | OMSHM_EXCL | (FUZZ_LISTS ? 0 : OMSHM_QUEUES),
                      &options, &om) == OMSHM_OK);
    if (FUZZ_LISTS)
        make_lists(om, 45);
    else
        make_queues(om, 2);
    INSIST(omshm_save(om, fd) == OMSHM_OK &&
           pread(fd, (char *)file + UNUSED, sizeof *file - UNUSED, 0) > 0 &&
           file->list.records == 0);
    close(fd);
    omshm_close(om);
    remove_fuzz_segment();
}

static void apply(struct file *file, struct unit_patch patch)
{
    omshm_entry *unit = &file->units[patch.word / 2 % file->last.records];
    uint64_t *word = patch.word % 2 ? &unit->value : &unit->item;
    if (patch.kind == UINT8_MAX)
        file->last.records -= file->last.records > 1;
    else if (patch.kind == UINT8_MAX - 1)
        file->last.items += patch.operand % 3 - UINT64_C(1);
    else if (patch.kind % 4 == 0)
        *word ^= UINT64_C(1) << patch.operand % 64;
    else if (patch.kind % 4 == 1)
        *word += (patch.operand % 5 - UINT64_C(2)) << patch.kind / 4;
    else if (patch.kind % 4 == 2)
        *word = patch.operand;
    else
        *unit = file->units[patch.operand % file->last.records];
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct file sound;
    static struct file file;
    if (sound.last.records == 0)
        make_sound_file(&sound);
    file = sound;
    bool is_patched = size >= sizeof(struct unit_patch);
    for (struct unit_patch patch; size >= sizeof patch;
         data += sizeof patch, size -= sizeof patch) {
        memcpy(&patch, data, sizeof patch);
        apply(&file, patch);
    }
    file.last.checksum = checksum_header(&file.last);
    file.units[file.last.records].item =
        checksum_records(file.last.checksum, file.units, file.last.records);
    int fd = memfd_create("snapshot", MFD_CLOEXEC);
    INSIST(pwrite(fd, (char *)&file + UNUSED,
                  sizeof file.list - UNUSED + snapshot_bytes(file.last.records), 0) > 0);
    int status = omshm_restore(fuzz_name(), fd, NULL);
    close(fd);
    INSIST(status == OMSHM_OK || (status == OMSHM_ECORRUPT && is_patched));
    exercise_if_restored(status);
    return 0;
}
