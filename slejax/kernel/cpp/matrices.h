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

// The rows of M x from vector `first` on, for as many as leave their sums in registers.
template <int kHeight>
void multiply_strip(const Column* M, int columns, const Column& x, int first, Column& y) {
  // Four sums that do not wait for each other.
  Array<kHeight> re_re{}, im_im{}, re_im{}, im_re{};
  for (int k = 0; k < columns; ++k) {
    for (int i = 0; i < kHeight; ++i) {
      re_re.vectors[i] += M[k].re.vectors[first + i] * x.re[k];
      im_re.vectors[i] += M[k].im.vectors[first + i] * x.re[k];
      re_im.vectors[i] += M[k].re.vectors[first + i] * x.im[k];
      im_im.vectors[i] += M[k].im.vectors[first + i] * x.im[k];
    }
  }
  for (int i = 0; i < kHeight; ++i) {
    y.re.vectors[first + i] = re_re.vectors[i] - im_im.vectors[i];
    y.im.vectors[first + i] = re_im.vectors[i] + im_re.vectors[i];
  }
}

// M x, over the first `columns` columns.
[[gnu::noinline]] inline Column times(const Matrix& M, int columns, const Column& x) {
  constexpr int kHeight = kVectors % 3 == 0 ? 3 : 2;
  constexpr int kStrips = std::max(kVectors / kHeight, 1);
  Column y;
  for (int strip = 0; strip < kStrips - 1; ++strip) {
    multiply_strip<kHeight>(M.data(), columns, x, strip * kHeight, y);
  }
  constexpr int kDone = (kStrips - 1) * kHeight;
  multiply_strip<kVectors - kDone>(M.data(), columns, x, kDone, y);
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
