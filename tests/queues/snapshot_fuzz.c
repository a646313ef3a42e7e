/* Restore of queues. The input patches a sound snapshot, whose checksums are then mended. */
#include "fuzz.h"
#include "snapshot/format.h"

#include <string.h>
#include <sys/mman.h>

/* The list is empty, so its part is a header. */
struct file {
    struct snapshot_header list, queues;
    omshm_entry units[BLOCK_RECORDS];
};

struct unit_patch {
    uint16_t word;
    uint8_t kind, operand;
};

static void make_sound_file(struct file *file)
{
    omshm *om = NULL;
    int fd = memfd_create("snapshot", MFD_CLOEXEC);
    INSIST(omshm_open(fuzz_name(), OMSHM_CREATE | OMSHM_EXCL | OMSHM_QUEUES, NULL, &om) ==
           OMSHM_OK);
    make_queues(om, 2);
    INSIST(omshm_save(om, fd) == OMSHM_OK && pread(fd, file, sizeof *file, 0) > 0 &&
           file->list.records == 0);
    close(fd);
    omshm_close(om);
    remove_fuzz_segment();
    file->list.capacity = 16;
    file->list.checksum = checksum_header(&file->list);
}

static void apply(struct file *file, struct unit_patch patch)
{
    omshm_entry *unit = &file->units[patch.word / 2 % file->queues.records];
    uint64_t *word = patch.word % 2 ? &unit->value : &unit->item;
    if (patch.kind == UINT8_MAX)
        file->queues.records -= file->queues.records > 1;
    else if (patch.kind == UINT8_MAX - 1)
        file->queues.items += patch.operand % 3 - UINT64_C(1);
    else if (patch.kind % 4 == 0)
        *word ^= UINT64_C(1) << patch.operand % 64;
    else if (patch.kind % 4 == 1)
        *word += (patch.operand % 5 - UINT64_C(2)) << patch.kind / 4;
    else if (patch.kind % 4 == 2)
        *word = patch.operand;
    else
        *unit = file->units[patch.operand % file->queues.records];
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct file sound;
    static struct file file;
    if (sound.queues.records == 0)
        make_sound_file(&sound);
    file = sound;
    bool is_patched = size >= sizeof(struct unit_patch);
    for (struct unit_patch patch; size >= sizeof patch;
         data += sizeof patch, size -= sizeof patch) {
        memcpy(&patch, data, sizeof patch);
        apply(&file, patch);
    }
    file.queues.checksum = checksum_header(&file.queues);
    file.units[file.queues.records].item =
        checksum_records(file.queues.checksum, file.units, file.queues.records);
    int fd = memfd_create("snapshot", MFD_CLOEXEC);
    INSIST(pwrite(fd, &file, sizeof file.list + snapshot_bytes(file.queues.records), 0) > 0);
    int status = omshm_restore(fuzz_name(), fd, NULL);
    close(fd);
    INSIST(status == OMSHM_OK || (status == OMSHM_ECORRUPT && is_patched));
    exercise_if_restored(status);
    return 0;
}
