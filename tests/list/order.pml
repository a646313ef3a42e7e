/*
 * Order against split, relabel, rebalance and the reuse of groups. One step is one access to the
 * segment. Writers exclude each other, so one process stands for them all.
 *
 * The list is always item 0, then item 1. There are three groups, four labels and four tags,
 * so that every word soon comes round. BUG seeds a fault:
 *
 *   1  a transfer moves the far item first     3  reusing a group begins no new era
 *   2  a tag comes round within an era         4  Order does not load the positions again
 */
#ifndef BUG
#define BUG 0
#endif
#define GROUPS 3
#define TOP 4
#define TAGS 4
#define HEAD_START 3 /* updates that may begin before the reader does; any number may follow */

#define WORD(label, tag) ((label) * TAGS + (tag))
#define LABEL(group) (label_word[group] / TAGS)
#define AT(group, label) ((group) * 4 + (label))
#define GROUP(item) (position[item] / 4)

byte position[2];
byte label_word[GROUPS];
bool reading;          /* the reader has loaded the era */
bool resting[GROUPS]; /* freed in this era */

/* A reader starts again in a new era. That is this same reader, starting later. */
#define NEW_ERA !reading

inline write_label(group) {
    if
    :: BUG != 2 && (label_word[group] + 1) % (TAGS / 2) == 0 -> NEW_ERA
    :: else
    fi;
    label_word[group] = WORD(label, (label_word[group] + 1) % TAGS)
}

inline choose(variable, least, most) {
    atomic {
        variable = least;
        do
        :: variable < most -> variable++
        :: break
        od
    }
}

inline pick_target() {
    atomic {
        if
        :: GROUP(0) != 0 && GROUP(1) != 0 -> target = 0
        :: GROUP(0) != 1 && GROUP(1) != 1 -> target = 1
        :: GROUP(0) != 2 && GROUP(1) != 2 -> target = 2
        fi
    };
    if
    :: resting[target] -> 
        d_step { BUG == 3 || NEW_ERA -> resting[0] = 0; resting[1] = 0; resting[2] = 0 }
    :: else
    fi
}

inline label_target(low, high) {
    pick_target();
    choose(label, low, high);
    write_label(target)
}

inline migrate(which, rank) {
    atomic {
        label = GROUP(which);
        position[which] = AT(target, rank);
        resting[label] = GROUP(0) != label && GROUP(1) != label
    }
}

proctype writer()
{
    byte target, label, early;
    do
    ::  atomic { reading || early < HEAD_START -> early = (reading -> 0 : early + 1) };
        if
        :: LABEL(GROUP(0)) > 1 -> /* into a group before: the first item splits off, or both go */
            label_target(1, LABEL(GROUP(0)) - 1);
            if
            :: migrate(0, 2)
            :: migrate((BUG == 1), 1 + (BUG == 1)); migrate((BUG != 1), 1 + (BUG != 1))
            fi
        :: LABEL(GROUP(1)) < TOP -> /* into a group after */
            label_target(LABEL(GROUP(1)) + 1, TOP);
            if
            :: migrate(1, 1)
            :: migrate(1, 2); migrate(0, 1)
            fi
        :: /* one store of a rebalance: any label between the neighbours' */
            if
            :: GROUP(0) == GROUP(1) -> target = GROUP(0); choose(label, 1, TOP)
            :: GROUP(0) != GROUP(1) -> target = GROUP(0); choose(label, 1, LABEL(GROUP(1)) - 1)
            :: GROUP(0) != GROUP(1) -> target = GROUP(1); choose(label, LABEL(GROUP(0)) + 1, TOP)
            fi;
            write_label(target)
        fi;
        d_step { target = 0; label = 0 }
    od
}

proctype reader()
{
    byte a, position_a, position_b, label_a, label_b;
    choose(a, 0, 1);
    reading = true;
    position_a = position[a];
    position_b = position[1 - a];
    label_a = label_word[position_a / 4];
    label_b = label_word[position_b / 4];
    /* Each waits for the word to be as it was, which covers every moment at which it may be. */
end_label:
    label_word[position_a / 4] == label_a;
end_a:
    BUG == 4 || position[a] == position_a;
end_b:
    BUG == 4 || position[1 - a] == position_b;
    assert((label_a == label_b -> position_a < position_b : label_a < label_b) == (a == 0))
}

init {
    atomic {
        position[0] = AT(0, 1);
        position[1] = AT(0, 2);
        label_word[0] = WORD(3, 0);
        run writer();
        run reader()
    }
}
