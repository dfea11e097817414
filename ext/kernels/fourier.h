/* Many lags, through Fourier transforms in double precision, where rounding provably gives the exact sums.
 *
 * A block is cut into segments of H >= lags - 1 samples, each padded with zeros to 2H. With Z_k the transform
 * of segment k, and A_k that of its part within the head, the lag sums have the transform
 *
 *     Σ_k conj(A_k) (Z_k + (-1)^f Z_(k+1)).
 *
 * The two halves of a block travel as the real and imaginary parts. The real part of the result is then the
 * sum of their lag sums.
 *
 * Exactness. With u = 2^-53, one radix-2 level adds a relative error under 24u (twiddles within 16u; the rest
 * is one complex product and one sum). There are at most 22 levels, so a transform's error is under 2^10 u,
 * both in the 2-norm and, for each output, against the 1-norm of the input. By the Cauchy-Schwarz inequality
 * a segment weighs at most w = 4H largest² in any lag. Two forward transforms, a sum of at most 2^10 segments
 * and the inverse then leave an error under 2^12 u Σw, which is below a half while Σw <= 2^40. */
#include <math.h>

#define MAX_SEGMENTS 1024
#define MAX_WEIGHT 0x1p40
#define FEWEST_POINTS 256

typedef struct {
    Doubles re, im;
} Complex;

/* Sample DOUBLES * i + j lies in lane j of vector i. A transform runs across vectors, turns each lane by
 * `turns`, and then runs across lanes. It leaves the frequencies in the order that `place` gives. */
typedef struct {
    size_t points, vectors;
    double (*roots)[2]; /* exp(-2πi k / vectors) */
    Complex *turns;
    uint32_t *place; /* of the real part of each frequency, in doubles */
} Plan;

INLINE Complex plus(Complex a, Complex b) { return (Complex){a.re + b.re, a.im + b.im}; }
INLINE Complex minus(Complex a, Complex b) { return (Complex){a.re - b.re, a.im - b.im}; }

INLINE Complex times(Complex a, Complex b) {
    return (Complex){multiply_add(a.re, b.re, -(a.im * b.im)), multiply_add(a.re, b.im, a.im * b.re)};
}

INLINE Complex times_root(Complex a, const double root[2]) {
    return times(a, (Complex){root[0] - (Doubles){0}, root[1] - (Doubles){0}});
}

/* Two levels of decimation in frequency, without their twiddles. */
INLINE void butterfly(Complex x[4]) {
    Complex a = plus(x[0], x[2]), b = minus(x[0], x[2]), c = plus(x[1], x[3]), d = minus(x[1], x[3]);
    x[0] = plus(a, c);
    x[1] = minus(a, c);
    x[2] = (Complex){b.re + d.im, b.im - d.re};
    x[3] = (Complex){b.re - d.im, b.im + d.re};
}

/* A transform of 2, 4 or 8 points, to bit-reversed order. */
INLINE void small_transform(Complex *x, int points) {
    if (points != 4) {
        UNROLL for (int i = 0; i < points / 2; i++) {
            Complex difference = minus(x[i], x[i + points / 2]);
            x[i] = plus(x[i], x[i + points / 2]);
            x[i + points / 2] = difference;
        }
    }
    if (points == 8) {
        const double root_half = 0.70710678118654752440;
        x[5] = (Complex){(x[5].im + x[5].re) * root_half, (x[5].im - x[5].re) * root_half};
        x[6] = (Complex){x[6].im, -x[6].re};
        x[7] = (Complex){(x[7].im - x[7].re) * root_half, (x[7].im + x[7].re) * -root_half};
        butterfly(x + 4);
    }
    if (points != 2) butterfly(x);
}

/* The last levels across vectors, and all those across lanes. */
INLINE void finish_transform(Complex *x, const Complex *turns, int points) {
    Complex y[8];
    UNROLL for (int i = 0; i < 8; i++)
        y[i] = x[i];
    UNROLL for (int i = 0; i < 8; i += points)
        small_transform(y + i, points);
    UNROLL for (int first = 0; first < 8; first += DOUBLES) {
        Longs re[DOUBLES], im[DOUBLES];
        UNROLL for (int i = 0; i < DOUBLES; i++) {
            Complex turned = times(y[first + i], turns[first + i]);
            re[i] = (Longs)turned.re, im[i] = (Longs)turned.im;
        }
        transpose(re);
        transpose(im);
        UNROLL for (int i = 0; i < DOUBLES; i++)
            y[first + i] = (Complex){(Doubles)re[i], (Doubles)im[i]};
        small_transform(y + first, DOUBLES);
    }
    UNROLL for (int i = 0; i < 8; i++)
        x[i] = y[i];
}

