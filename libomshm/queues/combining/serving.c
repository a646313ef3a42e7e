#include "queues/combining/serving.h"

#include "engine/turn.h"
#include "engine/wait_queue.h"
#include "queues/combining/parts.h"
#include "queues/lanes.h"

#define HELP_FROM THRESHOLD(8U, 2U) /* requests; with fewer, parallel parts lose to a lock */
#define OWN 0U                      /* in place of a client */

/* ---- Commits ---- */

/* False if the request has been withdrawn, and nothing has changed. */
static NOINLINE bool commit_for(struct heap *heap, uint32_t client, uint64_t state,
                                unsigned counter)
{
    uint64_t before = LOAD(&heap->lane->state);
    struct journal journal;
    journal_begin(&journal, heap->writer);
    guard_state(&journal, heap, state, counter);
    STORE(&heap->lane->state, (counter == COUNT_PUSHES ? state | STATE_PUSH : before) | client);
    bool stands = omi_reply(heap->writer, client, REQUEST_ANSWERED);
    STORE(&heap->lane->state, stands ? state : before);
    if (stands) {
        journal_apply(&journal);
    } else {
        journal_end(&journal);
        omi_hand_back(heap->writer, client, REQUEST_IDLE);
    }
    return stands;
}

static ALWAYS_INLINE bool commit(struct heap *heap, uint32_t client, unsigned counter,
                                 enum task task)
{
    uint64_t count = count_of(heap->lane) + (counter == COUNT_PUSHES ? 1 : UINT64_MAX);
    uint64_t state = count << COUNT_SHIFT | (uint64_t)task << TASK_SHIFT;
    if (client != OWN)
        return commit_for(heap, client, state, counter);
    struct journal journal;
    journal_begin(&journal, heap->writer);
    guard_state(&journal, heap, state, counter);
    STORE(&heap->lane->state, state);
    journal_apply(&journal);
    return true;
}

static uint64_t count_by(const struct view *view, uint64_t state, uint32_t holder)
{
    uint32_t client = lock_owner((uint32_t)state);
    bool is_push = state & STATE_PUSH;
    return (state >> COUNT_SHIFT) - (client - 1 < slots_backed(view->om) &&
                                     is_in_hands_of(request_of(view, client), holder) == is_push);
}

/* One hold serves a slot once at most, so a state that names a client does not come back in it. */
uint64_t omi_binary_count(const struct view *view, const struct lane *lane)
{
    for (;;) {
        uint32_t lock = LOAD(&lane->lock);
        uint64_t state = LOAD(&lane->state);
        uint64_t count = count_by(view, state, lock_owner(lock));
        if (lock_owner((uint32_t)state) == 0 ||
            (LOAD(&lane->state) == state && LOAD(&lane->lock) == lock))
            return count;
    }
}

void omi_serving_repair(const struct writer *heir)
{
    const struct slot *slot = heir->slot;
    if (!lock_is_held(heir, HOLD_LANE))
        return;
    struct lane *lane = &lanes_of(heir->view)[LOAD(&slot->held[HOLD_LANE])];
    if (entry_kind(LOAD(&heads_of(heir->view)[LOAD(&slot->held[HOLD_LANE])].entry)) !=
        QUEUE_COMBINING)
        return;
    uint64_t count = count_by(heir->view, LOAD(&lane->state), heir->owner);
    uint64_t awaited = LOAD(&slot->guard.value);
    uint64_t before =
        count << COUNT_SHIFT | (task_of(lane) == TASK_SINK ? TASK_FILL << TASK_SHIFT : 0);
    if (lock_owner((uint32_t)LOAD(&lane->state)) != 0)
        STORE(&lane->state, count == awaited >> COUNT_SHIFT ? awaited : before);
    recall_all(&lane->station);
}

/* ---- One request ---- */

static ALWAYS_INLINE enum outcome verdict(const struct heap *heap)
{
    return UNLIKELY(heap->arena.strayed) ? omi_fail_heap(heap->writer->view->om) : DONE;
}

static ALWAYS_INLINE void wake_a_sleeper(const struct heap *heap)
{
    const struct view *view = heap->writer->view;
    wake_one_if_any(&heads_of(view)[index_of_lane(view, heap->lane)].consumers);
}

