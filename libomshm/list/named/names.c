#include "list/named/names.h"

#include "base/sized.h"
#include "engine/turn.h"
#include "list/named/destroy.h"
#include "list/place.h"
#include "list/reclaim/ghosts.h"
#include "memory/bytes.h"

#include <omshm/lists.h>
#include <stdlib.h>
#include <string.h>

static_assert(OMSHM_LIST_NAME_MAX <= OMSHM_KEY_MAX, "a name is the key of a blob");

/* Runs a read that takes no lock, until it holds. */
static omi_status
read_names(omshm *om, enum outcome (*read)(const struct view *view, void *argument), void *argument)
{
    for (;;) {
        omi_status status = omi_view_refresh(om);
        if (status != OMSHM_OK)
            return status;
        struct visit visit = visit_begin(om);
        enum outcome outcome = read(visit.view, argument);
        visit_end(visit);
        if (is_final(outcome))
            return as_status(outcome);
    }
}

/* ---- Finding and creating ---- */

/* A name's cells are freed only after it has left the directory. */
enum outcome omi_list_named(const struct view *view, omshm_bytes name, struct list_id *id)
{
    if (view->sizes[POOL_LISTS] == 0)
        return NOT_FOUND;
    struct lookup lookup =
        lookup_begin(view, &list_directory, omi_directory_hash(view, &list_directory, name));
    uint32_t number;
    enum outcome outcome;
    while ((outcome = lookup_next(view, &list_directory, &lookup, &number)) == DONE) {
        uint64_t serial = LOAD(serial_of(view, number));
        struct blob blob = name_of_list(view, number);
        bool matches = omi_blob_has_key(view, &blob, name);
        reads_done();
        if (!lookup_holds(&lookup) || blob.strayed)
            return lookup_holds(&lookup) ? omi_fail_directory(view) : AGAIN;
        if (matches && is_live_serial(serial)) {
            *id = (struct list_id){number, serial};
            break;
        }
    }
    return outcome;
}

struct opening {
    omshm_bytes name;
    enum list_kind wanted, kind;
    struct list_id id; /* zeros until it is found or created */
    bool is_new;
};

static enum outcome find(const struct view *view, void *argument)
{
    struct opening *opening = argument;
    opening->id = (struct list_id){0, 0};
    enum outcome outcome = omi_list_named(view, opening->name, &opening->id);
    opening->kind = (enum list_kind)LOAD(&list_at(view, opening->id.number)->kind);
    if (outcome == DONE && !is_still_there(view, opening->id))
        return AGAIN;
    return outcome == NOT_FOUND ? DONE : outcome;
}

static omi_status supply_list(struct writer *writer, const struct need *need)
{
    (void)need;
    return as_status(omi_pool_supply(writer, &omi_list_pool, (struct refill){1, 0, 0, true}));
}

/* Locks the list and the group that the writer is to take. */
static enum outcome lock_spares(struct writer *writer, uint32_t *number, uint32_t *group)
{
    uint64_t ready = LOAD(&writer->slot->caches[POOL_LISTS].ready);
    if (chain_count(ready) == 0)
        return note_need(writer, (struct need){supply_list, POOL_LISTS, .elements = 1});
    enum outcome outcome = omi_lock_named(writer, *number = chain_first(ready));
    if (outcome == DONE)
        outcome = omi_ring_pick(writer, 0, group);
    return outcome == DONE ? lock_group_alone(writer, HOLD_TARGET, *group) : outcome;
}

static void make_empty(const struct view *view, struct list *list, enum list_kind kind,
                       uint32_t group)
{
    struct group *members = &groups_of(view)[group];
    for (unsigned slot = 0; slot < GROUP_SLOTS; slot++)
        STORE(&members->labels[slot], 0);
    STORE(&members->occupancy, occupancy_make(0, 0, NO_HINT));
    STORE(&members->departed, 0);
    STORE(&ghost_words(view)[group], 0);
    STORE(&list->front, group);
    STORE(&list->back, group);
    STORE(&list->kind, kind);
    STORE(&list->limit, CAPACITY_LIMIT);
}

