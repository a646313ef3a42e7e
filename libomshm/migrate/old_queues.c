/*
 * The priority queues of format 2. A snapshot lists a lane's elements in any order, so no heap is
 * repaired here. It is enough to tell which places hold an element.
 *
 * A handle's index is that of its *head* and of its first lane.
 *
 *   head    its bond, its entry, and two more words
 *   bond    [ destroyed, root, child or free:2 ][ rank:7 ][ a child's parent, as a handle:55 ]
 *   entry   [ plain, bytes or combining:2 ][ width - 1:8 ][ 31 ][ generation, or 0 if free:23 ]
 */
#include "base/compiler.h"
#include "migrate/old_segment.h"

#include <stdlib.h>

enum { BOND_DESTROYED, BOND_ROOT, BOND_CHILD, BOND_FREE };
enum { KIND_PLAIN, KIND_BYTES, KIND_COMBINING };
enum { LANE_LOCK, LANE_STATE, LANE_ROOT, LANE_LOOSE, LANE_BLOCKS = 6, LANE_INTAKE };
enum { BLOCK_HEAVY = 4, BLOCK_LIGHT, BLOCK_FILL };
enum { TASK_NONE, TASK_SINK, TASK_RISE, TASK_FILL };
enum { STAGE_IDLE, STAGE_POPPING, STAGE_PAIRING, STAGE_PUSHING, STAGE_SINKING, STAGE_SPREADING };
enum { SWAP_NONE, SWAP_BEGUN, SWAP_HALF };

#define BLOCK_SIZE THRESHOLD(32U, 8U)
#define NAME_ROOTS THRESHOLD(1024U, 2U)
#define TRAIL_FROM THRESHOLD(8192U, 5U)
#define BATCHES THRESHOLD(8U, 1U)
#define MOST_PARTS 64U
#define MOST_DEPTH 64U
#define COUNT_SHIFT 24
#define NODE_MASK ((UINT64_C(1) << 48) - 1)

/* The offsets in the queues' region, in its part for one slot, and in a batch. */
enum {
    AT_MERGING = 0,
    AT_STAMPS = 128,
    AT_FRESH = 264,
    AT_OPENED = 344,
    AT_BORN = 360,
    AT_NAMES = 528,
    AT_SLOTS = (AT_NAMES + NAME_ROOTS * 8 + 63) / 64 * 64,
    AT_PLEDGE = 8,
    AT_AWAITED = 16,
    AT_COUNTS = 24,
    AT_PROPOSAL = 40,
    AT_REDO = 56,
    AT_IMAGE = 64,
    SLOT_BYTES = AT_IMAGE + 2 * BLOCK_SIZE * 16,
    AT_BATCHES = (AT_SLOTS + 1280 * SLOT_BYTES + 127) / 128 * 128,
    AT_STAGE = 8,
    AT_BASE = 16,
    AT_STATISTICS = 72,
    AT_PARTS = 128,
    BATCH_BYTES = AT_PARTS + MOST_PARTS * 64
};

/* What is learned of each head before anything is written. */
struct member {
    uint32_t root; /* 0 unless its handle is good */
    uint32_t next; /* another member of that root, or 0 */
    uint32_t name; /* the first cell of that, or 0 */
};

struct old_queues {
    struct old_segment *old;
    struct member *members;
    uint64_t end;   /* of the heads that have been handed out */
    uint64_t steps; /* that are left, since damage could make a walk endless */

    /* Of the lane that is being written: */
    bool has_bodies;
    uint64_t zeros; /* elements that have been taken, and so turned into zeros */
    uint64_t written;
};

static uint64_t shared_field(struct old_segment *old, uint64_t offset)
{
    return old_field(old, OLD_QUEUES, offset);
}

static uint64_t slot_field(struct old_segment *old, uint32_t slot, uint64_t offset)
{
    return shared_field(old, AT_SLOTS + (uint64_t)slot * SLOT_BYTES + offset);
}

