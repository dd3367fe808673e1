// The tile sampler's bookkeeping, for a CPU or a GPU: which blocks there are, and so which tiles
// can be drawn at once.
//
// A tile is ready when no earlier one is coupled to it. None can become so later, so any schedule
// gives the patterns of the tiles' own order. Further patterns are further tiles.
#pragma once

#include <algorithm>
#include <functional>
#include <queue>
#include <vector>

#include "tiles/steps.hpp"

namespace gpudpp::cpu {

using namespace tiles;

class Fronts {
 public:
  std::vector<Pivot> pivots;
  std::vector<Panel> panels;
  std::vector<Term> terms;
  std::vector<Update> updates;
  std::vector<PanelPair> pairs;

  // Tile t has the contacts from starts[t] on. Blocks and links have `block_size` doubles.
  Fronts(const TileTables& tables, const double* links, i64 block_size, std::vector<i32> starts,
         std::vector<Contact> contacts, u64 first_replicate, i32 patterns)
      : tables_(tables),
        links_(links),
        block_size_(block_size),
        starts_(std::move(starts)),
        contacts_(std::move(contacts)),
        first_replicate_(first_replicate),
        tiles_(i32(starts_.size()) - 1),
        faces_(2 * tables.d),
        waiting_(i64(patterns) * tiles_),
        blocks_(waiting_.size() * faces_) {
    for (i32 pattern = 0; pattern < patterns; ++pattern) {
      for (const Contact& contact : contacts_) ++waiting_[pattern * tiles_ + contact.node / faces_];
    }
    for (i32 tile = 0; tile < i32(waiting_.size()); ++tile) {
      if (!waiting_[tile]) ready_.push(tile);
    }
  }

  // List the pivots and panels of the first ready tiles. Taking those keeps the fronts few.
  void begin(i64 most_tiles, i64 most_pairs) {
    pivots.clear(), panels.clear(), terms.clear(), nodes_.clear();
    for (i64 work = 0; !ready_.empty() && i64(pivots.size()) < most_tiles && work < most_pairs;) {
      const i64 before = panels.size();
      take(ready_.top()), ready_.pop();
      work += (panels.size() - before) * (panels.size() - before) / 2;
    }
  }

  // List the updates that panels of these sizes call for. `more` adds memory for blocks.
  void finish(const double* sizes, const std::function<void()>& more) {
    updates.clear(), pairs.clear(), ++round_;
    for (i32 left = 0, end = 0; left < i32(panels.size()); ++left) {
      while (end < i32(panels.size()) && panels[end].pivot == panels[left].pivot) ++end;
      pair_up(left, end, sizes, more);
    }
    for (const i32 tile : released_) {
      if (--waiting_[tile] == 0) ready_.push(tile);
    }
    released_.clear();
  }

  void add_blocks(double* first, i64 count) {
    while (count--) free_.push_back(first + count * block_size_);
  }

 private:
  // It is listed under its earlier node, in the order of its later one.
  struct Block {
    double* data;
    i32 node, round, update;
    short rows, columns;
  };

  void take(i32 tile) {
    const i32 in_pattern = tile % tiles_;
    gathered_.clear();
    for (i32 face = 0; face < faces_; ++face) {
      for (const Block& block : blocks_[tile * faces_ + face]) {
        gathered_.push_back({block.node, {block.data, face, block.rows, block.columns, 0, {1, 0}}});
        free_.push_back(block.data);  // it is read before `finish` hands it out
      }
      blocks_[tile * faces_ + face] = std::vector<Block>();
    }
    for (i32 i = starts_[in_pattern]; i < starts_[in_pattern + 1]; ++i) {
      const Contact& c = contacts_[i];
      const double* link = links_ + c.link * block_size_;
      gathered_.push_back(
          {(tile - in_pattern) * faces_ + c.node,
           {link, c.face, tables_.seen, tables_.seen, 0, {c.phase[0], c.phase[1]}}});
    }
    std::stable_sort(gathered_.begin(), gathered_.end(),
                     [](const auto& a, const auto& b) { return a.first < b.first; });
    Pivot pivot = {first_replicate_ + tile / tiles_, in_pattern, i32(terms.size()),
                   i32(terms.size()), 0};
    i32 last = none;
    for (auto [node, term] : gathered_) {
      term.other_face = node % faces_;
      const i32 at = terms.size();
      terms.push_back(term);
      if (node / faces_ == tile) {
        ++pivot.end_term;
        continue;
      }
      if (node != last) {
        panels.push_back({i32(pivots.size()), at, at, term.other_face, 0}), nodes_.push_back(node);
      }
      ++panels.back().end_term, panels.back().columns = larger(panels.back().columns, term.columns);
      last = node, pivot.faces |= 1u << term.face, released_.push_back(node / faces_);
    }
    pivots.push_back(pivot);
  }

  void pair_up(i32 left, i32 end, const double* sizes, const std::function<void()>& more) {
    const i64 chunks = tables_.seen / chunk;
    std::vector<Block>& list = blocks_[nodes_[left]];
    const size_t old = list.size();
    size_t at = 0;
    for (i32 right = left; right < end; ++right) {
      const double *a = sizes + left * chunks, *b = sizes + right * chunks;
      const short rows = extent_of(tables_, a, b[0]), columns = extent_of(tables_, b, a[0]);
      if (!rows) continue;
      const i32 node = nodes_[right];
      while (at < old && list[at].node < node) ++at;
      const bool is_new = at == old || list[at].node != node;
      if (is_new) {
        if (free_.empty()) more();
        list.push_back({free_.back(), node, 0, none, 0, 0}), free_.pop_back();
        waiting_[node / faces_] += node / faces_ != nodes_[left] / faces_;
      }
      Block& block = is_new ? list.back() : list[at];
      // One task makes all of a round's changes to a block, so that none races another.
      if (block.round != round_) {
        block.round = round_, block.update = updates.size();
        updates.push_back({block.data, none, block.rows, block.columns, 0, 0});
      }
      Update& update = updates[block.update];
      update.rows = block.rows = larger(block.rows, rows);
      update.columns = block.columns = larger(block.columns, columns);
      pairs.push_back({left, right, update.last_pair});
      update.last_pair = i32(pairs.size()) - 1;
    }
    std::inplace_merge(list.begin(), list.begin() + old, list.end(),
                       [](const Block& a, const Block& b) { return a.node < b.node; });
  }

  TileTables tables_;
  const double* links_;
  i64 block_size_;
  std::vector<i32> starts_;
  std::vector<Contact> contacts_;
  u64 first_replicate_;
  i32 tiles_, faces_, round_ = 0;
  std::vector<i32> waiting_;  // for each tile, its blocks and contacts from earlier ones
  std::vector<std::vector<Block>> blocks_;
  std::priority_queue<i32, std::vector<i32>, std::greater<>> ready_;
  std::vector<double*> free_;
  std::vector<i32> nodes_, released_;  // of the panels, and the tiles that the pivots held up
  std::vector<std::pair<i32, Term>> gathered_;
};

}  // namespace gpudpp::cpu
