#include "records/spans.h"

#define DEEPEST 256U /* three times what chance gives the largest span */

static struct mark *mark_at(const struct view *view, uint32_t group)
{
    return &marks_of(view)[group];
}

static ALWAYS_INLINE uint32_t if_closed(const struct view *view, uint32_t group)
{
    return view_has_group(view, group) && is_present(view, POOL_GROUPS, group) &&
                   is_closed(view, group)
               ? group
               : 0;
}

static uint32_t child_at(const struct view *view, uint32_t group, bool side)
{
    return if_closed(view, LOAD(&mark_at(view, group)->children[side])); /* none has SPAN_END */
}

static uint32_t parent_at(const struct view *view, uint32_t group)
{
    uint64_t state = LOAD(&mark_at(view, group)->state);
    return state & MARK_ROOT ? 0 : if_closed(view, state & MARK_LINK_MASK);
}

static bool outranks(uint32_t a, uint32_t b)
{
    return scramble(a) > scramble(b);
}

/* ---- Outlooks ---- */

/* NULL in a segment that has never had a timer. */
static word64 *due_word(const struct view *view, uint32_t group, bool with_subtree)
{
    return LOAD(&view->header->demand) == DEMAND_MET
               ? (word64 *)view->regions[REGION_DUES] + 2 * (size_t)group + with_subtree
               : NULL;
}

struct outlook omi_outlook_of(const struct view *view, const struct list *list, uint32_t group,
                              bool with_subtree)
{
    uint64_t state = LOAD(&mark_at(view, group)->state);
    bool has_held = state & MARK_HELD << with_subtree;
    if (has_held && !is_current(state, list))
        return (struct outlook){0, true};
    if ((state & MARK_HAS_DUE << with_subtree) == 0)
        return (struct outlook){NEVER, has_held};
    const word64 *word = due_word(view, group, with_subtree);
    return (struct outlook){word != NULL ? LOAD(word) : 0, has_held};
}

/* Stores the time, and returns the flags. */
static uint64_t store_outlook(const struct view *view, uint32_t group, bool with_subtree,
                              struct outlook outlook)
{
    word64 *word = outlook.due != NEVER ? due_word(view, group, with_subtree) : NULL;
    if (word != NULL && LOAD(word) != outlook.due)
        STORE(word, outlook.due);
    return ((outlook.due != NEVER ? MARK_HAS_DUE : 0) | (outlook.has_held ? MARK_HELD : 0))
           << with_subtree;
}

/* Of the group's subtree, from its own and those of its children. */
static struct outlook add_children(const struct view *view, const struct list *list, uint32_t group,
                                   struct outlook outlook)
{
    for (int side = 0; side < 2; side++) {
        uint32_t child = child_at(view, group, side);
        struct outlook below =
            child != 0 ? omi_outlook_of(view, list, child, true) : (struct outlook){NEVER, false};
        outlook =
            (struct outlook){min64(outlook.due, below.due), outlook.has_held || below.has_held};
    }
    return outlook;
}

/* `link` is as for set_link(). The store that closes an open group comes last. */
static void set_outlook(const struct view *view, const struct list *list, uint32_t group,
                        uint64_t link, struct outlook own)
{
    if (own.due != NEVER && due_word(view, group, false) == NULL)
        own.due = 0; /* in both, though the first timer may come in between */
    note_change(view, POOL_GROUPS, group);
    uint64_t state = edition_bits(LOAD(&list->edition)) | MARK_CLOSED | link |
                     store_outlook(view, group, false, own) |
                     store_outlook(view, group, true, add_children(view, list, group, own));
    if (LOAD(&mark_at(view, group)->state) != state)
        STORE(&mark_at(view, group)->state, state);
}

static uint64_t link_at(const struct view *view, uint32_t group)
{
    return LOAD(&mark_at(view, group)->state) & (MARK_ROOT | MARK_LINK_MASK);
}

static void refresh(const struct view *view, const struct list *list, uint32_t group)
{
    COUNT_STEP();
    set_outlook(view, list, group, link_at(view, group), omi_outlook_of(view, list, group, false));
}

/* Returns the root. */
static uint32_t refresh_above(const struct view *view, const struct list *list, uint32_t group)
{
    for (unsigned depth = 0; depth < DEEPEST; depth++) {
        uint32_t parent = parent_at(view, group);
        if (parent == 0)
            return group;
        refresh(view, list, group = parent);
    }
    return 0;
}

