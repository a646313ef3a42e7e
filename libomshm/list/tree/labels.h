/*
 * The labels of groups and nodes: choosing them, and rebalancing when there are too few. The caller
 * holds the parent's lock. The labels are in order after every store (I2), so a crash in here needs
 * no repair.
 */
#ifndef OMSHM_LIST_TREE_LABELS_H
#define OMSHM_LIST_TREE_LABELS_H

#include "list/tree/levels.h"

/* Where the next arrivals are expected, relative to this one. */
enum trend { TREND_NONE, TREND_UP, TREND_DOWN };

/* A place among the children of `parent`. A neighbour that has another parent counts as none. */
struct spot {
    unsigned level; /* of the children */
    uint32_t parent;
    uint32_t prev, next; /* within the view; 0 for none */
};

/* The unused labels there, which lie strictly between `low` and `low + width`. */
struct leeway {
    uint64_t low, width;
};

/* All the labels that the children of a node or of the root may have. */
struct leeway omi_labels_under(const struct view *view, unsigned level, uint32_t parent);

/* Sees to it that the spot has at least `count` unused labels. */
omi_status omi_labels_ensure_leeway(struct writer *writer, struct spot spot, uint32_t count,
                                    struct leeway *leeway);

/* `label` is as label_at() has it. */
void omi_label_write(struct writer *writer, unsigned level, uint32_t member, uint64_t label);

/* The word that that stores, for a caller who is about to store it with a journal. */
uint64_t omi_label_word(struct writer *writer, unsigned level, uint32_t member, uint64_t label);

/* Gives a member that is not linked yet a label at the spot. */
omi_status omi_label_choose(struct writer *writer, struct spot spot, uint32_t member,
                            enum trend trend);

#endif
