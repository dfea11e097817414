#include "kernel.h"

#include <stdlib.h>

extern const Kernel portable_kernel;

const Kernel *available_kernel(size_t index) { return index ? NULL : &portable_kernel; }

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
