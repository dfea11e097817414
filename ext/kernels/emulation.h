/* For tests on processors without AVX-512 or VNNI: with EMULATE_AVX512, the SIMDe library spells out the
 * instructions. What it lacks, and what the kernels write in assembly, is here. */
#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/x86/avx512.h>

#include "kernel.h"

#define EMULATED
#pragma GCC diagnostic ignored "-Wpsabi"

/* A vector whose element `i` is the expression. */
#define ELEMENTS(Element, Result, ...)                                                                       \
    Element element[64 / sizeof(Element)];                                                                   \
    for (size_t i = 0; i < 64 / sizeof(Element); i++) element[i] = (Element)(__VA_ARGS__);                   \
    Result result;                                                                                           \
    return *(Result *)memcpy(&result, element, sizeof result)
#define AT(Element, v, i) ((Element __attribute__((vector_size(sizeof(v)))))(v))[i]

/* Some releases give this name the wrong arguments. */
#undef _mm512_madd_epi16
#define _mm512_madd_epi16 simde_mm512_madd_epi16

#ifndef _mm512_cvtepi32_pd
static __m512d _mm512_cvtepi32_pd(__m256i v) { ELEMENTS(double, __m512d, AT(int32_t, v, i)); }
#endif
#ifndef _mm512_cvtepu32_pd
static __m512d _mm512_cvtepu32_pd(__m256i v) { ELEMENTS(double, __m512d, AT(uint32_t, v, i)); }
#endif
#ifndef _mm512_cvtepi64_pd
static __m512d _mm512_cvtepi64_pd(__m512i v) { ELEMENTS(double, __m512d, AT(int64_t, v, i)); }
#endif
#ifndef _mm512_cvtepu8_epi64
static __m512i _mm512_cvtepu8_epi64(__m128i v) { ELEMENTS(uint64_t, __m512i, AT(uint8_t, v, i)); }
#endif
#ifndef _mm512_cvtepu16_epi64
static __m512i _mm512_cvtepu16_epi64(__m128i v) { ELEMENTS(uint64_t, __m512i, AT(uint16_t, v, i)); }
#endif
#ifndef _mm512_mulhi_epu16
static __m512i _mm512_mulhi_epu16(__m512i a, __m512i b) {
    ELEMENTS(uint16_t, __m512i, (uint32_t)AT(uint16_t, a, i) * AT(uint16_t, b, i) >> 16);
}
#endif
#ifndef _mm512_shuffle_i64x2
#define _mm512_shuffle_i64x2 _mm512_shuffle_i32x4
#endif
#ifndef _mm512_mask_alignr_epi8
static __m512i _mm512_mask_alignr_epi8(__m512i rest, uint64_t mask, __m512i high, __m512i low, size_t by) {
    ELEMENTS(uint8_t, __m512i,
             !(mask >> i & 1)   ? AT(uint8_t, rest, i)
             : i % 16 + by < 16 ? AT(uint8_t, low, i + by)
                                : AT(uint8_t, high, i + by - 16));
}
#endif
