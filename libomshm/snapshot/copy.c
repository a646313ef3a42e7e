#include "snapshot/copy.h"

#include "base/error.h"
#include "engine/quiesce.h"
#include "engine/structure.h"
#include "segment/mapping.h"
#include "snapshot/part.h"

#include <sys/mman.h>

#define MARGIN 4096U
#define ALIGNED_WORDS 16U /* as a region's struct may need */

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
    omi_unmap(&copy->memory);
}

static uint64_t elements_within(const struct view *view, unsigned region)
{
    const struct region *shape = &view->om->regions[region].shape;
    return omi_region_elements(shape, backed_room(view->om->header, shape->scale, room_of(view)));
}

/* False on damage. Either way no count is left beyond its region. */
static bool measure(const struct copying *copying, const struct view *view)
{
    struct copy *copy = copying->copy;
    bool sound = true;
    copy->capacity = LOAD(&view->om->header->capacity);
    for (const struct structure *const *each = copying->structures; *each != NULL; each++)
        sound &= (*each)->snapshot == NULL || (*each)->snapshot->measure(view, copy);
    for (unsigned region = 0; region < REGION_TABLE; region++) {
        uint64_t elements = elements_within(view, region);
        sound &= copy->arrays[region].count <= elements;
        copy->arrays[region].count = min64(copy->arrays[region].count, elements);
    }
    return sound && copy->capacity - 1 < view->om->identity.max_capacity;
}

static uint64_t words_in(const omshm *om, unsigned region, uint64_t elements)
{
    return round_up(elements * om->regions[region].shape.element_bytes, sizeof(word64)) /
           sizeof(word64);
}

/* Copies every `stride`th word. */
static void copy_regions(const struct copy *copy, const struct view *view, uint64_t stride)
{
    for (unsigned region = 0; region < REGION_TABLE; region++) {
        const word64 *from = view->arrays[region].start;
        uint64_t *to = copy->arrays[region].words;
        uint64_t count = words_in(view->om, region, copy->arrays[region].count);
        for (uint64_t i = 0; i < count; i += stride)
            to[i] = LOAD(&from[i]);
    }
}

/* With a margin for what is added meanwhile. */
static omi_status allocate(const struct copying *copying, const struct view *view)
{
    struct copy *copy = copying->copy;
    measure(copying, view); /* writers can make the segment seem damaged */
    uint64_t words = 0;
    for (unsigned region = 0; region < REGION_TABLE; region++) {
        struct copied_array *array = &copy->arrays[region];
        array->room = array->count == 0 ? 0
                                        : min64(array->count + array->count / 4 + MARGIN,
                                                view->arrays[region].last + 1);
        words += round_up(words_in(view->om, region, array->room), ALIGNED_WORDS);
    }
    omi_status status =
        omi_copy_allocate(view->om, max64(words, 1) * sizeof(word64), &copy->memory);
    if (status != OMSHM_OK)
        return status;
    uint64_t *next = (void *)copy->memory.start;
    for (unsigned region = 0; region < REGION_TABLE; region++) {
        copy->arrays[region].words = next;
        next += round_up(words_in(view->om, region, copy->arrays[region].room), ALIGNED_WORDS);
    }
    /* One word of each page, so that most page faults are taken before the gate is closed. */
    copy_regions(copy, view, view->om->identity.page_bytes / sizeof(word64));
    return OMSHM_OK;
}

static omi_status copy_if_it_fits(const struct view *view, void *argument)
{
    struct copying *copying = argument;
    const struct copy *copy = copying->copy;
    if (!measure(copying, view))
        return FAIL(OMSHM_ECORRUPT, name_of(view->om), "its header is damaged (I6, I7)");
    if (copy->is_untimely)
        return OMSHM_EBUSY;
    copying->fitted = true;
    for (unsigned region = 0; region < REGION_TABLE; region++)
        copying->fitted &= copy->arrays[region].count <= copy->arrays[region].room;
    if (copying->fitted)
        copy_regions(copy, view, 1);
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
