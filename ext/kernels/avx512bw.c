/* AVX-512 without VNNI: products of bytes are summed in pairs, in 16 bits. */
#ifdef __x86_64__
#include "target.h"

#ifdef EMULATE_AVX512
#include "emulation.h"
#else
#include <immintrin.h>
BEGIN_TARGET("avx512f,avx512dq,avx512bw,avx512vl")
#endif
#include "avx512.h"
#include "paired_dots.h"

#define KERNEL avx512bw_kernel
#define KERNEL_NAME "avx512bw"
#include "vector_kernel.h"
#ifndef EMULATED
END_TARGET
#endif
#endif
