/*
 * The two ways to be alone with a segment, while two writers take turns. A writer closes the gate,
 * and may give up. A read-only attachment compares the turns before and after its look. No writer
 * may be at work during a look that counts. BUG seeds a fault:
 *
 *   1  the closer does not wait for a turn           3  the reader does not look at the turns again
 *   2  a writer looks at the gate before its turn    4  the reader accepts a turn that is under way
 */
#ifndef BUG
#define BUG 0
#endif

bool gate;
byte turn[2];
bool working[2];
bool was_disturbed; /* during the reader's look */

proctype writer(byte me)
{
    bool is_closed;
    do
    :: turn[me] < 4 ->
        is_closed = (BUG == 2 && gate);
        turn[me]++;
        is_closed = (BUG == 2 -> is_closed : gate);
        atomic { working[me] = !is_closed; was_disturbed = was_disturbed || working[me] };
        atomic { working[me] = false; is_closed = false };
        turn[me]++
    :: else -> break
    od
}

inline see_turn_out(other) {
    noted = turn[other];
    if
    :: noted % 2 == 0 || turn[other] != noted || BUG == 1
    :: noted % 2 == 1 -> has_given_up = true
    fi
}

proctype closer()
{
    byte closings, noted;
    bool has_given_up;
    for (closings : 1 .. 2) {
        gate = true;
        see_turn_out(0);
        see_turn_out(1);
        assert(has_given_up || (!working[0] && !working[1]));
        atomic { gate = false; has_given_up = false; noted = 0 }
    }
}

proctype reader()
{
    byte first, second;
    bool is_torn;
    first = turn[0];
    second = turn[1];
    (first % 2 == 0 && second % 2 == 0) || BUG == 4;
    was_disturbed = working[0] || working[1];
    is_torn = was_disturbed; /* the look ends here */
    if
    :: BUG != 3 -> first = first + second - turn[0]; first == turn[1]
    :: else
    fi;
    assert(!is_torn)
}

init {
    atomic { run writer(0); run writer(1); run closer(); run reader() }
}
