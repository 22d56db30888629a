// Vectors over the users, and over their A and B parts.
#pragma once

#include <cstddef>
#include <cstring>
#include <limits>

#include "arrays.h"

namespace slejax {

// The build chooses the most users, so that a slot's state can stay in registers. Entries past the
// true K are padding.
constexpr int kVectors = (SLEJAX_USERS + kLanes - 1) / kLanes;
constexpr int kUsers = kVectors * kLanes;

constexpr Real kEpsilon = std::numeric_limits<Real>::epsilon();
constexpr Real kInfinity = std::numeric_limits<Real>::infinity();

using Users = Array<kVectors>;
using UserFlags = Array<kVectors, Flags>;
// All the A parts, and then all the B parts. The paper's order is 1A, 1B, 2A, ...
using Parts = Array<2 * kVectors>;
using PartFlags = Array<2 * kVectors, Flags>;

template <typename A, typename B>
auto operator*(const Complex<A>& a, const Complex<B>& b) -> Complex<decltype(a.re * b.re)> {
  return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

// Re(conj(a) b).
template <typename T>
T real_product(const Complex<T>& a, const Complex<T>& b) {
  return a.re * b.re + a.im * b.im;
}

template <typename V>
Array<2 * kVectors, V> join(const Array<kVectors, V>& a, const Array<kVectors, V>& b) {
  return Array<2 * kVectors, V>(
      [&](int i) { return i < kVectors ? a.vectors[i] : b.vectors[i - kVectors]; });
}

// U^H v: each user's entry, for both its parts.
template <typename V>
Array<2 * kVectors, V> for_both_parts(const Array<kVectors, V>& v) {
  return join(v, v);
}

inline Users half_of(const Parts& v, int half) {
  return Users([&](int i) { return v.vectors[(half * kVectors) + i]; });
}

// U v: each user's two parts, added.
inline Users add_parts(const Parts& v) { return half_of(v, 0) + half_of(v, 1); }

// Read a[0], b[0], a[1], b[1], ... for so many users.
inline void read_pairs(const Real* pairs, int count, Users& a, Users& b) {
  count = std::min(count, kUsers);
  int k = 0;
  for (; k + kLanes <= count; k += kLanes, pairs += std::ptrdiff_t{2} * kLanes) {
    Vector low, high;
    std::memcpy(&low, pairs, sizeof low);
    std::memcpy(&high, pairs + kLanes, sizeof high);
    a.vectors[k / kLanes] = shuffled(low, high, [](int lane) { return 2 * lane; });
    b.vectors[k / kLanes] = shuffled(low, high, [](int lane) { return (2 * lane) + 1; });
  }
  for (; k < count; ++k, pairs += 2) {
    a[k] = pairs[0];
    b[k] = pairs[1];
  }
}

// The reverse.
inline void write_pairs(const Users& a, const Users& b, int count, Real* pairs) {
  constexpr auto kInTurn = [](int lane) { return (lane % 2 * kLanes) + (lane / 2); };
  count = std::min(count, kUsers);
  int k = 0;
  for (; k + kLanes <= count; k += kLanes, pairs += std::ptrdiff_t{2} * kLanes) {
    const Vector x = a.vectors[k / kLanes], y = b.vectors[k / kLanes];
    const Vector low = shuffled(x, y, kInTurn);
    const Vector high = shuffled(x, y, [&](int lane) { return kInTurn(kLanes + lane); });
    std::memcpy(pairs, &low, sizeof low);
    std::memcpy(pairs + kLanes, &high, sizeof high);
  }
  for (; k < count; ++k, pairs += 2) {
    pairs[0] = a[k];
    pairs[1] = b[k];
  }
}

inline Parts ones() { return Parts{} + 1; }

// The place in Parts of the paper's part i, and the reverse.
constexpr int place_of(int i) { return (i % 2 * kUsers) + (i / 2); }
constexpr int user_at(int place) { return place < kUsers ? place : place - kUsers; }
constexpr int part_at(int place) { return (2 * user_at(place)) + (place < kUsers ? 0 : 1); }

// Enough low bits for the number of any part.
constexpr Bits kPartBits = [] {
  Bits bits = 1;
  while (bits < (2 * kUsers) - 1) bits = (2 * bits) + 1;
  return bits;
}();

// The paper's number of each part.
inline PartFlags part_numbers() {
  Flags first{};
#pragma GCC unroll 16
  for (int lane = 0; lane < kLanes; ++lane) first[lane] = part_at(lane);
  return PartFlags([&](int i) { return first + part_at(i * kLanes); });
}

// True at place k alone.
inline PartFlags is_place(int k) {
  const Bits part = part_at(k);
  return each([part](Flags number) { return number == part; }, part_numbers());
}

// True for user k alone.
inline UserFlags is_user(int k) {
  const PartFlags chosen = is_place(k);
  return UserFlags([&](int i) { return chosen.vectors[i]; });
}

constexpr int kNone = -1;

// The place of the first part with the highest score, or kNone if no score is positive and finite.
//
// Each part's number is written over the last bits of its score, so one maximum finds both.
inline int highest(const Parts& score) {
  const auto tag = [](Vector x, Flags number) { return Vector((Flags(x) | kPartBits) ^ number); };
  const Parts tagged = each(tag, score, part_numbers());
  Vector a{}, b{};  // With these first, larger passes over a NaN.
#pragma GCC unroll 16
  for (int i = 0; i < kVectors; ++i) {
    a = larger(a, tagged.vectors[i]);
    b = larger(b, tagged.vectors[kVectors + i]);
  }
  const Real best = greatest(Array<1>([&](int) { return larger(a, b); }));
  Bits bits = 0;
  std::memcpy(&bits, &best, sizeof bits);
  return bits > kPartBits ? place_of(static_cast<int>(~bits & kPartBits)) : kNone;
}

}  // namespace slejax