/* After a pop, the element fills the root's hole: the two are a pair, as in a batch. */
static ALWAYS_INLINE enum outcome push_one(struct heap *heap, omshm_element element,
                                           uint32_t client)
{
    bool fills = task_of(heap->lane) == TASK_FILL;
    uint64_t number = 1;
    if (!fills) {
        enum outcome outcome = ensure_free_node(heap);
        if (UNLIKELY(outcome != DONE))
            return outcome;
        number = number_at(count_of(heap->lane));
        clear_way_to(heap, number);
    }
    if (UNLIKELY(heap->arena.strayed))
        return verdict(heap);
    wake_a_sleeper(heap);
    element_store(&heap->lane->part.hand, element);
    STORE(&heap->lane->part.at, number);
    if (commit(heap, client, COUNT_PUSHES, fills ? TASK_SINK : TASK_RISE)) {
        (fills ? omi_sink : omi_rise)(heap);
        end_task(heap);
    }
    return DONE;
}

static ALWAYS_INLINE enum outcome pop_one(struct heap *heap, omshm_element *element,
                                          uint32_t client)
{
    if (task_of(heap->lane) == TASK_FILL && take_last_in_hand(heap)) {
        omi_sink(heap);
        end_task(heap);
    }
    omshm_element first = element_load(node_of(tree_of(heap), 1));
    if (UNLIKELY(heap->arena.strayed))
        return verdict(heap);
    *element = first;
    commit(heap, client, COUNT_POPS, count_of(heap->lane) > 1 ? TASK_FILL : TASK_NONE);
    free_spare_triples(heap);
    return DONE;
}

/* A call that has committed stands, and the next meets any damage again. */
enum outcome omi_binary_push(struct heap *heap, omshm_element element)
{
    return push_one(heap, element, OWN);
}

static enum outcome binary_pop(struct heap *heap, omshm_element *element)
{
    return pop_one(heap, element, OWN);
}

/* ---- The requests of a round ---- */

/* Those that the writer has taken and not yet dealt with. */
struct clients {
    unsigned counts[2]; /* by kind */
    uint16_t slots[2][BATCH_MOST];
};

static uint32_t next_client(struct clients *clients, unsigned kind)
{
    return clients->slots[kind][--clients->counts[kind]];
}

/* A push for which the writer has no cell goes back to its owner, who may have one. */
static enum outcome decline_if(struct heap *heap, uint32_t client, enum outcome outcome)
{
    if (outcome != DONE)
        omi_hand_back(heap->writer, client, REQUEST_IDLE);
    if (outcome == NEEDS)
        ask_for_cells(heap->writer);
    return outcome;
}

static void serve_one(struct heap *heap, struct clients *clients)
{
    unsigned kind = clients->counts[KIND_PUSH] != 0 ? KIND_PUSH : KIND_POP;
    uint32_t client = next_client(clients, kind);
    struct queue_payload *payload = payload_of(heap->writer->view, client);
    if (kind == KIND_PUSH) {
        decline_if(heap, client, push_one(heap, payload->element, client));
        return;
    }
    payload->is_found = count_of(heap->lane) != 0;
    if (payload->is_found)
        decline_if(heap, client, pop_one(heap, &payload->element, client));
    else
        omi_hand_back(heap->writer, client, REQUEST_ANSWERED);
}

/* A candidate's tag has its node, and the part that begins at that node's parent. */
static void add_children(struct tree tree, uint64_t number, uint64_t part, struct ranking *ranking)
{
    for (uint64_t child = 2 * number; child <= 2 * number + 1; child++)
        if (position_of(child) < tree.size)
            ranking_add(ranking, (struct candidate){element_load(node_of(tree, child)),
                                                    child | part << TARGET_SHIFT});
}

/*
 * Finds the least nodes as Dijkstra would, and gives one to each pop. It stops short of the last
 * nodes, which are to fill the holes. Returns how many parts that has made.
 */
static unsigned answer_pops(struct heap *heap, struct batch *batch, struct clients *clients)
{
    struct tree tree = tree_of(heap);
    uint64_t end = tree.size - clients->counts[KIND_POP];
    struct ranking ranking = {.count = 1, .heap = {{element_load(node_of(tree, 1)), 1}}};
    uint8_t parents[BATCH_MOST];
    unsigned parts = 0;
    while (clients->counts[KIND_POP] != 0 && ranking.count != 0 && !heap->arena.strayed &&
           position_of(ranking.heap[0].tag & NUMBER_MASK) < end) {
        struct candidate least = ranking.heap[0];
        uint32_t client = next_client(clients, KIND_POP);
        *payload_of(heap->writer->view, client) = (struct queue_payload){least.element, true};
        STORE(&batch->parts[parts].part.at, least.tag & NUMBER_MASK);
        STORE(&batch->parts[parts].begins, 0);
        if (!commit(heap, client, COUNT_POPS, TASK_NONE))
            continue;
        parents[parts++] = (uint8_t)(least.tag >> TARGET_SHIFT);
        if (clients->counts[KIND_POP] != 0) {
            ranking_drop(&ranking);
            add_children(tree, least.tag & NUMBER_MASK, parts - 1, &ranking);
        }
    }
    STORE(&batch->preparation, ranking.steps);
    for (unsigned i = parts; i-- > 1;) { /* a part begins once its children have taken a step */
        word32 *begins = &batch->parts[parents[i]].begins;
        STORE(begins, (uint32_t)max64(LOAD(begins), LOAD(&batch->parts[i].begins) + 2));
    }
    return parts;
}

