// Lawson and Hanson's active-set method, and CI-CF. See solvers/pivoting.py, which derives it.
#pragma once

#include <algorithm>
#include <array>
#include <functional>

#include "design.h"

namespace slejax {

// Where the method stopped.
struct Pivoted {
  Parts omega;
  Parts q;  // V omega, exactly 0 on the free parts.
  int releases;
  bool unfinished;  // Whether it ran out of steps.
};

// The method on one slot, from omega = 1. A step is `sweep`, `move` and `choose`.
//
// With a finite limit on the releases, it releases the part with the least q each time, as CI-CF
// does. Without, it chooses by q_i / sqrt(V_ii), which needs fewer steps.
class Pivoting {
 public:
  void start(const Slot& slot, const PartFlags& outer, Real most_releases) {
    // The sweep's -1 and +1 are only harmless to rounding beside a unit diagonal.
    size_ = sqrt(slot.V().diagonal());
    unit_ = 1 / size_;
    e_ = {slot.e.re * unit_, slot.e.im * unit_};
    preference_ = only(outer, most_releases < kInfinity ? size_ : ones());
    target_ = slot.V().times(ones()) * unit_;
    most_releases_ = most_releases;
  }

  // Find the part to bind, or else the one to release.
  void choose() {
    binding_ = !all(~(free_ & (target_ < 0)));
    if (binding_) {
      k_ = highest(only(free_ & (target_ < 0), target_ / (target_ - position_)));
    } else {
      k_ = static_cast<Real>(releases_) < most_releases_ ? highest(-target_ * preference_) : kNone;
    }
  }

  [[nodiscard]] bool moving() const { return k_ != kNone; }

  // Add that part's column to the `done` sweeps of V, which are kept in product form.
  void sweep(const Block& block, int done, Sweep* sweeps) const {
    Parts column = Coupling{block, e_}.column(k_);
    for (int t = 0; t < done; ++t) {
      column.add(-sweeps[t].column[k_] * sweeps[t].inverse_pivot, sweeps[t].column);
    }
    Sweep& last = sweeps[done];
    last.column = column;
    last.inverse_pivot = 1 / pivot_of(last);
  }

  // Release or bind that part.
  void move(Sweep& last) {
    if (binding_) {
      const Real reach = position_[k_] / (position_[k_] - target_[k_]);
      position_ = only(free_, maximum(position_ + reach * (target_ - position_), 0));
    } else {
      position_ = only(free_, target_);
      ++releases_;
    }
    const Real sign = binding_ ? -1 : 1;
    const Real step = -target_[k_] * sign * last.inverse_pivot;
    const PartFlags chosen = is_place(k_);
    target_ = where(chosen, step, target_ + step * where(free_, -last.column, last.column));
    free_ = free_ ^ chosen;
    last.column[k_] = pivot_of(last) - sign;
  }

  [[nodiscard]] Pivoted end() const {
    const Parts omega = 1 + only(free_, (moving() ? position_ : target_) * unit_);
    return {omega, only(~free_, target_ * size_), releases_, moving()};
  }

 private:
  // On the diagonal the product form is 2 too high after a release, until the next binding.
  [[nodiscard]] Real pivot_of(const Sweep& last) const {
    return binding_ ? last.column[k_] - 2 : last.column[k_];
  }

  Parts size_, unit_, preference_;
  Complex<Parts> e_;
  PartFlags free_;
  Parts target_;    // At the minimum over the free parts: omega - 1 on those, and q on the others.
  Parts position_;  // omega - 1 at the last feasible point.
  Real most_releases_ = 0;
  int releases_ = 0;
  int k_ = kNone;  // The part to release or bind next.
  bool binding_ = false;
};

// One for each of the Slots. Those that were not started do not move.
using Pivotings = std::array<Pivoting, kTogether>;

// Take so many steps at most. While one slot waits for a division, the others go on.
[[gnu::noinline, gnu::flatten]] inline void lawson_hanson(const Block& block, int most_steps,
                                                          Pivotings& each, Workspace& work) {
  work.sweeps.resize(kTogether * most_steps);
  const auto each_moving = [&](const auto& action) {
    for (size_t i = 0; i < kTogether; ++i) {
      if (each[i].moving()) action(each[i], &work.sweeps[i * most_steps]);
    }
  };
  for (Pivoting& own : each) own.choose();
  for (int done = 0; done < most_steps; ++done) {
    if (std::none_of(each.begin(), each.end(), std::mem_fn(&Pivoting::moving))) break;
    each_moving([&](Pivoting& own, Sweep* sweeps) { own.sweep(block, done, sweeps); });
    each_moving([&](Pivoting& own, Sweep* sweeps) { own.move(sweeps[done]); });
    each_moving([](Pivoting& own, Sweep* /*sweeps*/) { own.choose(); });
  }
}

[[gnu::flatten]] inline void ci_cf(const Slots& slots, Arguments R, Workspace& work,
                                   const Send& send) {
  const Real limit = std::min(R.values[0], std::numeric_limits<Real>::max());
  Pivotings each;
  for (size_t i = 0; i < slots.size(); ++i) each[i].start(slots[i], slots[i].outer, limit);
  lawson_hanson(slots[0].block, 4 * slots[0].block.K, each, work);
  for (size_t i = 0; i < slots.size(); ++i) {
    const Pivoted end = each[i].end();
    const bool finite = slots[i].holds(abs(end.omega) < kInfinity);
    const Design design =
        realise(slots[i], finite ? end.omega : ones(), end.releases, work.x, &end.q);
    send(i, inaccurate_if(end.unfinished || !finite, design));
  }
}

}  // namespace slejax
