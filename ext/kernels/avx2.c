/* AVX2: products of bytes are summed in pairs, in 16 bits. */
#ifdef __x86_64__
#include <immintrin.h>

#include "target.h"

BEGIN_TARGET("avx2,fma")
#define VECTOR_BYTES 32
#define TILE_LAGS 8
/* The bytes a sample that memory delivers while short blocks are summed. Prefetching more is slower. */
#define FETCH_LIMIT 2
#include "vector.h"

#include "paired_dots.h"
#include "two_input_logic.h"

INLINE Vector word_dots(Vector a, Vector b) { return (Vector)_mm256_madd_epi16((__m256i)a, (__m256i)b); }
INLINE Words multiply_high(Words a, Words b) { return (Words)_mm256_mulhi_epu16((__m256i)a, (__m256i)b); }
INLINE Doubles multiply_add(Doubles a, Doubles b, Doubles c) { return _mm256_fmadd_pd(a, b, c); }

INLINE Doubles half_as_doubles(Vector v, int half, bool is_signed) {
    __m256i all = (__m256i)(is_signed ? v : v ^ 0x80000000); /* the conversion is of signed integers */
    Doubles value = _mm256_cvtepi32_pd(half ? _mm256_extracti128_si256(all, 1) : _mm256_castsi256_si128(all));
    return is_signed ? value : value + 0x1p31;
}

INLINE Doubles load_as_doubles(const void *samples, int width) {
    __m128i first = _mm_loadl_epi64(samples);
    return _mm256_cvtepi32_pd(width == 1 ? _mm_cvtepu8_epi32(first) : _mm_cvtepu16_epi32(first));
}

INLINE Longs load_as_longs(const uint8_t *bytes) {
    return (Longs)_mm256_cvtepu8_epi64(_mm_loadu_si32(bytes));
}

INLINE Vector larger(Vector a, Vector b, int width) {
    return (Vector)(width == 1 ? _mm256_max_epu8((__m256i)a, (__m256i)b)
                               : _mm256_max_epu16((__m256i)a, (__m256i)b));
}

INLINE Longs sum_bytes(Vector v) { return (Longs)_mm256_sad_epu8((__m256i)v, _mm256_setzero_si256()); }

INLINE Vector look_up(const uint8_t table[16], Vector index) {
    return (Vector)_mm256_shuffle_epi8(_mm256_broadcastsi128_si256(_mm_loadu_si128((const void *)table)),
                                       (__m256i)index);
}

INLINE Vector swap_bytes(Vector v) {
    const __m128i order = _mm_setr_epi8(1, 0, 3, 2, 5, 4, 7, 6, 9, 8, 11, 10, 13, 12, 15, 14);
    return (Vector)_mm256_shuffle_epi8((__m256i)v, _mm256_broadcastsi128_si256(order));
}

INLINE Vector delay_and_swap(Vector before, Vector v) {
    const __m128i order = _mm_setr_epi8(3, 2, 1, 0, 7, 6, 5, 4, 11, 10, 9, 8, 15, 14, 13, 12);
    return (Vector)_mm256_shuffle_epi8(_mm256_blend_epi16((__m256i)v, (__m256i)before, 0xAA),
                                       _mm256_broadcastsi128_si256(order));
}

INLINE uint64_t nonzero_bytes(Vector v) { return ~(uint32_t)_mm256_movemask_epi8((__m256i)((Bytes)v == 0)); }

/* Each half of the vector keeps to itself. */
INLINE Vector narrow(Vector a, Vector b, int size) {
    return (Vector)(size == 8   ? (__m256i)_mm256_shuffle_ps((__m256)a, (__m256)b, 0x88)
                    : size == 4 ? _mm256_packus_epi32((__m256i)a, (__m256i)b)
                                : _mm256_packus_epi16((__m256i)a, (__m256i)b));
}

INLINE Vector order_narrowed(Vector v, int count) {
    const __m128i words = _mm_setr_epi8(0, 1, 8, 9, 2, 3, 10, 11, 4, 5, 12, 13, 6, 7, 14, 15);
    if (count == 1) return v;
    if (count == 4)
        return (Vector)_mm256_permutevar8x32_epi32((__m256i)v, _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7));
    __m256i quarters = _mm256_permute4x64_epi64((__m256i)v, 0xD8);
    return (Vector)(count == 2 ? quarters
                               : _mm256_shuffle_epi8(quarters, _mm256_broadcastsi128_si256(words)));
}

INLINE void gather_rows(const void *const start[LANES], size_t offset, int count, Vector *rows) {
    UNROLL for (int half = 0; half < count / 4; half++, offset += 16, rows += 4) {
        __m256i quads[4];
        UNROLL for (int i = 0; i < 4; i++)
            quads[i] = _mm256_loadu2_m128i((const void *)((const char *)start[i + 4] + offset),
                                           (const void *)((const char *)start[i] + offset));
        __m256i low01 = _mm256_unpacklo_epi32(quads[0], quads[1]),
                high01 = _mm256_unpackhi_epi32(quads[0], quads[1]);
        __m256i low23 = _mm256_unpacklo_epi32(quads[2], quads[3]),
                high23 = _mm256_unpackhi_epi32(quads[2], quads[3]);
        rows[0] = (Vector)_mm256_unpacklo_epi64(low01, low23);
        rows[1] = (Vector)_mm256_unpackhi_epi64(low01, low23);
        rows[2] = (Vector)_mm256_unpacklo_epi64(high01, high23);
        rows[3] = (Vector)_mm256_unpackhi_epi64(high01, high23);
    }
}

INLINE void transpose(Longs square[4]) {
    __m256i pairs[4];
    UNROLL for (int i = 0; i < 4; i += 2) {
        pairs[i] = _mm256_unpacklo_epi64((__m256i)square[i], (__m256i)square[i + 1]);
        pairs[i + 1] = _mm256_unpackhi_epi64((__m256i)square[i], (__m256i)square[i + 1]);
    }
    UNROLL for (int k = 0; k < 2; k++) {
        square[k] = (Longs)_mm256_permute2x128_si256(pairs[k], pairs[k + 2], 0x20);
        square[k + 2] = (Longs)_mm256_permute2x128_si256(pairs[k], pairs[k + 2], 0x31);
    }
}

#define KERNEL avx2_kernel
#define KERNEL_NAME "avx2"
#include "vector_kernel.h"
END_TARGET
#endif
