// SLE-Net and SLE-Net+. See net/modules.py, which explains the layers.
#pragma once

#include "design.h"

namespace slejax {

// The networks divide V by the mean of its diagonal.
inline Real inverse_mean(const Slot& slot, const Parts& diagonal) {
  return static_cast<Real>(2 * slot.block.K) / sum(only(slot.present, diagonal));
}

// Fixed step sizes can diverge on a channel unlike the training ones. Send ZF, and say so.
inline Design realise_if_sane(const Slot& slot, const Parts& omega, int layers, Antennas& x) {
  const bool sane = slot.holds(omega < 1 / kEpsilon);
  return inaccurate_if(!sane, realise(slot, sane ? omega : ones(), layers, x));
}

// Algorithm 5. The rates are tau_r / b_r for each layer, in the paper's order of the parts.
[[gnu::flatten]] inline Design sle_net(const Slot& slot, Arguments rates, Workspace& work) {
  const Coupling V = slot.V();
  const Parts reach = only(slot.outer, inverse_mean(slot, V.diagonal()));
  const int parts = 2 * slot.block.K;
  if (work.rates.empty()) {
    work.rates.resize(rates.count / parts);
    for (int i = 0; i < rates.count; ++i) {
      work.rates[i / parts][place_of(i % parts)] = rates.values[i];
    }
  }
  Parts omega = ones();
  for (const Parts& rate : work.rates) omega = omega + maximum(-V.times(omega), 0) * reach * rate;
  return realise_if_sane(slot, omega, rates.count / parts, work.x);
}

// The quotient, or 0 for a slot that has nothing left to do.
inline Real ratio(Real numerator, Real denominator) {
  return denominator > kEpsilon * kEpsilon ? numerator / denominator : 0;
}
inline Parts ratio(const Parts& numerator, const Parts& denominator) {
  return only(denominator > kEpsilon * kEpsilon, numerator / denominator);
}

[[gnu::flatten]] inline Design sle_net_plus(const Slot& slot, Arguments scalars, Workspace& work) {
  const Coupling V = slot.V();
  const Real unit = inverse_mean(slot, V.diagonal());
  const Parts inverse_diagonal = 1 / (V.diagonal() * unit);
  Parts omega = ones();
  Parts q = V.times(omega) * unit;
  Parts step{};
  Parts pushback{};  // V times the last step.
  for (const Real* layer = scalars.values; layer < scalars.values + scalars.count; layer += 4) {
    const Real focus = layer[0], risen = layer[1], memory = layer[2], stride = layer[3];
    const Parts descent = only(slot.outer & ((omega > 1) | (q < 0)), -q * inverse_diagonal);
    const Parts promise = -q * descent;
    Parts direction = descent * ratio(promise, promise + focus * greatest(promise));
    direction = direction * where(omega > 1, risen, 1);
    direction = direction - memory * ratio(sum(direction * pushback), sum(step * pushback)) * step;
    direction = only((omega > 1) | (direction > 0), direction);
    const Real curvature = sum(direction * V.times(direction)) * unit;
    step = maximum(stride * ratio(-sum(q * direction), curvature) * direction, 1 - omega);
    pushback = V.times(step) * unit;
    const Real kept = std::clamp<Real>(ratio(-sum(q * step), sum(step * pushback)), 0, 1);
    omega = omega + kept * step;
    q = q + kept * pushback;
  }
  return realise_if_sane(slot, omega, scalars.count / 4, work.x);
}

}  // namespace slejax
