/*
 * Every access to a segment goes through these macros.
 *
 * Each STORE is a release and each LOAD an acquire, so whoever sees one store of a writer sees all
 * its earlier ones, and a reader's loads happen in program order. That one pairing carries the
 * commit stores, the readers' validation and recovery, and costs nothing on x86-64. The
 * read-modify-writes and FENCED_LOAD are sequentially consistent: they are used where each of two
 * parties writes a word and then reads the other's (docs/design/README.md, "Memory order").
 */
#ifndef OMSHM_BASE_ATOMICS_H
#define OMSHM_BASE_ATOMICS_H

#include "base/compiler.h"
#include "base/crash_point.h"

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

typedef _Atomic uint64_t word64;
typedef _Atomic uint32_t word32;
typedef _Atomic uint16_t word16;
typedef _Atomic uint8_t word8;

#define LOAD(word) atomic_load_explicit(word, memory_order_acquire)
#define FENCED_LOAD(word) atomic_load(word)
#define STORE(word, value) (CRASH_POINT(), atomic_store_explicit(word, value, memory_order_release))
#define EXCHANGE(word, value) (CRASH_POINT(), atomic_exchange(word, value))
#define FETCH_ADD(word, amount) (CRASH_POINT(), atomic_fetch_add(word, amount))
#define SET_BITS(word, bits) (CRASH_POINT(), atomic_fetch_or(word, bits))
#define CLEAR_BITS(word, bits) (CRASH_POINT(), atomic_fetch_and(word, ~(bits)))
#define COMPARE_AND_SWAP(word, expected, value) \
    (CRASH_POINT(), atomic_compare_exchange_strong(word, expected, value))

/* For a word that only the caller writes. Unlike LOAD, it can be kept in a register. */
static ALWAYS_INLINE uint64_t load_own(const word64 *word)
{
    const void *plain = word;
    return *(const uint64_t *)plain;
}

/* For a counter that only the caller writes. */
#define RAISE(word, amount) STORE(word, LOAD(word) + (amount))

/*
 * RAISE(word, 1) in one instruction, which compilers will not make of that. They move no later
 * access ahead of it. The first is for a count that no repair depends on.
 */
#if defined(__x86_64__) && !defined(OMSHM_PORTABLE)
#define COUNT_UP(word) __asm__ volatile("addq $1, %0" : "+m"(*(word)) : : "cc", "memory")
#else
#define COUNT_UP(word)                                                  \
    (atomic_store_explicit(word, LOAD(word) + 1, memory_order_release), \
     atomic_signal_fence(memory_order_seq_cst))
#endif
#define INCREMENT(word) \
    do {                \
        CRASH_POINT();  \
        COUNT_UP(word); \
    } while (0)

/* LOAD(word) != value. Compilers will not fold an atomic load into the comparison. */
static ALWAYS_INLINE bool differs(const _Atomic uint64_t *word, uint64_t value)
{
#if defined(__x86_64__) && !defined(OMSHM_PORTABLE)
    bool unequal;
    __asm__ volatile("cmpq %1, %2" : "=@ccne"(unequal) : "m"(*word), "r"(value) : "memory");
    return unequal;
#else
    return LOAD(word) != value;
#endif
}

#endif
