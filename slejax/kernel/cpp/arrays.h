// Arrays of a fixed length, whose arithmetic compiles to vector instructions.
//
// They read like NumPy's: operators act on every entry, and a number stands for an array of it.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <type_traits>

#include "call.h"

namespace slejax {

#ifdef __AVX512DQ__
constexpr int kVectorBytes = SLEJAX_USERS * sizeof(Real) > 32 ? 64 : 32;
#elif defined(__AVX__)
constexpr int kVectorBytes = 32;
#else
constexpr int kVectorBytes = 16;
#endif
constexpr int kLanes = kVectorBytes / sizeof(Real);

using Vector [[gnu::vector_size(kVectorBytes)]] = Real;
// What a comparison gives: integers as wide as a Real, with all bits set where it holds.
using Flags = decltype(Vector{} < Vector{});
using Bits = std::conditional_t<sizeof(Real) == 8, std::int64_t, std::int32_t>;

// N vectors, and so N * kLanes entries, which start at 0.
//
// It is filled and copied vector by vector. Left to itself a compiler would do that with memset and
// memcpy, which keeps the array out of the registers and doubles the time of a slot.
template <int N, typename V = Vector>
struct Array {
  using Entry = std::conditional_t<std::is_same_v<V, Vector>, Real, Bits>;

  template <typename Function, typename = std::invoke_result_t<Function, int>>
  explicit Array(Function vector_at) {
    fill(vector_at);
  }
  Array() : Array([](int) { return V{}; }) {}
  Array(const Array& other) { *this = other; }
  // NOLINTNEXTLINE(bugprone-unhandled-self-assignment): copying a vector onto itself is harmless.
  Array& operator=(const Array& other) {
    fill([&](int i) { return other.vectors[i]; });
    return *this;
  }

  // += weight * other, in one pass over the memory.
  void add(Real weight, const Array& other) {
    fill([&](int i) { return vectors[i] + (weight * other.vectors[i]); });
  }

  template <typename Function>
  void fill(Function vector_at) {
#pragma GCC unroll 32
    for (int i = 0; i < N; ++i) vectors[i] = vector_at(i);
  }

  Entry operator[](int i) const { return reinterpret_cast<const Entry*>(vectors)[i]; }
  Entry& operator[](int i) { return reinterpret_cast<Entry*>(vectors)[i]; }

