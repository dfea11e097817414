/* AVX-512 without VNNI: products of bytes are summed in pairs, in 16 bits. */
#ifdef __x86_64__
#include <immintrin.h>

#include "target.h"

BEGIN_TARGET("avx512f,avx512dq,avx512bw,avx512vl")
#include "avx512.h"
#include "paired_dots.h"

#define KERNEL avx512bw_kernel
#define KERNEL_NAME "avx512bw"
#include "vector_kernel.h"
END_TARGET
#endif
