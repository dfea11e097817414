/* The dot products of x86 processors without VNNI: products of bytes are summed in pairs, in 16 bits.
 *
 * The sums are in assembly because, given intrinsics, GCC copies every accumulator at every step. */

#define BYTE_DOT_ROOM (INT16_MAX / 2)
#define DOT_COST 2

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

INLINE Vector finish_byte_dots(Vector partial) {
    __asm__("vpmaddwd %1, %0, %0" : "+v"(partial) : "v"((Vector){0} + 0x00010001));
    return partial;
}
