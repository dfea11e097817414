/* AVX-512 with VNNI: one instruction multiplies and adds into 32 bits.
 *
 * With EMULATE_VNNI, its two instructions are spelt out, so that a processor without them can test the rest.
 */
#ifdef __x86_64__
#include <immintrin.h>

#include "target.h"

#ifdef EMULATE_VNNI
BEGIN_TARGET("avx512f,avx512dq,avx512bw,avx512vl")
#else
BEGIN_TARGET("avx512f,avx512dq,avx512bw,avx512vl,avx512vnni")
#endif
#include "avx512.h"

#define BYTE_DOT_ROOM (UINT32_MAX / 4)
#define DOT_COST 1

#ifdef EMULATE_VNNI
INLINE Vector add_word_dots(Vector sum, Vector a, Vector b) {
    return sum + (Vector)_mm512_madd_epi16((__m512i)a, (__m512i)b);
}

/* The bytes of `a` are unsigned and those of `b` signed, and the sum wraps. */
INLINE Vector add_byte_dots(Vector partial, Vector a, Vector b) {
    partial = add_word_dots(partial, a & 0x00FF00FF, (Vector)_mm512_srai_epi16((__m512i)((Words)b << 8), 8));
    return add_word_dots(partial, (Vector)((Words)a >> 8), (Vector)_mm512_srai_epi16((__m512i)b, 8));
}
#else
/* Given the intrinsics, GCC copies every accumulator to another register and back at each step. */
INLINE Vector add_word_dots(Vector sum, Vector a, Vector b) {
    __asm__("vpdpwssd %2, %1, %0" : "+v"(sum) : "v"(a), "v"(b));
    return sum;
}

INLINE Vector add_byte_dots(Vector partial, Vector a, Vector b) {
    __asm__("vpdpbusd %2, %1, %0" : "+v"(partial) : "v"(a), "v"(b));
    return partial;
}
#endif

INLINE Vector finish_byte_dots(Vector partial) { return partial; }

#define KERNEL avx512vnni_kernel
#define KERNEL_NAME "avx512vnni"
#include "vector_kernel.h"
END_TARGET
#endif
