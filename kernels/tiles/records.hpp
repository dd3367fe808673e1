// What the tile sampler's steps are told. docs/tiles.md gives the method.
//
// A node is one face of one tile, and a block is the change to the kernel between two nodes.
#pragma once

#include "core/portable.hpp"

namespace gpudpp::tiles {

// Every size of a matrix is a multiple of this.
enum { chunk = 8 };

// What all tiles share: see gpudpp/_spectra/numerical/tiles.py. Matrices are laid out as in
// matrices.hpp.
struct TileTables {
  const double* kernel;    // modes x modes: the kernel within a tile
  const double* faces;     // for each face, modes x seen: the modes that are seen from that side
  const double* adjoints;  // of those
  const double* peaks;     // for each face and chunk of its modes, their largest length in the tile
  const double* series;    // terms x modes: Chebyshev coefficients
  const double* grids;     // for each axis, nodes x degrees: Chebyshev's polynomials
  i32 d, modes, seen;
  i32 voids;  // the modes whose being empty tells anything about other tiles
  i32 terms, degrees[3], nodes[3];
  i32 capacity;     // of points in a tile
  i32 is_scoring;   // whether the points are given
  double noise;     // an eigenvalue so near 0 or 1 counts as that
  double smallest;  // of the changes to the kernel that are kept, relative to rho
};

// A later neighbour of a tile, by the kernel itself.
struct Contact {
  i32 node, face;  // the neighbour's node, and the tile's face
  i32 link;        // which of the kernel's blocks lies between them
  double phase[2];
};

// A block, or a link times its phase, from a face of the tile that is being drawn.
struct Term {
  const double* block;
  i32 face, rows, columns;
  i32 other_face;  // that of the columns
  double phase[2];
};

// A tile that is drawn in this round. Its terms are those between its own faces.
struct Pivot {
  u64 replicate;
  i32 tile, first_term, end_term;
  u32 faces;  // a bit for each that other tiles see
};

// The coupling of such a tile to one node of its front.
struct Panel {
  i32 pivot, first_term, end_term, face, columns;
};

// Two panels whose product goes into a block, and the pair before, or none.
struct PanelPair {
  i32 left, right, earlier;
};

// A block is kept only up to some rows and columns, which may grow.
struct Update {
  double* block;
  i32 last_pair;
  short old_rows, old_columns, rows, columns;
};

// What becomes of a pivot. If its points are given, so are `count` and `cut`.
struct Found {
  const double* cut;  // modes x modes: a root of their Gram matrix in the window, if it ends here
  double log_density;
  i32 count;    // none if the tile could not be drawn
  i32 skipped;  // conditions that were too unlikely to tell from rounding
};

// One round's tasks and arrays.
struct TileRound {
  u64 key;
  const Pivot* pivots;
  const Panel* panels;
  const Term* terms;
  const Update* updates;
  const PanelPair* pairs;
  double* scratch;   // for each team
  Found* found;      // for each pivot
  double* points;    // for each pivot, capacity x d, in the unit cube
  double* whitened;  // for each pivot: see `Whitened`
  double* products;  // for each panel, its rows, and those again with their signs
  double* sizes;     // for each panel and chunk, a bound on the columns from there on
};

}  // namespace gpudpp::tiles
