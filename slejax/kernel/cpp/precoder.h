// Take a rule through the slots of a block. See core/definition.py.
#pragma once

#include <algorithm>

#include "design.h"

namespace slejax {

// The fields of Precoded, for all slots.
struct Precoded {
  Complex<Real>* x;
  Real* omega;
  Real* margin;
  Real* gain;
  std::int32_t* iterations;
  std::int32_t* status;
};

// What is the same throughout a call.
struct Call {
  Rule rule;
  bool regularised;
  Constellation constellation;
  int K, Mt;
  int arguments;  // How many of a block's numbers are the rule's.
  Precoded out;
};

// One thread's precoder.
class Precoder {
 public:
  explicit Precoder(const Call& call)
      : call_(call),
        block_(call.K, call.Mt, call.regularised),
        work_(block_),
        s_(call.constellation.some_point()) {}

  // The numbers are the power, the noise's variance, and then the rule's arguments.
  void start_block(const Complex<Real>* H, const Real* numbers) {
    if (H == H_ && numbers == numbers_) return;
    if (numbers != numbers_) work_.rates.clear();
    H_ = H;
    numbers_ = numbers;
    const Real power = numbers[0];
    const Real ridge = static_cast<Real>(call_.K) * numbers[1] / power;
    valid_ = power > 0 && std::isfinite(power) && (!call_.regularised || ridge > 0);
    if (valid_) block_.factor(H, ridge);
    valid_ = valid_ && block_.scale > 0;
  }

  // Precode the K symbols at s, and write the result as slot n.
  [[gnu::noinline, gnu::flatten]] void precode(const Complex<Real>* s, std::int64_t n) {
    for (int k = 0; k < call_.K; ++k) set_entry(s_, k, s[k]);
    if (!valid_ || !call_.constellation.are_points(s_)) {
      send_nothing(n, 0, Status::kInvalidInput);
      return;
    }
    const Slot slot(block_, call_.constellation, s_);
    Design design = call_.rule(slot, {numbers_ + 2, call_.arguments}, work_);
    if (call_.regularised) {  // Drop the signal of the antennas that do not exist.
      work_.x.back() = Column{};
      design.omega = slot.received(work_.x, block_.real_panels);
    }
    send_at_full_power(n, slot, design);
  }

 private:
  // Equations (33) and (34).
  void send_at_full_power(std::int64_t n, const Slot& slot, const Design& design) const {
    const Real needed = real_dot(work_.x, work_.x);
    if (!(needed > 0) || !std::isfinite(needed)) {
      const Status status = design.status == Status::kOk ? Status::kSingular : design.status;
      send_nothing(n, design.iterations, status);
      return;
    }
    const Precoded& out = call_.out;
    const Real boost = std::sqrt(numbers_[0]) / std::sqrt(needed);
    const Real gain = boost * block_.scale;
    Complex<Real>* x = out.x + (n * call_.Mt);
    for (int p = 0; p < block_.real_panels; ++p) {
      const Column panel = work_.x[p] * boost;
      write_pairs(panel.re, panel.im, block_.panels[p].antennas, &x->re);
      x += block_.panels[p].antennas;
    }
    const Parts omega = design.omega * gain;
    write_pairs(half_of(omega, 0), half_of(omega, 1), call_.K, out.omega + (n * 2 * call_.K));
    out.margin[n] = slot.least_of(omega);
    out.gain[n] = gain;
    out.iterations[n] = design.iterations;
    out.status[n] = static_cast<std::int32_t>(design.status);
  }

  [[gnu::noinline]] void send_nothing(std::int64_t n, int iterations, Status status) const {
    const Precoded& out = call_.out;
    std::fill_n(out.x + (n * call_.Mt), call_.Mt, Complex<Real>{});
    std::fill_n(out.omega + (n * 2 * call_.K), 2 * call_.K, 0);
    out.margin[n] = 0;
    out.gain[n] = 0;
    out.iterations[n] = iterations;
    out.status[n] = static_cast<std::int32_t>(status);
  }

  const Call& call_;
  Block block_;
  Workspace work_;
  Column s_;
  const Complex<Real>* H_ = nullptr;
  const Real* numbers_ = nullptr;
  bool valid_ = false;
};

}  // namespace slejax
