/* quick.c again, with the compiler flags that cmake/Library.cmake gives this file. */
#define QUICK_CALLS omi_quick_avx2
#define QUICK_NAME "avx2"
#include "list/quick/quick.c" /* NOLINT(bugprone-suspicious-include) */
