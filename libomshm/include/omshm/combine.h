/*
 * Sharing a sequential structure of your own between processes, after the parallel combining of
 * Aksenov, Kuznetsov and Shalyto.
 *
 * The structure lies in shared memory of yours, and is plain code without locks. You describe each
 * operation as a *request*, and write one function, `apply`, that carries out any request. Updates
 * then run one at a time, and reads run side by side.
 *
 * These calls need a segment from omshm_open(name, OMSHM_CREATE | OMSHM_COMBINER, ...), and an
 * attachment that may write. A segment has one combiner, so it guards one structure. The structure
 * is in no snapshot. But a save waits for the update under way, unless `apply` itself makes it, so
 * it has all or none of the calls that one update makes on this segment. If the structure is
 * abandoned, so is the restored one. All that <omshm.h> says of every call holds here too.
 */
#ifndef OMSHM_COMBINE_H
#define OMSHM_COMBINE_H

#include <omshm.h>

#ifdef __cplusplus
extern "C" {
#endif

#define OMSHM_REQUEST_MAX 64U

/* A flag of omshm_combine(): the request changes nothing in the structure. */
#define OMSHM_COMBINE_READ 0x200000U

/*
 * Carries out a request, and leaves the result in it. `context` is that of the process in which it
 * runs, and usually says where that process has mapped the structure.
 *
 * It must return, and must not close the attachment. A child that it forks must not return from it.
 * It may call the library, but the two calls below return OMSHM_EBUSY on the same segment.
 */
typedef void omshm_apply(void *context, void *request);

/*
 * Runs one request of up to OMSHM_REQUEST_MAX bytes, exactly once.
 *
 * An update runs alone. If another caller is at work, that one may run it with its own `apply` and
 * `context`, on a copy that is aligned as by malloc() and is then copied back. So a request must
 * hold no pointer to private memory, and every caller's `apply` must know every update, even in a
 * call that only reads. No call runs more than one update of each other caller.
 *
 * With OMSHM_COMBINE_READ the request runs in the calling thread, beside other reads and never
 * beside an update. Neither reads nor updates can starve the others.
 *
 * lock_timeout_ms bounds the wait for any one request of another caller, and so for a stopped one.
 * It does not bound the wait for a process that has begun to run this very request.
 *
 * If a process dies inside `apply` for an update, the structure may be half changed. The caller of
 * that update and all later callers get OMSHM_EABANDONED, until omshm_combine_repair() succeeds.
 * That update is not run again. Any other death is repaired without an error.
 */
OMSHM_API int omshm_combine(omshm *om, omshm_apply *apply, void *context, void *request,
                            size_t size, unsigned flags);

/*
 * Waits for any update under way. If the structure is then abandoned, it runs `repair` alone with a
 * null request, and lets calls through again. So everyone who gets OMSHM_EABANDONED may call this,
 * and one of them repairs. A death inside `repair` leaves the structure abandoned.
 */
OMSHM_API int omshm_combine_repair(omshm *om, omshm_apply *repair, void *context);

#ifdef __cplusplus
}
#endif

#endif
