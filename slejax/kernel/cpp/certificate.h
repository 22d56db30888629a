// The certified optimum: pivot, check, and solve again if the check fails.
// See solvers/certificate.py.
//
// For any u that is non-negative on the outer parts and has a positive sum, no x of unit power has
// a margin above |A^T u| / sum(u). A slot is OK only if H x comes within the tolerance of that.
#pragma once

#include "inverse_free.h"
#include "pivoting.h"

namespace slejax {

struct Certified {
  Design design;
  Real floor;    // The margin at unit power, less the amount by which inner parts differ from it.
  Real ceiling;  // The upper bound that u puts on that.
};

[[gnu::noinline, gnu::flatten]] inline Certified certify(const Slot& slot, const Antennas& x,
                                                         const Parts& u, int steps,
                                                         Antennas& dual) {
  const Parts omega = slot.received(x);
  slot.received_transpose(u, dual);
  const Real size = std::sqrt(real_dot(x, x));
  const Real margin = slot.least_of(omega);
  const Real spread = greatest(only(slot.present & ~slot.outer, omega - margin));
  const Real floor = (margin - spread) / size;
  const Real ceiling = sum(u) > 0 ? std::sqrt(real_dot(dual, dual)) / sum(u) : kInfinity;
  // The check is itself rounded, so it proves nothing about a margin as small as that rounding.
  const Real rounding = kEpsilon * std::sqrt(greatest(slot.shown_energies())) / 2;
  const Real allowed = kTolerance * Real{0.9} * ceiling;
  const bool good =
      ceiling - floor + rounding < allowed && (margin / size) - ceiling + rounding < allowed;
  return {{omega, steps, good ? Status::kOk : Status::kInaccurate},
          std::isfinite(floor) ? floor : -kInfinity,
          ceiling};
}

// Solve again from A alone, and keep the better of the two answers.
[[gnu::noinline]] inline Design without_inverse(const Slot& slot, const Certified& first,
                                                Workspace& work) {
  Antennas x(work.x.size());
  Parts u;
  const int steps = first.design.iterations + LeastNorm(slot).solve(x, u);
  const Real margin = slot.least_of(slot.received(x));
  for (Column& panel : x) panel = panel * (1 / margin);
  const Certified again = certify(slot, x, u, steps, work.dual);

  // Only a singular channel can be without a positive margin.
  const Real shortest_row = std::sqrt(slot.least_of(slot.shown_energies()));
  const bool infeasible =
      slot.block.singular && again.ceiling <= std::pow(kEpsilon, Real{0.6}) * shortest_row;
  const bool improved = !infeasible && margin > 0 && again.floor > 0 && again.floor >= first.floor;
  if (again.design.status == Status::kOk || improved) {
    work.x = x;
    return again.design;
  }
  const Parts omega =
      first.floor > -kInfinity ? first.design.omega : realise(slot, ones(), 0, work.x).omega;
  return {omega, steps, infeasible ? Status::kInfeasible : Status::kInaccurate};
}

[[gnu::flatten]] inline void ci_opt(const Slots& slots, Arguments /*none*/, Workspace& work,
                                    const Send& send) {
  const Block& block = slots[0].block;
  Pivotings each;
  for (size_t i = 0; i < slots.size(); ++i) {
    // A singular block's G is regularised. Leave it at omega = 1, which is the least-squares fit.
    each[i].start(slots[i], block.singular ? PartFlags{} : slots[i].outer, kInfinity);
  }
  lawson_hanson(block, ((2 * block.K) + 7) / 4 * 4, each, work);
  for (size_t i = 0; i < slots.size(); ++i) {
    const Slot& slot = slots[i];
    const Pivoted end = each[i].end();
    slot.transmit(end.omega, work.x);
    const Parts u = where(slot.outer, maximum(end.q, 0), end.q);
    const Certified first = certify(slot, work.x, u, end.releases, work.dual);
    send(i, first.design.status == Status::kOk ? first.design : without_inverse(slot, first, work));
  }
}

}  // namespace slejax
