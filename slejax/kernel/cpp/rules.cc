// The rules, by the names that kernel/choice.py gives them.
#include <stdexcept>

#include "certificate.h"
#include "closed_form.h"
#include "networks.h"

namespace slejax {

Rule rule_named(std::string_view name) {
  if (name == "zf") return zf;
  if (name == "mrt") return mrt;
  if (name == "sle_sub") return sle_sub;
  if (name == "sle_cf") return sle_cf;
  if (name == "sle_net") return sle_net;
  if (name == "sle_net_plus") return sle_net_plus;
  if (name == "ci_cf") return ci_cf;
  if (name == "ci_opt") return ci_opt;
  throw std::invalid_argument("it has no such rule");
}

}  // namespace slejax
