/* What a process keeps privately about a segment, and the process's list of attachments. */
#ifndef OMSHM_SEGMENT_ATTACHMENT_H
#define OMSHM_SEGMENT_ATTACHMENT_H

#include "base/atomics.h"
#include "base/error.h"
#include "base/system.h"
#include "segment/geometry.h"
#include "segment/object.h"

#define STRUCTURE_LIMIT 10U
#define LOCAL_BYTES 64U /* that each structure may keep in an attachment, and in a writer */

struct poller;
struct structure;
struct view;

/* Where the locks of one role lie, so that a slot's note of a number leads to one of them. */
struct lock_plan {
    uint32_t region, offset, stride;
    uint32_t client_bit; /* OMSHM_LOCK_...; 0 for a role that no structure uses */
    const char *name;    /* of what each one guards, for messages */
};

/* A lock on the object that lasts until it is dropped, or its process ends (liveness.h). */
struct lease {
    uint64_t offset; /* 0 if there is none */
    void *pin; /* the mapping that keeps it held; NULL if the attachment's descriptor has it */
};

/* Which list a call means. Zeros are the segment's own. */
struct list_id {
    uint32_t number;
    uint64_t serial; /* which no other list has ever had */
};

/*
 * The `omshm *` of a named list points to an *alias* of an attachment, and to nothing more. An
 * attachment begins with one that is all zeros. So each public call first calls resolve_alias().
 */
struct alias {
    omshm *attachment;
    struct list_id list;
    const word64 *serial_word; /* it has the list's serial until that is destroyed */
    _Atomic bool has_watched;
};

struct omshm {
    struct alias alias;
    struct view *_Atomic view; /* the newest; see view.h */
    struct header *header;     /* this and the rest of the base stay where they are until close */
    struct slot *slots;
    uint64_t features;                                             /* of all its structures */
    alignas(8) unsigned char locals[STRUCTURE_LIMIT][LOCAL_BYTES]; /* by the structure's number */

    _Atomic uint64_t token; /* 0 in a forked child that could not take one */
    void *token_pin;        /* the mapping that keeps the token's lock held */
    uint64_t pid_namespace;
    unsigned flags;
    uint32_t lock_timeout_ms;
    _Atomic uint32_t kept_slots; /* by its threads, between their calls */
    bool is_extended;            /* one structure adds work to the updates of another */

    struct identity identity;                                /* a validated copy */
    const struct structure *structures[STRUCTURE_LIMIT + 1]; /* what it holds, up to a NULL */
    struct geometry geometry;                                /* of all those structures */
    struct lock_plan locks[ROLE_LIMIT];                      /* likewise */
    struct object object;

    /* For its threads that read without a slot (engine/visit.c). The process mutex guards these. */
    _Atomic uint32_t lease_rounds; /* that are left before the lease ends unused */
    struct lease lease, ending_lease;

    _Atomic uint64_t no_huge_pages_until; /* since the kernel had none */
    _Atomic uint64_t is_short_until;      /* since the system had no memory for a step */
    word64 elements_freed; /* into the pools, less those taken from them since; roughly */

    void *_Atomic hints; /* memory that the first structure may allocate; freed at close */
    struct poller *_Atomic poller; /* from its first omshm_watch() on */
    const void *library;           /* the copy of it that lists this attachment */
    omshm *next;
};

/*
 * One mutex guards the list of attachments, the list of writers, tokens, and the unmapping of
 * views. A call takes it only on a thread's first use of an attachment, after growth and for a new
 * lease. fork() holds it, so that a child finds all of these whole. Its holder is shielded.
 */
void omi_process_lock(void);
void omi_process_unlock(void);

/* The caller holds the process mutex for these. */
omshm *omi_attachments(void);
void omi_attachments_add(omshm *om);
void omi_attachments_remove(omshm *om);

/* Plugins may each hold a copy of the library, with its own lists and handlers. */
bool omi_is_of_this_copy(const omshm *om);

/* Whether the attachment has freed enough for some of it to be worth giving back. */
static inline bool has_drained(const omshm *om)
{
    return om->elements_freed >= 4096;
}

static inline const char *name_of(const omshm *om)
{
    return om->object.name;
}

