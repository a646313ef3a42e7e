/*
 * The shapes of Gilbert's tree, which differ only in a table of fan-outs. Segments and snapshots
 * store a tree word (layout.h), so the table that follows from one is part of both formats.
 */
#ifndef OMSHM_LIST_TREE_SHAPE_H
#define OMSHM_LIST_TREE_SHAPE_H

#include "base/status.h"
#include "list/layout.h"

#define MOST_LEVELS 8U

/* The groups are level 0, and the children of the root are level `levels`. */
struct shape {
    uint32_t levels;
    uint32_t fan_outs[MOST_LEVELS + 1]; /* the most children of a node, by its level */
};

/* Refuses impossible tree options, and says what is allowed. */
omi_status omi_shape_verify(const omshm_options *options);

/* The tree word of verified options, with the defaults filled in. 0 for the flat list. */
uint64_t omi_shape_word(const omshm_options *options);

/* Sets the tree options that a tree word stands for. */
void omi_shape_options(uint64_t word, omshm_options *options);

/* False, with no levels in *shape, for a word that omi_shape_word() never returns. */
bool omi_shape_read(uint64_t word, struct shape *shape);

#endif
