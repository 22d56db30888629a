// The rules, in the order in which kernel/choice.py lists them.
#include <array>

#include "certificate.h"
#include "closed_form.h"
#include "networks.h"

namespace slejax {

Rule rule_numbered(int number) {
  static constexpr std::array<Rule, 8> kRules{one_by_one<zf>,
                                              one_by_one<mrt>,
                                              one_by_one<sle_sub>,
                                              sle_cf,
                                              one_by_one<sle_net>,
                                              one_by_one<sle_net_plus>,
                                              ci_cf,
                                              ci_opt};
  return kRules.at(number);
}

}  // namespace slejax
