// What the GPU's kernels share with their driver. The extension compiles this too, and tells
// Python where each field lies: see cpu/records.cpp.
#pragma once

#include "coupling/chain.hpp"
#include "coupling/narrow.hpp"
#include "spectral/records.hpp"
#include "statistics/records.hpp"
#include "tiles/records.hpp"

namespace gpudpp::cuda {

enum { block_size = 128, warp_size = 32 };

// ---- The wavefront

enum { events_per_chunk = 16, narrow_table_size = 128 };

// The first wide tiers are in float64, and the others in float32.
enum { exact_tiers = 4, wide_tiers = 7, tail_tier = 2 };

// Times are rounded from float64, which keeps their order or makes them equal.
struct alignas(16) Event {
  float birth, death;
  u32 location[2];  // within the cell
};

// Event e is in chunk e / events_per_chunk. A search reads the chunk's link, and not its label.
struct alignas(16) Link {
  float last_death, earliest_birth;
  i32 older;
};

struct alignas(16) Label {
  double last_death;
  u32 cell;  // a home cell's index, or past those a slot of the table of outlying ones
  u32 rank;  // how many of the cell's chunks are newer
};

struct alignas(8) Wait {
  i32 event;
  i32 blocker;  // none to try again in the next round
};

struct alignas(8) WideAttempt {
  i32 event;
  float margin;  // the one hoped for, which sets the first search
};

// The lengths of one round's queues. A length may run past the capacity, which ends the batch.
struct Queues {
  u32 ready, shallow, waiting;
  u32 wanted;  // of the events that are ready or waiting
  u32 wide[wide_tiers], taken[wide_tiers];
};

enum Overflow : u32 {
  of_chunks = 1,
  of_queues = 2,
  of_slots = 4,
  of_neighbours = 8,
  of_pivots = 16
};

struct Progress {
  Queues queues[2];  // of this round and the next, by turns
  u32 extra_chunks;  // beyond the first of each home cell
  u32 overflow;
  u32 last_open;  // one more than the last pattern that has an open point, or 0
  u32 last_lost;  // the same for one that has lost a pivot
  u32 rounds;
  u64 attempts[1 + wide_tiers];
};

// The cells that a batch makes at its start, for each pattern: those that are wanted, and a rim.
// Chunk i is the first of home cell i. Any other cell is outlying, and is made on demand.
struct Home {
  i64 origin[3];
  u32 extent[3];
  u32 rim[3];  // cells before the first that is wanted
};

struct PatternModel {
  Domain domain;  // its wanted cells and tiles are the batch's
  Tables tables;
  NarrowScale narrow;
  const Cubic* cubics;   // of J; R's are among the tables
  const float* reaches;  // null if all decisions go to the wide tiers
  float tabled2;         // no wide search in float32 looks further
  Home home;
  u64 first_replicate;  // to which a pattern adds its number in the batch
};

struct Wavefront {
  PatternModel model;          // of every pattern, unless the batch is of a list of models
  const PatternModel* models;  // in a list, pattern p has the model (skipped + p) / each
  u32 skipped, each;
  u32 patterns;
  // Each pattern has room for so many home and wanted cells. In a list, some leave a part vacant.
  u32 home_cells, wanted_cells;
  u32 chains;

  Event* events;
  Link* links;
  Label* labels;
  u8* states;
  u64* outlying_keys;    // zero at the start
  i32* outlying_chunks;  // likewise
  Progress* progress;    // likewise
  i32* ready;
  i32* shallow;   // chunks that need an older one, and the complements of slots that need a first
  Wait* waiting;  // a part for each turn
  WideAttempt* wide;   // a part for each tier
  u32 chunks, queued;  // the capacities
  u32 slots;           // a power of two

