/*
 * Two writers insert and delete under a limit, and revoke each other's credit. One may die at any
 * step, and is then repaired. The items never exceed the limit, and in the end a writer finds
 * exactly the room that is left. BUG seeds a fault:
 *
 *   1  a revoker does not look at the turn       4  the repair does not count a committed insert
 *   2  it looks at the turn before it freezes    5  the repair does not finish a grant
 *   3  a writer looks at its credit too early    6  a slot that a death has left frozen never thaws
 *   7  a replacement, which needs no credit, raises both counters
 */
#ifndef BUG
#define BUG 0
#endif
#define LIMIT 2
#define CALLS 4
#define NO_ONE 2

byte items;
byte pool_lock = NO_ONE;
short granted;
short allowance[2];
byte taken[2], given[2], turn[2];
bool frozen[2], dead[2], done[2];
bool is_taking[2], is_giving[2]; /* an intent that has committed, and is not yet counted */
byte journal_slot[2] = NO_ONE;
short journal_allowance[2], journal_granted[2];

#define CREDIT(slot) (allowance[slot] + given[slot] - taken[slot])

inline apply_journal(owner) {
    atomic {
        allowance[journal_slot[owner]] = journal_allowance[owner];
        frozen[journal_slot[owner]] = frozen[journal_slot[owner]] && BUG == 6 && journal_slot[owner] == owner
    };
    granted = journal_granted[owner];
    atomic { journal_slot[owner] = NO_ONE; journal_allowance[owner] = 0; journal_granted[owner] = 0 }
}

inline grant(slot, change) {
    atomic {
        journal_allowance[me] = allowance[slot] + change;
        journal_granted[me] = granted + change;
        journal_slot[me] = slot
    };
    apply_journal(me)
}

inline revoke() {
    seen = (BUG == 2 -> turn[1 - me] : 0);
    frozen[1 - me] = true;
    seen = (BUG == 2 -> seen : turn[1 - me]);
    if
    :: seen % 2 == 0 || turn[1 - me] != seen || BUG == 1 -> grant(1 - me, (0 - CREDIT(1 - me)))
    :: else -> frozen[1 - me] = false
    fi;
    seen = 0
}

/* It asks for a credit of `wanted`, and takes 1 if that is all there is. */
inline acquire(wanted) {
    atomic { pool_lock == NO_ONE -> pool_lock = me; turn[me]++ };
    if
    :: CREDIT(me) + LIMIT - granted < 1 -> revoke()
    :: else
    fi;
    if
    :: CREDIT(me) + LIMIT - granted >= wanted -> grant(me, (wanted - CREDIT(me)))
    :: CREDIT(me) + LIMIT - granted == 1 -> grant(me, (1 - CREDIT(me)))
    :: else
    fi;
    atomic { pool_lock = NO_ONE; turn[me]++ }
}

inline insert() {
    may_insert = (BUG == 3 && !frozen[me] && CREDIT(me) > 0);
    turn[me]++;
    may_insert = (BUG == 3 -> may_insert : !frozen[me] && CREDIT(me) > 0);
    if
    :: may_insert ->
        atomic { items++; is_taking[me] = true; assert(items <= LIMIT) };
        atomic { taken[me]++; is_taking[me] = false }
    :: else
    fi;
    turn[me]++
}

proctype writer(byte me) provided (!dead[me])
{
    byte calls, seen;
    bool may_insert;
    for (calls : 1 .. CALLS) {
        if
        :: acquire(2)
        :: insert(); may_insert = false
        :: BUG == 7 && me == 1 -> turn[me]++; taken[me]++; given[me]++; turn[me]++
        :: atomic { items > 0 -> turn[me]++; items--; is_giving[me] = true };
            atomic { given[me]++; is_giving[me] = false };
            turn[me]++
        fi
    };
    done[me] = true
}

init {
    byte me, seen;
    bool may_insert;
    atomic { run writer(0); run writer(1) };
    if
    :: dead[0] = true;
        if
        :: journal_slot[0] != NO_ONE && BUG != 5 -> apply_journal(0)
        :: else
        fi;
        taken[0] = taken[0] + (is_taking[0] && BUG != 4);
        given[0] = given[0] + is_giving[0];
        pool_lock = (pool_lock == 0 -> NO_ONE : pool_lock);
        turn[0] = turn[0] + turn[0] % 2
    :: done[0]
    fi;
    done[1];
    assert(taken[0] + taken[1] - given[0] - given[1] == items);
    assert(allowance[0] + allowance[1] == granted);
    me = 1;
    do
    :: acquire(1);
        insert();
        if
        :: !may_insert -> break
        :: else
        fi
    od;
    assert(items == LIMIT)
}
