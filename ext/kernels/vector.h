/* What vector kernels have in common. Each of them defines VECTOR_BYTES and TILE_LAGS, includes this header,
 * defines the primitives that it declares, and then includes vector_kernel.h for the algorithms. */
#include <string.h>

#include "plain.h"
#include "side_sums.h"

typedef uint32_t Vector __attribute__((vector_size(VECTOR_BYTES)));
typedef uint8_t Bytes __attribute__((vector_size(VECTOR_BYTES)));
typedef uint16_t Words __attribute__((vector_size(VECTOR_BYTES)));
#define LANES (VECTOR_BYTES / 4)

/* Have a vector's value in a register here, which keeps the compiler from putting off the work on it. */
#if defined(EMULATED)
#define SETTLE(v) (void)(v)
#elif defined(__x86_64__)
#define SETTLE(v) __asm__("" : "+v"(v))
#else
#define SETTLE(v) __asm__("" : "+w"(v))
#endif

/* The largest sample that is multiplied as a 16-bit word. A lane holds 256 of its squares. */
#define WORD_MAX 4095

/* ---- Primitives ---- */

/* Add the products of bytes, `b` being at most BYTE_MAX, to a partial sum of private form. It holds
 * BYTE_DOT_ROOM / (largest product) calls. `finish_byte_dots` gives the sum over each lane's four bytes. */
INLINE Vector add_byte_dots(Vector partial, Vector a, Vector b);
INLINE Vector byte_dots(Vector a, Vector b); /* the first call */
INLINE Vector finish_byte_dots(Vector partial);
/* The same straight into 32 bits, which takes some processors longer. */
INLINE Vector add_finished_byte_dots(Vector sum, Vector a, Vector b);
/* The sum of the products of each lane's two words, which are below 2^15. */
INLINE Vector word_dots(Vector a, Vector b);
INLINE Vector add_word_dots(Vector sum, Vector a, Vector b);
/* The same with `b` in memory, for processors that then need no load of their own. */
INLINE Vector add_word_dots_at(Vector sum, Vector a, const Vector *b);
/* The upper halves of the products of words. */
INLINE Words multiply_high(Words a, Words b);
/* a * b + c, rounded once or twice. */
INLINE Doubles multiply_add(Doubles a, Doubles b, Doubles c);
/* The lower or upper half of the lanes. */
INLINE Doubles half_as_doubles(Vector v, int half, bool is_signed);
/* The first DOUBLES samples at an address. */
INLINE Doubles load_as_doubles(const void *samples, int width);
INLINE Longs load_as_longs(const uint8_t *bytes);

INLINE Vector larger(Vector a, Vector b, int width);
/* The sum of every eight bytes. */
INLINE Longs sum_bytes(Vector v);
/* Replace bytes below 16 by their entries in a table. */
INLINE Vector look_up(const uint8_t table[16], Vector index);
/* Exchange the two bytes of each word. */
INLINE Vector swap_bytes(Vector v);
/* The same of `delay_lanes(before, v, 2)`. */
INLINE Vector delay_and_swap(Vector before, Vector v);
/* A bit for each byte that is not zero. */
INLINE uint64_t nonzero_bytes(Vector v);
/* In each lane, the top `bytes` of `before` and then the rest from the bottom of `v`. */
INLINE Vector delay_lanes(Vector before, Vector v, int bytes);
/* The lower halves of the `size`-byte integers in `a` and `b`, if their upper halves are zero. Once `count`
 * vectors have become one, `order_narrowed` puts its integers in order. */
INLINE Vector narrow(Vector a, Vector b, int size);
INLINE Vector order_narrowed(Vector v, int count);

/* Bit by bit: v ^ (a & b); v ^ a ^ b; whether a 1 is followed by a 0; and the carry of a full adder, from two
 * of its inputs and its sum. */
INLINE Vector flip_where_both(Vector v, Vector a, Vector b);
INLINE Vector flip_where_different(Vector v, Vector a, Vector b);
INLINE Vector any_falls(Vector first, Vector second, Vector third);
INLINE Vector carry_of(Vector a, Vector b, Vector sum);

/* Lane j of row k becomes the four bytes at `start[j] + offset + 4 * k`, for 8 rows or the most. */
#define MOST_GATHERED (LANES > 8 ? LANES : 8)
INLINE void gather_rows(const void *const start[LANES], size_t offset, int count, Vector *rows);
INLINE void transpose(Longs square[DOUBLES]);

/* ---- Helpers ---- */

INLINE Vector load(const void *from) {
    Vector v;
    memcpy(&v, from, sizeof v);
    return v;
}

INLINE void store(void *to, Vector v) { memcpy(to, &v, sizeof v); }

/* A mask of the first `count` bytes, for a count up to VECTOR_BYTES. */
INLINE Vector first_bytes(size_t count) {
    static const uint64_t edge[16] = {~0ull, ~0ull, ~0ull, ~0ull, ~0ull, ~0ull, ~0ull, ~0ull};
    return load((const uint8_t *)edge + 64 - count);
}

INLINE uint32_t lane_mask(size_t bytes) { return bytes >= 4 ? UINT32_MAX : (1u << 8 * bytes) - 1; }

INLINE uint64_t sum_longs(Longs v) {
    uint64_t sum = 0;
    UNROLL for (int lane = 0; lane < DOUBLES; lane++)
        sum += v[lane];
    return sum;
}

/* The sum of each vector, in its lane. */
INLINE Longs sum_each(Longs square[DOUBLES]) {
    Longs sum = {0};
    transpose(square);
    UNROLL for (int k = 0; k < DOUBLES; k++)
        sum += square[k];
    return sum;
}

INLINE Longs even_lanes(Vector v) { return (Longs)v & UINT32_MAX; }
INLINE Longs odd_lanes(Vector v) { return (Longs)v >> 32; }
INLINE uint64_t sum_lanes(Vector v) { return sum_longs(even_lanes(v) + odd_lanes(v)); }

/* Store the first `count` lanes, or all. */
INLINE void store_longs(uint64_t *to, Longs v, size_t count) {
    if (count >= DOUBLES) return store(to, (Vector)v);
    UNROLL for (size_t lane = 0; lane < DOUBLES - 1; lane++)
        if (lane < count) to[lane] = v[lane];
}

/* Fetching the samples of a later job in step with the arithmetic hides the wait for memory. */
typedef struct {
    uintptr_t next, bytes_per_step;
} Prefetch;

INLINE Prefetch plan_prefetch(const Blocks *blocks, size_t steps) {
    return (Prefetch){blocks->ahead, (uint32_t)(blocks->ahead_bytes + steps - 1) / (uint32_t)steps};
}

INLINE void prefetch_step(Prefetch *prefetch) {
    __builtin_prefetch((const void *)prefetch->next, 0, 2);
    __builtin_prefetch((const void *)(prefetch->next + 64), 0, 2);
    if (__builtin_expect(prefetch->bytes_per_step > 128, 0))
        for (uintptr_t line = 128; line < prefetch->bytes_per_step; line += 64)
            __builtin_prefetch((const void *)(prefetch->next + line), 0, 2);
    prefetch->next += prefetch->bytes_per_step;
}

INLINE void prefetch_for_writing(const void *from, size_t bytes) {
    for (size_t line = 0; line < bytes; line += 64) __builtin_prefetch((const char *)from + line, 1, 2);
}
