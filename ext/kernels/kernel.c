#include "kernel.h"

#include <stdlib.h>

extern const Kernel avx512vnni_kernel, avx512bw_kernel, avx2_kernel, neon_kernel, portable_kernel;

#ifdef EMULATE_AVX512
#define HAS_AVX512(part) true
#else
#define HAS_AVX512(part) __builtin_cpu_supports("avx512" part)
#endif

const Kernel *available_kernel(size_t index) {
    const Kernel *kernels[4];
    size_t count = 0;
#ifdef __x86_64__
    /* These also check that the operating system saves the wide registers. */
    bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    bool avx512 = avx2 && HAS_AVX512("f") && HAS_AVX512("dq") && HAS_AVX512("bw") && HAS_AVX512("vl");
    if (avx512 && HAS_AVX512("vnni")) kernels[count++] = &avx512vnni_kernel;
    if (avx512) kernels[count++] = &avx512bw_kernel;
    if (avx2) kernels[count++] = &avx2_kernel;
#elif defined(HAS_NEON)
    kernels[count++] = &neon_kernel;
#endif
    kernels[count++] = &portable_kernel;
    return index < count ? kernels[index] : NULL;
}

#define ALIGNMENT 64

void *reserve(Buffer *buffer, size_t bytes) {
    if (!buffer->memory || bytes > buffer->bytes) {
        release(buffer);
        buffer->memory = calloc(bytes + ALIGNMENT, 1);
        if (!buffer->memory) return NULL;
        buffer->bytes = bytes;
    }
    return (char *)buffer->memory + (-(uintptr_t)buffer->memory % ALIGNMENT);
}

void release(Buffer *buffer) {
    free(buffer->memory);
    *buffer = (Buffer){0};
}
