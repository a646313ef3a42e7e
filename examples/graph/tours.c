#include "tours.h"

/* A parent outranks its children. The ranks look random, which keeps the treaps shallow. */
static uint64_t rank_of(uint32_t node)
{
    uint64_t bits = node * UINT64_C(0x9e3779b97f4a7c15);
    return (bits ^ bits >> 29) * UINT64_C(0xbf58476d1ce4e5b9);
}

static void sum_up(struct tour_node *nodes, uint32_t node)
{
    struct tour_node *own = &nodes[node];
    own->below = 0;
    own->all_marks = own->marks;
    for (unsigned side = 0; side < 2; side++) {
        own->below += own->children[side] != 0 ? nodes[own->children[side]].below + 1 : 0;
        own->all_marks |= nodes[own->children[side]].all_marks;
    }
}

/* Either may be 0. */
static void attach(struct tour_node *nodes, uint32_t parent, unsigned side, uint32_t child)
{
    if (parent != 0)
        nodes[parent].children[side] = child;
    if (child != 0)
        nodes[child].parent = parent;
}

/* One tour after the other. */
static uint32_t join(struct tour_node *nodes, uint32_t first, uint32_t second)
{
    uint32_t rest[2] = {second, first}; /* by the side on which each takes the other in */
    uint32_t last = 0;
    unsigned side = 0;
    while (rest[0] != 0 && rest[1] != 0) {
        unsigned winner = rank_of(rest[1]) > rank_of(rest[0]);
        attach(nodes, last, side, rest[winner]);
        last = rest[winner];
        side = winner;
        rest[winner] = nodes[last].children[side];
    }
    uint32_t top = rest[0] | rest[1];
    attach(nodes, last, side, top);
    for (; last != 0; last = nodes[last].parent)
        sum_up(nodes, top = last);
    return top;
}

/* Takes the node out, and sets `parts` to what came before and after it. */
static void split(struct tour_node *nodes, uint32_t node, uint32_t parts[2])
{
    uint32_t parent = nodes[node].parent;
    for (unsigned side = 0; side < 2; side++) {
        parts[side] = nodes[node].children[side];
        nodes[node].children[side] = 0;
    }
    nodes[node].parent = 0;
    sum_up(nodes, node);
    for (; parent != 0; node = parent, parent = nodes[node].parent) {
        unsigned side = nodes[parent].children[1] == node;
        attach(nodes, parent, side, parts[!side]);
        sum_up(nodes, parts[!side] = parent);
    }
    attach(nodes, 0, 0, parts[0]);
    attach(nodes, 0, 0, parts[1]);
}

uint32_t tour_of(const struct tour_node *nodes, uint32_t node)
{
    while (nodes[node].parent != 0)
        node = nodes[node].parent;
    return node;
}

/* A tour is a cycle, so that of v can be turned to begin with v. It then goes in after u. */
void tour_link(struct tour_node *nodes, uint32_t u, uint32_t v, uint32_t arc)
{
    uint32_t around_u[2];
    uint32_t around_v[2];
    split(nodes, u, around_u);
    split(nodes, v, around_v);
    uint32_t head = join(nodes, around_u[0], join(nodes, join(nodes, u, arc), v));
    uint32_t tail = join(nodes, arc + 1, around_u[1]);
    join(nodes, join(nodes, head, around_v[1]), join(nodes, around_v[0], tail));
}

/* What lies between the arcs is one tree, and what lies outside them is the other. */
void tour_cut(struct tour_node *nodes, uint32_t arc)
{
    uint32_t outer[2];
    uint32_t inner[2];
    split(nodes, arc, outer);
    unsigned side = tour_of(nodes, arc + 1) == outer[1];
    split(nodes, arc + 1, inner);
    outer[side] = inner[side];
    join(nodes, outer[0], outer[1]);
}

void tour_set_marks(struct tour_node *nodes, uint32_t node, unsigned marks)
{
    nodes[node].marks = (uint8_t)marks;
    for (; node != 0; node = nodes[node].parent) {
        uint8_t before = nodes[node].all_marks;
        sum_up(nodes, node);
        if (nodes[node].all_marks == before)
            break;
    }
}

uint32_t tour_find_mark(const struct tour_node *nodes, uint32_t tour, unsigned mark)
{
    uint32_t node = nodes[tour].all_marks & mark ? tour : 0;
    while (node != 0 && (nodes[node].marks & mark) == 0)
        node = nodes[node].children[(nodes[nodes[node].children[0]].all_marks & mark) == 0];
    return node;
}