static uint64_t *bond_of(struct old_segment *old, uint64_t index)
{
    return old_word(old, OLD_HEADS, 4 * index);
}

static uint64_t entry_of(struct old_segment *old, uint64_t index)
{
    return *old_word(old, OLD_HEADS, 4 * index + 1);
}

static unsigned width_of(uint64_t entry)
{
    return (entry >> 54 & 255) + 1;
}

/* A queue has a power of two of heads and lanes. */
static uint64_t next_head(struct old_segment *old, uint64_t index)
{
    uint64_t size = 1;
    while (size < width_of(entry_of(old, index)))
        size *= 2;
    return index + size;
}

static uint64_t *lane_word(struct old_segment *old, uint64_t lane, unsigned word)
{
    return old_word(old, OLD_LANES, 8 * lane + word);
}

static uint64_t *cell_word(struct old_segment *old, uint64_t cell, uint64_t word)
{
    return old_word(old, OLD_CELLS, 8 * (uint64_t)(uint32_t)cell + word);
}

/* One of the 32-bit numbers of a cell. */
static uint32_t cell_number(struct old_segment *old, uint64_t cell, uint64_t which)
{
    return (uint32_t)(*cell_word(old, cell, which / 2) >> which % 2 * 32);
}

/* An element's two words lie in one cell, so the second follows unless the first strays. */
static omshm_entry element_at(struct old_segment *old, const uint64_t *words)
{
    return old->is_damaged ? (omshm_entry){0, 0} : (omshm_entry){words[0], words[1]};
}

static void set_element(struct old_segment *old, uint64_t *words, omshm_entry element)
{
    if (!old->is_damaged) {
        words[0] = element.item;
        words[1] = element.value;
    }
}

static bool may_step(struct old_queues *queues)
{
    queues->old->is_damaged |= queues->steps-- == 0;
    return !queues->old->is_damaged;
}

/* ---- Heaps of blocks ----
 *
 * A block is a cell that lists the cells of its elements, and two trees of further blocks. A lane
 * has two such trees and two unsorted blocks.
 *
 *   state   [ count:40 ][ 3 ][ the back block's cells:4 ][ 5 ][ its elements:6 ][ taken:6 ]
 */

static uint64_t *place_in_block(struct old_segment *old, uint64_t block, uint64_t at)
{
    return cell_word(old, cell_number(old, block, at / 4 % 8), at % 4 * 2);
}

/* A step that merges two blocks commits its result in the slot, and then copies it back. */
static void finish_step(struct old_segment *old, uint32_t slot)
{
    uint64_t blocks = slot_field(old, slot, AT_REDO);
    for (uint64_t at = 0; at < UINT64_C(2) * BLOCK_SIZE; at++) {
        uint32_t block = at < BLOCK_SIZE ? pair_low(blocks) : pair_high(blocks);
        omshm_entry element = {slot_field(old, slot, AT_IMAGE + 16 * at),
                               slot_field(old, slot, AT_IMAGE + 16 * at + 8)};
        if (block != 0)
            set_element(old, place_in_block(old, block, at % BLOCK_SIZE), element);
    }
}

/* The value of an element with data names a body, which begins with its stamp and its size. */
static void write_element(struct old_queues *queues, omshm_entry element)
{
    struct old_segment *old = queues->old;
    queues->written++;
    if (!queues->has_bodies) {
        omi_write_unit(old->writer, element.item, element.value);
        return;
    }
    uint32_t size = pair_low(*cell_word(old, element.value, 1));
    omi_write_unit(old->writer, element.item, *cell_word(old, element.value, 0));
    omi_write_unit(old->writer, size, 0);
    omi_old_write_cells(old, pair_low(element.value), 16, size);
}

static void write_block(struct old_queues *queues, uint64_t block, uint64_t from, uint64_t to)
{
    for (uint64_t at = from; at < to && may_step(queues); at++) {
        omshm_entry element = element_at(queues->old, place_in_block(queues->old, block, at));
        if (queues->zeros != 0 && (element.item | element.value) == 0)
            queues->zeros--;
        else
            write_element(queues, element);
    }
}

