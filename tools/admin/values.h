/* Reading the values of a file for load. */
#ifndef ADMIN_VALUES_H
#define ADMIN_VALUES_H

#include "summary.h"

/* `column` is NULL unless the user has named one. Says what it takes and skips, or dies. */
uint64_t *values_read(const struct input *input, const struct column *column, enum totals totals,
                      bool has_skipped, bool wants_records, size_t *count);

#endif