  V vectors[N];
};

template <typename T>
constexpr int kVectorsOf = 0;
template <int N, typename V>
constexpr int kVectorsOf<Array<N, V>> = N;

template <typename... Operands>
using IfAnyArray = std::enable_if_t<((kVectorsOf<Operands> > 0) || ...)>;

template <int N, typename V>
V vector_of(const Array<N, V>& array, int i) {
  return array.vectors[i];
}
inline Vector vector_of(Real number, int /*i*/) { return number - Vector{}; }

// The array of function(a, b, ...), for a function of vectors.
template <typename Function, typename... Operands>
auto each(Function function, const Operands&... operands) {
  constexpr int kCount = std::max({kVectorsOf<Operands>...});
  const auto vector_at = [&](int i) { return function(vector_of(operands, i)...); };
  return Array<kCount, decltype(vector_at(0))>(vector_at);
}

template <typename A, typename B, typename = IfAnyArray<A, B>>
auto operator+(const A& a, const B& b) {
  return each([](Vector x, Vector y) { return x + y; }, a, b);
}
template <typename A, typename B, typename = IfAnyArray<A, B>>
auto operator-(const A& a, const B& b) {
  return each([](Vector x, Vector y) { return x - y; }, a, b);
}
template <typename A, typename B, typename = IfAnyArray<A, B>>
auto operator*(const A& a, const B& b) {
  return each([](Vector x, Vector y) { return x * y; }, a, b);
}
template <typename A, typename B, typename = IfAnyArray<A, B>>
auto operator/(const A& a, const B& b) {
  return each([](Vector x, Vector y) { return x / y; }, a, b);
}
template <typename A, typename B, typename = IfAnyArray<A, B>>
auto operator<(const A& a, const B& b) {
  return each([](Vector x, Vector y) { return x < y; }, a, b);
}
template <typename A, typename B, typename = IfAnyArray<A, B>>
auto operator>(const A& a, const B& b) {
  return b < a;
}
template <typename A, typename B, typename = IfAnyArray<A, B>>
auto operator<=(const A& a, const B& b) {
  return each([](Vector x, Vector y) { return x <= y; }, a, b);
}
template <int N>
Array<N> operator-(const Array<N>& a) {
  return each([](Vector x) { return -x; }, a);
}

template <int N>
Array<N, Flags> operator&(const Array<N, Flags>& a, const Array<N, Flags>& b) {
  return each([](Flags x, Flags y) { return x & y; }, a, b);
}
template <int N>
Array<N, Flags> operator|(const Array<N, Flags>& a, const Array<N, Flags>& b) {
  return each([](Flags x, Flags y) { return x | y; }, a, b);
}
template <int N>
Array<N, Flags> operator^(const Array<N, Flags>& a, const Array<N, Flags>& b) {
  return each([](Flags x, Flags y) { return x ^ y; }, a, b);
}
template <int N>
Array<N, Flags> operator~(const Array<N, Flags>& a) {
  return each([](Flags x) { return ~x; }, a);
}

template <int N, typename A, typename B>
Array<N> where(const Array<N, Flags>& condition, const A& yes, const B& no) {
  return each([](Flags c, Vector x, Vector y) { return c < 0 ? x : y; }, condition, yes, no);
}

// where(condition, a, 0), in one instruction.
template <int N, typename A>
Array<N> only(const Array<N, Flags>& condition, const A& a) {
  return each([](Flags c, Vector x) { return Vector(c & Flags(x)); }, condition, a);
}

// Where either is NaN, these give the first.
inline Vector larger(Vector x, Vector y) { return x < y ? y : x; }
inline Vector smaller(Vector x, Vector y) { return y < x ? y : x; }

template <int N, typename B>
Array<N> maximum(const Array<N>& a, const B& b) {
  return each([](Vector x, Vector y) { return larger(x, y); }, a, b);
}

template <int N>
Array<N> abs(const Array<N>& a) {
  return maximum(a, -a);
}

template <int N>
Array<N> sqrt(const Array<N>& a) {
  const auto roots = [](Vector x) {
#pragma GCC unroll 16
    for (int i = 0; i < kLanes; ++i) x[i] = std::sqrt(x[i]);
    return x;
  };
  return each(roots, a);
}

// Lane i of the result is lane source(i) of x and y laid end to end.
template <typename V, typename Source>
V shuffled(V x, V y, Source source) {
  V result = x;
#pragma GCC unroll 16
  for (int i = 0; i < kLanes; ++i) {
    result[i] = source(i) < kLanes ? x[source(i) % kLanes] : y[source(i) % kLanes];
  }
  return result;
}

template <int kDistance, typename V>
V exchanged(V x) {
  return shuffled(x, x, [](int lane) { return lane ^ kDistance; });
}

// Join vectors kFirst to kEnd - 1 as a tree, whose branches do not wait for each other.
template <int kFirst, int kEnd, typename Join, typename A>
auto join_vectors(Join join, const A& a) {
  if constexpr (kEnd - kFirst == 1) {
    return a.vectors[kFirst];
  } else {
    constexpr int kMiddle = (kFirst + kEnd) / 2;
    return join(join_vectors<kFirst, kMiddle>(join, a), join_vectors<kMiddle, kEnd>(join, a));
  }
}

// Join all entries into one: first the vectors, and then the lanes in pairs.
template <int N, typename V, typename Join>
auto reduce(Join join, const Array<N, V>& a) {
  V all = join_vectors<0, N>(join, a);
  if constexpr (kLanes > 8) all = join(all, exchanged<8>(all));
  if constexpr (kLanes > 4) all = join(all, exchanged<4>(all));
  if constexpr (kLanes > 2) all = join(all, exchanged<2>(all));
  return typename Array<N, V>::Entry{join(all, exchanged<1>(all))[0]};
}

template <int N>
Real sum(const Array<N>& a) {
  return reduce([](Vector x, Vector y) { return x + y; }, a);
}
template <int N>
Real greatest(const Array<N>& a) {
  return reduce([](Vector x, Vector y) { return larger(x, y); }, a);
}
template <int N>
Real least(const Array<N>& a) {
  return reduce([](Vector x, Vector y) { return smaller(x, y); }, a);
}

using Floats32 [[gnu::vector_size(32)]] = float;
using Ints64 [[gnu::vector_size(64)]] = int;

template <int N>
bool all(const Array<N, Flags>& a) {
  const auto both = [](Flags x, Flags y) { return x & y; };
  // Where it can be, one instruction collects the signs of the lanes.
  [[maybe_unused]] const auto joined = join_vectors<0, N>(both, a);
#ifdef __AVX512DQ__
  if constexpr (sizeof joined == 64) return __builtin_ia32_cvtd2mask512(Ints64(joined)) == 0xffff;
#endif
#ifdef __AVX__
  if constexpr (sizeof joined == 32) return __builtin_ia32_movmskps256(Floats32(joined)) == 0xff;
#endif
  return reduce(both, a) != 0;
}

}  // namespace slejax
