// What a rule takes and gives. See core/design.py and core/status.py.
#pragma once

#include <functional>
#include <vector>

#include "slot.h"

namespace slejax {

enum class Status : std::uint8_t { kOk, kInaccurate, kSingular, kInfeasible, kInvalidInput };

// The relative error that Status::kOk allows.
constexpr Real kTolerance = sizeof(Real) == 8 ? 1e-6 : 1e-2;

// A rule's answer, with the inner parts at their nominal size. Its x is in the Workspace.
struct Design {
  Parts omega;  // The factors that x really delivers.
  int iterations;
  Status status;
};

// One step of the pivoting.
struct Sweep {
  Parts column;
  Real inverse_pivot;
};

// The lattice of P, in the reduced basis P T = Q U. Q is orthogonal, and U unit upper triangular.
struct Lattice {
  Matrix T;
  std::vector<Matrix> coordinates;  // By panel: from x to its multiples of the columns of Q.
  Users sizes;                      // Their squared lengths.
  std::vector<Parts> steps;  // Each column of U, and j times it. Empty until vp first needs them.
};

// One thread's memory for all that is too large for its stack.
struct Workspace {
  explicit Workspace(const Block& block) : x(block.panels.size()), dual(x) {}

  Lattice lattice;
  Antennas x;
  Antennas dual;  // A^T u.
  std::vector<Sweep> sweeps;
  // SLE-Net's weights in the order of Parts, or empty until it first needs them.
  std::vector<Parts> rates;
  std::vector<Parts> offsets;  // Of each level of each search.
};

// The rule's own numbers: the limit R, or a network's weights.
struct Arguments {
  const Real* values;
  int count;
};

// One slot's steps wait for each other, so a rule gets a few slots, and may take them in turns.
// With many users a step is long enough by itself.
constexpr size_t kTogether = [] {
  if (kUsers > 32) return 1;
  return kVectors == 1 ? 8 : 4;
}();
// At least one, and all of the same block.
using Slots = std::vector<Slot>;
// Takes the place of a slot among those, and its design.
using Send = std::function<void(size_t, const Design&)>;
using Rule = void (*)(const Slots&, Arguments, Workspace&, const Send&);

// The Rule of a function for one slot.
template <Design (*kRule)(const Slot&, Arguments, Workspace&)>
void one_by_one(const Slots& slots, Arguments arguments, Workspace& work, const Send& send) {
  for (size_t i = 0; i < slots.size(); ++i) send(i, kRule(slots[i], arguments, work));
}

Rule rule_numbered(int number);

// Build the x for the factors omega, and flag the slot if rounding has spoiled it. A rule that
// steers by q = V omega passes it, because q loses accuracy before x does.
[[gnu::noinline, gnu::flatten]] inline Design realise(const Slot& slot, const Parts& omega,
                                                      int iterations, Antennas& x,
                                                      const Parts* q = nullptr) {
  slot.transmit(omega, x);
  Design design{slot.received(x), iterations, Status::kOk};
  const Parts wanted = slot.levelled(omega);
  bool good = slot.holds(abs(design.omega - wanted) <= kTolerance / 2 * wanted);
  if (q != nullptr) {
    const Real power = real_dot(x, x);
    good = good && std::abs(sum(omega * *q) - power) <= kTolerance * power;
  }
  if (!good) design.status = Status::kInaccurate;
  if (slot.block.singular) design.status = Status::kSingular;
  return design;
}

// Lower the design's status from kOk, unless it is worse already.
inline Design inaccurate_if(bool failed, Design design) {
  if (failed && design.status == Status::kOk) design.status = Status::kInaccurate;
  return design;
}

}  // namespace slejax
