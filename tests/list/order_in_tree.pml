/*
 * Order against moves, and against a level of nodes that split, merge, rebalance and are reused. One
 * step is one access to the segment. order.pml has the groups' own comings and goings.
 *
 * Two groups keep their order under two nodes, and two items move among them. The writer makes
 * any store to a label word that keeps that order (I2), which covers every step of a handover. A
 * node that no group names is free, and may be given any label. BUG seeds a fault:
 *
 *   1  a store to a node's word raises no counter     3  a move may return to a label that it left
 *   2  Order loads the counter after the groups       4  Order does not load a group's word again
 */
#ifndef BUG
#define BUG 0
#endif
#define GROUPS 2
#define NODES 2
#define LABELS 2 /* of the items in a group, and of the groups under a node */
#define NONE 255

#define PARENT(word) ((word) / LABELS)
#define PRECEDES(x, y) (PARENT(x) == PARENT(y) -> (x) < (y) : node[PARENT(x)] < node[PARENT(y)])
#define IN_ORDER PRECEDES(group[0], group[1])

byte position[2];
byte group[GROUPS], node[NODES]; /* label words */

/* What the reader has loaded, and whether a tag or the counter has since changed (I9). */
byte seen[2] = NONE;
byte watched = NONE;
bool counting, tagged, raised;
bool placed; /* it has validated the positions; later moves could only excuse its answer */

byte truths; /* a bit for each order that the items have had during the call */
#define TRUTH (1 << (position[0] < position[1]))

inline choose(variable, count) {
    variable = 0;
    do
    :: variable + 1 < count -> variable++
    :: break
    od
}

proctype writer()
{
    byte which, word, old;
    bool may_store; /* to a node, for which it has raised the counter. A handover must wait. */
    do
    :: atomic {
        !placed -> choose(which, 2);
        choose(word, GROUPS * LABELS);
        if
        :: word != position[1 - which] && (BUG == 3 || word != seen[which]) ->
            position[which] = word;
            truths = (truths -> truths | TRUTH : 0)
        :: else
        fi;
        which = 0; word = 0 }
    :: atomic {
        choose(which, GROUPS);
        choose(word, NODES * LABELS);
        old = group[which];
        group[which] = word;
        if
        :: IN_ORDER && (!may_store || PARENT(word) == PARENT(old)) ->
            tagged = tagged || which == watched
        :: else -> group[which] = old
        fi;
        which = 0; word = 0; old = 0 }
    :: atomic { !may_store -> may_store = true; raised = counting && BUG != 1 }
    :: atomic {
        may_store -> may_store = false;
        choose(which, NODES);
        choose(word, NODES + 1);
        old = node[which];
        node[which] = word;
        if
        :: IN_ORDER
        :: else -> node[which] = old
        fi;
        which = 0; word = 0; old = 0 }
    od
}

/* A reader that starts again is this same reader, starting later. */
proctype reader()
{
    byte a, b, above;
    atomic { truths = TRUTH; seen[0] = position[0] };
    seen[1] = position[1];
    counting = BUG != 2;
    atomic { watched = seen[0] / LABELS; a = group[watched] };
    b = group[seen[1] / LABELS];
end_group:
    atomic { BUG == 4 || !tagged -> watched = NONE; tagged = false };
end_a:
    position[0] == seen[0];
end_b:
    atomic {
        position[1] == seen[1] -> placed = true;
        above = seen[0] < seen[1];
        position[0] = 0; position[1] = 0; seen[0] = 0; seen[1] = 0
    };
    if
    :: a == b
    :: a != b && PARENT(a) == PARENT(b) -> above = a < b
    :: else ->
        counting = true;
        above = node[PARENT(a)];
        above = above < node[PARENT(b)];
end_counter:
        !raised
    fi;
    assert(truths & 1 << above)
}

init {
    atomic {
        position[1] = 1;
        group[1] = 1;
        run writer();
        run reader()
    }
}