static bool answer_push(struct heap *heap, uint32_t client, struct stored_element *place)
{
    wake_a_sleeper(heap);
    element_store(place, payload_of(heap->writer->view, client)->element);
    return commit(heap, client, COUNT_PUSHES, TASK_NONE);
}

static void prepare_pops(struct heap *heap, struct batch *batch, struct clients *clients)
{
    unsigned parts = answer_pops(heap, batch, clients);
    omi_batch_end_pops(heap, batch);
    for (unsigned paired = 0;
         paired < parts && clients->counts[KIND_PUSH] != 0 && !heap->arena.strayed;)
        paired +=
            answer_push(heap, next_client(clients, KIND_PUSH), &batch->parts[paired].part.hand);
}

static void prepare_pushes(struct heap *heap, struct clients *clients)
{
    while (clients->counts[KIND_PUSH] != 0 && !heap->arena.strayed) {
        uint32_t client = next_client(clients, KIND_PUSH);
        if (decline_if(heap, client, ensure_free_node(heap)) != DONE)
            continue;
        struct stored_element *target = node_of(tree_of(heap), number_at(count_of(heap->lane)));
        if (decline_if(heap, client, verdict(heap)) == DONE)
            answer_push(heap, client, target);
    }
}

/* Deals with one request or more: all pops and as many pushes, or else all pushes. */
static enum outcome serve_some(struct heap *heap, struct clients *clients)
{
    unsigned pops = clients->counts[KIND_POP];
    unsigned count = pops + clients->counts[KIND_PUSH];
    struct batch *batch =
        count > 1 && (pops == 0 || count_of(heap->lane) > pops)
            ? omi_batch_begin(heap, pops != 0 ? BATCH_POPPING : BATCH_PUSHING, count >= HELP_FROM)
            : NULL;
    if (batch == NULL)
        serve_one(heap, clients);
    else if (pops != 0)
        prepare_pops(heap, batch, clients);
    else
        prepare_pushes(heap, clients);
    enum outcome outcome = heap->arena.strayed ? verdict(heap) : settle(heap);
    if (outcome == DONE)
        free_spare_triples(heap);
    return outcome;
}

static bool take_clients(struct round *round, struct clients *clients)
{
    unsigned count = 0;
    for (uint32_t client; count < BATCH_MOST && (client = omi_round_next(round)) != 0;) {
        unsigned kind = kind_of(round->state);
        if (omi_round_take(round, REQUEST_TAKEN)) {
            clients->slots[kind][clients->counts[kind]++] = (uint16_t)client;
            count++;
        }
    }
    return count != 0;
}

/* Makes one round of the waiting callers. What it cannot do is left to the next holder. */
static void serve_queue(struct heap *heap, const struct root *root)
{
    struct round round = omi_round_begin(heap->writer, &heap->lane->station, handle_of(*root));
    struct clients clients = {{0, 0}, {{0}}};
    enum outcome outcome = verdict(heap);
    while (outcome == DONE && (clients.counts[KIND_PUSH] + clients.counts[KIND_POP] != 0 ||
                               take_clients(&round, &clients)))
        outcome = serve_some(heap, &clients);
    if (outcome == DONE)
        return;
    for (unsigned kind = KIND_PUSH; kind <= KIND_POP; kind++)
        while (clients.counts[kind] != 0)
            omi_hand_back(heap->writer, next_client(&clients, kind), REQUEST_PENDING);
    recall_all(&heap->lane->station);
}

/* ---- The attempts of a call ---- */

#define TRIPLES_A_TURN THRESHOLD(1024U, 2U)

