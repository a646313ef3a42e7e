/*
 * A scout makes a shortcut between two ghosts while writers work. Whenever a walk could take it, no
 * live item may lie between them. The list is six cells, two to a group. BUG seeds a fault:
 *
 *   1  the scout ignores pins                    3  a shortcut is taken from before the front
 *   2  it looks at the pin after the lock words  4  the edition outlasts a retreat of the front
 */
#ifndef BUG
#define BUG 0
#endif
#define CELLS 6
#define NONE 255

mtype = { unused, live, ghost };
mtype cell[CELLS] = unused;
byte front;   /* the first cell of the front group */
byte version; /* of all the groups' locks */
byte edition;
byte pin = NONE;
byte from = NONE, made_in; /* the shortcut, which leads two cells on */

#define HAS_ROOM_AFTER(i) (i + 1 < CELLS && cell[i + 1] == unused)

active proctype writers()
{
    byte i;
    atomic { cell[1] = live; cell[3] = live; cell[5] = live };
    do
    :: atomic {
            select(i : 0 .. 5);
            if
            :: cell[i] == live -> cell[i] = ghost; version++
            :: cell[i] == live && HAS_ROOM_AFTER(i) -> cell[i + 1] = live; version++
            :: cell[i] == live && pin == NONE -> pin = i
            :: pin == i && HAS_ROOM_AFTER(i) && i >= front -> cell[i + 1] = live; pin = NONE; version++
            :: i == front && cell[i] == unused -> cell[i] = live; version++
            :: i == front && i + 2 < CELLS && cell[i] != live && cell[i + 1] != live -> front = i + 2
            :: i == front && i > 0 && edition == 0 -> front = i - 2; edition = (BUG != 4)
            :: else
            fi;
            i = 0
        }
    od
}

active proctype scout()
{
    byte first, last, i, seen, seen_edition;
    bool pinned;
    atomic { select(first : 0 .. 3); last = first + 2 };
    seen_edition = edition;
    atomic { cell[first] == ghost && first >= front -> seen = version };
    for (i : first .. last) {
        cell[i] != live
    };
    cell[last] == ghost;
    if
    :: BUG == 0 || BUG > 2 -> pin < first || pin > last
    :: else
    fi;
    version == seen;
    if
    :: BUG == 2 -> pin < first || pin > last
    :: else
    fi;
    atomic { from = first; made_in = seen_edition }
}

active proctype walk()
{
    atomic {
        from != NONE && made_in == edition && (from >= front || BUG == 3) ->
        assert(cell[from + 1] != live)
    }
}