static enum outcome try_create(struct writer *writer, void *argument)
{
    struct opening *opening = argument;
    const struct view *view = writer->view;
    uint32_t number = 0;
    uint32_t group = 0;
    enum outcome outcome = lock_names(writer);
    if (outcome != DONE || (outcome = find(view, opening)) != DONE || opening->id.number != 0 ||
        (outcome = lock_spares(writer, &number, &group)) != DONE)
        return outcome;
    struct cell_cache cache = cell_cache_of(writer);
    struct blob_draft draft = blob_draft_make(opening->name, (omshm_bytes){NULL, 0});
    if ((outcome = omi_blob_write(writer, &draft, &cache)) != DONE)
        return outcome;
    struct relink relink = omi_directory_enter(
        view, &list_directory, number, omi_directory_hash(view, &list_directory, opening->name));
    if (relink.word == NULL)
        return omi_fail_directory(view);
    make_empty(view, list_at(view, number), opening->wanted, group);
    word64 *ready = &writer->slot->caches[POOL_LISTS].ready;
    opening->id =
        (struct list_id){number, LOAD(&list_words(view)->serials) % (LIST_DOOMED - 1) + 1};
    struct journal journal;
    journal_begin(&journal, writer);
    omi_ring_begin(writer, &journal, group, number);
    journal_add_cells(&journal, writer, cache);
    journal_add(&journal, ready,
                pair_make(chain_next(view, &omi_list_pool, number), chain_count(LOAD(ready)) - 1));
    journal_add(&journal, &list_words(view)->serials, opening->id.serial);
    journal_raise(&journal, &list_words(view)->named, 1);
    journal_add_in(&journal, REGION_LIST_ENTRIES, &entry_of(view, &list_directory, number)->body,
                   blob_cell(&draft));
    journal_add_in(&journal, relink.region, relink.word, relink.value);
    journal_add_in(&journal, REGION_SERIALS, serial_of(view, number), opening->id.serial);
    omi_journal_commit(&journal);
    opening->kind = opening->wanted;
    opening->is_new = true;
    return DONE;
}

static omi_status create(omshm *om, struct opening *opening)
{
    struct writer *writer = NULL;
    omi_status status = writer_enter(om, &writer);
    if (status != OMSHM_OK)
        return status;
    omi_sweep_orphans(writer, 0, false);
    if ((status = complete(writer, try_create, opening)) == OMSHM_OK) {
        omi_directory_spread(writer, &list_directory);
        tidy_if_due(writer);
    }
    return writer_leave(writer, status);
}

struct list *omi_list_place(const struct view *view, omshm_bytes name, enum list_kind kind,
                            uint64_t limit)
{
    uint32_t cell = 0;
    uint32_t number = omi_pool_take_fresh(view, POOL_LISTS, 1);
    if (number == 1)
        omi_directory_widen(view, &list_directory);
    char *bytes = number != 0 && omi_list_named(view, name, &(struct list_id){0, 0}) == NOT_FOUND
                      ? omi_blob_place(view, (struct sizes){(uint32_t)name.size, 0}, &cell)
                      : NULL;
    if (bytes == NULL)
        return NULL;
    memcpy(bytes, name.data, name.size);
    STORE(&entry_of(view, &list_directory, number)->body, cell);
    omi_directory_add(view, &list_directory, number,
                      omi_directory_hash(view, &list_directory, name));
    STORE(serial_of(view, number), number);
    STORE(&list_words(view)->serials, number);
    STORE(&list_words(view)->named, number);
    STORE(&list_at(view, number)->kind, kind);
    STORE(&list_at(view, number)->limit, limit);
    return list_at(view, number);
}

/* ---- Opening ---- */

/* The newest view has the list, and so will every later one. */
static omshm *alias_make(struct alias *alias, omshm *om, struct list_id id)
{
    *alias = (struct alias){om, id, serial_of(view_newest(om), id.number), false};
    return (void *)alias;
}

static omi_status fail_alias(const omshm *om)
{
    return FAIL(OMSHM_ENOMEM, name_of(om), "there is no memory to open a list");
}

static omi_status read_request(const omshm *om, const char *name, unsigned flags,
                               struct opening *opening)
{
    *opening = (struct opening){{name, strnlen(name, OMSHM_LIST_NAME_MAX + 1)},
                                .wanted = flags & OMSHM_SORTED   ? LIST_SORTED
                                          : flags & OMSHM_RANKED ? LIST_RANKED
                                                                 : LIST_PLAIN};
    if (opening->name.size - 1 >= OMSHM_LIST_NAME_MAX)
        return FAIL(OMSHM_EINVAL, name_of(om), "the name of a list must have 1 to %u bytes",
                    OMSHM_LIST_NAME_MAX);
    if ((flags & OMSHM_EXCL) && !(flags & OMSHM_CREATE))
        return FAIL(OMSHM_EINVAL, NULL, "OMSHM_EXCL needs OMSHM_CREATE");
    return verify_known_flags(flags, OMSHM_CREATE | OMSHM_EXCL | OMSHM_RANKED | OMSHM_SORTED);
}

static omi_status open_list(omshm *om, unsigned flags, struct opening *opening)
{
    omi_status status = read_names(om, find, opening);
    if (status == OMSHM_OK && opening->id.number == 0)
        status = flags & OMSHM_CREATE
                     ? create(om, opening)
                     : FAIL_BRIEFLY(OMSHM_ENOKEY, name_of(om), "no list has this name");
    if (status == OMSHM_OK && (flags & OMSHM_EXCL) && !opening->is_new)
        return FAIL_BRIEFLY(OMSHM_EEXIST, name_of(om), "a list has this name already");
    if (status == OMSHM_OK && opening->kind < opening->wanted)
        return FAIL(OMSHM_EINVAL, name_of(om), "the list with this name was created without %s",
                    opening->wanted == LIST_SORTED ? "OMSHM_SORTED" : "OMSHM_RANKED");
    return status;
}

