/*
 * How a structure adds to the list's items: the list calls these wherever an item comes or goes. A
 * list without hooks pays nothing for them in its quick paths, and one with hooks has only the
 * quick move.
 */
#ifndef OMSHM_LIST_HOOKS_H
#define OMSHM_LIST_HOOKS_H

#include "engine/writer.h"
#include "list/arrays.h"

struct place;
struct pop;

struct list_hooks {
    /*
     * Comes before a group gets a plain new item, and before it is split, merged or emptied.
     * The caller holds the group, and ends its attempt on anything but DONE.
     */
    enum outcome (*disturb)(struct writer *writer, uint32_t group);

    /* The same before an item moves into the group. */
    enum outcome (*admit)(struct writer *writer, uint32_t group, omshm_item item);

    /* Whether those would have nothing to do. A group ceases to be calm only under its lock. */
    bool (*is_calm)(const struct view *view, uint32_t group);

    /* Stands in for omi_remove_item(), which it calls with a journal of its own. */
    enum outcome (*remove)(struct writer *writer, const struct place *place);

    /* Stands in for omi_pop() with the list's own attempt. */
    omi_status (*pop)(omshm *om, struct pop *pop);

    /* Deletes an item of a full list that is no longer wanted, if it has one. It takes turns. */
    bool (*make_room)(struct writer *writer, struct list_id list);
};

static ALWAYS_INLINE const struct list_hooks *hooks_of(const struct writer *writer)
{
    return list_local(writer->view->om)->hooks;
}

static ALWAYS_INLINE enum outcome disturb_group(struct writer *writer, uint32_t group)
{
    return LIKELY(hooks_of(writer) == NULL) ? DONE : hooks_of(writer)->disturb(writer, group);
}

static ALWAYS_INLINE enum outcome admit_item(struct writer *writer, uint32_t group, omshm_item item)
{
    return LIKELY(hooks_of(writer) == NULL) ? DONE : hooks_of(writer)->admit(writer, group, item);
}

static inline bool make_room_in(struct writer *writer, struct list_id list)
{
    return attachment_of(writer) != NULL && hooks_of(writer) != NULL &&
           hooks_of(writer)->make_room(writer, list);
}

static ALWAYS_INLINE bool is_calm(const struct view *view, uint32_t group)
{
    return LIKELY(list_local(view->om)->hooks == NULL) ||
           list_local(view->om)->hooks->is_calm(view, group);
}

/* For the `attach` of that structure. */
static inline void extend_list(omshm *om, const struct list_hooks *hooks)
{
    ((struct list_local *)(void *)om->locals[STRUCTURE_LIST])->hooks = hooks;
    om->is_extended = true;
}

#endif
