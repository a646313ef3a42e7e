/*
 * Three merges, a push and a pop on three queues of width 1. Sets of elements are bits, and the
 * lowest comes first. Beside the real words stands what the calls should have done: each queue's
 * group, and each group's elements. BUG seeds a fault:
 *
 *   1  a push trusts its root after it locks      3  a pop passes over a member that is held
 *   2  a child is bound before it is a member     4  a proposal ignores those made since its look
 */
#ifndef BUG
#define BUG 0
#endif

#define NONE 3
#define LOWEST(set) ((set) & (256 - (set)))

byte parent[3] = NONE, last[3], next[3] = NONE, reach[3], elements[3];
bool locked[3];
byte begun, upper = NONE, lower; /* the count of proposals, and the one that is under way */
byte group[3], expected[3], joins, finished;

inline find_root(queue, root) {
    root = queue;
    do
    :: atomic { parent[root] != NONE -> root = parent[root] }
    :: else -> break
    od
}

/* The store that makes two queues one. */
inline bind() {
    atomic {
        if
        :: parent[b] == NONE && last[b] == last_b ->
            assert(group[a] != group[b]);
            parent[b] = a;
            expected[a] = expected[a] | expected[b];
            group[0] = (group[0] == b -> a : group[0]);
            group[1] = (group[1] == b -> a : group[1]);
            group[2] = (group[2] == b -> a : group[2])
        :: else
        fi
    }
}

inline help() {
    atomic { seen = begun; a = upper; b = lower };
    if
    :: a != NONE ->
        atomic { last_b = last[b]; is_root = parent[b] == NONE };
        last_a = last[a];
        if
        :: is_root && begun == seen && upper != NONE ->
            if
            :: BUG == 2 -> bind()
            :: else
            fi;
            if
            :: last_a != last_b ->
                next[last_a] = (next[last_a] == NONE -> b : next[last_a]);
                last[a] = (parent[a] == NONE && last[a] == last_a -> last_b : last[a])
            :: else
            fi;
            bind()
        :: else
        fi;
        upper = (begun == seen -> NONE : upper)
    :: else
    fi;
    atomic { seen = 0; a = 0; b = 0; last_a = 0; last_b = 0; is_root = false }
}

proctype merge(byte x; byte y)
{
    byte seen, a, b, last_a, last_b, quiet;
    bool is_root;
    do
    :: help();
        atomic { quiet = begun; is_root = upper == NONE };
        if
        :: is_root ->
            find_root(x, x);
            find_root(y, y);
            if
            :: x == y -> break
            :: atomic {
                   x != y && upper == NONE && (begun == quiet || BUG == 4) ->
                   assert(parent[x] == NONE && parent[y] == NONE);
                   begun++; upper = x; lower = y; joins++
               };
                help();
                break
            :: x != y && (upper != NONE || begun != quiet)
            fi
        :: else
        fi
    od;
    finished++
}

/* A call takes effect as it sees its root under the lock, or just after the merge that this shows. */
inline lock_root(queue, trusts, pushed) {
    do
    :: find_root(queue, root);
        atomic { !locked[root] -> locked[root] = true };
        if
        :: atomic {
               parent[root] == NONE || trusts ->
               expected[group[root]] = expected[group[root]] | pushed;
               known = last[root];
               wanted = expected[root];
               if
               :: upper == root && known == last[lower] && parent[lower] == NONE -> late = lower
               :: else
               fi
           };
            break
        :: else -> locked[root] = false
        fi
    od
}

proctype push(byte queue; byte element)
{
    byte root, known, wanted, late;
    lock_root(queue, BUG == 1, element);
    atomic { elements[root] = elements[root] | element; locked[root] = false; finished++ }
}

proctype pop(byte queue)
{
    byte seen, a, b, last_a, last_b, root, known, wanted, member, late;
    bool is_root;
again:
    late = NONE;
    lock_root(queue, false, 0);
    do
    :: reach[root] == known -> break
    :: else ->
        member = next[reach[root]];
        if
        :: atomic { !locked[member] -> locked[member] = true }
        :: locked[member] && BUG == 3 -> break
        fi;
        help();
        if
        :: parent[root] == NONE
        :: else -> atomic { locked[member] = false; locked[root] = false }; goto again
        fi;
        atomic {
            elements[root] = elements[root] | elements[member];
            elements[member] = 0;
            reach[root] = reach[member];
            locked[member] = false
        }
    od;
    atomic {
        wanted = wanted | (late != NONE -> expected[late] : 0);
        assert(LOWEST(elements[root]) == LOWEST(wanted));
        expected[group[root]] = expected[group[root]] ^ LOWEST(wanted);
        elements[root] = elements[root] ^ LOWEST(wanted);
        locked[root] = false;
        finished++
    }
}

init {
    atomic {
        byte queue;
        for (queue : 0 .. 2) {
            last[queue] = queue; reach[queue] = queue; group[queue] = queue;
            elements[queue] = 8 >> queue; expected[queue] = 8 >> queue
        }
        run merge(0, 1); run merge(2, 1); run push(1, 1); run pop(0)
    };
    finished == 4 -> run merge(1, 0);
    finished == 5 -> run pop(1);
    timeout -> assert(finished == 6 && joins == 2 && elements[group[0]] == expected[group[0]])
}
