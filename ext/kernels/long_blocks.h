/* Long blocks: a vector holds consecutive samples of one block, taken in strips that fit the fastest cache.
 */

#define STRIP_STEPS (4352 / VECTOR_BYTES)

/* A vector of the head of a block from byte `at`, which may be up to 3 before it. Zero outside the head. */
INLINE Vector load_head(const char *z, ptrdiff_t at, size_t head_bytes) {
    ptrdiff_t left = (ptrdiff_t)head_bytes - at;
    if (left <= 0) return (Vector){0};
    Vector v;
    if (at < 0) {
        char padded[2 * VECTOR_BYTES] = {0};
        store(padded + VECTOR_BYTES, load(z));
        v = load(padded + VECTOR_BYTES + at);
    } else {
        v = load(z + at);
    }
    return left < VECTOR_BYTES ? v & first_bytes((size_t)left) : v;
}

INLINE void copy_strip(Vector *copies, const char *z, size_t first, size_t steps, size_t head_bytes,
                       int width) {
    for (size_t at = first * VECTOR_BYTES; steps; steps--, at += VECTOR_BYTES, copies += 4 / width) {
        if (at && at + VECTOR_BYTES <= head_bytes) UNROLL
            for (int r = 0; r < 4 / width; r++) copies[r] = load(z + at - r * width);
        else
            for (int r = 0; r < 4 / width; r++)
                copies[r] = load_head(z, (ptrdiff_t)at - r * width, head_bytes);
    }
}

static bool add_products_in_strips(const Blocks *blocks, uint64_t *sums, Scratch *scratch) {
    size_t width = (size_t)blocks->width, head_bytes = blocks->length * width;
    size_t steps = divide_up(head_bytes + 4 - width, VECTOR_BYTES), lags = tiled_lags(blocks->lags);
    Vector *totals = reserve(&scratch->rows, (lags + 4 * STRIP_STEPS) * VECTOR_BYTES);
    if (!totals) return false;
    Vector *copies = totals + lags;
    Dots dots = start_dots(blocks, totals, sums, blocks->count * steps * (lags / TILE_LAGS));
    for (size_t block = 0; block < blocks->count; block++) {
        const char *z = blocks->start[block];
        for (size_t first = 0; first < steps; first += STRIP_STEPS) {
            size_t strip = smaller(STRIP_STEPS, steps - first);
            if (width == 1) copy_strip(copies, z, first, strip, head_bytes, 1);
            else copy_strip(copies, z, first, strip, head_bytes, 2);
            add_dots(&dots, &(Strips){copies, z + first * VECTOR_BYTES, 1, strip, 0, 4}, blocks->width);
        }
    }
    drain(&dots);
    return true;
}
