/* The primitives that the two AVX-512 kernels share: all but the dot products. */
#define VECTOR_BYTES 64
#define TILE_LAGS 16

#include "vector.h"

INLINE Words multiply_high(Words a, Words b) { return (Words)_mm512_mulhi_epu16((__m512i)a, (__m512i)b); }
INLINE Doubles multiply_add(Doubles a, Doubles b, Doubles c) { return _mm512_fmadd_pd(a, b, c); }

INLINE Doubles half_as_doubles(Vector v, int half) {
    return _mm512_cvtepu32_pd(half ? _mm512_extracti64x4_epi64((__m512i)v, 1)
                                   : _mm512_castsi512_si256((__m512i)v));
}

INLINE Doubles load_as_doubles(const void *samples, int width) {
    return _mm512_cvtepi64_pd(width == 1 ? _mm512_cvtepu8_epi64(_mm_loadl_epi64(samples))
                                         : _mm512_cvtepu16_epi64(_mm_loadu_si128(samples)));
}

INLINE Vector larger(Vector a, Vector b, int width) {
    return (Vector)(width == 1 ? _mm512_max_epu8((__m512i)a, (__m512i)b)
                               : _mm512_max_epu16((__m512i)a, (__m512i)b));
}

INLINE Longs sum_bytes(Vector v) { return (Longs)_mm512_sad_epu8((__m512i)v, _mm512_setzero_si512()); }

INLINE Vector look_up(const uint8_t table[16], Vector index) {
    return (Vector)_mm512_shuffle_epi8(_mm512_broadcast_i32x4(_mm_loadu_si128((const void *)table)),
                                       (__m512i)index);
}

INLINE uint64_t nonzero_bytes(Vector v) { return _mm512_test_epi8_mask((__m512i)v, (__m512i)v); }

INLINE Vector flip_where_both(Vector v, Vector a, Vector b) {
    return (Vector)_mm512_ternarylogic_epi32((__m512i)a, (__m512i)b, (__m512i)v, 0x6A);
}

INLINE Vector flip_where_different(Vector v, Vector a, Vector b) {
    return (Vector)_mm512_ternarylogic_epi32((__m512i)v, (__m512i)a, (__m512i)b, 0x96);
}

INLINE Vector any_falls(Vector first, Vector second, Vector third) {
    return (Vector)_mm512_ternarylogic_epi32((__m512i)first, (__m512i)second, (__m512i)third, 0x74);
}

INLINE Vector carry_of(Vector a, Vector b, Vector sum) {
    return (Vector)_mm512_ternarylogic_epi32((__m512i)a, (__m512i)b, (__m512i)sum, 0xD4);
}

INLINE Vector delay_lanes(Vector before, Vector v, int bytes) {
    __m512i top = (__m512i)(before >> (32 - 8 * bytes)), all = (__m512i)v;
    if (bytes == 1) return (Vector)_mm512_mask_alignr_epi8(top, 0xEEEEEEEEEEEEEEEE, all, all, 15);
    if (bytes == 2) return (Vector)_mm512_mask_alignr_epi8(top, 0xCCCCCCCCCCCCCCCC, all, all, 14);
    return (Vector)_mm512_mask_alignr_epi8(top, 0x8888888888888888, all, all, 13);
}

INLINE Vector narrow(Vector a, Vector b, int size) {
    const __m512i even = _mm512_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30);
    if (size == 8) return (Vector)_mm512_permutex2var_epi32((__m512i)a, even, (__m512i)b);
    __m512i packed =
        size == 4 ? _mm512_packus_epi32((__m512i)a, (__m512i)b) : _mm512_packus_epi16((__m512i)a, (__m512i)b);
    return (Vector)_mm512_permutexvar_epi64(_mm512_setr_epi64(0, 2, 4, 6, 1, 3, 5, 7), packed);
}

INLINE void gather_rows(const void *const start[LANES], size_t offset, Vector rows[8]) {
    __m512i pairs[8], quads[8];
    UNROLL for (int i = 0; i < 8; i++) {
        int lane = i + (i & 4); /* the order that the last shuffle undoes */
        __m256i low = _mm256_loadu_si256((const void *)((const char *)start[lane] + offset));
        __m256i high = _mm256_loadu_si256((const void *)((const char *)start[lane + 4] + offset));
        quads[i] = _mm512_inserti64x4(_mm512_castsi256_si512(low), high, 1);
    }
    UNROLL for (int i = 0; i < 8; i += 2) {
        pairs[i] = _mm512_unpacklo_epi32(quads[i], quads[i + 1]);
        pairs[i + 1] = _mm512_unpackhi_epi32(quads[i], quads[i + 1]);
    }
    UNROLL for (int i = 0; i < 8; i += 2) {
        int from = (i & 4) + (i & 2) / 2;
        quads[i] = _mm512_unpacklo_epi64(pairs[from], pairs[from + 2]);
        quads[i + 1] = _mm512_unpackhi_epi64(pairs[from], pairs[from + 2]);
    }
    UNROLL for (int k = 0; k < 4; k++) {
        rows[k] = (Vector)_mm512_shuffle_i32x4(quads[k], quads[k + 4], 0x88);
        rows[k + 4] = (Vector)_mm512_shuffle_i32x4(quads[k], quads[k + 4], 0xDD);
    }
}

INLINE void transpose(Longs square[8]) {
    __m512i pairs[8], quads[8];
    UNROLL for (int i = 0; i < 8; i += 2) {
        pairs[i] = _mm512_unpacklo_epi64((__m512i)square[i], (__m512i)square[i + 1]);
        pairs[i + 1] = _mm512_unpackhi_epi64((__m512i)square[i], (__m512i)square[i + 1]);
    }
    UNROLL for (int k = 0; k < 4; k++) {
        int i = k + (k & 2);
        quads[i] = _mm512_shuffle_i64x2(pairs[i], pairs[i + 2], 0x88);
        quads[i + 2] = _mm512_shuffle_i64x2(pairs[i], pairs[i + 2], 0xDD);
    }
    UNROLL for (int k = 0; k < 4; k++) {
        square[k] = (Longs)_mm512_shuffle_i64x2(quads[k], quads[k + 4], 0x88);
        square[k + 4] = (Longs)_mm512_shuffle_i64x2(quads[k], quads[k + 4], 0xDD);
    }
}