int omshm_list_open(omshm *om, const char *name, unsigned flags, omshm **list)
{
    if (list != NULL)
        *list = NULL;
    if (name == NULL || list == NULL)
        return fail_null(name == NULL ? "name" : "list");
    struct opening opening;
    omi_status status = resolve_alias(&om);
    if (status != OMSHM_OK || (status = read_request(om, name, flags, &opening)) != OMSHM_OK)
        return status;
    struct alias *alias = malloc(sizeof *alias);
    if ((status = alias != NULL ? open_list(om, flags, &opening) : fail_alias(om)) == OMSHM_OK)
        *list = alias_make(alias, om, opening.id);
    else
        free(alias);
    return status;
}

int omshm_list_next(omshm *after, omshm **next)
{
    if (next != NULL)
        *next = NULL;
    if (after == NULL || next == NULL)
        return fail_null(after == NULL ? "after" : "next");
    omshm *om = attachment_behind(after);
    omi_status status = omi_view_refresh(om);
    const struct view *view = view_newest(om);
    const struct list *list = list_at(view, list_meant_by(after).number);
    while (status == OMSHM_OK && (list = next_list(view, list)) != NULL) {
        struct list_id id = id_of(view, list);
        if (!is_live_serial(id.serial))
            continue;
        struct alias *alias = malloc(sizeof *alias);
        *next = alias != NULL ? alias_make(alias, om, id) : NULL;
        return alias != NULL ? OMSHM_OK : fail_alias(om);
    }
    return status;
}

/* ---- Describing ---- */

struct description {
    struct list_id id;
    omshm_item item;
    omshm_list_info info;
};

static enum outcome describe(const struct view *view, void *argument)
{
    struct description *description = argument;
    omshm_list_info *info = &description->info;
    const struct list *list = list_at(view, description->id.number);
    if (!is_named(view, list)) {
        info->name[0] = '\0';
        info->max_capacity = LOAD(&view->header->max_capacity);
        return DONE;
    }
    char name[OMSHM_KEY_MAX];
    if (!is_still_there(view, description->id))
        return as_outcome(fail_destroyed(view->om));
    struct blob blob = name_of_list(view, description->id.number);
    omi_blob_read_key(view, &blob, name);
    info->max_capacity = LOAD(&list->limit);
    info->flags = (is_ranked(list) ? OMSHM_RANKED : 0) | (is_sorted(list) ? OMSHM_SORTED : 0);
    reads_done();
    if (!is_still_there(view, description->id))
        return AGAIN;
    if (blob.strayed || blob.sizes.key > OMSHM_LIST_NAME_MAX)
        return omi_fail_directory(view);
    *(char *)mempcpy(info->name, name, blob.sizes.key) = '\0';
    return DONE;
}

int omshm_list_describe(omshm *list, omshm_list_info *info)
{
    struct description description = {list_meant_by(list), 0, OMSHM_LIST_INFO_INIT};
    omi_status status = info != NULL ? resolve_alias(&list) : fail_null("info");
    if (status == OMSHM_OK)
        status = sized_size(info, "OMSHM_LIST_INFO_INIT", &description.info.size);
    if (status == OMSHM_OK && (status = read_names(list, describe, &description)) == OMSHM_OK)
        sized_fill(info, description.info.size, &description.info, sizeof description.info);
    return status;
}

/* An item whose position word stays the same stays in its list. */
static enum outcome describe_list_of(const struct view *view, void *argument)
{
    struct description *description = argument;
    uint64_t era = LOAD(view->era);
    uint64_t position;
    enum outcome outcome =
        as_outcome(omi_handle_find(view->om, &view, description->item, false, &position));
    if (outcome != DONE)
        return outcome;
    uint32_t number = list_number_of(view, position_group(position));
    description->id = id_of(view, list_at(view, number));
    outcome =
        description->id.number == number ? describe(view, description) : omi_fail_directory(view);
    bool holds = !differs(&positions_of(view)[handle_index(description->item)], position) &&
                 !differs(view->era, era);
    return holds ? outcome : AGAIN;
}

int omshm_list_of(omshm *om, omshm_item item, char *name, size_t size)
{
    struct description description = {.item = item};
    omi_status status = name != NULL ? resolve_alias(&om) : fail_null("name");
    if (status != OMSHM_OK || (status = read_names(om, describe_list_of, &description)) != OMSHM_OK)
        return status;
    size_t needed = strlen(description.info.name) + 1;
    if (size < needed)
        return FAIL(OMSHM_EINVAL, name_of(om),
                    "the list's name needs %zu bytes, and there is room for %zu", needed, size);
    memcpy(name, description.info.name, needed);
    return OMSHM_OK;
}
