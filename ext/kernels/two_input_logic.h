/* The logical primitives of vector.h, for processors that have no instruction of three inputs. */
#define TWO_INPUT_LOGIC

INLINE Vector flip_where_both(Vector v, Vector a, Vector b) { return v ^ (a & b); }
INLINE Vector flip_where_different(Vector v, Vector a, Vector b) { return v ^ (a ^ b); }
INLINE Vector any_falls(Vector first, Vector second, Vector third) {
    return (first & ~second) | (second & ~third);
}
INLINE Vector carry_of(Vector a, Vector b, Vector sum) { return (a & b) | ((a ^ b) & ~sum); }
INLINE Vector delay_lanes(Vector before, Vector v, int bytes) {
    return before >> (32 - 8 * bytes) | v << 8 * bytes;
}