INLINE void store_butterfly(const Plan *plan, Complex y[4], Complex *x, size_t quarter, size_t root) {
    butterfly(y);
    x[0] = y[0];
    x[quarter] = times_root(y[1], plan->roots[2 * root]);
    x[2 * quarter] = times_root(y[2], plan->roots[root]);
    x[3 * quarter] = times_root(y[3], plan->roots[3 * root]);
}

static void transform_quarters(const Plan *plan, Complex *x, const Complex *turns, size_t quarter,
                               size_t root_step);

static void transform(const Plan *plan, Complex *x, const Complex *turns, size_t vectors, size_t root_step) {
    size_t quarter = vectors / 4;
    for (size_t i = 0; i < quarter; i++) {
        Complex y[4] = {x[i], x[i + quarter], x[i + 2 * quarter], x[i + 3 * quarter]};
        store_butterfly(plan, y, x + i, quarter, i * root_step);
    }
    transform_quarters(plan, x, turns, quarter, 4 * root_step);
}

static void transform_quarters(const Plan *plan, Complex *x, const Complex *turns, size_t quarter,
                               size_t root_step) {
    if (quarter == 4)
        for (size_t i = 0; i < 16; i += 8) finish_transform(x + i, turns + i, 4);
    else if (quarter == 8)
        for (size_t i = 0; i < 32; i += 8) finish_transform(x + i, turns + i, 8);
    else
        for (size_t i = 0; i < 4 * quarter; i += quarter)
            transform(plan, x + i, turns + i, quarter, root_step);
}

static size_t reverse_bits(size_t index, size_t count) {
    size_t reversed = 0;
    for (; count > 1; count /= 2, index /= 2) reversed = 2 * reversed + index % 2;
    return reversed;
}

static void fill_plan(const Plan *plan) {
    const double turn = -6.283185307179586477 / (double)plan->points;
    for (size_t i = 0; i < plan->vectors; i++) {
        size_t low = reverse_bits(i, plan->vectors);
        plan->roots[i][0] = cos(turn * (double)(i * DOUBLES));
        plan->roots[i][1] = sin(turn * (double)(i * DOUBLES));
        for (size_t j = 0; j < DOUBLES; j++) {
            plan->turns[i].re[j] = cos(turn * (double)(low * j));
            plan->turns[i].im[j] = sin(turn * (double)(low * j));
            size_t vector = i - i % DOUBLES + reverse_bits(j, DOUBLES);
            plan->place[low + j * plan->vectors] = (uint32_t)(2 * DOUBLES * vector + i % DOUBLES);
        }
    }
}

static bool make_plan(Plan *plan, size_t points, Scratch *scratch) {
    size_t vectors = points / DOUBLES;
    Complex *turns = reserve(&scratch->plan, vectors * (sizeof(Complex) + sizeof *plan->roots) +
                                                 points * sizeof *plan->place);
    if (!turns) return false;
    double (*roots)[2] = (void *)(turns + vectors);
    *plan = (Plan){points, vectors, roots, turns, (uint32_t *)(roots + vectors)};
    if (scratch->plan_points != points) fill_plan(plan);
    scratch->plan_points = points;
    return true;
}

/* ---- Lag sums ---- */

static size_t segment_samples(size_t lags) {
    size_t samples = FEWEST_POINTS / 2;
    while (samples < lags - 1) samples *= 2;
    return samples;
}

/* How many segments may be summed before the inverse transform. Zero if not even one. */
static size_t exact_segments(const Blocks *blocks) {
    double weight =
        4.0 * (double)segment_samples(blocks->lags) * (double)blocks->largest * (double)blocks->largest;
    return weight * MAX_SEGMENTS <= MAX_WEIGHT ? MAX_SEGMENTS : (size_t)(MAX_WEIGHT / weight);
}

INLINE Doubles load_before(const char *z, size_t at, size_t stop, int width) {
    if (at + DOUBLES <= stop) return load_as_doubles(z + at * width, width);
    if (at >= stop) return (Doubles){0};
    return (Doubles)((Vector)load_as_doubles(z + at * width, width) & first_bytes(8 * (stop - at)));
}

