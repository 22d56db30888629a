// The rules, in the order in which kernel/choice.py lists them, and what shares their code.
#include <array>

#include "certificate.h"
#include "closed_form.h"
#include "lattice.h"
#include "networks.h"

namespace slejax {

Rule rule_numbered(int number) {
  static constexpr std::array<Rule, 9> kRules{one_by_one<zf>,
                                              one_by_one<mrt>,
                                              one_by_one<sle_sub>,
                                              sle_cf,
                                              one_by_one<sle_net>,
                                              one_by_one<sle_net_plus>,
                                              ci_cf,
                                              ci_opt,
                                              vp};
  return kRules.at(number);
}

void short_vectors(const Complex<Real>* H, std::int64_t blocks, int K, int Mt, Complex<Real>* u) {
  Block block(K, Mt, false);
  Lattice lattice;
  for (std::int64_t n = 0; n < blocks; ++n) {
    block.factor(H + (n * K * Mt), 0);
    reduce(block, &Panel::adjoint, lattice);
    const Column& first = lattice.T[0];
    const bool found = all(real_product(first, first) < kInfinity);
    for (int k = 0; k < K; ++k) u[(n * K) + k] = found ? conj(entry(first, k)) : Complex<Real>{};
  }
}

}  // namespace slejax
