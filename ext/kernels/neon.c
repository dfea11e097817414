/* NEON, which every 64-bit ARM processor has: products of bytes are summed in pairs, in 16 bits. */
#include "kernel.h"

#ifdef HAS_NEON
#include <arm_neon.h>

#define VECTOR_BYTES 16
#define TILE_LAGS 16
#define BYTE_DOT_ROOM (UINT16_MAX / 2)
#define DOT_COST 3
#include "vector.h"

#include "two_input_logic.h"

/* Pairs are formed within a lane: its even bytes, then its odd ones. No product of such bytes leaves 16 bits.
 */
INLINE Vector add_byte_dots(Vector partial, Vector a, Vector b) {
    return (Vector)((Words)partial + ((Words)a & 0xFF) * ((Words)b & 0xFF) +
                    ((Words)a >> 8) * ((Words)b >> 8));
}

INLINE Vector byte_dots(Vector a, Vector b) { return add_byte_dots((Vector){0}, a, b); }
INLINE Vector finish_byte_dots(Vector partial) { return (Vector)vpaddlq_u16((uint16x8_t)partial); }

INLINE Vector add_finished_byte_dots(Vector sum, Vector a, Vector b) {
    return sum + finish_byte_dots(byte_dots(a, b));
}

INLINE Vector add_word_dots(Vector sum, Vector a, Vector b) {
    uint32x4_t even = vmlal_u16((uint32x4_t)sum, vmovn_u32((uint32x4_t)a), vmovn_u32((uint32x4_t)b));
    return (Vector)vmlal_u16(even, vshrn_n_u32((uint32x4_t)a, 16), vshrn_n_u32((uint32x4_t)b, 16));
}

INLINE Vector word_dots(Vector a, Vector b) { return add_word_dots((Vector){0}, a, b); }
INLINE Vector add_word_dots_at(Vector sum, Vector a, const Vector *b) { return add_word_dots(sum, a, *b); }

INLINE Words multiply_high(Words a, Words b) {
    uint32x4_t low = vmull_u16(vget_low_u16((uint16x8_t)a), vget_low_u16((uint16x8_t)b));
    return (Words)vuzp2q_u16((uint16x8_t)low, (uint16x8_t)vmull_high_u16((uint16x8_t)a, (uint16x8_t)b));
}

INLINE Doubles multiply_add(Doubles a, Doubles b, Doubles c) {
    return (Doubles)vfmaq_f64((float64x2_t)c, (float64x2_t)a, (float64x2_t)b);
}

INLINE Doubles half_as_doubles(Vector v, int half, bool is_signed) {
    uint32_t first = v[2 * half], second = v[2 * half + 1];
    return is_signed ? (Doubles){(int32_t)first, (int32_t)second} : (Doubles){first, second};
}

INLINE Doubles load_as_doubles(const void *samples, int width) {
    return (Doubles){(double)sample_at(samples, width, 0), (double)sample_at(samples, width, 1)};
}

INLINE Longs load_as_longs(const uint8_t *bytes) { return (Longs){bytes[0], bytes[1]}; }

INLINE Vector larger(Vector a, Vector b, int width) {
    return width == 1 ? (Vector)vmaxq_u8((uint8x16_t)a, (uint8x16_t)b)
                      : (Vector)vmaxq_u16((uint16x8_t)a, (uint16x8_t)b);
}

INLINE Longs sum_bytes(Vector v) { return (Longs)vpaddlq_u32(vpaddlq_u16(vpaddlq_u8((uint8x16_t)v))); }
INLINE Vector look_up(const uint8_t table[16], Vector index) {
    return (Vector)vqtbl1q_u8(vld1q_u8(table), (uint8x16_t)index);
}

INLINE Vector swap_bytes(Vector v) { return (Vector)vrev16q_u8((uint8x16_t)v); }
INLINE Vector delay_and_swap(Vector before, Vector v) { return swap_bytes(delay_lanes(before, v, 2)); }

INLINE uint64_t nonzero_bytes(Vector v) {
    Longs bits = sum_bytes((Vector)((Longs)((Bytes)v != 0) & 0x8040201008040201));
    return bits[0] | bits[1] << 8;
}

INLINE Vector narrow(Vector a, Vector b, int size) {
    if (size == 8) return (Vector)vuzp1q_u32((uint32x4_t)a, (uint32x4_t)b);
    return size == 4 ? (Vector)vuzp1q_u16((uint16x8_t)a, (uint16x8_t)b)
                     : (Vector)vuzp1q_u8((uint8x16_t)a, (uint8x16_t)b);
}

INLINE Vector order_narrowed(Vector v, int count) { return (void)count, v; }

INLINE void gather_rows(const void *const start[LANES], size_t offset, int count, Vector *rows) {
    UNROLL for (int half = 0; half < count / 4; half++, offset += 16, rows += 4) {
        uint32x4_t z[4];
        UNROLL for (int i = 0; i < 4; i++)
            z[i] = (uint32x4_t)load((const char *)start[i] + offset);
        uint32x4x2_t even = vzipq_u32(z[0], z[2]), odd = vzipq_u32(z[1], z[3]);
        UNROLL for (int k = 0; k < 2; k++) {
            rows[2 * k] = (Vector)vzip1q_u32(even.val[k], odd.val[k]);
            rows[2 * k + 1] = (Vector)vzip2q_u32(even.val[k], odd.val[k]);
        }
    }
}

INLINE void transpose(Longs square[2]) {
    Longs first = square[0];
    square[0] = (Longs){first[0], square[1][0]};
    square[1] = (Longs){first[1], square[1][1]};
}

#define KERNEL neon_kernel
#define KERNEL_NAME "neon"
#include "vector_kernel.h"
#endif
