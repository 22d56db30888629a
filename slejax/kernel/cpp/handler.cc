// The entries that jax.ffi calls. See kernel/call.py and kernel/factoring.py.
#include <algorithm>
#include <atomic>

#include "call.h"
#include "threads.h"
#include "xla/ffi/api/ffi.h"

#if defined(__FAST_MATH__) || __FINITE_MATH_ONLY__
#error "the statuses rely on NaN, which fast mathematics ignores"
#endif

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace slejax {
namespace {

namespace ffi = xla::ffi;
using std::int64_t;

constexpr ffi::DataType kReal = sizeof(Real) == 8 ? ffi::F64 : ffi::F32;
constexpr ffi::DataType kComplex = sizeof(Real) == 8 ? ffi::C128 : ffi::C64;

// An input with a matrix for each block. Its leading axes broadcast, as vmap leaves them.
template <typename Entry>
struct PerBlock {
  const Entry* data;
  ffi::Span<const int64_t> shape;

  [[nodiscard]] int64_t rows() const { return shape[shape.size() - 2]; }
  [[nodiscard]] int64_t columns() const { return shape.back(); }

  // The matrix of a block, which is counted over the leading axes of the results.
  [[nodiscard]] const Entry* at(int64_t block, ffi::Span<const int64_t> results) const {
    const Entry* matrix = data;
    int64_t stride = rows() * columns();
    for (size_t axis = shape.size() - 2; axis-- > 0;) {
      if (shape[axis] > 1) matrix += block % results[axis] * stride;
      block /= results[axis];
      stride *= shape[axis];
    }
    return matrix;
  }
};

template <typename Entry, typename Buffer>
PerBlock<Entry> per_block(const Buffer& buffer) {
  return {static_cast<const Entry*>(buffer.untyped_data()), buffer.dimensions()};
}

// Fresh memory costs a fault for each page, which for a cheap rule is much of the time.
template <typename Buffer>
void prefer_large_pages([[maybe_unused]] const Buffer& buffer) {
#ifdef MADV_HUGEPAGE
  constexpr size_t kPage = size_t{1} << 21;
  void* start = buffer.untyped_data();
  size_t bytes = buffer.size_bytes();
  if (std::align(kPage, kPage, start, bytes) != nullptr) {
    madvise(start, bytes / kPage * kPage, MADV_HUGEPAGE);
  }
#endif
}

// How many slots a thread takes at a time: few enough to share the work evenly, but enough to pay
// for waking it and for factoring a block again.
int64_t slots_in_task(const Call& call, int64_t total, int64_t slots, int64_t threads) {
  const int64_t worth_waking = (int64_t{1} << 16) / ((int64_t{call.K} * (call.K + call.Mt)) + 64);
  const int64_t worth_factoring = std::min(slots, int64_t{4} * call.K);
  const int64_t length = std::max({total / (16 * threads), worth_waking, worth_factoring});
  return length < slots ? length : length / slots * slots;
}

ffi::Error precode(ffi::ThreadPool pool, ffi::Buffer<kComplex> channels,
                   ffi::Buffer<kComplex> symbols, ffi::Buffer<kReal> all_numbers,
                   ffi::Buffer<kReal> table, ffi::Buffer<ffi::S32> all_choices,
                   ffi::ResultBuffer<kComplex> x, ffi::ResultBuffer<kReal> omega,
                   ffi::ResultBuffer<kReal> margin, ffi::ResultBuffer<kReal> gain,
                   ffi::ResultBuffer<ffi::S32> iterations, ffi::ResultBuffer<ffi::S32> status) {
  const auto H = per_block<Complex<Real>>(channels);
  const auto s = per_block<Complex<Real>>(symbols);
  const auto numbers = per_block<Real>(all_numbers);
  enum Choice : std::uint8_t { kRule, kRegularised, kMostThreads, kBits, kQam, kSide, kCells };
  const std::int32_t* choices = all_choices.typed_data();
  const Call call{
      choices[kRule],
      choices[kRegularised] != 0,
      {table.typed_data(), choices[kBits], choices[kQam] != 0, choices[kSide], &choices[kCells]},
      static_cast<int>(H.rows()),
      static_cast<int>(H.columns()),
      static_cast<int>(numbers.columns()) - 2,
      {static_cast<Real*>(x->untyped_data()), omega->typed_data(), margin->typed_data(),
       gain->typed_data(), iterations->typed_data(), status->typed_data()}};
  const auto total = static_cast<int64_t>(status->element_count());
  if (total == 0) return ffi::Error::Success();
  prefer_large_pages(*x);
  prefer_large_pages(*omega);

  const int64_t slots = s.rows();
  const int64_t threads = std::clamp<int64_t>(pool.num_threads(), 1, choices[kMostThreads]);
  const int64_t length = slots_in_task(call, total, slots, threads);
  std::atomic<int64_t> next{0};
  const auto work = [&] {
    const auto precoder = Precoder::create(call);
    for (int64_t n = next.fetch_add(length); n < total; n = next.fetch_add(length)) {
      for (const int64_t end = std::min(n + length, total); n < end;) {
        const int64_t block = n / slots;
        const int64_t count = std::min(end, (block + 1) * slots) - n;
        const auto shape = x->dimensions();
        const Real* first = &s.at(block, shape)[n % slots * call.K].re;
        precoder->precode({H.at(block, shape), numbers.at(block, shape), first, count, n});
        n += count;
      }
    }
  };
  return Team::run(pool, std::min(threads, (total + length - 1) / length), work);
}

// On one thread, since the simulator gives each core its own blocks.
ffi::Error factor(ffi::ThreadPool pool, ffi::Buffer<kComplex> channels, ffi::Buffer<kReal> ridge,
                  ffi::ResultBuffer<kReal> H, ffi::ResultBuffer<kReal> P,
                  ffi::ResultBuffer<kReal> G, ffi::ResultBuffer<kReal> diagonal,
                  ffi::ResultBuffer<ffi::PRED> singular, ffi::ResultBuffer<kReal> scale) {
  const auto given = per_block<Complex<Real>>(channels);
  return Team::run(pool, 1, [&] {
    factor_each(given.data, given.shape[0], static_cast<int>(given.rows()),
                static_cast<int>(given.columns()), static_cast<int>(P->dimensions()[1] / 2),
                *ridge.typed_data(),
                {H->typed_data(), P->typed_data(), G->typed_data(), diagonal->typed_data(),
                 singular->typed_data(), scale->typed_data()});
  });
}

ffi::Error shorten(ffi::ThreadPool pool, ffi::Buffer<kComplex> channels,
                   ffi::ResultBuffer<kComplex> u) {
  const auto given = per_block<Complex<Real>>(channels);
  return Team::run(pool, 1, [&] {
    short_vectors(given.data, given.shape[0], static_cast<int>(given.rows()),
                  static_cast<int>(given.columns()),
                  static_cast<Complex<Real>*>(u->untyped_data()));
  });
}

}  // namespace
}  // namespace slejax

