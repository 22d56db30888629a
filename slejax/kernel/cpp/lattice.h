// Vector perturbation: a reduced lattice, and its closest point. See solvers/lattice.py.
#pragma once

#include <array>
#include <utility>

#include "closed_form.h"

namespace slejax {

constexpr Real kLovasz = 0.99;
// The levels of the search are the real and the imaginary part of each coordinate in turn.
constexpr int kMostLevels = std::min(2 * kUsers, 64);

// a^H b / size.
inline Complex<Real> share(const Antennas& a, const Antennas& b, Real size) {
  Column total{};
  for (size_t p = 0; p < a.size(); ++p) total = total + Column{a[p].re, -a[p].im} * b[p];
  return {sum(total.re) / size, sum(total.im) / size};
}

inline void subtract(Antennas& a, const Antennas& b, Complex<Real> weight) {
  for (size_t p = 0; p < a.size(); ++p) a[p] = a[p] - b[p] * weight;
}

inline void prepare_search(const std::vector<Antennas>& Q, const Matrix& U, Lattice& lattice) {
  for (int k = 0; k < static_cast<int>(U.size()); ++k) {
    for (size_t p = 0; p < Q[k].size(); ++p) {
      const Column row = Q[k][p] * (1 / lattice.sizes[k]);
      for (int m = 0; m < kUsers; ++m) set_entry(lattice.coordinates[p][m], k, conj(entry(row, m)));
    }
    lattice.steps.push_back(join(U[k].re, U[k].im));
    lattice.steps.push_back(join(-U[k].im, U[k].re));
  }
}

// LLL with deep insertions, on the columns of `basis`. The definition may end in another basis,
// which changes the nodes that a search takes but not what it finds.
[[gnu::noinline]] inline void reduce(const Block& block, Matrix Panel::* basis, Lattice& lattice) {
  const int K = block.K;
  std::vector<Antennas> B(K, Antennas(block.panels.size()));
  Matrix U(K);
  lattice = {Matrix(K), std::vector(block.panels.size(), Matrix(kUsers)), {}, {}};
  for (int k = 0; k < K; ++k) {
    for (size_t p = 0; p < block.panels.size(); ++p) B[k][p] = (block.panels[p].*basis)[k];
    lattice.T[k].re[k] = 1;
  }
  auto Q = B;
  Users& size = lattice.sizes;
  for (int k = 0, moves = 0; k < K;) {
    Q[k] = B[k];
    U[k] = Column{};
    for (int j = 0; j < k; ++j) {
      set_entry(U[k], j, share(Q[j], Q[k], size[j]));
      subtract(Q[k], Q[j], entry(U[k], j));
    }
    U[k].re[k] = 1;
    size[k] = real_dot(Q[k], Q[k]);
    for (int j = k - 1; j >= 0; --j) {
      const Complex<Real> whole{std::rint(U[k].re[j]), std::rint(U[k].im[j])};
      U[k] = U[k] - U[j] * whole;
      lattice.T[k] = lattice.T[k] - lattice.T[j] * whole;
      subtract(B[k], B[j], whole);
    }
    int place = k;  // The first at which this column would be shorter than the one that is there.
    Real length = size[k];
    for (int j = k - 1; j >= 0; --j) {
      length += size[j] * real_product(entry(U[k], j), entry(U[k], j));
      if (length < kLovasz * size[j]) place = j;
    }
    if (place < k && ++moves < 100 * K * K) {
      for (; k > place; --k) {
        std::swap(B[k], B[k - 1]);
        std::swap(lattice.T[k], lattice.T[k - 1]);
      }
    } else {
      ++k;
    }
  }
  prepare_search(Q, U, lattice);
}

// The whole numbers that one level tries, in the order of their cost.
struct Level {
  void enter(Real own_offset, Real cost_above, Real own_size) {
    offset = own_offset;
    above = cost_above;
    size = own_size;
    next = -std::rint(offset);
    stride = std::copysign(Real{1}, -(offset + next));
    price();
  }

  Real take() {
    taken = next;
    next += stride;
    stride = -stride - std::copysign(Real{1}, stride);
    price();
    return taken;
  }

  void price() { cost = above + (size * (offset + next) * (offset + next)); }

  Real offset, above, size, taken, next, stride, cost;
};

// One slot's search for the z that brings target + U z nearest to 0.
class Search {
 public:
  void start(const Lattice& lattice, const Parts& target, Parts* offsets) {
    const int top = static_cast<int>(lattice.steps.size()) - 1;
    offsets_ = offsets;
    offsets_[top] = target;
    levels_[top].enter(target[place_of(top)], 0, lattice.sizes[top / 2]);
    open = bit(top);
  }

