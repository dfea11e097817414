/* AVX-512 without VNNI: products of bytes are summed in pairs, in 16 bits. */
#ifdef __x86_64__
#include <immintrin.h>

#include "target.h"

BEGIN_TARGET("avx512f,avx512dq,avx512bw,avx512vl")
#include "avx512.h"

#define BYTE_DOT_ROOM (INT16_MAX / 2)
#define DOT_COST 2

INLINE Vector add_byte_dots(Vector partial, Vector a, Vector b) {
    return in_register((Vector)_mm512_add_epi16((__m512i)partial, _mm512_maddubs_epi16((__m512i)a, (__m512i)b)));
}

INLINE Vector finish_byte_dots(Vector partial) { return (Vector)_mm512_madd_epi16((__m512i)partial, _mm512_set1_epi16(1)); }
INLINE Vector add_word_dots(Vector sum, Vector a, Vector b) { return sum + (Vector)_mm512_madd_epi16((__m512i)a, (__m512i)b); }

#define KERNEL avx512bw_kernel
#define KERNEL_NAME "avx512bw"
#include "vector_kernel.h"
END_TARGET
#endif
