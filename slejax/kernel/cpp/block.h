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
    if (!singular && !invert_quickly()) {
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
  [[nodiscard]] Real scale_of_panels() const {
    Users peaks{};
    UserFlags finite = ~UserFlags{};
    for (int p = 0; p < real_panels; ++p) {
      for (const Column& row : panels[p].adjoint) {
        finite = finite & (abs(row.re) < kInfinity) & (abs(row.im) < kInfinity);
        peaks = maximum(peaks, maximum(abs(row.re), abs(row.im)));
      }
    }
    if (!all(finite)) return 0;
    const Real peak = greatest(peaks);
    if (!(peak > 0)) return 1;
    constexpr int kMost = std::numeric_limits<Real>::max_exponent;  // The inverse must be normal.
    return std::ldexp(Real{1}, std::clamp(std::ilogb(peak) + 1, 3 - kMost, kMost - 2));
  }

  [[gnu::flatten]] bool load(const Complex<Real>* H, Real ridge) {
    for (int k = 0; k < K; ++k) {
      for (int p = 0; p < real_panels; ++p) {
        Column& row = panels[p].adjoint[k];
        const auto* pairs = reinterpret_cast<const Real*>(&H[(k * Mt_) + (p * kUsers)]);
        read_pairs(pairs, panels[p].antennas, row.re, row.im);
      }
    }
    scale = scale_of_panels();
    if (scale == 0) return false;
    const Real inverse = 1 / scale;
    for (int k = 0; k < K; ++k) {
      for (int p = 0; p < real_panels; ++p) {
        Panel& panel = panels[p];
        panel.adjoint[k] = {panel.adjoint[k].re * inverse, panel.adjoint[k].im * -inverse};
        const Complex<Real>* row = &H[(k * Mt_) + (p * kUsers)];
        for (int m = 0; m < panel.antennas; ++m) {
          set_entry(panel.H[m], k, {row[m].re * inverse, row[m].im * inverse});
        }
      }
    }
    if (regularised()) {
      ridge = ridge / scale / scale;
      if (!std::isfinite(ridge)) return false;
      for (int k = 0; k < K; ++k) {
        panels.back().H[k].re[k] = panels.back().adjoint[k].re[k] = std::sqrt(ridge);
      }
    }
    energy = Users{};
    for (const Panel& panel : panels) {
      for (const Column& column : panel.H) energy = energy + real_product(column, column);
    }
    return true;
  }

  // Gauss-Jordan elimination on H H^H, in under half the time of `invert`. It squares the
  // condition, so it gives up unless its error is far below the tolerance. In float it never is.
  [[gnu::noinline, gnu::flatten]] bool invert_quickly() {
    constexpr Real kMostInflation = 1e-11 / kEpsilon;
    if (kMostInflation < 1) return false;
    for (int k = 0; k < K; ++k) {
      G[k] = Column{};
      for (const Panel& panel : panels)
        G[k] = G[k] + times(panel.H, panel.antennas, panel.adjoint[k]);
    }
    for (int k = 0; k < K; ++k) {
      if (!(G[k].re[k] * kMostInflation > energy[k])) return false;
      const Real inverse = 1 / G[k].re[k];
      const UserFlags others = ~is_user(k);
      const Column pivot{where(others, G[k].re * -inverse, inverse),
                         only(others, G[k].im * -inverse)};
      for (int j = 0; j < K; ++j) {
        G[j] = Column{only(others, G[j].re), only(others, G[j].im)} + pivot * entry(G[j], k);
      }
      G[k] = pivot;
    }
    diagonal = Users{} + 1;
    for (int k = 0; k < K; ++k) {
      for (Panel& panel : panels) panel.P[k] = times(panel.adjoint, K, G[k]);
      G[k].im[k] = 0;
      diagonal[k] = G[k].re[k];
    }
    return all(diagonal * energy < kMostInflation);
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
