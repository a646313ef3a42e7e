/* Moving ghosts between a writer's limbo and that of the depot or another slot, behind the gate. */
#ifndef OMSHM_LIST_HAUL_H
#define OMSHM_LIST_HAUL_H

#include "list/limbo.h"

/* An attempt to put the writer's whole limbo at the end of the depot's. */
enum outcome omi_haul_give(struct writer *writer, void *slot);

/* A writer that gives its limbo late buries old ghosts behind newer ones. */
static inline bool depot_needs_sifting(struct header *header, uint64_t horizon)
{
    return LOAD(&list_header(header)->buried) - 1 < horizon;
}

/* The ghosts at the start of a limbo that a look has found not to be ripe. */
struct sifted {
    uint32_t count, last;
    uint64_t newest; /* of their stamps */
    uint64_t buried; /* as in the header */
};

struct haul {
    struct slot *from;
    uint64_t horizon;
    bool sifts;     /* in the depot: it looks past ghosts that are not ripe, however many */
    uint32_t count; /* at most; then as many as were taken */

    /* Zeros at first. The next haul goes on from there, if the limbo has not changed in between. */
    struct sifted sifted;
    uint32_t gate;
    uint64_t turn;
};

/* An attempt, on a struct haul, to put the first row of ripe ghosts before the writer's own. */
enum outcome omi_haul_take(struct writer *writer, void *argument);

#endif
