#include "peeling.h"

#include "say.h"

#include <stdlib.h>

/*
 * A vertex is looked at once for each core up to its own, which is at most its degree. Those that
 * are due leave in turn, so that each has lost as many neighbours as it can by then.
 */
struct peeling peel(const struct adjacency *graph, uint32_t vertices)
{
    uint32_t *degrees = allocated(vertices, sizeof *degrees);
    uint32_t *left = allocated(vertices, sizeof *left);
    uint32_t *order = allocated(vertices, sizeof *order);
    for (uint32_t vertex = 0; vertex < vertices; vertex++) {
        degrees[vertex] = graph->degrees[vertex];
        left[vertex] = vertex;
    }
    for (uint32_t core = 0, remaining = vertices, gone = 0, due = 0; remaining > 0; core++) {
        uint32_t kept = 0;
        for (uint32_t i = 0; i < remaining; i++) {
            if (degrees[left[i]] == core)
                order[due++] = left[i];
            else if (degrees[left[i]] > core)
                left[kept++] = left[i];
        }
        remaining = kept;
        while (gone < due)
            for (struct neighbours each = neighbours_of(graph, order[gone++]); each.next < each.end;
                 each.next++)
                if (degrees[*each.next] > core && --degrees[*each.next] == core)
                    order[due++] = *each.next;
    }
    free(left);
    return (struct peeling){order, degrees};
}

void peeling_free(struct peeling *peeling)
{
    free(peeling->order);
    free(peeling->cores);
}