/* On DONE with the lock and no reply, the lane is the root's and settled. */
static ALWAYS_INLINE enum outcome enter(struct writer *writer, struct root *root, struct call *call,
                                        const omshm_element *pushed, struct heap *heap)
{
    const struct view *view = writer->view;
    struct lane *lane = &lanes_of(view)[root->index];
    struct request_draft draft = {&lane->station, handle_of(*root),
                                  pushed != NULL ? KIND_PUSH : KIND_POP, pushed,
                                  pushed != NULL ? sizeof *pushed : 0};
    STORE(&writer->slot->held[HOLD_LANE], root->index);
    enum outcome outcome = station_enter(writer, call, HOLD_LANE, LANE_NAME, draft);
    *heap = (struct heap){writer, lane, arena_to_change(view, QUEUE_COMBINING)};
    if (UNLIKELY(outcome != DONE))
        return outcome;
    if (UNLIKELY(call->reply == REQUEST_ANSWERED || !lock_is_held(writer, HOLD_LANE))) {
        station_leave(writer, HOLD_LANE);
        omi_batch_help(writer, lane);
        return DONE;
    }
    return LIKELY(root_stands(view, root)) ? settle(heap) : AGAIN;
}

static ALWAYS_INLINE void leave(struct heap *heap, const struct root *root)
{
    if (UNLIKELY(LOAD(&heap->lane->station.waiting) != 0)) {
        serve_queue(heap, root);
        station_leave(heap->writer, HOLD_LANE);
    }
}

enum outcome omi_combining_push(struct writer *writer, struct root *root, struct call *call,
                                const omshm_element *elements, size_t *count, size_t end)
{
    struct heap heap;
    enum outcome outcome = enter(writer, root, call, &elements[*count], &heap);
    if (UNLIKELY(outcome != DONE))
        return outcome;
    if (LIKELY(lock_is_held(writer, HOLD_LANE))) {
        size_t last = min64(end, *count + ELEMENTS_A_TURN);
        while (*count < last && !heap.arena.strayed &&
               (outcome = omi_binary_push(&heap, elements[*count])) == DONE)
            ++*count;
        leave(&heap, root);
    } else if (call->reply == REQUEST_ANSWERED) {
        ++*count;
    } else {
        struct cell_cache cache = cell_cache_of(writer);
        unsigned cells = cells_to_add_to(triples_of(heap.lane));
        if (cells_at_hand(writer, &cache, cells) == NULL)
            return omi_need_cells(writer, cells, cells);
    }
    return outcome == DONE && *count < end ? AGAIN : outcome;
}

static bool take_reply(const struct writer *writer, omshm_element *popped)
{
    const struct queue_payload *payload = payload_of(writer->view, writer->owner);
    if (payload->is_found)
        *popped = payload->element;
    return payload->is_found;
}

enum outcome omi_combining_pop(struct writer *writer, struct root *root, struct call *call,
                               omshm_element *elements, size_t *count, size_t end)
{
    struct heap heap;
    enum outcome outcome = enter(writer, root, call, NULL, &heap);
    if (UNLIKELY(outcome != DONE))
        return outcome;
    if (UNLIKELY(!lock_is_held(writer, HOLD_LANE))) {
        if (call->reply != REQUEST_ANSWERED)
            return AGAIN;
        *count += take_reply(writer, &elements[*count]);
        return DONE;
    }
    size_t last = min64(end, *count + ELEMENTS_A_TURN);
    while (*count < last && count_of(heap.lane) != 0 &&
           (outcome = binary_pop(&heap, &elements[*count])) == DONE)
        ++*count;
    leave(&heap, root);
    return outcome;
}

bool omi_combining_withdraw(struct writer *writer, struct call *call, omshm_element *popped)
{
    RAISE(&writer->slot->turn, 1); /* so that no call from a signal handler replaces the reply */
    bool has_run = omi_call_end(writer, call, true) == REQUEST_ANSWERED &&
                   (popped == NULL || take_reply(writer, popped));
    turn_end(writer);
    return has_run;
}

enum outcome omi_combining_clear(struct heap *heap)
{
    struct queues *queues = queues_of(heap->writer->view);
    enum outcome outcome = settle(heap);
    if (outcome != DONE)
        return outcome;
    omi_finish_alone(heap);
    struct journal journal;
    journal_begin(&journal, heap->writer);
    journal_add(&journal, &queues->dropped, LOAD(&queues->dropped) + count_of(heap->lane));
    journal_add_lane(&journal, &heap->lane->state, 0);
    journal_add_lane(&journal, &heap->lane->part.at, 0);
    omi_journal_commit(&journal);
    uint64_t left = triples_of(heap->lane) - min64(triples_of(heap->lane), TRIPLES_A_TURN);
    outcome = omi_triples_cut(heap, left);
    return outcome == DONE && left != 0 ? AGAIN : outcome;
}