/* A tree is the pair (its first block, its weight). The lighter of two has half of the blocks. */
/* NOLINTNEXTLINE(misc-no-recursion) */
static void write_tree(struct old_queues *queues, uint64_t tree, uint64_t from, unsigned depth)
{
    queues->old->is_damaged |= depth == MOST_DEPTH;
    for (; tree != 0 && may_step(queues); from = 0) {
        uint64_t heavy = *cell_word(queues->old, tree, BLOCK_HEAVY);
        uint64_t light = *cell_word(queues->old, tree, BLOCK_LIGHT);
        write_block(queues, tree, from, BLOCK_SIZE);
        write_tree(queues, min64(heavy, light), 0, depth + 1);
        tree = max64(heavy, light);
    }
}

/* Between melds the taken elements are the root block's first, and need not be zeros. */
static void write_blocks(struct old_queues *queues, uint64_t lane)
{
    struct old_segment *old = queues->old;
    uint64_t state = *lane_word(old, lane, LANE_STATE);
    uint64_t root = *lane_word(old, lane, LANE_ROOT);
    uint64_t loose = *lane_word(old, lane, LANE_LOOSE);
    uint32_t spare = pair_low(*lane_word(old, lane, LANE_INTAKE));
    uint64_t passed = loose == 0 && root != 0 ? min64(state & 63, BLOCK_SIZE) : 0;
    queues->zeros = (state & 63) - passed;
    write_tree(queues, root, passed, 0);
    write_tree(queues, loose, 0, 0);
    write_block(queues, *lane_word(old, lane, LANE_BLOCKS), 0, state >> 6 & 63);
    if (spare != 0)
        write_block(queues, spare, 0, pair_low(*cell_word(old, spare, BLOCK_FILL)));
}

/* ---- The binary heap of a combining queue ----
 *
 * Node 1 is the root, and 2n and 2n + 1 are the children of n. A cell holds a node, its children
 * and the numbers of the four cells below, and the nodes fill up cell by cell. A *part* is a node
 * that is a hole, and the two words of the element that is on its way from there.
 *
 *   state   [ count:40 ][ 9 ][ task:2 ][ it is a push:1 ][ whose request is committing:12 ]
 */

static uint64_t node_at(uint64_t position)
{
    uint64_t cell = position / 3;
    uint64_t level = 1;
    while (4 * level <= 3 * cell + 1)
        level *= 4;
    uint64_t top = level + cell - level / 3;
    return position % 3 == 0 ? top : 2 * top + position % 3 - 1;
}

static uint64_t *place_of_node(struct old_segment *old, uint64_t lane, uint64_t node)
{
    uint64_t cell = *lane_word(old, lane, LANE_ROOT);
    unsigned depth = 63 - (unsigned)__builtin_clzll(node | 1);
    for (unsigned below = depth; below >= 2; below -= 2)
        cell = cell_number(old, cell, 12 + (node >> (below - 2) & 3));
    return cell_word(old, cell, depth % 2 * (1 + node % 2) * 2);
}

static omshm_entry hand_of(struct old_segment *old, enum old_region region, uint64_t part)
{
    return (omshm_entry){*old_word(old, region, part + 1), *old_word(old, region, part + 2)};
}

/* `part` is the number of the part's first word. */
static void fill_hole(struct old_segment *old, uint64_t lane, enum old_region region, uint64_t part)
{
    uint64_t node = *old_word(old, region, part) & NODE_MASK;
    if (node != 0)
        set_element(old, place_of_node(old, lane, node), hand_of(old, region, part));
}