  // Take the next number of the lowest open level. No branch depends on whether that gains.
  void step(const Lattice& lattice) {
    const unsigned i = __builtin_ctzll(open);
    const Real cost = levels_[i].cost;
    const Real taken = levels_[i].take();
    ++nodes;
    if (i == 0) {
      keep(lattice, cost);
      return;
    }
    const int user = static_cast<int>((i - 1) / 2);
    const int below = user + (i % 2 == 0 ? kUsers : 0);
    const Real offset = offsets_[i][below] + (taken * lattice.steps[i][below]);
    offsets_[i - 1] = offsets_[i] + taken * lattice.steps[i];
    levels_[i - 1].enter(offset, cost, lattice.sizes[user]);
    open = (open & (open - 1)) | bit(i) | bit(i - 1);
  }

  Parts closest;
  std::uint64_t open = 0;  // A bit for each level whose next number can beat the best.
  int nodes = 0;

 private:
  [[nodiscard]] std::uint64_t bit(unsigned i) const {
    return static_cast<std::uint64_t>(levels_[i].cost < best_) << i;
  }

  void keep(const Lattice& lattice, Real cost) {
    best_ = cost;
    open = 0;
    for (int i = 0; i < static_cast<int>(lattice.steps.size()); ++i) {
      closest[place_of(i)] = levels_[i].taken;
      open |= bit(i);
    }
  }

  std::array<Level, kMostLevels> levels_;
  Parts* offsets_ = nullptr;
  Real best_ = kInfinity;
};

inline void send_shifted(const Slot& slot, const Column& shift, Antennas& x) {
  for (size_t p = 0; p < x.size(); ++p) {
    x[p] = times(slot.block.panels[p].P, slot.block.K, slot.s + shift);
  }
}

// What a slot adds to its symbols, and the nodes that its last search took.
struct Shift {
  Column added;
  int nodes = 0;
};
using Shifts = std::array<Shift, kTogether>;

// Move each slot's shift on, by the best point that a search finds within so many nodes.
[[gnu::noinline, gnu::flatten]] inline void search(const Slots& slots, Real base, int most_nodes,
                                                   Workspace& work, Shifts& shifts) {
  const Block& block = slots[0].block;
  const Lattice& lattice = work.lattice;
  std::array<Search, kTogether> searches;
  for (size_t i = 0; i < slots.size(); ++i) {
    send_shifted(slots[i], shifts[i].added, work.x);
    Column target{};
    for (size_t p = 0; p < work.x.size(); ++p) {
      target = target + times(lattice.coordinates[p], block.panels[p].antennas, work.x[p]);
    }
    searches[i].start(lattice, join(target.re, target.im) * (1 / base),
                      &work.offsets[i * lattice.steps.size()]);
  }
  bool moved = true;
  for (int round = 0; moved && round < most_nodes; ++round) {
    moved = false;
    for (Search& one : searches) {
      if (one.open == 0) continue;
      one.step(lattice);
      moved = true;
    }
  }
  for (size_t i = 0; i < slots.size(); ++i) {
    const Parts& z = searches[i].closest;
    const Column whole = times(lattice.T, block.K, {half_of(z, 0), half_of(z, 1)});
    shifts[i] = {shifts[i].added + whole * base, searches[i].nodes};
  }
}

// Its arguments are the modulo's base and the most nodes.
[[gnu::flatten]] inline void vp(const Slots& slots, Arguments given, Workspace& work,
                                const Send& send) {
  const Block& block = slots[0].block;
  if (block.singular) {
    one_by_one<zf>(slots, given, work, send);
    return;
  }
  if (work.lattice.steps.empty()) reduce(block, &Panel::P, work.lattice);
  work.offsets.resize(kTogether * work.lattice.steps.size());
  const int most_nodes = static_cast<int>(given.values[1]);
  // A far target is known only roughly, so the first points of two searches bring it near.
  const int passes = greatest(block.diagonal) * kEpsilon > 1e-9 ? 3 : 1;
  Shifts shifts{};
  for (int pass = 1; pass <= passes; ++pass) {
    search(slots, given.values[0], pass < passes ? 2 * block.K : most_nodes, work, shifts);
  }
  for (size_t i = 0; i < slots.size(); ++i) {
    const auto& [added, nodes] = shifts[i];
    send_shifted(slots[i], added, work.x);
    const Parts omega = slots[i].received(work.x) - project(slots[i].reader, added);
    const bool good = nodes < most_nodes && slots[i].holds(abs(omega - 1) <= kTolerance / 2);
    send(i, inaccurate_if(!good, {omega, nodes, Status::kOk}));
  }
}

}  // namespace slejax
