#!/bin/sh
# Runs producers and consumers as separate processes on a tiny segment, and verifies the result.
# Then kills a worker in the middle of a job, and verifies that another finishes it.
# Usage: demo.sh [FOLDER OF THE PROGRAMS]
set -eu
[ $# -eq 0 ] || PATH=$(cd "$1" && pwd):$PATH
export LC_ALL=C
queue=demo.$$
claims=demo.$$.claims
logs=$(mktemp -d)
running=
clean_up() {
    for pid in $running; do kill "$pid" 2>/dev/null || true; done
    wait # or one that is just starting could create its segment again
    for name in "$queue" "$claims"; do omshm-admin remove --force "$name" 2>/dev/null || true; done
    rm -r "$logs"
}
trap clean_up EXIT
trap 'exit 1' HUP INT PIPE TERM

start() { # LOG COMMAND...
    log=$1
    shift
    "$@" >"$logs/$log" &
    running="$running $!"
}
finish() {
    for pid in $running; do
        wait "$pid"
        running=${running#" $pid"}
    done
}
field() { omshm-admin inspect "${2:-$queue}" | awk -v name="$1" '$1 == name { print $2 }'; }
show() { echo "  $(field items) jobs waiting, capacity $(field capacity), $(field resizes) doublings"; }
fail() {
    echo "FAILED: $1" >&2
    exit 1
}
start_worker() { # LOG MS
    : >"$logs/$1"
    omshm-worker "$claims" "$2" >>"$logs/$1" 2>&1 &
    running="$running $!"
}
await() { # PID LOG TEXT
    tries=1200
    until grep -F "$3" "$logs/$2" >"$logs/found"; do
        [ $tries -gt 0 ] || fail "worker $1 never reported '$3', only: $(cat "$logs/$2")"
        if kill -0 "$1" 2>/dev/null; then tries=$((tries - 1)); else tries=0; fi
        sleep 0.05
    done
    sed 's/^/  /' "$logs/found"
}

echo "Creating the segment '$queue' with room for 16 jobs."
omshm-admin create "$queue" --capacity 16
show
for jobs in 40 400 4000; do
    echo "Two producers queue $jobs jobs each, and some urgent ones."
    start "queued.$jobs.a" omshm-producer "$queue" "$jobs"
    start "queued.$jobs.b" omshm-producer "$queue" "$jobs"
    finish
    show
done
echo "Two consumers start, while two more producers queue 20000 jobs each."
start taken.a omshm-consumer "$queue" 1000
start taken.b omshm-consumer "$queue" 1000
start queued.a omshm-producer "$queue" 20000
start queued.b omshm-producer "$queue" 20000
finish
omshm-consumer "$queue" 0 >"$logs/taken.rest" # in case a producer was held up for a second
show

cut -d' ' -f1 "$logs"/queued.* | sort >"$logs/in"
cut -d' ' -f1 "$logs"/taken.* | sort >"$logs/out"
cmp -s "$logs/in" "$logs/out" || fail "the jobs taken are not the jobs queued"
echo "Each of the $(wc -l <"$logs/in") jobs was taken exactly once."
for log in "$logs"/taken.*; do
    awk '$3 == "ahead" { overtook["" $1] = $5 }
         FILENAME ~ /taken[.][a-z]*$/ { if (overtook["" $1] in taken) exit 1; taken["" $1] }' \
        "$logs"/queued.* "$log" || fail "an urgent job came after the job that it went ahead of"
done
echo "No consumer took an urgent job after the job that it went ahead of."
[ "$(field resizes)" -ge 10 ] || fail "the segment did not double"
omshm-admin check "$queue" >/dev/null
echo "The segment passes its check."

echo
echo "Queueing the job 'report' in the segment '$claims'. A worker claims it, and needs an hour."
omshm-submit "$claims" report "Add up the sales"
start_worker slow 3600000
slow=$!
await "$slow" slow "claim 1: started report"
echo "A second worker passes over that job, and does the next one."
omshm-submit "$claims" mail "Send the invoices"
start_worker quick 0
quick=$!
await "$quick" quick "claim 1: finished mail"
! grep -q report "$logs/quick" || fail "two live workers had the same job"
echo "Killing the first worker in the middle of its job: kill -9 $slow"
kill -9 "$slow"
wait "$slow" 2>/dev/null || true
running=" $quick"
await "$quick" quick "claim 2: finished report"
kill "$quick"
finish
[ "$(field items "$claims")" -eq 0 ] || fail "a job is left in the queue"
omshm-admin check "$claims" >/dev/null
echo "The second worker finished the dead one's job. Removing both segments."