/* Another's request has committed once it has its reply. Until then the count is the higher one. */
static void decide_request(struct old_segment *old, uint64_t lane)
{
    uint64_t *state = lane_word(old, lane, LANE_STATE);
    uint32_t holder = OLD_OWNER(*lane_word(old, lane, LANE_LOCK));
    if (OLD_OWNER(*state) == 0)
        return;
    bool is_push = *state >> 12 & 1;
    bool is_open = omi_old_request_is_held(old, OLD_OWNER(*state), holder);
    uint64_t task = (*state >> 13 & 3) == TASK_SINK ? TASK_FILL : TASK_NONE;
    *state = is_open ? ((*state >> COUNT_SHIFT) - is_push) << COUNT_SHIFT | task << 13
                     : slot_field(old, holder - 1, AT_AWAITED);
}

/* A spreading part swaps its node with one of the batch's new nodes, by way of its hand. */
static void settle_swap(struct old_segment *old, uint64_t lane, uint64_t part, uint64_t base)
{
    uint64_t at = *old_word(old, OLD_QUEUES, part);
    if (at >> 54 == SWAP_BEGUN)
        fill_hole(old, lane, OLD_QUEUES, part);
    else if (at >> 54 == SWAP_HALF)
        set_element(old, place_of_node(old, lane, node_at(base + (at >> 48 & 63))),
                    hand_of(old, OLD_QUEUES, part));
}

/*
 * Before its parts begin, a batch has a hole for each pop. The pushes that have been paired with
 * those are in the first hands, and the heap's last nodes make up the rest.
 */
static void settle_batch(struct old_segment *old, uint64_t lane, uint64_t count)
{
    uint64_t batch = AT_BATCHES + lane % BATCHES * BATCH_BYTES;
    uint64_t stage = shared_field(old, batch + AT_STAGE) >> 8 & 7;
    uint64_t base = shared_field(old, batch + AT_BASE);
    uint64_t parts =
        stage == STAGE_POPPING ? base - count : shared_field(old, batch + AT_STAGE) & 255;
    if (shared_field(old, batch) != lane || stage == STAGE_IDLE || stage == STAGE_PUSHING)
        return;
    old->is_damaged |= parts > MOST_PARTS;
    for (uint64_t i = 0; i < parts && !old->is_damaged; i++) {
        uint64_t part = (batch + AT_PARTS + 64 * i) / 8;
        if (stage < STAGE_PUSHING && i + base >= parts + count)
            set_element(old, old_word(old, OLD_QUEUES, part + 1),
                        element_at(old, place_of_node(old, lane, node_at(i + base - parts))));
        if (stage == STAGE_SPREADING)
            settle_swap(old, lane, part, base);
        else
            fill_hole(old, lane, OLD_QUEUES, part);
    }
}

/* Leaves the elements in the first nodes, in any order. */
static void settle_heap(struct old_segment *old, uint64_t lane)
{
    decide_request(old, lane);
    uint64_t count = *lane_word(old, lane, LANE_STATE) >> COUNT_SHIFT;
    uint64_t task = *lane_word(old, lane, LANE_STATE) >> 13 & 3;
    uint64_t trail = *lane_word(old, lane, LANE_BLOCKS);
    for (uint64_t i = 0; i < 4 && pair_high(*lane_word(old, lane, LANE_ROOT)) > TRAIL_FROM; i++)
        fill_hole(old, lane, OLD_CELLS, 8 * (uint64_t)(uint32_t)(trail >> i % 2 * 32) + i / 2 * 4);
    if (task == TASK_FILL) /* the root is a hole, and there is one node more than the count */
        set_element(old, place_of_node(old, lane, 1),
                    element_at(old, place_of_node(old, lane, node_at(count))));
    else if (task != TASK_NONE)
        fill_hole(old, lane, OLD_LANES, 8 * lane + LANE_LOOSE);
    settle_batch(old, lane, count);
}

/* ---- Handles and names ---- */

