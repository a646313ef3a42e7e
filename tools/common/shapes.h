/* Tree shapes as a command line has them: SHAPE[:K[:DEPTH]]. */
#ifndef TOOLS_SHAPES_H
#define TOOLS_SHAPES_H

#include <omshm.h>

#define TREE_VALUE "SHAPE[:K[:DEPTH]]"

/* Of a shape in the statistics. */
const char *shape_name(uint64_t shape);

/* Sets the tree options, unless `text` is NULL. The library judges the numbers. */
void shape_from(const char *text, omshm_options *options);

#endif
