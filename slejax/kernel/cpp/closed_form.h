// ZF, MRT, SLE-Sub and SLE-CF. See precoders/linear.py and precoders/sle.py.
#pragma once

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

// Algorithms 1 and 3. The paper's update (37) is omega_k -= q_k / V_kk.
[[gnu::flatten]] inline Design sle_cf(const Slot& slot, Arguments R, Workspace& work) {
  const Coupling V = slot.V();
  Parts omega = ones();
  Parts q = V.times(omega);
  int steps = 0;
  for (; static_cast<Real>(steps) < R.values[0]; ++steps) {
    const int k = highest(only(slot.outer, -q));
    if (k == kNone) break;
    const Real rise = -q[k] / V.diagonal(k);
    // Exactly 0 on the raised part, or rounding could choose it again.
    q = only(~is_place(k), q + V.column(k, rise));
    omega[k] += rise;
  }
  return realise(slot, omega, steps, work.x, &q);
}

}  // namespace slejax
