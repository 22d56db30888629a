// The optimum without any inverse of the channel. See solvers/inverse_free.py, which derives it.
//
// It minimises |b - E^T u| with E = [A, c 1] and b = (0, ..., 0, 1), and u >= 0 on outer parts.
#pragma once

#include <utility>
#include <vector>

#include "design.h"

namespace slejax {

// A row of E: real numbers for the antennas, and one more.
struct Row {
  Antennas antennas;
  Real last;
};

[[gnu::noinline, gnu::flatten]] inline Real dot(const Row& a, const Row& b) {
  return real_dot(a.antennas, b.antennas) + (a.last * b.last);
}

// a += weight * b.
[[gnu::noinline, gnu::flatten]] inline void add(Row& a, Real weight, const Row& b) {
  for (size_t p = 0; p < a.antennas.size(); ++p) {
    a.antennas[p] = a.antennas[p] + b.antennas[p] * weight;
  }
  a.last += weight * b.last;
}

class LeastNorm {
 public:
  explicit LeastNorm(const Slot& slot)
      : zero_{Antennas(slot.block.panels.size()), 0}, residual_(zero_) {
    residual_.last = 1;
    const Parts energies = slot.row_energies();
    const Real c = std::max(std::sqrt(slot.least_of(energies)), kEpsilon * kEpsilon);
    for (int i = 0; i < 2 * slot.block.K; ++i) {
      const int at = place_of(i);
      const Real weight = 1 / std::sqrt(energies[at] + (c * c));
      const Complex<Real> reader{slot.reader.re[at] * weight, slot.reader.im[at] * weight};
      Row row{{}, c * weight};
      for (const Panel& panel : slot.block.panels) {
        row.antennas.push_back(panel.adjoint[user_at(at)] * reader);
      }
      parts_.push_back({row, row, weight, slot.outer[at] != 0});
    }
  }

  // Returns the number of steps. Gives the direction of x, and the dual u.
  int solve(Antennas& x, Parts& u) {
    int steps = 0;
    for (; steps < (6 * static_cast<int>(parts_.size())) + 16; ++steps) {
      polish();
      Part* part = move_towards_target();
      if (part == nullptr) part = most_violated();
      if (part == nullptr) break;
      exchange(*part);
    }
    refine_dual();
    u = Parts{};
    for (int i = 0; i < static_cast<int>(parts_.size()); ++i) {
      const Part& part = parts_[i];
      u[place_of(i)] = part.weight * (part.outer ? std::max(part.u, Real{0}) : part.u);
    }
    polish();
    for (size_t p = 0; p < x.size(); ++p) x[p] = residual_.antennas[p] * -1;
    return steps;
  }

 private:
  struct Part {
    Row E;
    // Of a free part: its row of the pseudo-inverse. Of a bound one: what the free rows of E leave
    // unexplained of its row.
    Row row;
    Real weight;  // What gives its row of E unit length.
    bool outer;
    bool free = false;
    Real u = 0;  // At the last feasible point.

    [[nodiscard]] Real target() const { return free ? row.last : 0; }
  };

  // Remove the rounding errors that violate the free parts' equations.
  void polish() {
    const Row before = residual_;
    for (const Part& part : parts_) {
      if (part.free) add(residual_, -dot(part.E, before), part.row);
    }
  }

  // Go as far as u stays feasible. Returns the part that stops it, if any does.
  Part* move_towards_target() {
    Part* blocking = nullptr;
    Real overshoot = 0;
    for (Part& part : parts_) {
      if (!part.outer || !(part.target() < 0)) continue;
      const Real own = part.target() / (part.target() - part.u);
      if (own > overshoot) {
        overshoot = own;
        blocking = &part;
      }
    }
    for (Part& part : parts_) {
      part.u = part.target() + (overshoot * (part.u - part.target()));
      if (part.outer) part.u = std::max(part.u, Real{0});
    }
    return blocking;
  }

  Part* most_violated() {
    const Real size = std::sqrt(dot(residual_, residual_));
    if (!(size > 4 * kEpsilon)) return nullptr;
    Part* best = nullptr;
    Real best_score = 0;
    for (Part& part : parts_) {
      if (part.free) continue;
      const Real along = dot(part.row, residual_);
      const Real violation = part.outer ? along : std::abs(along);
      if (!(violation > 4 * kEpsilon * size)) continue;
      const Real novelty = std::sqrt(dot(part.row, part.row));
      if (novelty > 16 * kEpsilon && violation / novelty > best_score) {
        best_score = violation / novelty;
        best = &part;
      }
    }
    return best;
  }

  // Move a part into or out of the free set.
  void exchange(Part& chosen) {
    const Row& v = chosen.row;
    const bool binding = chosen.free;
    Row w = zero_;
    add(w, 1 / dot(v, v), v);
    for (Part& part : parts_) {
      if (&part == &chosen) continue;
      if (part.free == binding) {
        add(part.row, -dot(part.row, v), w);
      } else {
        add(part.row, binding ? dot(part.E, v) : -dot(part.row, chosen.E), w);
      }
    }
    add(residual_, binding ? v.last : -dot(v, residual_), w);
    chosen.row = std::move(w);
    chosen.free = !binding;
  }

  // Two rounds of iterative refinement.
  void refine_dual() {
    for (Part& part : parts_) part.u = part.free ? part.u : 0;
    for (int round = 0; round < 2; ++round) {
      Row error = zero_;
      for (const Part& part : parts_) add(error, -part.u, part.E);
      error.last += 1;
      for (Part& part : parts_) part.u += part.free ? dot(part.row, error) : 0;
    }
  }

  Row zero_;
  Row residual_;
  std::vector<Part> parts_;
};

}  // namespace slejax
