/*
 * Three consumers each take one item, and two producers bring three in all. Only an insert at an end
 * wakes a consumer. Sleepers here never look by themselves, and still none may be left asleep beside
 * an item. BUG seeds a fault:
 *
 *   1  a woken consumer wakes no other           3  a sleeper joins after it unlocks
 *   2  the waker forgets the remaining sleepers
 */
#ifndef BUG
#define BUG 0
#endif

mtype = { none, waiting, waking };
mtype sleepers = none;
bool locked;
byte items, asleep, woken;

inline lock() {
    atomic { !locked -> locked = true }
}

inline wake() {
    if
    :: sleepers != none ->
        sleepers = waking;
        if
        :: atomic { asleep > 0 -> asleep--; woken++ };
            sleepers = (BUG == 2 -> none : waiting)
        :: asleep == 0 ->
            sleepers = (sleepers == waking -> none : sleepers)
        fi
    :: else
    fi
}

proctype producer(byte count)
{
    do
    :: count > 0 ->
        lock();
        if
        :: wake()
        :: items > 0 /* next to a live item */
        fi;
        atomic { items++; count--; locked = false }
    :: else -> break
    od
}

proctype consumer()
{
    bool has_slept;
    do
    :: lock();
        if
        :: items > 0 ->
            if
            :: has_slept && items > 1 && BUG != 1 -> wake()
            :: else
            fi;
            atomic { items--; locked = false };
            break
        :: items == 0 && BUG != 3 -> sleepers = waiting; locked = false
        :: items == 0 && BUG == 3 -> locked = false; sleepers = waiting
        fi;
        has_slept = true;
        if
        :: atomic { sleepers == waiting -> asleep++ }; atomic { woken > 0 -> woken-- }
        :: sleepers != waiting
        fi
    od
}

init {
    atomic { run consumer(); run consumer(); run consumer(); run producer(1); run producer(2) };
    timeout -> assert(items == 0)
}