INLINE void load_first_level(const Plan *plan, const char *z, size_t re, size_t im, size_t stop, Complex *x,
                             int width) {
    size_t quarter = plan->vectors / 4;
    for (size_t i = 0; i < quarter; i++) {
        Complex y[4] = {0};
        UNROLL for (size_t k = 0; k < 2; k++) {
            size_t at = (i + k * quarter) * DOUBLES;
            y[k] = (Complex){load_before(z, re + at, stop, width), load_before(z, im + at, stop, width)};
        }
        store_butterfly(plan, y, x + i, quarter, i);
    }
}

/* Transform the segments that start at samples `re` and `im`, with zeros from sample `stop` on. */
static void transform_segments(const Plan *plan, const char *z, int width, size_t re, size_t im, size_t stop,
                               Complex *x) {
    if (width == 1) load_first_level(plan, z, re, im, stop, x, 1);
    else load_first_level(plan, z, re, im, stop, x, 2);
    transform_quarters(plan, x, plan->turns, plan->vectors / 4, 4);
}

/* Accumulate the conjugate of the spectrum, so that a forward transform inverts it. Even frequencies come
 * first. */
static void add_spectrum(const Plan *plan, const Complex *a, const Complex *z, const Complex *next,
                         Complex *spectrum, Prefetch *ahead) {
    Prefetch prefetch = *ahead;
    size_t half = plan->vectors / 2;
    for (size_t even = 0; even < half; even++) {
        UNROLL for (size_t odd = 0; odd < 2; odd++) {
            size_t i = even + odd * half;
            Complex b = odd ? minus(z[i], next[i]) : plus(z[i], next[i]), sum = spectrum[i];
            spectrum[i] = (Complex){multiply_add(a[i].re, b.re, multiply_add(a[i].im, b.im, sum.re)),
                                    multiply_add(a[i].im, b.re, multiply_add(-a[i].re, b.im, sum.im))};
        }
        prefetch_step(&prefetch);
    }
    *ahead = prefetch;
}

static void drain_spectrum(const Plan *plan, Complex *spectrum, Complex *work, size_t lags, uint64_t *sums) {
    const double *from = (const double *)spectrum, *result = (const double *)work,
                 scale = 1 / (double)plan->points;
    for (size_t i = 0; i < plan->vectors; i++) {
        UNROLL for (size_t j = 0; j < DOUBLES; j++) {
            size_t place = plan->place[i * DOUBLES + j];
            work[i].re[j] = from[place];
            work[i].im[j] = from[place + DOUBLES];
        }
    }
    transform(plan, work, plan->turns, plan->vectors, 1);
    for (size_t lag = 0; lag < lags; lag++)
        sums[lag] += (uint64_t)(int64_t)(result[plan->place[lag]] * scale + 0.5);
    memset(spectrum, 0, plan->vectors * sizeof *spectrum);
}

static bool add_products_by_transform(const Blocks *blocks, uint64_t *sums, Scratch *scratch) {
    size_t H = segment_samples(blocks->lags), segments = divide_up(blocks->length, 2 * H),
           half = segments * H;
    size_t samples = block_samples(blocks), most = exact_segments(blocks), held = 0;
    Plan plan;
    if (!make_plan(&plan, 2 * H, scratch)) return false;
    Complex *spectrum = reserve(&scratch->rows, 4 * plan.vectors * sizeof(Complex));
    if (!spectrum) return false;
    Complex *now = spectrum + plan.vectors, *next = now + plan.vectors, *work = next + plan.vectors;
    Prefetch prefetch = plan_prefetch(blocks, blocks->count * segments * plan.vectors / 2);
    memset(spectrum, 0, plan.vectors * sizeof *spectrum);
    for (size_t block = 0; block < blocks->count; block++) {
        const char *z = blocks->start[block];
        transform_segments(&plan, z, blocks->width, 0, half, samples, now);
        for (size_t at = 0; at < half; at += H) {
            bool in_head = half + at + H <= blocks->length;
            transform_segments(&plan, z, blocks->width, at + H, half + at + H, samples, next);
            if (!in_head) transform_segments(&plan, z, blocks->width, at, half + at, blocks->length, work);
            add_spectrum(&plan, in_head ? now : work, now, next, spectrum, &prefetch);
            if (++held == most) {
                drain_spectrum(&plan, spectrum, work, blocks->lags, sums);
                held = 0;
            }
            Complex *spare = now;
            now = next;
            next = spare;
        }
    }
    if (held) drain_spectrum(&plan, spectrum, work, blocks->lags, sums);
    return true;
}
