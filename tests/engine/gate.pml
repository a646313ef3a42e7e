/*
 * Slot 0 closes the gate three times, each time on everyone or on one slot, and may pass to a legacy
 * process in between. Two writers take turns meanwhile. None may be at work while the gate is closed
 * on it. BUG seeds a fault:
 *
 *   1  the closer does not wait for a turn       3  an heir keeps a left-over scope
 *   2  a legacy closer's scope is believed
 */
#ifndef BUG
#define BUG 0
#endif

byte gate;  /* odd while it is held */
byte scope; /* the one writer kept out, or 0 */
bool legacy;
byte turn[3];
bool working[3];

proctype writer(byte me)
{
    byte seen, kept_out;
    do
    :: turn[me] < 4 ->
        turn[me]++;
        seen = gate;
        if
        :: seen % 2 == 1 ->
            if
            :: !legacy || BUG == 2 -> kept_out = scope
            :: else -> kept_out = 0
            fi;
            if
            :: kept_out != 0 && kept_out != me -> working[me] = true
            :: else
            fi
        :: else -> working[me] = true
        fi;
        atomic { working[me] = false; seen = 0; kept_out = 0 };
        turn[me]++
    :: else -> break
    od
}

inline see_turn_out(other) {
    if
    :: (wanted == 0 || wanted == other) && BUG != 1 ->
        noted = turn[other];
        noted % 2 == 0 || turn[other] != noted
    :: else
    fi
}

proctype closer()
{
    byte wanted, noted;
    do
    :: gate < 6 ->
        if
        :: legacy = true; wanted = 0
        :: scope = (legacy -> 0 : scope); legacy = false; select(wanted : 0 .. 2)
        fi;
        scope = (!legacy -> wanted : scope);
        gate++;
        see_turn_out(1);
        see_turn_out(2);
        if /* a legacy closer dies, and an heir finishes its work */
        :: legacy -> scope = (BUG == 3 -> scope : 0); legacy = false
        :: skip
        fi;
        assert(!(working[1] && wanted != 2) && !(working[2] && wanted != 1));
        gate++
    :: else -> break
    od
}

init {
    atomic { run writer(1); run writer(2); run closer() }
}
