/*
 * The conversion of a damaged segment of an older release. The input chooses a fixture, and patches
 * the lines of it that are in use. What opens must be sound.
 */
#include "fixture.h"
#include "fuzz.h"

#include <string.h>

static struct old {
    const char *name;
    struct image image;
    uint32_t lines[100000]; /* the offsets of those that are not all zero */
    size_t line_count;
} olds[] = {{.name = "format-1"}, {.name = "format-2"}, {.name = "queues"}, {.name = "tree"}};

static void load(struct old *old)
{
    static const char zeros[LINE];
    old->image = fixture_load(old->name);
    for (uint32_t at = 0; at < old->image.size; at += LINE) {
        INSIST(old->line_count < sizeof old->lines / sizeof *old->lines);
        old->lines[old->line_count] = at;
        old->line_count += memcmp(old->image.bytes + at, zeros, LINE) != 0;
    }
    atexit(remove_fuzz_segment);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct old *old = &olds[size != 0 ? data[0] % 4 : 0];
    if (old->image.bytes == NULL)
        load(old);
    struct image damaged = {.bytes = malloc(old->image.size), .size = old->image.size};
    memcpy(damaged.bytes, old->image.bytes, damaged.size);
    for (struct patch patch; size >= sizeof patch; data += sizeof patch, size -= sizeof patch) {
        memcpy(&patch, data, sizeof patch);
        size_t line = old->lines[(patch.word / 16U + patch.area * 4096U) % old->line_count];
        apply_patch(&damaged, line + patch.word % 16U * sizeof(uint32_t), patch);
    }
    image_put(&damaged, fuzz_name());
    image_free(&damaged);
    omshm *om;
    int status = omshm_open(fuzz_name(), 0, NULL, &om);
    INSIST(status == OMSHM_OK ? omshm_check(om) == OMSHM_OK
                              : status == OMSHM_ECORRUPT || status == OMSHM_EVERSION);
    omshm_close(om);
    return 0;
}
