/* AVX-512 with VNNI: one instruction multiplies and adds into 32 bits. */
#ifdef __x86_64__
#include "target.h"

#ifdef EMULATE_AVX512
#include "emulation.h"
#else
#include <immintrin.h>
BEGIN_TARGET("avx512f,avx512dq,avx512bw,avx512vl,avx512vnni")
#endif
#include "avx512.h"

#define BYTE_DOT_ROOM (UINT32_MAX / 4)
#define DOT_COST 1

#ifdef EMULATED
INLINE Vector add_word_dots(Vector sum, Vector a, Vector b) { return sum + word_dots(a, b); }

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

INLINE Vector add_word_dots_at(Vector sum, Vector a, const Vector *b) { return add_word_dots(sum, a, *b); }
INLINE Vector byte_dots(Vector a, Vector b) { return add_byte_dots((Vector){0}, a, b); }
INLINE Vector finish_byte_dots(Vector partial) { return partial; }
INLINE Vector add_finished_byte_dots(Vector sum, Vector a, Vector b) { return add_byte_dots(sum, a, b); }

#define KERNEL avx512vnni_kernel
#define KERNEL_NAME "avx512vnni"
#include "vector_kernel.h"
#ifndef EMULATED
END_TARGET
#endif
#endif
