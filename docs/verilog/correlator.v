// A fixed-length summation correlator in Verilog-2005. The parameters are those of vectors.vh.
//
// Samples shift through a window that is one block long. When the window holds a whole block, it is copied to
// a second shift register. That one then shifts for LENGTH clocks, while each lag multiplies its tap by tap 0
// and adds the product to its accumulator. Blocks are at least LENGTH samples apart, so the correlator keeps
// up with one sample a clock, and a block that a gap or a change of band spoils never reaches a register.
module correlator #(
    parameter LENGTH = 32,
    parameter LAGS = 32,
    parameter STRIDE = LENGTH + LAGS - 1,
    parameter BLOCKS_PER_DUMP = 1,
    parameter COUNT_BITS = 9,
    parameter INPUT_BITS = 8,
    parameter REGISTER_BITS = 32,
    parameter SATURATE = 1,
    parameter BANDS = 1,
    parameter BAND_BITS = 1,
    parameter ONE_BIT = 0,
    parameter TELEMETRY_BITS = REGISTER_BITS
) (
    input wire clock,
    input wire reset,

    input wire strobe,  // a time bin ends on this clock
    input wire valid,   // low: the bin is a gap
    input wire [COUNT_BITS-1:0] count,
    input wire [BAND_BITS-1:0] band,

    output reg dump,  // high for one clock; the outputs below then hold until the next dump
    output reg [BAND_BITS-1:0] dump_band,
    output reg overflowed,
    output wire [LAGS*REGISTER_BITS-1:0] registers,  // lag 0 in the lowest bits
    output reg [7:0] shift,
    output wire [LAGS*TELEMETRY_BITS-1:0] words
);
    localparam BLOCK = LENGTH + LAGS - 1;
    localparam GAPLESS = STRIDE < BLOCK;
    localparam TOTAL_BITS = INPUT_BITS + $clog2(BLOCK + 1);
    localparam TAP_BITS = ONE_BIT ? 1 : INPUT_BITS;
    localparam SUM_BITS = (2 * TAP_BITS > REGISTER_BITS ? 2 * TAP_BITS : REGISTER_BITS) + 1;

    // ---- The counter, and the window with its total. The oldest sample is in the lowest bits.

    wire [INPUT_BITS-1:0] sample = |(count >> INPUT_BITS) ? {INPUT_BITS{1'b1}} : count[INPUT_BITS-1:0];

    reg [BLOCK*INPUT_BITS-1:0] window;
    reg [TOTAL_BITS-1:0] total;
    wire [BLOCK*INPUT_BITS-1:0] next_window = {sample, window} >> INPUT_BITS;
    wire [TOTAL_BITS-1:0] next_total = total + sample - window[INPUT_BITS-1:0];

    // ---- Framing. Blocks start afresh after a gap; across a change of band their grid runs on.

    reg [$clog2(BLOCK + STRIDE):0] remaining;  // samples before the last one of the block
    reg [$clog2(BLOCK):0] run;                 // samples of this band in a row, up to a block
    reg [BAND_BITS-1:0] last_band;

    wire broken = !valid || band != last_band;
    wire [$clog2(BLOCK):0] next_run = !valid ? 0 : broken ? 1 : run + (run < BLOCK);
    wire launch = strobe && remaining == 0 && next_run == BLOCK;

    always @(posedge clock)
        if (reset) begin
            window <= 0;
            total <= 0;
            remaining <= BLOCK - 1;
            run <= 0;
            last_band <= 0;
        end else if (strobe) begin
            window <= next_window;
            total <= next_total;
            remaining <= !valid ? BLOCK - 1 : remaining == 0 ? STRIDE - 1 : remaining - 1;
            run <= next_run;
            if (valid) last_band <= band;
        end

    // ---- The taps, and the state of each bank.

    // The one-bit rule compares without a divider: x >= total / BLOCK.
    function [TAP_BITS-1:0] tap_of(input [TOTAL_BITS-1:0] x, input [TOTAL_BITS-1:0] block_total);
        tap_of = ONE_BIT ? x != 0 && x * BLOCK >= block_total : x;
    endfunction

    reg [BLOCK*TAP_BITS-1:0] taps;
    reg [$clog2(LENGTH):0] terms;  // products still to add
    reg [BAND_BITS-1:0] bank;
    reg [$clog2(BLOCKS_PER_DUMP):0] blocks[0:BANDS-1];
    reg [BANDS-1:0] flags;
    reg closing;  // a gapless dump is one unbroken sum, so a break ends it early

    wire busy = terms != 0;
    wire [LAGS-1:0] carries;
    wire read_out = busy ? terms == 1 && blocks[bank] == BLOCKS_PER_DUMP - 1 : closing && blocks[bank] != 0;
    integer i;

    always @(posedge clock)
        if (reset) begin
            taps <= 0;
            terms <= 0;
            bank <= 0;
            flags <= 0;
            closing <= 0;
            dump <= 0;
            for (i = 0; i < BANDS; i = i + 1) blocks[i] <= 0;
        end else begin
            if (launch) begin
                for (i = 0; i < BLOCK; i = i + 1)
                    taps[i*TAP_BITS+:TAP_BITS] <= tap_of(next_window[i*INPUT_BITS+:INPUT_BITS], next_total);
                terms <= LENGTH;
                bank <= band;
            end else if (busy) begin
                taps <= taps >> TAP_BITS;
                terms <= terms - 1;
            end
            closing <= GAPLESS && (strobe && broken || closing && busy);
            flags[bank] <= !read_out && (flags[bank] || |carries);
            blocks[bank] <= read_out ? 0 : blocks[bank] + (terms == 1);
            dump <= read_out;
            if (read_out) begin
                dump_band <= bank;
                overflowed <= flags[bank] || |carries;
            end
        end

    // ---- For each lag: one multiplier, and an accumulator for each band.

    wire [TAP_BITS-1:0] leading = busy ? taps[TAP_BITS-1:0] : 0;

    genvar l;
    generate
        for (l = 0; l < LAGS; l = l + 1) begin : lag
            reg [REGISTER_BITS-1:0] accumulator[0:BANDS-1];
            reg [REGISTER_BITS-1:0] held;
            integer b;

            wire [SUM_BITS-1:0] sum = accumulator[bank] + leading * taps[l*TAP_BITS+:TAP_BITS];
            assign carries[l] = |sum[SUM_BITS-1:REGISTER_BITS];
            wire [REGISTER_BITS-1:0] kept = SATURATE && carries[l] ? {REGISTER_BITS{1'b1}} : sum;

            always @(posedge clock)
                if (reset) begin
                    for (b = 0; b < BANDS; b = b + 1) accumulator[b] <= 0;
                end else begin
                    accumulator[bank] <= read_out ? 0 : kept;
                    if (read_out) held <= kept;
                end

            assign registers[l*REGISTER_BITS+:REGISTER_BITS] = held;
            assign words[l*TELEMETRY_BITS+:TELEMETRY_BITS] = held >> shift;
        end
    endgenerate

    // ---- Telemetry: the least shift that makes the largest register fit. It has the top bit of their OR.

    reg [REGISTER_BITS-1:0] any;
    integer k;

    always @* begin
        any = 0;
        for (k = 0; k < LAGS; k = k + 1) any = any | registers[k*REGISTER_BITS+:REGISTER_BITS];
        shift = 0;
        for (k = TELEMETRY_BITS; k < REGISTER_BITS; k = k + 1) if (any[k]) shift = k - TELEMETRY_BITS + 1;
    end
endmodule
