/*
 * Cursors. A read walks on from the cursor's marker, and then moves that behind the last item that
 * it has found, provided that this has not stirred. So the marker never passes an item unseen.
 */
#include "engine/attach.h"
#include "list/markers.h"
#include "list/walk.h"

#include <omshm/lists.h>
#include <stdlib.h>
#include <string.h>

struct omshm_cursor {
    omshm *om;
    struct marking place; /* its marker, and the item that it last put that behind */

    /* A marker that a fork has shared stays where it is, and each process makes another. */
    uint64_t forks, owner;
    omshm_item left_for_children;

    /* One that cannot have a marker reads a copy. */
    omshm_entry *copy;
    size_t count, done;
    bool has_ended;
};

static omi_status take_copy(omshm_cursor *cursor, omshm *list)
{
    omshm_item after = cursor->place.after;
    for (bool is_found = false; !is_found;) {
        char name[OMSHM_LIST_NAME_MAX + 1];
        omshm *own = NULL;
        omi_status status =
            after != OMSHM_HEAD ? omshm_list_of(list, after, name, sizeof name) : OMSHM_OK;
        if (status == OMSHM_OK && after != OMSHM_HEAD && name[0] != '\0')
            status = omshm_list_open(list, name, 0, &own);
        free(cursor->copy);
        cursor->copy = NULL;
        if (status == OMSHM_OK)
            status = omshm_copy(own != NULL           ? own
                                : after != OMSHM_HEAD ? cursor->om
                                                      : list,
                                &cursor->copy, &cursor->count);
        omshm_close(own);
        if (status != OMSHM_OK)
            return status == OMSHM_ENOKEY ? omi_fail_handle(cursor->om, after) : status;
        is_found = after == OMSHM_HEAD;
        for (cursor->done = 0; !is_found && cursor->done < cursor->count;)
            is_found = cursor->copy[cursor->done++].item == after;
    }
    return OMSHM_OK;
}

int omshm_cursor_open(omshm *om, omshm_item after, omshm_cursor **cursor)
{
    if (cursor == NULL)
        return fail_null("cursor");
    *cursor = NULL;
    omshm *list = om;
    omi_status status = resolve_alias(&om);
    if (status != OMSHM_OK || after == OMSHM_TAIL)
        return status != OMSHM_OK ? status : omi_fail_outside(om, after);
    omshm_cursor *made = calloc(1, sizeof *made);
    if (made == NULL)
        return fail_errno(name_of(om), "allocate a cursor");
    *made = (omshm_cursor){om, {list_meant_by(list), .after = after}, .forks = omi_forks()};
    status = om->object.writable ? omi_mark(om, &made->place) : OMSHM_EREADONLY;
    made->owner = om->token;
    if (status == OMSHM_EREADONLY || status == OMSHM_ENOSPC)
        status = take_copy(made, list);
    if (status == OMSHM_OK)
        *cursor = made;
    else
        omshm_cursor_close(made);
    return status;
}

/* The parent may have closed a marker that it shared, but the item before it may serve as well. */
static omi_status walk(const omshm_cursor *cursor, struct stretch *stretch, size_t wanted)
{
    const struct marking *place = &cursor->place;
    stretch_aim(stretch, (struct list_id){0, 0}, place->marker, true, wanted);
    stretch->is_from_marker = true;
    omi_status status = omi_walk(cursor->om, stretch);
    if (status != OMSHM_ESTALE || cursor->owner == cursor->om->token)
        return status;
    stretch_aim(stretch, place->list, place->after, true, wanted);
    status = omi_walk(cursor->om, stretch);
    if (status == OMSHM_OK &&
        (place->position == 0
             ? place->after == OMSHM_HEAD
             : !differs(&positions_of(view_newest(cursor->om))[handle_index(place->after)],
                        place->position)))
        return OMSHM_OK;
    return FAIL(
        OMSHM_ESTALE, name_of(cursor->om),
        "the cursor's list has been destroyed, or the process that forked has given up its place");
}

/* OMSHM_ECHANGED if the stretch's last item has stirred. */
static omi_status pass(omshm_cursor *cursor, const struct stretch *stretch)
{
    omshm *om = cursor->om;
    uint64_t forks = omi_forks();
    bool is_shared = forks != cursor->forks;
    struct marking next = {cursor->place.list, stretch->entries[stretch->count - 1].item,
                           stretch->positions[stretch->count - 1], stretch->era,
                           is_shared ? 0 : cursor->place.marker};
    omi_status status = omi_mark(om, &next);
    if (status != OMSHM_OK)
        return status;
    if (is_shared) {
        bool is_parent = cursor->owner == om->token;
        omi_unmark(om, is_parent ? cursor->left_for_children : 0);
        cursor->left_for_children = is_parent ? cursor->place.marker : 0;
        cursor->owner = om->token;
        cursor->forks = forks;
    }
    cursor->place = next;
    return OMSHM_OK;
}

/* Whoever may write cannot know that it has a copy, and must not wait in vain for appends. */
static omi_status read_copy(omshm_cursor *cursor, omshm_entry *entries, size_t max, size_t *count)
{
    if (!is_still_there(view_newest(cursor->om), cursor->place.list))
        return fail_destroyed(cursor->om);
    if (cursor->has_ended && cursor->om->object.writable)
        return FAIL(OMSHM_ENOSPC, name_of(cursor->om),
                    "shared memory was full when this cursor was opened, so it cannot find later "
                    "items; open another");
    *count = min64(max, cursor->count - cursor->done);
    memcpy(entries, cursor->copy + cursor->done, *count * sizeof *entries);
    cursor->done += *count;
    cursor->has_ended = *count == 0;
    return OMSHM_OK;
}

int omshm_cursor_read(omshm_cursor *cursor, omshm_entry *entries, size_t max, size_t *count)
{
    if (count != NULL)
        *count = 0;
    if (cursor == NULL || entries == NULL || count == NULL)
        return fail_null(cursor == NULL ? "cursor" : entries == NULL ? "entries" : "count");
    if (max == 0)
        return FAIL(OMSHM_EINVAL, name_of(cursor->om), "a read needs room for at least one entry");
    if (cursor->copy != NULL)
        return read_copy(cursor, entries, max, count);
    for (size_t wanted = max; *count < max;) {
        struct stretch stretch;
        omi_status status = walk(cursor, &stretch, min64(wanted, max - *count));
        if (status == OMSHM_OK && stretch.count != 0)
            status = pass(cursor, &stretch);
        /* Another item may stir less, or lie in a group that needs no memory for a split. */
        wanted = status == OMSHM_ECHANGED || status == OMSHM_ENOSPC
                     ? stretch.count - (stretch.count + 3) / 4
                     : max;
        if (status == OMSHM_ECHANGED || (status == OMSHM_ENOSPC && wanted != 0)) {
            wanted = max64(wanted, 1);
            continue;
        }
        if (status != OMSHM_OK || stretch.count == 0)
            return *count != 0 ? OMSHM_OK : status;
        memcpy(entries + *count, stretch.entries, stretch.count * sizeof *entries);
        *count += stretch.count;
    }
    return OMSHM_OK;
}

void omshm_cursor_close(omshm_cursor *cursor)
{
    if (cursor == NULL)
        return;
    if (cursor->owner == cursor->om->token) {
        omi_unmark(cursor->om, cursor->place.marker);
        omi_unmark(cursor->om, cursor->left_for_children);
    }
    free(cursor->copy);
    free(cursor);
}
