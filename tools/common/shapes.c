#include "shapes.h"

#include "cli.h"
#include "number.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

static const char *const names[] = {[OMSHM_TREE_FLAT] = "flat",
                                    [OMSHM_TREE_UNIFORM] = "uniform",
                                    [OMSHM_TREE_EXPONENTIAL] = "exponential",
                                    [OMSHM_TREE_HYBRID] = "hybrid"};

#define SHAPES (sizeof names / sizeof names[0])

const char *shape_name(uint64_t shape)
{
    return shape < SHAPES ? names[shape] : "unknown";
}

/* 0, which takes the default, for a part that is missing or empty. */
static uint64_t number_of(const char *text, const char *part, const char *name)
{
    uint64_t number = 0;
    const char *fault = part != NULL && *part != '\0' ? parse_count(part, &number) : NULL;
    if (fault != NULL)
        cli_misuse("--tree '%s': %s '%s' %s", text, name, part, fault);
    return number;
}

void shape_from(const char *text, omshm_options *options)
{
    if (text == NULL)
        return;
    char *name = copy_of_text(text);
    char *rest = name;
    strsep(&rest, ":");
    uint32_t shape = 0;
    while (shape < SHAPES && strcasecmp(name, names[shape]) != 0)
        shape++;
    if (shape == SHAPES)
        cli_misuse("--tree '%s' is not " TREE_VALUE
                   " with the shape flat, uniform, exponential or hybrid",
                   text);
    options->tree_shape = shape == OMSHM_TREE_FLAT ? OMSHM_TREE_FLATTEN : shape;
    options->tree_subtree = number_of(text, strsep(&rest, ":"), "K");
    uint64_t depth = number_of(text, rest, "the depth");
    options->tree_depth = depth < UINT32_MAX ? (uint32_t)depth : UINT32_MAX;
    free(name);
}