uint32_t omi_span_find_due(const struct view *view, const struct list *list, uint32_t root,
                           bool back, uint64_t now)
{
    uint32_t group = root;
    for (unsigned depth = 0; group != 0 && depth < DEEPEST; depth++) {
        COUNT_STEP();
        uint32_t near = child_at(view, group, back);
        if (near != 0 && omi_outlook_of(view, list, near, true).due <= now)
            group = near;
        else if (omi_outlook_of(view, list, group, false).due <= now)
            return group;
        else
            group = child_at(view, group, !back);
    }
    return 0;
}

/* ---- Links ---- */

bool omi_span_at(const struct view *view, uint32_t end, bool is_last, struct span_of_groups *span)
{
    uint32_t first =
        is_last ? if_closed(view, LOAD(&mark_at(view, end)->children[1]) ^ SPAN_END) : end;
    uint32_t root = if_closed(view, LOAD(&mark_at(view, first)->children[0]) ^ SPAN_END);
    uint32_t last = if_closed(view, LOAD(&mark_at(view, root)->state) & MARK_LINK_MASK);
    *span = (struct span_of_groups){{first, last}, root};
    return first != 0 && root != 0 && last != 0 && span->ends[is_last] == end;
}

/* `link` is its parent, or MARK_ROOT and the last of its span. */
static void set_link(const struct view *view, uint32_t group, uint64_t link)
{
    word64 *state = &mark_at(view, group)->state;
    note_change(view, POOL_GROUPS, group);
    STORE(state, (LOAD(state) & ~(MARK_ROOT | MARK_LINK_MASK)) | link);
}

/* `word` is a group, 0, or SPAN_END and a group. */
static void set_child(const struct view *view, uint32_t parent, bool side, uint32_t word)
{
    note_change(view, POOL_GROUPS, parent);
    STORE(&mark_at(view, parent)->children[side], word);
    if (word != 0 && (word & SPAN_END) == 0)
        set_link(view, word, parent);
}

static uint32_t outermost(const struct view *view, uint32_t group, bool side)
{
    for (unsigned depth = 0; depth < DEEPEST; depth++) {
        uint32_t child = child_at(view, group, side);
        if (child == 0)
            return group;
        group = child;
    }
    return 0;
}

static bool tie(const struct view *view, struct span_of_groups span)
{
    if (span.root == 0 || span.ends[0] == 0 || span.ends[1] == 0)
        return false;
    set_child(view, span.ends[0], false, SPAN_END | span.root);
    set_link(view, span.root, MARK_ROOT | span.ends[1]);
    set_child(view, span.ends[1], true, SPAN_END | span.ends[0]);
    return true;
}

/* ---- Changes ---- */

static word32 *note_of(const struct writer *writer)
{
    return &record_slot_of(writer->view, writer->owner - 1)->reshaping;
}

static void begin_change(const struct writer *writer, const struct list *list)
{
    STORE(note_of(writer), number_of(writer->view, list) + 1);
}

static void end_change(const struct writer *writer)
{
    STORE(note_of(writer), 0);
}

void omi_span_begin(const struct view *view, const struct list *list, uint32_t group,
                    struct outlook outlook)
{
    set_child(view, group, false, SPAN_END | group);
    set_child(view, group, true, SPAN_END | group);
    set_outlook(view, list, group, MARK_ROOT | group, outlook);
}

/* It zips the right edge of the first treap with the left edge of the second. */
bool omi_span_join(struct writer *writer, const struct list *list, uint32_t last, uint32_t first)
{
    const struct view *view = writer->view;
    struct span_of_groups spans[2];
    if (!omi_span_at(view, last, true, &spans[0]) || !omi_span_at(view, first, false, &spans[1]))
        return false;
    begin_change(writer, list);
    set_child(view, last, true, 0);
    set_child(view, first, false, 0);
    uint32_t rest[2] = {spans[0].root, spans[1].root};
    bool from = outranks(rest[1], rest[0]);
    uint32_t parent = rest[from];
    for (unsigned depth = 0; depth < 2 * DEEPEST; depth++) {
        bool inward = !from;
        rest[from] = child_at(view, parent, inward);
        bool is_end = rest[from] == 0;
        from = is_end ? !from : outranks(rest[1], rest[0]);
        set_child(view, parent, inward, rest[from]);
        if (is_end)
            break;
        parent = rest[from];
    }
    refresh(view, list, parent);
    bool is_sound = tie(view, (struct span_of_groups){{spans[0].ends[0], spans[1].ends[1]},
                                                      refresh_above(view, list, parent)});
    end_change(writer);
    return is_sound;
}

