// Which symbols are points, and their A and B parts. See modem/parts.py and kernel/call.py.
#pragma once

#include <array>

#include "matrices.h"

namespace slejax {

constexpr Real kNear = 1e-4;
// The length of a part that should have none, and a bound on what counts as such.
constexpr Real kVoid = 0x1p-30, kLongestVoid = 1e-5;

// One slot's parts.
struct Split {
  Column a, b;
  PartFlags outer;  // Which may grow.
};

class Constellation {
 public:
  explicit Constellation(const Table& table) : table_(table) {
    const int order = 1 << table.bits;
    half_gap_ = static_cast<Real>(std::sqrt(1.5 / (order - 1)));
    if (has_rows()) {
      reach_ = row(order)[0];
      cells_a_unit_ = static_cast<Real>(table.side) / (2 * reach_);
      for (int part = 0; part < 2 * order; ++part) {
        const Real* e = row(part / 2) + 2 + (std::ptrdiff_t{2} * (part % 2));
        has_void_ = has_void_ || std::abs(e[0]) + std::abs(e[1]) < kLongestVoid;
      }
    } else {
      std::copy_n(table.numbers, maps_.size(), maps_.begin());
    }
  }

  [[nodiscard]] bool has_rows() const { return table_.side > 0; }
  [[nodiscard]] bool has_void() const { return has_void_; }

  // A point for the padding.
  [[nodiscard]] Column some_point() const {
    const Real* point = has_rows() ? row(0) : &table_.numbers[maps_.size()];
    return {Users{} + point[0], Users{} + point[1]};
  }

  // Whether the symbols are all points of a table with rows, and if so their parts.
  [[nodiscard]] bool look_up(const Column& s, Split& split) const {
    std::array<const Real*, kUsers> rows;
    const Users index = (cell(s.re) * static_cast<Real>(table_.side)) + cell(s.im);
    const UserFlags whole = each([](Vector x) { return __builtin_convertvector(x, Flags); }, index);
#pragma GCC unroll 16
    for (int k = 0; k < kUsers; ++k) rows[k] = row(table_.cells[whole[k]]);
    return read(rows, s, split) || search(s, split);
  }

  // The same two jobs for a table that is linear in the symbol.
  [[nodiscard]] bool are_points(const Column& s) const {
    const int bits = table_.bits;
    if (table_.qam) {
      Column folded{abs(s.re), abs(s.im)};
      for (int depth = 1; depth < bits / 2; ++depth) {  // Fold every level onto the first.
        const Real middle = static_cast<Real>(1 << ((bits / 2) - depth)) * half_gap_;
        folded = {abs(folded.re - middle), abs(folded.im - middle)};
      }
      const Column error{folded.re - half_gap_, folded.im - half_gap_};
      return all(real_product(error, error) <= kNear * kNear);
    }
    Column power = s;  // Every point has the same M-th power.
    for (int bit = 0; bit < bits; ++bit) power = power * power;
    const Column error{power.re - (bits == 2 ? -1 : 1), power.im};
    const Real allowed = static_cast<Real>(1 << bits) * kNear;
    return all(real_product(error, error) <= allowed * allowed);
  }

  [[nodiscard]] Split mapped(const Column& s) const {
    const auto entry = [&](int i) { return (s.re * maps_[i]) + (s.im * maps_[4 + i]); };
    const Column a{entry(0), entry(2)}, b{entry(1), entry(3)};
    return {a, b, join(abs(a.re) + abs(a.im), abs(b.re) + abs(b.im)) > maps_.back()};
  }

 private:
  static constexpr int kColumns = 8;

  [[nodiscard]] const Real* row(int label) const {
    return table_.numbers + (std::ptrdiff_t{kColumns} * label);
  }

  // The whole number of the cell on one axis. Anything outside the grid, or NaN, gets some cell.
  [[nodiscard]] Users cell(const Users& x) const {
    const Users place = ((x + reach_) * cells_a_unit_) - Real{0.5};
    const Users inside = only((place > 0) & (place < static_cast<Real>(table_.side) - 0.5F), place);
    constexpr Real kRounding = 1 / kEpsilon;
    return (inside + kRounding) - kRounding;
  }

  // Rows come a vector at a time, and each round of shuffles takes the even lanes from the odd.
  static bool read(const std::array<const Real*, kUsers>& rows, const Column& s, Split& split) {
    std::array<Users, kColumns> columns;
#pragma GCC unroll 4
    for (int v = 0; v < kVectors; ++v) {
      std::array<Vector, kColumns> own;
      constexpr int kPiece = std::min(kLanes, kColumns);
#pragma GCC unroll 32
      for (int i = 0; i < kLanes * kColumns; i += kPiece) {
        const Real* from = rows[(v * kLanes) + (i / kColumns)] + (i % kColumns);
        std::memcpy(reinterpret_cast<Real*>(own.data()) + i, from, kPiece * sizeof(Real));
      }
#pragma GCC unroll 3
      for (int round = 0; round < 3; ++round) {
        const std::array<Vector, kColumns> before = own;
#pragma GCC unroll 4
        for (size_t i = 0; i < kColumns / 2; ++i) {
          const Vector x = before[2 * i], y = before[(2 * i) + 1];
          own[i] = shuffled(x, y, [](int lane) { return 2 * lane; });
          own[i + (kColumns / 2)] = shuffled(x, y, [](int lane) { return (2 * lane) + 1; });
        }
      }
#pragma GCC unroll 8
      for (int i = 0; i < kColumns; ++i) columns[i].vectors[v] = own[i];
    }
    split = {{columns[2], columns[3]}, {columns[4], columns[5]}, join(columns[6], columns[7]) > 0};
    const Column error{s.re - columns[0], s.im - columns[1]};
    return all(real_product(error, error) <= kNear * kNear);
  }

  // For points that share a cell, and for what is no point.
  [[gnu::noinline]] bool search(const Column& s, Split& split) const {
    std::array<const Real*, kUsers> rows;
    for (int k = 0; k < kUsers; ++k) {
      const auto misses = [&](const Real* point) {
        const Complex<Real> error{s.re[k] - point[0], s.im[k] - point[1]};
        return !(real_product(error, error) <= kNear * kNear);
      };
      const Real* last = row((1 << table_.bits) - 1);
      for (rows[k] = row(0); rows[k] < last && misses(rows[k]);) rows[k] += kColumns;
    }
    return read(rows, s, split);
  }

  Table table_;
  std::array<Real, 9> maps_{};  // Split.maps[0], and then Split.inner_size.
  Real half_gap_, reach_ = 0, cells_a_unit_ = 0;
  bool has_void_ = false;
};

}  // namespace slejax