  u32 turn;
  float horizon;
  float tier_margins[2];  // a smaller margin than these needs more than the first or second tier
  // Late in a batch few attempts are left, and a round takes as long as its slowest. First they
  // begin to guess which neighbours will be needed, and in the tail they all go to one large tier.
  u32 guesses, is_tail;
  float guessed_share;  // a neighbour is a guess if it has this share of the worst one's effect
};

struct Tier {
  i32 number;
  i32 rows;     // the most in a factor; twice as many neighbours can be listed
  i32 threads;  // in a block, which shares an attempt
  i64 doubles;  // of memory for each block
  i64 cycles;   // after which a block leaves the rest of the queue to the next round
};

// ---- Sweeps in lockstep

struct Launch {
  u64 replicate;  // of the batch's first chain
  i64 tickets;    // the length of `todo`
  i64 slots;
  i64 pool_rows;
  i64 work_budget;
  i64 round;  // steps between two chances for a free slot to take a ticket
};

struct Counters {
  u64 taken;
  u64 settled;
  u64 failed;
  u64 pool_rows;
};

struct Failure {
  i32 index;
  Status status;
};

// ---- The spectral sampler

enum { team_size = 256 };  // the threads that share a pattern

// A batch of patterns, each with `capacity` modes and as many numbers of accepted proposals.
struct Chosen {
  u64 first_replicate;
  i64 patterns, capacity;
  spectral::Choice* choices;
  spectral::Mode* modes;
  u32* accepted;
};

// A size that tells that the modes are still to be chosen.
enum : i64 { unchosen = -1 };

// The patterns of a launch, if their modes number more than `above` and at most `most`.
struct Sizes {
  i64 first, above, most;
};

struct Placing {
  i64 left;     // points to be placed
  i64 offered;  // proposals that have been decided
  u32 beyond;   // one more than the number of a proposal that passed the bound, or 0
};

// A round of the large patterns. Its arrays have a part for each pattern that is still active.
struct Round {
  const i64* patterns;  // their numbers in the batch
  Placing* placings;    // by those numbers
  i64 active;
  i64 size, left;  // the largest of any
  i64 proposals;
  i64 most_taken;
};

// ---- Finished patterns

// One thread works on each of the rows [first_row, end_row) of the batch's points.
struct Rows {
  i64 first_row, end_row;
  i64 first_owner, end_owner;  // the chains or patterns that hold them
};

struct Corners {
  double lower[3], upper[3];
};

struct Edge {
  double from[2], to[2];
};

struct Raster {
  i64 start;  // in `pixels`
  i64 shape[3];
};

// Which points of the window's bounding box are kept.
struct Selection {
  Corners bounds, region;
  double center[3], radius;  // of a ball; the radius is infinite for other windows
  // A polygon's edges, listed for each horizontal band that they meet. Other windows have no bands.
  const Edge* edges;
  const i64* band_starts;
  i64 bands;
  double bands_per_unit;
  const Raster* rasters;  // one for each thinning, the innermost first
  const double* pixels;
  i64 thinnings;
  u64 key;
  u64 first_replicate;
  i64 first_tile, tiles;
};

// A grid whose bins are at least as wide as the pairs' reach.
struct Bins {
  double origin[3];  // of the coordinates that are measured
  double per_unit[3];
  i64 counts[3];
  i64 folded;  // whether it is wound round itself, for a window that fills little of its box
};

// What the pairs of sorted points are summed with. Arrays that are not needed are null.
struct Pairs {
  Bins bins;
  Estimator estimator;
  const double* radii;
  double scale;           // of every pattern, or else
  const double* scales;   // of each
  const double* borders;  // of the sorted points
  const double* weights;  // of the points in their first order
  const i64* originals;   // the row that each sorted point had
  u64* beyond;            // counts values too large for the integers
};

struct Distances {
  Bins bins;
  Estimator estimator;  // its sides, its number of radii, and whether it is periodic
  const double* radii;
  const double* probes;   // null to measure from each point to the others
  const double* borders;  // of the probes, or else of the sorted points
  i64 probe_count;
  double slack;
};

struct Pooling {
  i64 patterns;
  i64 radii;
  i64 group;  // patterns that one thread sums
};

// A value is split at this bit, so that the sums of its square's parts fit in 64 bits.
enum { limb_bits = 20 };

struct Sums {
  u64 values, high_high, high_low, low_low;
};

}  // namespace gpudpp::cuda
