// Lawson and Hanson's active-set method, and CI-CF. See solvers/pivoting.py, which derives it.
#pragma once

#include "design.h"

namespace slejax {

// Where the method stopped.
struct Pivoted {
  Parts omega;
  Parts q;  // V omega, exactly 0 on the free parts.
  int releases;
  bool unfinished;  // Whether it ran out of steps.
};

// Column k of V after so many sweeps, which are kept in product form.
inline Parts swept_column(const Coupling& V, int k, int sweeps, const Workspace& work) {
  Parts column = V.column(k);
  for (int t = 0; t < sweeps; ++t) {
    column.add(-work.columns[t][k] * work.inverse_pivots[t], work.columns[t]);
  }
  return column;
}

// Pivot from omega = 1. With a finite limit on the releases, release the part with the least q each
// time, as CI-CF does. Without, choose by q_i / sqrt(V_ii), which needs fewer steps.
[[gnu::noinline, gnu::flatten]] inline Pivoted lawson_hanson(const Slot& slot,
                                                             const PartFlags& outer,
                                                             Real most_releases, int most_steps,
                                                             Workspace& work) {
  work.columns.resize(most_steps);
  work.inverse_pivots.resize(most_steps);
  // The sweep's -1 and +1 are only harmless to rounding beside a unit diagonal.
  const Parts size = sqrt(slot.V().diagonal());
  const Parts unit = 1 / size;
  const Complex<Parts> e{slot.e.re * unit, slot.e.im * unit};
  const Coupling V{slot.block, e};
  const Parts preference = only(outer, most_releases < kInfinity ? size : ones());

  PartFlags free{};
  // At the minimum over the free parts: omega - 1 on those, and q on the bound ones.
  Parts target = slot.V().times(ones()) * unit;
  Parts position{};  // omega - 1 at the last feasible point.
  int releases = 0;
  int k = kNone;
  for (int step = 0;; ++step) {
    const bool binding = !all(~(free & (target < 0)));
    if (binding) {
      k = highest(only(free & (target < 0), target / (target - position)));
    } else {
      k = static_cast<Real>(releases) < most_releases ? highest(-target * preference) : kNone;
    }
    if (k == kNone || step == most_steps) break;

    Parts& column = work.columns[step];
    column = swept_column(V, k, step, work);
    // On the diagonal the product form is 2 too high after a release, until the next binding.
    const Real pivot = binding ? column[k] - 2 : column[k];
    const Real sign = binding ? -1 : 1;
    work.inverse_pivots[step] = 1 / pivot;

    if (binding) {
      const Real reach = position[k] / (position[k] - target[k]);
      position = only(free, maximum(position + reach * (target - position), 0));
    } else {
      position = only(free, target);
      ++releases;
    }
    const Real move = -target[k] * sign * work.inverse_pivots[step];
    const PartFlags chosen = is_place(k);
    target = where(chosen, move, target + move * where(free, -column, column));
    free = free ^ chosen;
    column[k] = pivot - sign;
  }
  const Parts omega = 1 + only(free, (k == kNone ? target : position) * unit);
  return {omega, only(~free, target * size), releases, k != kNone};
}

[[gnu::flatten]] inline Design ci_cf(const Slot& slot, Arguments R, Workspace& work) {
  const Real limit = std::min(R.values[0], std::numeric_limits<Real>::max());
  const Pivoted end = lawson_hanson(slot, slot.outer, limit, 4 * slot.block.K, work);
  const bool finite = slot.holds(abs(end.omega) < kInfinity);
  return inaccurate_if(end.unfinished || !finite,
                       realise(slot, finite ? end.omega : ones(), end.releases, work.x, &end.q));
}

}  // namespace slejax
