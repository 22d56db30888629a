// What the slots of a block share: the scaled channel and its factorisation. See core/factoring.py.
#pragma once

#include <vector>

#include "matrices.h"

namespace slejax {

// The rows of H, P and H^H that belong to up to kUsers antennas.
struct Panel {
  int antennas;
  Matrix H;        // A column for each antenna.
  Matrix adjoint;  // H^H: a column for each user.
  Matrix P;        // H^H G, which turns what the users should receive into what to send.
  Matrix Q;        // Of H^H = Q R.
};

class Block {
 public:
  // A regularised block has the channel [H, sqrt(ridge) I], with one more panel for that.
  [[gnu::cold]] Block(int K, int Mt, bool regularised)
      : K(K), real_panels((Mt + kUsers - 1) / kUsers), G(K), Mt_(Mt), inverse_R_(K) {
    for (int p = 0; p < real_panels + (regularised ? 1 : 0); ++p) {
      const int antennas = p < real_panels ? std::min(kUsers, Mt - (p * kUsers)) : K;
      panels.push_back({antennas, Matrix(antennas), Matrix(K), Matrix(K), Matrix(K)});
    }
    for (int k = 0; k < K; ++k) present[k] = -1;
  }

  // Take a new channel, which is K rows of Mt entries.
  [[gnu::noinline]] void factor(const Complex<Real>* H, Real ridge) {
    if (!load(H, ridge)) {
      scale = 0;
      return;
    }
    singular = Mt_ < K && !regularised();
    if (!singular) {
      invert(0);
      // G_kk |h_k|^2 is 1/sin^2 of the angle between user k and all others, whatever their gains.
      singular = !all(diagonal * energy < 1 / (16 * static_cast<Real>(K) * kEpsilon * kEpsilon));
    }
    if (singular) invert(std::sqrt(kEpsilon));
  }

  [[nodiscard]] bool regularised() const { return static_cast<int>(panels.size()) > real_panels; }

  Users diagonal;     // That of G, and 1 on padding.
  Users energy;       // |h_k|^2.
  UserFlags present;  // False on padding.
  int K;
  int real_panels;
  std::vector<Panel> panels;
  Matrix G;               // (H H^H)^-1.
  Real scale = 0;         // The true channel is this times H. It is 0 for one that is not finite.
  bool singular = false;  // Whether P and G had to be regularised.

 private:
  // A power of two near the largest entry, which divides exactly, or 0 if an entry is not finite.
  [[nodiscard]] Real scale_of(const Complex<Real>* H) const {
    Real peak = 0;
    for (int i = 0; i < K * Mt_; ++i) {
      if (!std::isfinite(H[i].re) || !std::isfinite(H[i].im)) return 0;
      peak = std::max({peak, std::abs(H[i].re), std::abs(H[i].im)});
    }
    if (!(peak > 0)) return 1;
    constexpr int kMost = std::numeric_limits<Real>::max_exponent;  // The inverse must be normal.
    return std::ldexp(Real{1}, std::clamp(std::ilogb(peak) + 1, 3 - kMost, kMost - 2));
  }

  bool load(const Complex<Real>* H, Real ridge) {
    scale = scale_of(H);
    if (scale == 0) return false;
    const auto put = [](Panel& panel, int k, int m, Complex<Real> h) {
      set_entry(panel.H[m], k, h);
      set_entry(panel.adjoint[k], m, conj(h));
    };
    const Real inverse = 1 / scale;
    for (int k = 0; k < K; ++k) {
      for (int m = 0; m < Mt_; ++m) {
        const Complex<Real> h = H[(k * Mt_) + m];
        put(panels[m / kUsers], k, m % kUsers, {h.re * inverse, h.im * inverse});
      }
    }
    if (regularised()) {
      ridge = ridge / scale / scale;
      if (!std::isfinite(ridge)) return false;
      for (int k = 0; k < K; ++k) put(panels.back(), k, k, {std::sqrt(ridge), 0});
    }
    energy = Users{};
    for (const Panel& panel : panels) {
      for (const Column& column : panel.H) energy = energy + real_product(column, column);
    }
    return true;
  }

  // The inner product of columns j and k of [Q; sqrt(ridge) R^-1].
  [[nodiscard]] Complex<Real> overlap(int j, int k, Real ridge) const {
    const auto product = [](const Column& a, const Column& b) {
      return Column{real_product(a, b), a.re * b.im - a.im * b.re};
    };
    Column total = ridge > 0 ? product(inverse_R_[j], inverse_R_[k]) * ridge : Column{};
    for (const Panel& panel : panels) total = total + product(panel.Q[j], panel.Q[k]);
    return {sum(total.re), sum(total.im)};
  }

  // Gram-Schmidt on [H^H; sqrt(ridge) I], with each projection done twice. The column operations
  // that turn H^H into Q turn I into R^-1.
  void orthonormalise(Real ridge) {
    for (int k = 0; k < K; ++k) {
      for (Panel& panel : panels) panel.Q[k] = panel.adjoint[k];
      inverse_R_[k] = Column{};
      inverse_R_[k].re[k] = 1;
      for (int pass = 0; pass < 2; ++pass) {
        Column overlaps{};
        for (int j = 0; j < k; ++j) set_entry(overlaps, j, overlap(j, k, ridge));
        for (Panel& panel : panels) panel.Q[k] = panel.Q[k] - times(panel.Q, k, overlaps);
        inverse_R_[k] = inverse_R_[k] - times(inverse_R_, k, overlaps);
      }
      const Real unit = 1 / std::sqrt(overlap(k, k, ridge).re);
      for (Panel& panel : panels) panel.Q[k] = panel.Q[k] * unit;
      inverse_R_[k] = inverse_R_[k] * unit;
    }
  }

  // G = R^-1 R^-H and P = Q R^-H. Inverting H H^H itself would square its condition.
  [[gnu::noinline, gnu::flatten]] void invert(Real ridge) {
    orthonormalise(ridge);
    diagonal = Users{} + 1;
    for (int k = 0; k < K; ++k) {
      Column row{};
      for (int j = k; j < K; ++j) set_entry(row, j, conj(entry(inverse_R_[j], k)));
      for (Panel& panel : panels) panel.P[k] = times(panel.Q, K, row);
      G[k] = times(inverse_R_, K, row);
      G[k].im[k] = 0;  // Rounding there would couple the two parts of a QAM symbol.
      diagonal[k] = G[k].re[k];
    }
  }

  int Mt_;
  Matrix inverse_R_;
};

}  // namespace slejax
