// One slot's algebra, without building V. See core/slot.py.
#pragma once

#include "block.h"
#include "constellation.h"

namespace slejax {

// U diag(e) weights: each user's two parts, weighted and added.
inline Column combine(const Complex<Parts>& e, const Parts& weights) {
  return {add_parts(e.re * weights), add_parts(e.im * weights)};
}

// Re(diag(e)^H U^H v), the transpose of combine.
inline Parts project(const Complex<Parts>& e, const Column& v) {
  return e.re * for_both_parts(v.re) + e.im * for_both_parts(v.im);
}

// V_ij = Re(conj(e_i) G[u(i), u(j)] e_j), with u(i) the user of part i. Equations (25) to (27).
struct Coupling {
  const Block& block;
  const Complex<Parts>& e;

  [[nodiscard]] Parts times(const Parts& omega) const {
    return project(e, slejax::times(block.G, block.K, combine(e, omega)));
  }

  [[nodiscard]] Parts column(int k) const {
    return project(e, block.G[user_at(k)] * Complex<Real>{e.re[k], e.im[k]});
  }

  [[nodiscard]] Real diagonal(int k) const {
    return block.diagonal[user_at(k)] * ((e.re[k] * e.re[k]) + (e.im[k] * e.im[k]));
  }

  [[nodiscard]] Parts diagonal() const {
    return for_both_parts(block.diagonal) * real_product(e, e);
  }
};

// One slot's symbols on its block's channel. omega = A x is what the users receive.
class Slot {
 public:
  Slot(const Block& block, const Split& split, const Column& s, bool may_have_void)
      : block(block), s(s), present(for_both_parts(block.present)) {
    const Column& a = split.a;
    const Column& b = split.b;
    e = {join(a.re, b.re), join(a.im, b.im)};
    // Cramer's rule for y = omega_A a + omega_B b.
    const Users inverse = 1 / (a.re * b.im - a.im * b.re);
    reader = {join(b.im * inverse, -a.im * inverse), join(-b.re * inverse, a.re * inverse)};
    outer = split.outer & present;
    has_void = may_have_void && !holds(~void_parts());
  }

  [[nodiscard]] Coupling V() const { return {block, e}; }

  // x = H^H G U diag(omega) s_E, from (20).
  void transmit(const Parts& omega, Antennas& x) const {
    const Column wanted = combine(e, omega);
    for (size_t p = 0; p < x.size(); ++p) x[p] = times(block.panels[p].P, block.K, wanted);
  }

  // x = H^H y.
  void matched(const Column& y, Antennas& x) const {
    for (size_t p = 0; p < x.size(); ++p) x[p] = times(block.panels[p].adjoint, block.K, y);
  }

  // A x: the factors that the users really receive from the first so many panels.
  [[nodiscard]] Parts received(const Antennas& x, size_t panels) const {
    Column y = times(block.panels[0].H, block.panels[0].antennas, x[0]);
    for (size_t p = 1; p < panels; ++p) {
      y = y + times(block.panels[p].H, block.panels[p].antennas, x[p]);
    }
    return levelled(project(reader, y));
  }
  [[nodiscard]] Parts received(const Antennas& x) const { return received(x, x.size()); }

  // The factors, where one on a void part would only show rounding. See modem/parts.py.
  [[nodiscard]] Parts levelled(const Parts& omega) const {
    if (__builtin_expect(static_cast<long>(!has_void), 1) != 0) return omega;
    const Real level = least_of(where(void_parts(), kInfinity, omega));
    return where(void_parts(), level + ((omega - level) * kVoid), omega);
  }

  // x = A^T u.
  void received_transpose(const Parts& u, Antennas& x) const { matched(combine(reader, u), x); }

  // The squared length of each row of A.
  [[nodiscard]] Parts row_energies() const {
    return for_both_parts(block.energy) * real_product(reader, reader);
  }

  [[nodiscard]] PartFlags void_parts() const { return abs(e.re) + abs(e.im) < kLongestVoid; }

  // The squared length of each row of A, as far as `received` shows it.
  [[nodiscard]] Parts shown_energies() const {
    if (!has_void) return row_energies();
    return row_energies() * where(void_parts(), kVoid * kVoid, ones());
  }

  // These two leave out the padding.
  [[nodiscard]] Real least_of(const Parts& v) const { return least(where(present, v, kInfinity)); }
  [[nodiscard]] bool holds(const PartFlags& condition) const { return all(condition | ~present); }

  const Block& block;
  const Column& s;
  bool has_void;          // Whether a part should have no length.
  PartFlags present;      // False on padding.
  PartFlags outer;        // Which parts may grow.
  Complex<Parts> e;       // The parts, which are the paper's s_E.
  Complex<Parts> reader;  // A user who receives y has the factor Re(conj(reader) y) on that part.
};

}  // namespace slejax
