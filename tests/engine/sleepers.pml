/*
 * A wait queue. Three consumers each take one item, and two producers bring three in all. Only an
 * insert at an end wakes a consumer. No sleeper watches here, and still none may be left asleep
 * beside an item. BUG seeds a fault:
 *
 *   1  a woken consumer wakes no other           3  a sleeper joins after it unlocks
 *   2  the waker forgets the remaining sleepers  4  a waking leaves the queue settled
 */
#ifndef BUG
#define BUG 0
#endif
#define JOINED 1
#define SETTLED 2
#define WAKING 4

byte state;
bool locked;
byte items, asleep, woken;

inline lock() {
    atomic { !locked -> locked = true }
}

inline wake_one_if_any() {
    if
    :: state & JOINED ->
        atomic { state = (state + WAKING) & ~(BUG == 4 -> 0 : SETTLED); ticket = state };
        if
        :: atomic { asleep > 0 -> asleep--; woken++ };
            state = (BUG == 2 -> state & ~JOINED : state)
        :: asleep == 0 ->
            state = (state == ticket -> (state + WAKING) & ~JOINED : state)
        fi;
        ticket = 0
    :: else
    fi
}

inline join_and_settle() {
    atomic { state = state | JOINED; ticket = state };
    atomic {
        if
        :: (state | SETTLED) == (ticket | SETTLED) -> state = state | SETTLED; ticket = state
        :: else
        fi
    }
}

proctype producer(byte count)
{
    byte ticket;
    do
    :: count > 0 ->
        lock();
        if
        :: wake_one_if_any()
        :: items > 0 /* next to a live item */
        fi;
        atomic { items++; count--; locked = false }
    :: else -> break
    od
}

proctype consumer()
{
    bool has_slept;
    byte ticket;
    do
    :: ticket = state;
        if
        :: ticket & SETTLED
        :: else ->
            lock();
            if
            :: items > 0 ->
                if
                :: has_slept && items > 1 && BUG != 1 -> wake_one_if_any()
                :: else
                fi;
                atomic { items--; locked = false };
                break
            :: items == 0 && BUG != 3 -> join_and_settle(); locked = false
            :: items == 0 && BUG == 3 -> locked = false; join_and_settle()
            fi
        fi;
        has_slept = true;
        if
        :: atomic { state == ticket -> asleep++; ticket = 0 }; atomic { woken > 0 -> woken-- }
        :: state != ticket
        fi
    od
}

init {
    atomic { run consumer(); run consumer(); run consumer(); run producer(1); run producer(2) };
    timeout -> assert(items == 0)
}
