/*
 * Two readers, who share one bit of the set of readers, and two updaters. No read may overlap an
 * update. BUG seeds a fault:
 *
 *   1  a reader does not load the lock again    3  an updater looks at the flag before the invitation
 *   2  an invited reader raises its flag late   4  an invitation does not set the reader's bit
 */
#ifndef BUG
#define BUG 0
#endif

mtype = { idle, pending, invited };

mtype phase[2] = idle;
bool reading[2], in_set, locked;
byte version, reads, updates;

inline read() {
    atomic { reads++; assert(updates == 0) };
    reads--
}

active [2] proctype reader()
{
    byte seen;
    bool may_read;
    reading[_pid] = true;
    atomic { seen = version; may_read = !locked };
    if
    :: may_read ->
        in_set = true;
        may_read = BUG == 1 || (!locked && version == seen)
    :: else
    fi;
    if
    :: !may_read ->
        reading[_pid] = false;
        phase[_pid] = pending;
        reading[_pid] = BUG != 2;
        atomic { may_read = phase[_pid] == invited; phase[_pid] = idle };
        reading[_pid] = true
    :: else
    fi;
    if
    :: may_read -> read()
    :: else
    fi;
    reading[_pid] = false
}

active [2] proctype updater()
{
    byte other;
    atomic { !locked -> locked = true };
    if
    :: in_set ->
        for (other : 0 .. 1) {
            BUG != 3 || !reading[other];
            phase[other] = (phase[other] == invited -> idle : phase[other]);
            BUG == 3 || !reading[other]
        };
        in_set = false
    :: else
    fi;
    atomic { updates++; assert(reads == 0) };
    updates--;
    in_set = in_set || BUG != 4;
    for (other : 0 .. 1) {
        phase[other] = (phase[other] == pending -> invited : phase[other])
    };
    atomic { locked = false; version++ }
}