/* On its way up, each ancestor joins the part that lies on its side of the group. */
bool omi_span_cut(struct writer *writer, const struct list *list, uint32_t group)
{
    const struct view *view = writer->view;
    uint32_t parts[2] = {child_at(view, group, false), child_at(view, group, true)};
    uint32_t child = group;
    uint32_t parent = parent_at(view, group);
    begin_change(writer, list);
    for (unsigned depth = 0; parent != 0 && depth < DEEPEST; depth++) {
        bool side = child_at(view, parent, true) == child;
        set_child(view, parent, side, parts[!side]);
        refresh(view, list, parent);
        child = parts[!side] = parent;
        parent = parent_at(view, child);
    }
    bool is_sound = parent == 0;
    for (int side = 0; side < 2; side++)
        is_sound &= parts[side] == 0 ||
                    tie(view, (struct span_of_groups){{outermost(view, parts[side], false),
                                                       outermost(view, parts[side], true)},
                                                      parts[side]});
    note_change(view, POOL_GROUPS, group);
    STORE(&mark_at(view, group)->state, 0);
    end_change(writer);
    return is_sound;
}

uint32_t omi_span_update(struct writer *writer, const struct list *list, uint32_t group,
                         struct outlook outlook)
{
    begin_change(writer, list);
    set_outlook(writer->view, list, group, link_at(writer->view, group), outlook);
    uint32_t root = refresh_above(writer->view, list, group);
    end_change(writer);
    return root;
}

/* A closed group stays in its list. Those of other lists may change meanwhile, and then stay so. */
omi_status omi_spans_repair(struct writer *heir)
{
    const struct view *view = heir->view;
    uint32_t noted = LOAD(note_of(heir));
    for (uint32_t group = 1; noted != 0 && group <= last_group(view);
         group = (uint32_t)next_present(view, POOL_GROUPS, group)) {
        uint64_t state = LOAD(&mark_at(view, group)->state);
        if ((state & MARK_CLOSED) && list_number_of(view, group) == noted - 1) {
            note_change(view, POOL_GROUPS, group);
            COMPARE_AND_SWAP(&mark_at(view, group)->state, &state, 0);
        }
    }
    if (noted != 0)
        end_change(heir);
    return OMSHM_OK;
}

/* ---- The check ---- */

static uint32_t successor_of(const struct view *view, uint32_t group)
{
    if (child_at(view, group, true) != 0)
        return outermost(view, child_at(view, group, true), false);
    for (unsigned depth = 0; depth < DEEPEST; depth++) {
        uint32_t parent = parent_at(view, group);
        if (parent == 0 || child_at(view, parent, false) == group)
            return parent;
        group = parent;
    }
    return UINT32_MAX;
}

bool omi_span_is_sound_at(const struct view *view, const struct list *list,
                          const struct span_of_groups *span, uint32_t group, uint32_t next)
{
    const struct mark *mark = mark_at(view, group);
    uint32_t parent = parent_at(view, group);
    bool is_sound = group == span->root ? (LOAD(&mark->state) & MARK_ROOT) != 0
                                        : parent != 0 && outranks(parent, group) &&
                                              (child_at(view, parent, false) == group) !=
                                                  (child_at(view, parent, true) == group);
    for (int side = 0; side < 2; side++) {
        uint32_t word = LOAD(&mark->children[side]);
        is_sound &=
            group == span->ends[side]
                ? word == (SPAN_END | (side ? span->ends[0] : span->root))
                : word == 0 || (if_closed(view, word) != 0 && parent_at(view, word) == group);
    }
    struct outlook all = omi_outlook_of(view, list, group, true);
    struct outlook parts =
        add_children(view, list, group, omi_outlook_of(view, list, group, false));
    return is_sound && all.due == parts.due && all.has_held == parts.has_held &&
           successor_of(view, group) == next &&
           (group != span->ends[0] || outermost(view, span->root, false) == group);
}
