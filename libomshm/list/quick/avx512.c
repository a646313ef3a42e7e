/* quick.c again, with the compiler flags that cmake/Library.cmake gives this file. */
#define QUICK_CALLS omi_quick_avx512
#define QUICK_NAME "avx512"
#include "list/quick/quick.c" /* NOLINT(bugprone-suspicious-include) */
