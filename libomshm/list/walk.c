/*
 * A walk repeats a pass until one holds. Passes stay short, so that writers seldom undo them: one
 * that meets many ghosts in a row stops, and the next finds the shortcuts that a scout has made.
 */
#include "list/walk.h"

#include "base/error.h"
#include "engine/outcome.h"
#include "list/handle.h"
#include "list/pass.h"
#include "list/scout.h"

#define GHOSTS_WORTH_A_SCOUT THRESHOLD(6U, 2U)

static omi_status find_start(omshm *om, struct pass *pass)
{
    pass->era = LOAD(&om->header->era);
    omshm_item start = pass->stretch->start;
    struct live_item live = {NULL, 0, 0};
    if (!is_end(start) && !find_live(pass->view, start, &live))
        return omi_handle_find(om, &pass->view, start, true, &pass->position);
    pass->position = live.position;
    return OMSHM_OK;
}

static bool start_has_left(const struct pass *pass)
{
    const struct stretch *stretch = pass->stretch;
    return stretch->start_position != 0 &&
           (stretch->start_position != pass->position || stretch->era != pass->era);
}

static enum outcome try_walk(omshm *om, struct pass *pass)
{
    enum outcome outcome = as_outcome(find_start(om, pass));
    if (outcome == DONE && start_has_left(pass)) {
        pass->stretch->count = 0;
        return DONE;
    }
    if (outcome == DONE)
        outcome = as_outcome(omi_pass_collect(pass));
    if (outcome != DONE)
        return outcome;
    if (UNLIKELY(pass->stopped_short)) {
        omi_scout(pass->view, pass->first_ghost, pass->stretch->forward);
        return AGAIN;
    }
    bool unchanged = omi_pass_is_unchanged(pass);
    if (pass->strayed && view_is_stale(pass->view, om->header)) {
        outcome = as_outcome(omi_view_refresh(om));
        return outcome == DONE ? AGAIN : outcome;
    }
    if (pass->strayed && unchanged)
        return as_outcome(
            FAIL(OMSHM_ECORRUPT, name_of(om), "a group or its links are damaged (I1, I3)"));
    if (unchanged && (!pass->met_lock || omi_pass_repeats(pass)))
        return DONE;
    pass->stretch->wanted = (pass->stretch->wanted + 1) / 2;
    return AGAIN;
}

/*
 * Where scouting does not help, each pass is four times as patient as the one before. Once a writer
 * has undone one, scouting is worth another try.
 */
omi_status omi_walk(omshm *om, struct stretch *stretch)
{
    struct pass pass;
    pass_init(&pass, om, stretch);
    pass.patience = 0;
    pass.stopped_short = false;
    enum outcome outcome;
    do {
        pass.patience =
            pass.stopped_short ? 4 * pass.patience : GHOSTS_WORTH_A_SCOUT + stretch->wanted;
        pass.view = view_enter(om);
        outcome = try_walk(om, &pass);
        view_leave();
    } while (outcome == AGAIN);
    stretch->era = pass.era;
    pass_free(&pass);
    return as_status(outcome);
}
