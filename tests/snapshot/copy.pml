/*
 * Two copiers take two elements while a writer changes them. Each copy must be the segment's in its
 * last pause. A copier may end any pause with work left over. BUG seeds a fault:
 *
 *   1  a round begins without the gate                 3  a copier ends the noting under the other
 *   2  a copier looks only for its own round's changes  4  it finishes with an element still pending
 */
#ifndef BUG
#define BUG 0
#endif

byte element[2], changed_in[2];
byte round; /* 0 while no one copies */
byte rounds;
bool gate, in_turn;
bool is_copying[2];

proctype writer()
{
    byte updates, which;
    for (updates : 1 .. 2) {
        atomic { !gate -> in_turn = true; select (which : 0 .. 1) };
        changed_in[which] = (round != 0 -> round : changed_in[which]);
        element[which]++;
        atomic { in_turn = false; which = 0 }
    }
}

inline close_gate() {
    atomic { !gate -> gate = true };
    !in_turn || (BUG == 1 && since == 0)
}

inline open_round() {
    atomic { is_copying[me] = true; rounds++; round = rounds; since = rounds; gate = false }
}

inline look(which) {
    pending[which] = pending[which] || (BUG == 2 -> changed_in[which] == since : changed_in[which] >= since)
}

inline take(which) {
    atomic { copy[which] = (pending[which] -> element[which] : copy[which]); pending[which] = false }
}

proctype copier(byte me)
{
    byte copy[2], since, pauses;
    bool pending[2] = true;
    close_gate();
    open_round();
    do
    :: take(0);
        if
        :: take(1)
        :: skip
        fi;
        close_gate();
        atomic { look(0); look(1); pauses++ };
        take(0);
        if
        :: pauses < 2 -> open_round()
        :: BUG != 4 -> take(1); break
        :: BUG == 4 -> break
        fi
    od;
    assert(copy[0] == element[0] && copy[1] == element[1]);
    atomic {
        is_copying[me] = false;
        round = (is_copying[1 - me] && BUG != 3 -> round : 0);
        gate = false
    }
}

init {
    atomic { run writer(); run copier(0); run copier(1) }
}
