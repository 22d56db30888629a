// All that the handler and the precoders know of each other.
//
// Nothing here depends on the number of users, so the handler, whose headers are slow to compile,
// is built once for all sizes.
#pragma once

#include <cstdint>
#include <memory>

namespace slejax {

// The build chooses float or double.
using Real = SLEJAX_REAL;

template <typename T>
struct Complex {
  T re, im;
};

// The fields of Precoded, for all slots.
struct Precoded {
  Real* x;  // Real and imaginary parts in turn.
  Real* omega;
  Real* margin;
  Real* gain;
  std::int32_t* iterations;
  std::int32_t* status;
};

// A constellation's parts, from kernel/call.py.
struct Table {
  const Real* numbers;  // The rows and the grid's reach, or the linear maps and a point.
  int bits;
  bool qam;
  int side;                   // Of the grid, or 0 for linear maps.
  const std::int32_t* cells;  // The row of a point in each.
};

// What is the same throughout a call.
struct Call {
  int rule;
  bool regularised;
  Table table;
  int K, Mt;
  int arguments;  // How many of a block's numbers are the rule's.
  Precoded out;
};

// Some slots of one block.
struct Task {
  const Complex<Real>* H;
  const Real* numbers;  // The power, the noise's variance, and then the rule's arguments.
  const Real* s;        // Real and imaginary parts in turn.
  std::int64_t slots;
  std::int64_t first;  // Where their results go.
};

// One thread's precoder. It keeps the last block's factorisation.
class Precoder {
 public:
  // Throws if this build cannot serve the call.
  static std::unique_ptr<Precoder> create(const Call& call);

  virtual ~Precoder() = default;
  virtual void precode(const Task& task) = 0;
};

// The fields of core/factoring.py's Block, for all blocks. The matrices are in real form.
struct Factored {
  Real* H;
  Real* P;
  Real* G;
  Real* diagonal;
  bool* singular;
  Real* scale;
};

// Factor so many channels. With `antennas` = K + Mt, they are regularised.
void factor_each(const Complex<Real>* H, std::int64_t blocks, int K, int Mt, int antennas,
                 Real ridge, Factored out);

// For each channel, K Gaussian integers u that make u H short, or 0 if none is found.
void short_vectors(const Complex<Real>* H, std::int64_t blocks, int K, int Mt, Complex<Real>* u);

}  // namespace slejax
