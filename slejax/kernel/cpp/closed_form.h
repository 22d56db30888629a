// ZF, MRT, SLE-Sub and SLE-CF. See precoders/linear.py and precoders/sle.py.
#pragma once

#include <array>

#include "design.h"

namespace slejax {

[[gnu::flatten]] inline Design zf(const Slot& slot, Arguments /*none*/, Workspace& work) {
  return realise(slot, ones(), 0, work.x);
}

// x = H^H s K / |H|^2.
[[gnu::flatten]] inline Design mrt(const Slot& slot, Arguments /*none*/, Workspace& work) {
  const Real energy = sum(slot.block.energy);
  slot.matched(slot.s * (static_cast<Real>(slot.block.K) / (energy > 0 ? energy : 1)), work.x);
  return {slot.received(work.x), 0, Status::kOk};
}

// Algorithms 2 and 4.
[[gnu::flatten]] inline Design sle_sub(const Slot& slot, Arguments /*none*/, Workspace& work) {
  const Parts diagonal = slot.V().diagonal();
  const Parts proposal = -(slot.V().times(ones()) - diagonal) / (2 * diagonal);
  return realise(slot, where(slot.outer, maximum(proposal, 1), 1), 1, work.x);
}

// Algorithms 1 and 3 for one slot. The paper's update (37) is omega_k -= q_k / V_kk.
struct Descent {
  void start(const Slot& slot) {
    omega = ones();
    q = slot.V().times(omega);
    k = highest(only(slot.outer, -q));
  }

  void step(const Slot& slot) {
    const Real rise = -q[k] / slot.V().diagonal(k);
    omega[k] += rise;
    // Exactly 0 on the raised part, or rounding could choose it again.
    q = only(~is_place(k), q + rise * slot.V().column(k));
    k = highest(only(slot.outer, -q));
    ++steps;
  }

  Parts omega, q;
  int k = kNone;  // The outer part with the least q, if that is negative.
  int steps = 0;
};

[[gnu::flatten]] inline void sle_cf(const Slots& slots, Arguments R, Workspace& work,
                                    const Send& send) {
  std::array<Descent, kTogether> descents;
  for (size_t i = 0; i < slots.size(); ++i) descents[i].start(slots[i]);
  bool moved = true;
  for (int round = 0; moved && static_cast<Real>(round) < R.values[0]; ++round) {
    moved = false;
    for (size_t i = 0; i < slots.size(); ++i) {
      if (descents[i].k == kNone) continue;
      descents[i].step(slots[i]);
      moved = true;
    }
  }
  for (size_t i = 0; i < slots.size(); ++i) {
    const Descent& end = descents[i];
    send(i, realise(slots[i], end.omega, end.steps, work.x, &end.q));
  }
}

}  // namespace slejax
