/* The dot products of x86 processors without VNNI: products of bytes are summed in pairs, in 16 bits.
 *
 * The sums are in assembly because, given intrinsics, GCC copies every accumulator at every step. */

#define BYTE_DOT_ROOM (INT16_MAX / 2)
#define DOT_COST 2

#if VECTOR_BYTES == 64
INLINE Vector byte_dots(Vector a, Vector b) { return (Vector)_mm512_maddubs_epi16((__m512i)a, (__m512i)b); }
#else
INLINE Vector byte_dots(Vector a, Vector b) { return (Vector)_mm256_maddubs_epi16((__m256i)a, (__m256i)b); }
#endif

#ifdef EMULATED
INLINE Vector add_byte_dots(Vector partial, Vector a, Vector b) {
    return (Vector)((Words)partial + (Words)byte_dots(a, b));
}

INLINE Vector add_word_dots(Vector sum, Vector a, Vector b) { return sum + word_dots(a, b); }
INLINE Vector add_word_dots_at(Vector sum, Vector a, const Vector *b) { return sum + word_dots(a, *b); }
#else
INLINE Vector add_byte_dots(Vector partial, Vector a, Vector b) {
    Vector pairs;
    __asm__("vpmaddubsw %3, %2, %1\n\tvpaddw %1, %0, %0" : "+v"(partial), "=&v"(pairs) : "v"(a), "v"(b));
    return partial;
}

INLINE Vector add_word_dots(Vector sum, Vector a, Vector b) {
    Vector pairs;
    __asm__("vpmaddwd %3, %2, %1\n\tvpaddd %1, %0, %0" : "+v"(sum), "=&v"(pairs) : "v"(a), "v"(b));
    return sum;
}

INLINE Vector add_word_dots_at(Vector sum, Vector a, const Vector *b) {
    Vector pairs;
    __asm__("vpmaddwd %3, %2, %1\n\tvpaddd %1, %0, %0" : "+v"(sum), "=&v"(pairs) : "v"(a), "m"(*b));
    return sum;
}
#endif

INLINE Vector finish_byte_dots(Vector partial) {
    SETTLE(partial);
    return word_dots(partial, (Vector){0} + 0x00010001);
}

INLINE Vector add_finished_byte_dots(Vector sum, Vector a, Vector b) {
    return add_word_dots(sum, byte_dots(a, b), (Vector){0} + 0x00010001);
}
