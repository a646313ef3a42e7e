/* Ending one claim, and asking whose it is. */
#include "engine/turn.h"
#include "records/expiry.h"
#include "records/marks.h"
#include "records/read.h"
#include "records/times.h"
#include "segment/liveness.h"

enum ending { RELEASES, UNCLAIMS, FINISHES, RESETS };

struct release {
    omshm_item item;
    enum ending ending;
};

/* It commits with the store that takes the tag away. */
static enum outcome offer_again(struct writer *writer, const struct place *place, uint32_t claims)
{
    const struct view *view = writer->view;
    uint32_t index = (uint32_t)handle_index(place->item);
    uint64_t claim = claim_of(view, index);
    omshm_times times = times_of(view, index);
    enum outcome outcome = mark_offer(writer, place->list, place->group, times.due_ns);
    if (outcome != DONE || (outcome = omi_expiry_note(writer, index, times.expires_ns)) != DONE)
        return outcome;
    wake_claimers(view, index, false);
    list_will_change(writer, place->list);
    if (claims !=
        pair_low(claim)) /* a reader must not take the word for one that has never changed */
        STORE(body_of(view, index), next_version(view, index));
    omi_claim_store(view, index, claims);
    if (pair_high(claim) != 0)
        omi_claims_count(view, pair_high(claim), -1);
    return DONE;
}

static enum outcome try_release(struct writer *writer, void *argument)
{
    const struct release *release = argument;
    const struct view *view = writer->view;
    uint64_t index = handle_index(release->item);
    struct place place;
    enum outcome outcome = lock_item(writer, release->item, &place);
    if (outcome != DONE)
        return outcome;
    uint32_t tag = pair_high(claim_of(view, index));
    uint32_t claims = pair_low(claim_of(view, index));
    if (release->ending == RESETS)
        return claims != 0 ? offer_again(writer, &place, 0) : DONE;
    if (tag == 0 || tag != omi_own_tag(view))
        return as_outcome(FAIL(OMSHM_EINVAL, segment_of(writer), "the item is %s",
                               tag_is_current(view, tag)
                                   ? "claimed by another attachment, and only that can release it"
                                   : "not claimed"));
    if (release->ending == FINISHES && (LOAD(body_of(view, index)) & BODY_REPLACED) == 0)
        return omi_remove(writer, &place);
    outcome = offer_again(writer, &place, claims - (release->ending == UNCLAIMS && claims != 0));
    if (outcome != DONE || release->ending != FINISHES)
        return outcome;
    return as_outcome(
        FAIL_BRIEFLY(OMSHM_ECHANGED, segment_of(writer),
                     "the item has got new data since it was claimed, and is offered again"));
}

static omi_status end_claim(omshm *om, omshm_item item, enum ending ending)
{
    omi_status status = expect_records(&om);
    return status == OMSHM_OK ? update(om, try_release, &(struct release){item, ending}) : status;
}

int omshm_release(omshm *om, omshm_item item)
{
    return end_claim(om, item, RELEASES);
}

int omshm_unclaim(omshm *om, omshm_item item)
{
    return end_claim(om, item, UNCLAIMS);
}

int omshm_finish(omshm *om, omshm_item item)
{
    return end_claim(om, item, FINISHES);
}

int omshm_reset_claims(omshm *om, omshm_item item)
{
    return end_claim(om, item, RESETS);
}

static enum outcome try_find_claimant(const struct view *view, omshm_item item, void *token)
{
    struct record_read read;
    enum outcome outcome = omi_record_open(view, item, &read);
    if (outcome != DONE)
        return outcome;
    *(uint64_t *)token = omi_live_claimant(view, handle_index(item));
    read.blob.strayed |= claim_strays(view, handle_index(item));
    return record_close(view, &read);
}

int omshm_claimant(omshm *om, omshm_item item, uint32_t *pid)
{
    uint64_t token = 0;
    omi_status status = pid != NULL ? expect_records(&om) : fail_null("pid");
    if (status == OMSHM_OK &&
        (status = omi_read_item(om, item, try_find_claimant, &token)) == OMSHM_OK)
        *pid = token_pid(token);
    return status;
}
