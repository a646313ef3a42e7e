/* Hints and tuning. None changes what the code means. */
#ifndef OMSHM_BASE_COMPILER_H
#define OMSHM_BASE_COMPILER_H

#include <stdint.h>

#define LIKELY(condition) __builtin_expect(!!(condition), 1)
#define UNPREDICTABLE(condition) __builtin_expect_with_probability(!!(condition), 1, 0.5)
#define UNLIKELY(condition) __builtin_expect(!!(condition), 0)
#define ALWAYS_INLINE inline __attribute__((always_inline))
#define NOINLINE __attribute__((noinline))
#define COLD __attribute__((cold, noinline))

/*
 * The quickest thread-local access takes space that only glibc keeps for dlopen(), and only a
 * little of. The static library does without, as all the thread-local data of a plugin would have
 * to fit.
 */
#if defined(OMSHM_SHARED_LIBRARY) && defined(__GLIBC__)
#define THREAD_LOCAL _Thread_local __attribute__((tls_model("initial-exec")))
#else
#define THREAD_LOCAL _Thread_local
#endif

#if defined(__SANITIZE_THREAD__)
#define OMSHM_SANITIZE_THREADS
#elif defined(__has_feature)
#if __has_feature(thread_sanitizer)
#define OMSHM_SANITIZE_THREADS
#endif
#endif

/* A threshold that the tests' tiny builds lower, so that a short list crosses it. */
#ifdef OMSHM_TINY_RANGES
#define THRESHOLD(usual, tiny) (tiny)
#else
#define THRESHOLD(usual, tiny) (usual)
#endif

static inline void cpu_relax(void)
{
#if defined(__x86_64__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    __asm__ volatile("isb");
#endif
}

static inline void cpu_relax_for(unsigned spins)
{
    while (spins-- > 0)
        cpu_relax();
}

#define CACHE_LINE 64U

/* The sum need not be a valid address, so it is not formed as a pointer. */
static ALWAYS_INLINE void prefetch_to_read(const void *base, uint64_t offset)
{
    __builtin_prefetch((const void *)((uintptr_t)base + offset), 0); /* NOLINT(*-int-to-ptr) */
}

static ALWAYS_INLINE void prefetch_to_write(const void *base, uint64_t offset)
{
    __builtin_prefetch((const void *)((uintptr_t)base + offset), 1); /* NOLINT(*-int-to-ptr) */
}

#endif
