/*
 * One chunk that a writer takes, links, unlinks and frees, while a trimmer withdraws it and gives
 * its memory back. A reader with a slot and one under a lease follow the link, and may stop
 * anywhere. The trimmer may die between any two steps, and the next goes on. No one may touch the
 * chunk while it is a hole. BUG seeds a fault:
 *
 *   1  the grace period does not wait for a visit     4  a punch does not look at the count again
 *   2  it does not wait for a lease                   5  a chunk comes back without the grow lock
 *   3  a lease is renewed with no grace period        6  a chunk is present before it has memory
 */
#ifndef BUG
#define BUG 0
#endif

#define NONE 9

bool has_memory = true, is_absent, is_free = true, is_linked;
bool grow_lock;
byte withdrawals, cleared;
byte visits;                       /* of the reader with a slot */
byte lease, ending_lease = NONE;   /* the withdrawals that each has seen */
byte sections;                     /* of the reader under the lease; odd inside one */

inline lock() { atomic { !grow_lock -> grow_lock = true } }

inline bring_back() {
    if
    :: BUG == 5 -> has_memory = true; is_absent = false
    :: BUG == 6 -> lock(); is_absent = false; grow_lock = false; is_linked = true; has_memory = true
    :: else -> lock(); has_memory = true; is_absent = false; grow_lock = false
    fi
}

proctype writer()
{
    byte round;
    for (round : 1 .. 2) {
        do
        :: atomic { !is_absent -> is_free = false }; break
        :: is_absent -> bring_back()
        od;
        assert(has_memory);
        is_linked = true;
        is_linked = false;
        is_free = true
    }
}

inline follow(count) {
    do
    :: count < 4 ->
        count++;
        if
        :: is_linked -> assert(has_memory)
        :: else
        fi;
        count++
    :: else -> break
    od
}

proctype reader() { follow(visits) }
proctype leased_reader() { follow(sections) }

proctype renewer()
{
    byte noted;
    do
    :: atomic { lease != withdrawals -> ending_lease = lease; lease = withdrawals };
        noted = sections;
        noted % 2 == 0 || sections != noted || BUG == 3;
        atomic { ending_lease = NONE; noted = 0 }
    od
}

/* Each of its turns is under the grow lock, and they may come in any order. */
proctype trimmer()
{
    byte awaited, awaited_for;
    do
    :: lock();
        if
        :: atomic { is_free && !is_absent && withdrawals < 2 -> is_absent = true; withdrawals++ }
        :: awaited_for != withdrawals -> awaited = visits; awaited_for = withdrawals
        :: awaited_for == withdrawals && (awaited % 2 == 0 || visits != awaited || BUG == 1) ->
            if
            :: BUG == 2 || (lease >= withdrawals && ending_lease >= withdrawals) -> cleared = withdrawals
            :: else
            fi
        :: is_absent && (cleared == withdrawals || (BUG == 4 && cleared != 0)) -> has_memory = false
        :: skip
        fi;
        grow_lock = false
    od
}

init {
    atomic { run writer(); run reader(); run leased_reader(); run renewer(); run trimmer() }
}
