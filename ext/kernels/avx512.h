/* The primitives that the two AVX-512 kernels share: all but the dot products. */
#define VECTOR_BYTES 64
#define TILE_LAGS 16

#include "vector.h"

INLINE Vector word_dots(Vector a, Vector b) { return (Vector)_mm512_madd_epi16((__m512i)a, (__m512i)b); }
INLINE Words multiply_high(Words a, Words b) { return (Words)_mm512_mulhi_epu16((__m512i)a, (__m512i)b); }
INLINE Doubles multiply_add(Doubles a, Doubles b, Doubles c) { return _mm512_fmadd_pd(a, b, c); }

INLINE Doubles half_as_doubles(Vector v, int half, bool is_signed) {
    __m256i part = half ? _mm512_extracti64x4_epi64((__m512i)v, 1) : _mm512_castsi512_si256((__m512i)v);
    return is_signed ? _mm512_cvtepi32_pd(part) : _mm512_cvtepu32_pd(part);
}

INLINE Doubles load_as_doubles(const void *samples, int width) {
    return _mm512_cvtepi64_pd(width == 1 ? _mm512_cvtepu8_epi64(_mm_loadl_epi64(samples))
                                         : _mm512_cvtepu16_epi64(_mm_loadu_si128(samples)));
}

INLINE Longs load_as_longs(const uint8_t *bytes) {
    return (Longs)_mm512_cvtepu8_epi64(_mm_loadl_epi64((const void *)bytes));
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

INLINE Vector swap_bytes(Vector v) {
    return (Vector)_mm512_shuffle_epi8((__m512i)v,
                                       _mm512_set4_epi32(0x0E0F0C0D, 0x0A0B0809, 0x06070405, 0x02030001));
}

INLINE Vector delay_and_swap(Vector before, Vector v) {
    return (Vector)_mm512_shuffle_epi8(_mm512_mask_blend_epi16(0xAAAAAAAA, (__m512i)v, (__m512i)before),
                                       _mm512_set4_epi32(0x0C0D0E0F, 0x08090A0B, 0x04050607, 0x00010203));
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

INLINE Vector order_narrowed(Vector v, int count) { return (void)count, v; }

/* Transpose the squares of four lanes by four vectors. */
INLINE void transpose_quads(__m512i *v, int count) {
    UNROLL for (int i = 0; i < count; i += 4) {
        __m512i low01 = _mm512_unpacklo_epi32(v[i], v[i + 1]),
                low23 = _mm512_unpacklo_epi32(v[i + 2], v[i + 3]);
        __m512i high01 = _mm512_unpackhi_epi32(v[i], v[i + 1]);
        __m512i high23 = _mm512_unpackhi_epi32(v[i + 2], v[i + 3]);
        v[i] = _mm512_unpacklo_epi64(low01, low23), v[i + 1] = _mm512_unpackhi_epi64(low01, low23);
        v[i + 2] = _mm512_unpacklo_epi64(high01, high23), v[i + 3] = _mm512_unpackhi_epi64(high01, high23);
    }
}

/* Of two vectors that lie `apart`, the first gets the even quarters of both and the second the odd ones. */
INLINE void deal_quarters(__m512i *v, int count, int apart) {
    UNROLL for (int i = 0; i < count; i++) {
        if (i & apart) continue;
        __m512i even = _mm512_shuffle_i32x4(v[i], v[i + apart], 0x88);
        v[i + apart] = _mm512_shuffle_i32x4(v[i], v[i + apart], 0xDD);
        v[i] = even;
    }
}

INLINE void gather_rows(const void *const start[LANES], size_t offset, int count, Vector *rows) {
    __m512i v[16];
    UNROLL for (int i = 0; i < count; i++) {
        if (count == 16) {
            v[i] = _mm512_loadu_si512((const char *)start[i] + offset);
        } else {
            int lane = i + (i & 4); /* the order that dealing undoes */
            __m256i low = _mm256_loadu_si256((const void *)((const char *)start[lane] + offset));
            __m256i high = _mm256_loadu_si256((const void *)((const char *)start[lane + 4] + offset));
            v[i] = _mm512_inserti64x4(_mm512_castsi256_si512(low), high, 1);
        }
    }
    transpose_quads(v, count);
    deal_quarters(v, count, 4);
    if (count == 16) deal_quarters(v, count, 8);
    UNROLL for (int k = 0; k < count; k++)
        rows[k] = (Vector)v[k];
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
