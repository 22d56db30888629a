// The loops of a call: a rule over the slots of a block, or the factorisation over blocks.
// See core/definition.py and core/factoring.py.
#include <algorithm>
#include <array>
#include <stdexcept>
#include <vector>

#include "design.h"

namespace slejax {
namespace {

// Whether it is finite, and not so small that the processor may take it for 0.
bool in_range(Real power) { return power > 0 && std::isnormal(power); }

class SlotBySlot final : public Precoder {
 public:
  explicit SlotBySlot(const Call& call)
      : call_(call),
        rule_(rule_numbered(call.rule)),
        constellation_(call.table),
        block_(call.K, call.Mt, call.regularised),
        work_(block_),
        s_(kTogether, constellation_.some_point()) {}

  [[gnu::flatten]] void precode(const Task& task) override {
    if (task.H != H_ || task.numbers != numbers_) start_block(task.H, task.numbers);
    std::array<std::int64_t, kTogether> places{};  // Of each slot's results.
    const Send send = [&](size_t i, const Design& design) { finish(places[i], slots_[i], design); };
    for (std::int64_t done = 0; done < task.slots; done += kTogether) {
      const int count = static_cast<int>(std::min<std::int64_t>(kTogether, task.slots - done));
      for (int i = 0; i < count; ++i) {
        read_pairs(task.s + ((done + i) * 2 * call_.K), call_.K, s_[i].re, s_[i].im);
      }
      slots_.clear();
      for (int i = 0; i < count; ++i) {
        places[slots_.size()] = task.first + done + i;
        if (!(valid_ && add_slot(s_[i])))
          send_nothing(task.first + done + i, 0, Status::kInvalidInput);
      }
      if (!slots_.empty()) rule_(slots_, {numbers_ + 2, call_.arguments}, work_, send);
    }
  }

 private:
  // These two return whether the symbols are points.
  bool add_slot(const Column& s) {
    if (constellation_.has_rows()) return add_by_rows(s);
    if (!constellation_.are_points(s)) return false;
    slots_.emplace_back(block_, constellation_.mapped(s), s, false);
    return true;
  }

  bool add_by_rows(const Column& s) {
    Split split;
    if (!constellation_.look_up(s, split)) return false;
    slots_.emplace_back(block_, split, s, constellation_.has_void());
    return true;
  }

  [[gnu::noinline]] void start_block(const Complex<Real>* H, const Real* numbers) {
    if (numbers != numbers_) work_.rates.clear();
    work_.lattice.steps.clear();
    H_ = H;
    numbers_ = numbers;
    const Real power = numbers[0];
    const Real ridge = static_cast<Real>(call_.K) * numbers[1] / power;
    valid_ = in_range(power) && (!call_.regularised || ridge > 0);
    if (valid_) block_.factor(H, ridge);
    valid_ = valid_ && block_.scale > 0;
  }

  [[gnu::noinline, gnu::flatten]] void finish(std::int64_t n, const Slot& slot, Design design) {
    if (call_.regularised) {  // Drop the signal of the antennas that do not exist.
      work_.x.back() = Column{};
      design.omega = slot.received(work_.x, block_.real_panels);
    }
    send_at_full_power(n, slot, design);
  }

  // Equations (33) and (34).
  void send_at_full_power(std::int64_t n, const Slot& slot, const Design& design) const {
    const Real needed = real_dot(work_.x, work_.x);
    // Below this, squares that underflowed would be missing from the power that x needs.
    if (!in_range(needed * kEpsilon)) {
      const Status status = design.status == Status::kOk ? Status::kSingular : design.status;
      send_nothing(n, design.iterations, status);
      return;
    }
    const Precoded& out = call_.out;
    const Real boost = std::sqrt(numbers_[0]) / std::sqrt(needed);
    const Real gain = boost * block_.scale;
    Real* x = out.x + (n * 2 * call_.Mt);
    for (int p = 0; p < block_.real_panels; ++p) {
      const Column panel = work_.x[p] * boost;
      write_pairs(panel.re, panel.im, block_.panels[p].antennas, x);
      x += std::ptrdiff_t{2} * block_.panels[p].antennas;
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
    std::fill_n(out.x + (n * 2 * call_.Mt), 2 * call_.Mt, 0);
    std::fill_n(out.omega + (n * 2 * call_.K), 2 * call_.K, 0);
    out.margin[n] = 0;
    out.gain[n] = 0;
    out.iterations[n] = iterations;
    out.status[n] = static_cast<std::int32_t>(status);
  }

  const Call& call_;
  Rule rule_;
  Constellation constellation_;
  Block block_;
  Workspace work_;
  std::vector<Column> s_;
  Slots slots_;
  const Complex<Real>* H_ = nullptr;
  const Real* numbers_ = nullptr;
  bool valid_ = false;
};

// Write the real form of the matrix with those entries, and return its end.
template <typename Entries>
Real* write_real_form(int rows, int columns, const Entries& entries, Real* out) {
  const std::ptrdiff_t width = std::ptrdiff_t{2} * columns;
  for (int i = 0; i < rows; ++i) {
    Real* upper = out + (i * width);
    Real* lower = upper + (rows * width);
    for (int j = 0; j < columns; ++j) {
      const Complex<Real> z = entries(i, j);
      upper[j] = lower[columns + j] = z.re;
      upper[columns + j] = -z.im;
      lower[j] = z.im;
    }
  }
  return out + (2 * width * rows);
}

}  // namespace

std::unique_ptr<Precoder> Precoder::create(const Call& call) {
  if (call.K > kUsers) throw std::invalid_argument("it was built for fewer users");
  return std::make_unique<SlotBySlot>(call);
}

void factor_each(const Complex<Real>* H, std::int64_t blocks, int K, int Mt, int antennas,
                 Real ridge, Factored out) {
  if (K > kUsers) throw std::invalid_argument("it was built for fewer users");
  const int extra = antennas - Mt;
  Block block(K, Mt, extra > 0);
  // In JAX the antennas that do not exist come first. Here they are the last panel.
  const auto at = [&](Matrix Panel::* matrix, int m, int k) {
    const Panel& panel = m < extra ? block.panels.back() : block.panels[(m - extra) / kUsers];
    return entry((panel.*matrix)[k], m < extra ? m : (m - extra) % kUsers);
  };
  const auto of_H = [&](int k, int m) { return conj(at(&Panel::adjoint, m, k)); };
  const auto of_P = [&](int m, int k) { return at(&Panel::P, m, k); };
  const auto of_G = [&](int j, int k) { return entry(block.G[k], j); };
  for (std::int64_t n = 0; n < blocks; ++n) {
    block.factor(H + (n * K * Mt), ridge);
    out.H = write_real_form(K, antennas, of_H, out.H);
    out.P = write_real_form(antennas, K, of_P, out.P);
    out.G = write_real_form(K, K, of_G, out.G);
    for (int k = 0; k < K; ++k) *out.diagonal++ = block.diagonal[k];
    out.singular[n] = block.singular;
    out.scale[n] = block.scale;
  }
}

}  // namespace slejax