/* A creation commits before it stores the bond. A merge or a destruction is a public proposal. */
static void finish_bonds(struct old_segment *old)
{
    uint64_t born = shared_field(old, AT_BORN);
    uint64_t *bond = born != 0 ? bond_of(old, OLD_INDEX(born)) : NULL;
    if (bond != NULL && (*bond == 0 || *bond >> 62 == BOND_FREE))
        *bond = (uint64_t)BOND_ROOT << 62 | born;
    uint32_t proposer = OLD_OWNER(shared_field(old, AT_MERGING));
    if (proposer == 0)
        return;
    uint64_t parent = slot_field(old, proposer - 1, AT_PROPOSAL);
    uint64_t child = slot_field(old, proposer - 1, AT_PROPOSAL + 8);
    bond = bond_of(old, OLD_INDEX(child != 0 ? child : parent));
    if (*bond >> 62 == BOND_ROOT)
        *bond = child != 0 ? (uint64_t)BOND_CHILD << 62 | parent : OLD_GENERATION(parent);
}

static uint32_t find_root(struct old_queues *queues, uint64_t handle)
{
    struct old_segment *old = queues->old;
    for (unsigned depth = 0; depth < MOST_DEPTH && OLD_INDEX(handle) < queues->end; depth++) {
        uint64_t bond = *bond_of(old, OLD_INDEX(handle));
        if (OLD_GENERATION(entry_of(old, OLD_INDEX(handle))) != OLD_GENERATION(handle))
            break;
        if (bond >> 62 != BOND_CHILD)
            return bond >> 62 == BOND_ROOT ? OLD_INDEX(handle) : 0;
        handle = bond;
    }
    return 0;
}

/* A name's cell begins with its two children, its queue, its hash and its size. */
/* NOLINTNEXTLINE(misc-no-recursion) */
static void find_names(struct old_queues *queues, uint64_t cell, unsigned depth)
{
    struct old_segment *old = queues->old;
    old->is_damaged |= depth == MOST_DEPTH;
    for (; cell != 0 && may_step(queues); cell = *cell_word(old, cell, 0)) {
        uint64_t queue = *cell_word(old, cell, 2);
        if (find_root(queues, queue) != 0)
            queues->members[OLD_INDEX(queue)].name = (uint32_t)cell;
        find_names(queues, *cell_word(old, cell, 1), depth + 1);
    }
}

static void find_members(struct old_queues *queues)
{
    struct old_segment *old = queues->old;
    for (uint64_t index = 1; index < queues->end; index = next_head(old, index)) {
        uint64_t entry = entry_of(old, index);
        uint32_t root =
            OLD_GENERATION(entry) != 0 ? find_root(queues, OLD_HANDLE(index, entry)) : 0;
        queues->members[index].root = root;
        if (root == index && entry >> 62 == KIND_COMBINING)
            settle_heap(old, index);
        if (root != 0 && root != index) {
            queues->members[index].next = queues->members[root].next;
            queues->members[root].next = (uint32_t)index;
        }
    }
    for (uint64_t i = 0; i < NAME_ROOTS; i++)
        find_names(queues, shared_field(old, AT_NAMES + 8 * i), 0);
}

/* ---- The snapshot's part ---- */

/* With the same lane of all the root's members. */
static void write_lane(struct old_queues *queues, uint32_t root, unsigned lane)
{
    struct old_segment *old = queues->old;
    uint64_t kind = entry_of(old, root) >> 62;
    uint64_t count = 0;
    for (uint32_t each = root; each != 0 && may_step(queues); each = queues->members[each].next)
        count += *lane_word(old, (uint64_t)each + lane, LANE_STATE) >> COUNT_SHIFT;
    omi_write_unit(old->writer, count, 0);
    old->writer->header.items += count;
    queues->has_bodies = kind == KIND_BYTES;
    queues->written = 0;
    if (kind == KIND_COMBINING)
        for (uint64_t at = 0; at < count && may_step(queues); at++)
            write_element(queues, element_at(old, place_of_node(old, root, node_at(at))));
    else
        for (uint32_t each = root; each != 0 && may_step(queues); each = queues->members[each].next)
            write_blocks(queues, (uint64_t)each + lane);
    old->is_damaged |= queues->written != count;
}

