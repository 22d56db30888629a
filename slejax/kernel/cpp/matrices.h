// Complex matrices with kUsers rows, and vectors over the antennas.
#pragma once

#include <vector>

#include "parts.h"

namespace slejax {

using Column = Complex<Users>;
// Its columns.
using Matrix = std::vector<Column>;
// The antennas come in panels of kUsers, so that a tall matrix is a stack of Matrix.
using Antennas = std::vector<Column>;

inline Complex<Real> entry(const Column& column, int i) { return {column.re[i], column.im[i]}; }

inline void set_entry(Column& column, int i, Complex<Real> value) {
  column.re[i] = value.re;
  column.im[i] = value.im;
}

inline Complex<Real> conj(Complex<Real> z) { return {z.re, -z.im}; }

// M x is found in strips of so many vectors, whose sums stay in registers.
constexpr int kStrip = [] {
  int height = std::min(kVectors, 6);
  while (kVectors % height != 0) --height;
  return height;
}();

// M x, over the first `columns` columns.
[[gnu::flatten]] inline Column times(const Matrix& M, int columns, const Column& x) {
  Column y;
  for (int first = 0; first < kVectors; first += kStrip) {
    // With few sums, one long chain of additions would hold them up, so then there are two.
    Complex<Array<kStrip>> sums, spare;
    Complex<Array<kStrip>>& others = kStrip < 4 ? spare : sums;
#pragma GCC unroll 2
    for (int k = 0; k < columns; ++k) {
      const Complex<Real> weight = entry(x, k);
#pragma GCC unroll 6
      for (int i = 0; i < kStrip; ++i) {
        const Vector a = M[k].re.vectors[first + i], b = M[k].im.vectors[first + i];
        sums.re.vectors[i] += a * weight.re;
        sums.im.vectors[i] += a * weight.im;
        others.re.vectors[i] -= b * weight.im;
        others.im.vectors[i] += b * weight.re;
      }
    }
#pragma GCC unroll 6
    for (int i = 0; i < kStrip; ++i) {
      y.re.vectors[first + i] = sums.re.vectors[i] + spare.re.vectors[i];
      y.im.vectors[first + i] = sums.im.vectors[i] + spare.im.vectors[i];
    }
  }
  return y;
}

inline Column operator+(const Column& a, const Column& b) { return {a.re + b.re, a.im + b.im}; }
inline Column operator-(const Column& a, const Column& b) { return {a.re - b.re, a.im - b.im}; }
inline Column operator*(const Column& a, Real b) { return {a.re * b, a.im * b}; }

// Re(a^H b).
inline Real real_dot(const Antennas& a, const Antennas& b) {
  Users total{};
  for (size_t p = 0; p < a.size(); ++p) total = total + real_product(a[p], b[p]);
  return sum(total);
}

}  // namespace slejax