static ALWAYS_INLINE const struct alias *alias_of(const omshm *om)
{
    return (const void *)om;
}

static ALWAYS_INLINE bool is_alias(const omshm *om)
{
    return UNLIKELY(alias_of(om)->attachment != NULL);
}

/* For a call that goes on even if the list has been destroyed. */
static ALWAYS_INLINE omshm *attachment_behind(omshm *om)
{
    return is_alias(om) ? alias_of(om)->attachment : om;
}

/* `om` may be NULL. */
static ALWAYS_INLINE struct list_id list_meant_by(const omshm *om)
{
    return om != NULL ? alias_of(om)->list : (struct list_id){0, 0};
}

static inline omi_status fail_destroyed(const omshm *om)
{
    return FAIL(OMSHM_ESTALE, name_of(om), "the list has been destroyed");
}

/* Turns what the caller has passed into its attachment. It refuses NULL and a destroyed list. */
static ALWAYS_INLINE omi_status resolve_alias(omshm **om)
{
    if (UNLIKELY(*om == NULL))
        return fail_null("om");
    if (!is_alias(*om))
        return OMSHM_OK;
    const struct alias *alias = alias_of(*om);
    *om = alias->attachment;
    return LOAD(alias->serial_word) == alias->list.serial ? OMSHM_OK : fail_destroyed(*om);
}

static inline omi_status fail_read_only(const omshm *om)
{
    return FAIL(OMSHM_EREADONLY, name_of(om),
                "this call needs an attachment that was opened without OMSHM_READONLY");
}

static inline uint32_t slots_used(const omshm *om)
{
    return (uint32_t)min64(FENCED_LOAD(&om->header->slots_used), SLOT_LIMIT);
}

/* The slot that a lock word's owner names, or NULL if there is none such. */
static inline struct slot *slot_of_owner(const omshm *om, uint32_t owner)
{
    return owner - 1 < slots_used(om) ? &om->slots[owner - 1] : NULL;
}

static inline uint32_t slots_backed(const omshm *om)
{
    return (uint32_t)min64(LOAD(&om->header->slots_backed), SLOT_LIMIT);
}

static inline uint32_t pool_size(const omshm *om, unsigned pool)
{
    return pair_low(LOAD(&om->header->sizes[pool]));
}

static inline bool is_overdrawn(const omshm *om, unsigned pool)
{
    return LOAD(&om->header->pools[pool].granted) > FENCED_LOAD(&om->header->pools[pool].limit);
}

/*
 * A pass over the slots that are in use, at a cost that follows the present writers and not the
 * most that there ever were. A writer sets its slot's bit before it does anything there. So a pass
 * that misses the slot has come, with all that the caller did before, earlier than anything that
 * the writer does.
 */
struct active_slots {
    const omshm *om;
    uint32_t used;
    uint32_t loaded; /* slots whose bits have been loaded */
    uint64_t bits;   /* of the last 64 of those, the ones still to visit */
};

static inline struct active_slots active_slots_begin(const omshm *om)
{
    return (struct active_slots){om, slots_used(om), 0, 0};
}

/* NULL after the last. */
static inline struct slot *active_slots_next(struct active_slots *active)
{
    for (; active->bits == 0; active->loaded += 64) {
        if (active->loaded >= active->used)
            return NULL;
        active->bits = FENCED_LOAD(&active->om->header->active_slots[active->loaded / 64]);
    }
    uint32_t number = active->loaded - 64 + (uint32_t)__builtin_ctzll(active->bits);
    active->bits &= active->bits - 1;
    COUNT_STEP();
    return number < active->used ? &active->om->slots[number] : NULL;
}

/* How many slots active_slots_next() would return. */
static inline uint32_t active_slots_count(const omshm *om)
{

    uint32_t length = 0;
    for (uint32_t first = 0; first < slots_used(om); first += 64)
        length += (uint32_t)__builtin_popcountll(LOAD(&om->header->active_slots[first / 64]));
    return length;
}

/* The sum of one of the slots' counters. */
static inline uint64_t counter_total(const omshm *om, unsigned counter)
{
    uint64_t total = 0;
    for (uint32_t i = 0; i < slots_used(om); i++)
        total += LOAD(&om->slots[i].counters[counter]);
    return total;
}

#endif
