#include "snapshot/copy.h"

#include "base/error.h"
#include "engine/quiesce.h"
#include "engine/structure.h"
#include "segment/mapping.h"
#include "snapshot/part.h"

#include <errno.h>
#include <sys/mman.h>

#define MARGIN 4096U
#define BASE_BYTES (sizeof(struct header) + SLOT_COUNT * sizeof(struct slot))

struct copying {
    const struct structure *const *structures;
    struct copy *copy;
    bool fitted;
};

omi_status omi_copy_allocate(const omshm *om, size_t bytes, struct mapping *memory)
{
    void *start = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (start == MAP_FAILED)
        return FAIL(OMSHM_ENOMEM, name_of(om),
                    "copying it needs %zu bytes of memory in this process", bytes);
    madvise(start, bytes, MADV_HUGEPAGE);
    *memory = (struct mapping){start, bytes};
    return OMSHM_OK;
}

void omi_copy_free(struct copy *copy)
{
    int saved = errno;
    omi_unmap(&copy->memory);
    errno = saved;
}

static uint64_t saved_elements(const struct copying *copying, const struct view *view,
                               unsigned region)
{
    for (const struct structure *const *each = copying->structures; *each != NULL; each++)
        if (is_planned(&(*each)->regions[region]) && (*each)->snapshot != NULL)
            return min64((*each)->snapshot->saved_elements(view, region),
                         view->arrays[region].last + 1);
    return 0;
}

static uint64_t words_in(const omshm *om, unsigned region, uint64_t elements)
{
    return round_up(elements * om->regions[region].shape.element_bytes, sizeof(word64)) /
           sizeof(word64);
}

/* Copies every `stride`th word. */
static void copy_words(void *to, const void *from, uint64_t count, uint64_t stride)
{
    for (uint64_t i = 0; i < count; i += stride)
        ((uint64_t *)to)[i] = LOAD((const word64 *)from + i);
}

static void copy_segment(struct copy *copy, const struct view *view, uint64_t stride)
{
    const omshm *om = view->om;
    copy->slots_used = slots_used(om);
    copy_words(copy->header, om->header, sizeof(struct header) / sizeof(word64), stride);
    copy_words(copy->slots, om->slots, copy->slots_used * sizeof(struct slot) / sizeof(word64),
               stride);
    for (unsigned region = 0; region < REGION_TABLE; region++)
        copy_words(copy->arrays[region].words, view->arrays[region].start,
                   words_in(om, region, copy->arrays[region].count), stride);
}

/* With a margin for what is added meanwhile. */
static omi_status allocate(const struct copying *copying, const struct view *view)
{
    struct copy *copy = copying->copy;
    uint64_t words = 0;
    for (unsigned region = 0; region < REGION_TABLE; region++) {
        struct copied_array *array = &copy->arrays[region];
        array->count = saved_elements(copying, view, region);
        array->room = array->count == 0 ? 0
                                        : min64(array->count + array->count / 4 + MARGIN,
                                                view->arrays[region].last + 1);
        words += words_in(view->om, region, array->room);
    }
    omi_status status =
        omi_copy_allocate(view->om, BASE_BYTES + words * sizeof(word64), &copy->memory);
    if (status != OMSHM_OK)
        return status;
    copy->header = (void *)copy->memory.start;
    copy->slots = (void *)(copy->header + 1);
    uint64_t *next = (void *)(copy->slots + SLOT_COUNT);
    for (unsigned region = 0; region < REGION_TABLE; region++) {
        copy->arrays[region].words = next;
        next += words_in(view->om, region, copy->arrays[region].room);
    }
    /* One word of each page, so that most page faults are taken before the gate is closed. */
    copy_segment(copy, view, view->om->identity.page_bytes / sizeof(word64));
    return OMSHM_OK;
}

static omi_status copy_if_it_fits(const struct view *view, void *argument)
{
    struct copying *copying = argument;
    copying->fitted = true;
    for (unsigned region = 0; region < REGION_TABLE; region++) {
        struct copied_array *array = &copying->copy->arrays[region];
        array->count = saved_elements(copying, view, region);
        copying->fitted &= array->count <= array->room;
    }
    if (copying->fitted)
        copy_segment(copying->copy, view, 1);
    return OMSHM_OK;
}

omi_status omi_copy_take(omshm *om, const struct structure *const *structures, struct copy *copy)
{
    *copy = (struct copy){.om = om};
    omi_status status = omi_views_verify(om);
    for (struct copying copying = {structures, copy, false};
         status == OMSHM_OK && !copying.fitted;) {
        omi_copy_free(copy);
        status = omi_view_refresh(om);
        if (status == OMSHM_OK) {
            status = allocate(&copying, view_enter(om));
            view_leave();
        }
        if (status == OMSHM_OK)
            status = omi_quiesce(om, copy_if_it_fits, &copying);
    }
    if (status != OMSHM_OK)
        omi_copy_free(copy);
    return status;
}
