// Which symbols are points, and their split into A and B parts. See modem/constellation.py.
#pragma once

#include "matrices.h"

namespace slejax {

class Constellation {
 public:
  Constellation(int bits, bool qam) : bits_(bits), qam_(qam) {
    const double order = std::ldexp(1.0, bits);
    const double half_gap = std::sqrt(1.5 / (order - 1));
    half_gap_ = static_cast<Real>(half_gap);
    inner_size_ = qam ? static_cast<Real>((std::sqrt(order) - 2) * half_gap) : 0;
    tangent_ = static_cast<Real>(std::tan(std::acos(-1.0) / order));
  }

  // A point for the padding.
  [[nodiscard]] Column some_point() const {
    const Users level = Users{} + (qam_ ? half_gap_ : std::sqrt(Real{0.5}));
    return {level, level};
  }

  [[nodiscard]] bool are_points(const Column& s) const {
    constexpr Real kNear = 1e-4;
    if (qam_) {
      Column folded{abs(s.re), abs(s.im)};
      for (int depth = 1; depth < bits_ / 2; ++depth) {  // Fold every level onto the first.
        const Real middle = static_cast<Real>(1 << ((bits_ / 2) - depth)) * half_gap_;
        folded = {abs(folded.re - middle), abs(folded.im - middle)};
      }
      const Column error{folded.re - half_gap_, folded.im - half_gap_};
      return all(real_product(error, error) <= kNear * kNear);
    }
    Column power = s;  // Every point has the same M-th power.
    for (int bit = 0; bit < bits_; ++bit) power = power * power;
    const Column error{power.re - (bits_ == 2 ? -1 : 1), power.im};
    const Real allowed = static_cast<Real>(1 << bits_) * kNear;
    return all(real_product(error, error) <= allowed * allowed);
  }

  // Equation (15) for QAM. For PSK (9) and (10), where
  // exp(j pi/M) / (2 cos(pi/M)) = (1 + j tan(pi/M)) / 2.
  [[nodiscard]] Column part_a(const Column& s) const {
    if (qam_) return {s.re, Users{}};
    return s * Complex<Real>{0.5, tangent_ / 2};
  }
  [[nodiscard]] Column part_b(const Column& s) const {
    if (qam_) return {Users{}, s.im};
    return s * Complex<Real>{0.5, -tangent_ / 2};
  }

  // Which parts may grow.
  [[nodiscard]] PartFlags outer(const Column& s) const {
    return qam_ ? join(abs(s.re), abs(s.im)) > inner_size_ : ~PartFlags{};
  }

 private:
  int bits_;
  bool qam_;
  Real half_gap_, inner_size_, tangent_;
};

}  // namespace slejax