/* A member of a destroyed queue is saved as the free run that it was about to be. */
static void write_run(struct old_queues *queues, uint32_t index)
{
    struct old_segment *old = queues->old;
    struct member member = queues->members[index];
    uint64_t entry = entry_of(old, index);
    if (member.root == 0) {
        uint32_t next = OLD_GENERATION(entry) != 0 ? OLD_GENERATION(entry) + 1
                                                   : OLD_GENERATION(*bond_of(old, index));
        omi_write_unit(old->writer, OLD_HANDLE(index, next <= OLD_LAST_GENERATION ? next : 0),
                       BOND_FREE << 24 | width_of(entry));
        return;
    }
    uint32_t name_size = member.name != 0 ? pair_high(*cell_word(old, member.name, 3)) : 0;
    uint32_t bond = member.root == index ? BOND_ROOT : BOND_CHILD;
    omi_write_unit(
        old->writer, OLD_HANDLE(index, entry),
        pair_make(bond << 24 | (uint32_t)(entry >> 62) << 16 | width_of(entry), name_size));
    if (bond == BOND_CHILD)
        omi_write_unit(old->writer, OLD_HANDLE(member.root, entry_of(old, member.root)), 0);
    omi_old_write_cells(old, member.name, 32, name_size);
    for (unsigned lane = 0; bond == BOND_ROOT && lane < width_of(entry); lane++)
        write_lane(queues, index, lane);
}

static bool write_runs(void *context)
{
    struct old_queues *queues = context;
    struct old_segment *old = queues->old;
    omi_write_unit(old->writer, 0, shared_field(old, AT_STAMPS));
    for (uint64_t index = 1; index < queues->end && !old->is_damaged; index = next_head(old, index))
        write_run(queues, (uint32_t)index);
    return !old->is_damaged;
}

/* A pledge is [ the counter's next value:61 ][ 1 ][ 1 for a push, 2 for a pop:2 ]. */
static uint64_t count_of(struct old_segment *old, uint32_t slot, uint64_t kind)
{
    uint64_t pledge = slot_field(old, slot, AT_PLEDGE);
    bool is_due =
        (pledge & 3) == kind && *lane_word(old, pair_low(slot_field(old, slot, 0)), LANE_STATE) ==
                                    slot_field(old, slot, AT_AWAITED);
    return is_due ? pledge >> 3 : slot_field(old, slot, AT_COUNTS + 8 * (kind - 1));
}

static void count_queues(struct old_segment *old)
{
    omshm_stats *stats = &old->stats;
    for (uint32_t slot = 0; slot < old->slots; slot++) {
        stats->queue_pushes += count_of(old, slot, 1);
        stats->queue_pops += count_of(old, slot, 2);
    }
    stats->queue_changes = shared_field(old, AT_OPENED) + (shared_field(old, AT_MERGING) >> 12);
    for (uint64_t at = AT_BATCHES + AT_STATISTICS, i = 0; i < BATCHES; i++, at += BATCH_BYTES) {
        stats->batches += shared_field(old, at);
        stats->batch_steps += shared_field(old, at + 8);
        stats->batch_path += shared_field(old, at + 16);
        stats->batch_shares += shared_field(old, at + 24);
    }
}

omi_status omi_old_write_queues(struct old_segment *old)
{
    uint64_t heads = old->regions[OLD_HEADS].count / 4;
    struct old_queues queues = {old, .end = shared_field(old, AT_FRESH),
                                .steps = 4 * (old->regions[OLD_CELLS].count + heads)};
    old->is_damaged |= queues.end > max64(heads, 1);
    if (old->is_damaged)
        return OMSHM_OK;
    queues.members = calloc(queues.end + 1, sizeof *queues.members);
    if (queues.members == NULL)
        return fail_errno(old->name, "list its queues, to convert it");
    for (uint32_t slot = 0; slot < old->slots; slot++)
        finish_step(old, slot);
    finish_bonds(old);
    find_members(&queues);
    omi_part_write(old->writer, write_runs, &queues);
    count_queues(old);
    free(queues.members);
    return OMSHM_OK;
}
