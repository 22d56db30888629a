// The rules, by the names that kernel/choice.py gives them.
#include <stdexcept>

#include "certificate.h"
#include "closed_form.h"
#include "networks.h"

namespace slejax {

Rule rule_named(std::string_view name) {
  if (name == "zf") return one_by_one<zf>;
  if (name == "mrt") return one_by_one<mrt>;
  if (name == "sle_sub") return one_by_one<sle_sub>;
  if (name == "sle_cf") return sle_cf;
  if (name == "sle_net") return one_by_one<sle_net>;
  if (name == "sle_net_plus") return one_by_one<sle_net_plus>;
  if (name == "ci_cf") return one_by_one<ci_cf>;
  if (name == "ci_opt") return one_by_one<ci_opt>;
  throw std::invalid_argument("it has no such rule");
}

}  // namespace slejax