#pragma GCC visibility push(default)
XLA_FFI_DEFINE_HANDLER_SYMBOL(slejax_precode, slejax::precode,
                              xla::ffi::Ffi::Bind()
                                  .Ctx<xla::ffi::ThreadPool>()
                                  .Arg<xla::ffi::Buffer<slejax::kComplex>>()
                                  .Arg<xla::ffi::Buffer<slejax::kComplex>>()
                                  .Arg<xla::ffi::Buffer<slejax::kReal>>()
                                  .Arg<xla::ffi::Buffer<slejax::kReal>>()
                                  .Arg<xla::ffi::Buffer<xla::ffi::S32>>()
                                  .Ret<xla::ffi::Buffer<slejax::kComplex>>()
                                  .Ret<xla::ffi::Buffer<slejax::kReal>>()
                                  .Ret<xla::ffi::Buffer<slejax::kReal>>()
                                  .Ret<xla::ffi::Buffer<slejax::kReal>>()
                                  .Ret<xla::ffi::Buffer<xla::ffi::S32>>()
                                  .Ret<xla::ffi::Buffer<xla::ffi::S32>>());
XLA_FFI_DEFINE_HANDLER_SYMBOL(slejax_factor, slejax::factor,
                              xla::ffi::Ffi::Bind()
                                  .Ctx<xla::ffi::ThreadPool>()
                                  .Arg<xla::ffi::Buffer<slejax::kComplex>>()
                                  .Arg<xla::ffi::Buffer<slejax::kReal>>()
                                  .Ret<xla::ffi::Buffer<slejax::kReal>>()
                                  .Ret<xla::ffi::Buffer<slejax::kReal>>()
                                  .Ret<xla::ffi::Buffer<slejax::kReal>>()
                                  .Ret<xla::ffi::Buffer<slejax::kReal>>()
                                  .Ret<xla::ffi::Buffer<xla::ffi::PRED>>()
                                  .Ret<xla::ffi::Buffer<slejax::kReal>>());
XLA_FFI_DEFINE_HANDLER_SYMBOL(slejax_short, slejax::shorten,
                              xla::ffi::Ffi::Bind()
                                  .Ctx<xla::ffi::ThreadPool>()
                                  .Arg<xla::ffi::Buffer<slejax::kComplex>>()
                                  .Ret<xla::ffi::Buffer<slejax::kComplex>>());
#pragma GCC visibility pop
