/*
 * Three callers add 1 each to a counter through published requests, as a combining queue does. One
 * may die at any step and is repaired, and any may give up. A living caller must know whether its
 * request has run, and the counter as readers see it must be the number that have. BUG seeds a fault:
 *
 *   1  a repair hands back a request that has its answer   3  an answer overlooks a withdrawal
 *   2  a repair drops a commit that has been answered       4  a repair does not recall the waiting
 */
#ifndef BUG
#define BUG 0
#endif

#define CALLERS 3
#define NONE CALLERS

mtype = { idle, pending, taken, withdrawn, answered };

mtype phase[CALLERS] = idle;
byte holder = NONE, dead = NONE, waiting;
byte count, client = NONE;  /* the lane's state: with a client, the count includes its request */
byte runs[CALLERS];         /* how often each request has taken effect */
byte latest = NONE;         /* whose request the holder has last taken */
bool announced[CALLERS];    /* it has set its bit since it published */

#define IS_HELD(caller) (phase[caller] == taken || phase[caller] == withdrawn)
#define SEEN (count - (client != NONE && IS_HELD(client) -> 1 : 0))

inline serve() {
    atomic { set = waiting; waiting = 0 };
    for (other : 0 .. CALLERS - 1) {
        atomic {
            is_mine = (set >> other & 1) && phase[other] == pending;
            phase[other] = (is_mine -> taken : phase[other]);
            latest = (is_mine -> other : latest)
        };
        if
        :: is_mine ->
            atomic { count++; client = other };
            atomic {
                is_mine = phase[other] == taken || BUG == 3;
                phase[other] = (is_mine -> answered : phase[other]);
                runs[other] = runs[other] + is_mine
            };
            atomic { count = count - !is_mine; client = NONE };
            phase[other] = (is_mine -> phase[other] : idle)
        :: else
        fi
    }
}

/* Leaves in `reply` the phase in which the request has ended. */
inline end_call() {
    atomic {
        reply = phase[_pid];
        phase[_pid] = (reply == pending -> idle : (reply == taken -> withdrawn : reply));
        announced[_pid] = false
    }
}

active [CALLERS] proctype caller() provided (dead != _pid)
{
    byte set, other;
    bool is_mine;
    mtype reply = idle;
    if
    :: atomic { holder == NONE -> holder = _pid }
    :: else ->
        phase[_pid] = pending;
        atomic { waiting = waiting | 1 << _pid; announced[_pid] = true };
        if
        :: atomic { holder == NONE -> holder = _pid }
        :: skip /* it has its answer, or gives up */
        fi;
        end_call()
    fi;
    if
    :: holder == _pid && reply != answered ->
        atomic { count++; runs[_pid]++; reply = answered };
        serve();
        atomic { holder = NONE; latest = NONE }
    :: holder == _pid && reply == answered -> holder = NONE
    :: else
    fi;
    assert(runs[_pid] == (reply == answered))
}

active proctype death_and_repair()
{
    byte other;
    atomic { select (other : 0 .. CALLERS - 1); dead = other };
    if
    :: holder == dead ->
        atomic { count = (BUG == 2 && client != NONE -> count - 1 : SEEN); client = NONE };
        waiting = (BUG == 4 -> waiting : 7);
        for (other : 0 .. CALLERS - 1) {
            if
            :: atomic { phase[other] == taken -> phase[other] = pending }
            :: atomic { phase[other] == withdrawn -> phase[other] = idle }
            :: atomic { BUG == 1 && phase[other] == answered && latest == other -> phase[other] = pending }
            :: atomic { !IS_HELD(other) -> skip }
            fi
        };
        holder = NONE
    :: else
    fi
}

/* No pending request is forgotten: the next holder's round will find it. */
#define IS_KNOWN(caller) (phase[caller] != pending || !announced[caller] || (waiting >> caller & 1))

active proctype observer()
{
    assert(SEEN == runs[0] + runs[1] + runs[2] && runs[0] < 2 && runs[1] < 2 && runs[2] < 2 &&
           (holder != NONE || (IS_KNOWN(0) && IS_KNOWN(1) && IS_KNOWN(2))))
}
