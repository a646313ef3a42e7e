/*
 * Three processes each insert one item under one lock. Any two may die at any step, also while
 * they repair after another, or be closed by another thread. No two may be inside at once, the
 * survivors must finish, and the count must be that of the items. A process's token is its slot's
 * number. BUG seeds a fault:
 *
 *   1  the heir takes the slot with a plain store   3  the heir counts an insert that was counted
 *   2  the heir frees the slot before the lock      4  a holder that is slow is taken for dead
 *   5  a close gives up the slot before its fence   6  a close frees a slot in mid-turn
 */
#ifndef BUG
#define BUG 0
#endif
#define PROCESSES 3

byte lock;                 /* a slot, from 1 */
byte owner[PROCESSES + 1]; /* a token */
bool turn[PROCESSES + 1];
bool intent[PROCESSES + 1];
bool intent_parity[PROCESSES + 1];
bool live[PROCESSES + 1]; /* the item's position word */
byte inserts[PROCESSES + 1];
bool dead[PROCESSES + 1];
bool inside[PROCESSES + 1];
byte deaths;

#define INSIDE(p) (inside[p] && !dead[p])
#define ALONE (INSIDE(1) + INSIDE(2) + INSIDE(3) == 1)
#define EXACT(slot) (inserts[slot] == live[slot] && !intent[slot])

inline free_lock() {
    atomic { assert(ALONE); inside[me] = false; lock = 0 }
}

inline repair() {
    if
    :: atomic { turn[slot] && lock == slot -> inside[me] = true };
        if
        :: intent[slot] && live[slot] && (BUG == 3 || inserts[slot] % 2 == intent_parity[slot]) ->
            inserts[slot]++
        :: else
        fi;
        intent[slot] = false;
        if
        :: BUG == 2 -> owner[slot] = 0
        :: else
        fi;
        free_lock()
    :: else
    fi;
    turn[slot] = false;
    owner[slot] = 0
}

proctype process(byte me) provided (!dead[me])
{
    byte slot, token;
    owner[me] = me;
    do
    :: turn[me] = true;
        atomic {
            slot = lock;
            if
            :: slot == 0 -> lock = me; inside[me] = true; break
            :: else
            fi
        };
        turn[me] = false;
        /* Backing off: it sleeps while the holder stays, and its slot's owner is not dead. */
        atomic { lock != slot || dead[owner[slot]] || BUG == 4 -> token = owner[slot] };
        if
        :: token != 0 && (dead[token] || BUG == 4) ->
            if
            :: atomic { owner[slot] == token || BUG == 1 -> owner[slot] = me }; repair()
            :: else
            fi
        :: else
        fi;
        token = 0
    od;
    assert(ALONE && EXACT(1) && EXACT(2) && EXACT(3));
    atomic { intent[me] = true; intent_parity[me] = inserts[me] % 2 }; /* one word */
    live[me] = true;
    inserts[me]++;
    intent[me] = false;
    free_lock();
    turn[me] = false;
    owner[me] = 0
}

/* Spin has no way to end a process, so a death only stops it, and the ending is judged here. */
#define FINISHED(p) (dead[p] || (live[p] && owner[p] == 0))

/* A close fences the thread off first. It leaves a slot in mid-turn as a death would. */
inline end(p) {
    atomic { deaths < 2 && !dead[p] -> deaths++; dead[p] = (BUG != 5) };
    if
    :: skip
    :: atomic { owner[p] == p && (!turn[p] || BUG == 6) -> owner[p] = 0 }
    fi;
    dead[p] = true
}

init {
    atomic { run process(1); run process(2); run process(3) };
    do
    :: end(1)
    :: end(2)
    :: end(3)
    :: break
    od;
    timeout -> assert(FINISHED(1) && FINISHED(2) && FINISHED(3))
}
