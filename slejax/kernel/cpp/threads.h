// Share tasks between the calling thread and XLA's pool.
//
// The caller takes tasks too, and waits only for helpers that have begun. So a busy pool costs
// speed, but can never deadlock.
#pragma once

#include <cfenv>
#include <cstdint>
#include <exception>
#include <functional>
#include <memory>
#include <mutex>
#include <shared_mutex>
#include <string>

#include "xla/ffi/api/ffi.h"

namespace slejax {

class Team {
 public:
  using Work = std::function<void()>;

  // Run `work` on up to so many threads at once. It must take its tasks from a common counter.
  // An exception becomes the result, because one that left a thread would end the process.
  static xla::ffi::Error run(xla::ffi::ThreadPool& pool, std::int64_t threads, const Work& work) {
    const auto team = std::make_shared<Team>();
    std::fenv_t rounding;  // Every thread must treat tiny numbers as the caller does.
    std::fegetenv(&rounding);
    for (std::int64_t helper = 1; helper < threads; ++helper) {
      pool.Schedule([team, rounding, &work] {
        const std::shared_lock helping(team->door_);
        if (team->closed_) return;  // By now `work` may be gone.
        std::fenv_t own;
        std::fegetenv(&own);
        std::fesetenv(&rounding);
        team->attempt(work);
        std::fesetenv(&own);
      });
    }
    team->attempt(work);
    const std::scoped_lock alone(team->door_);
    team->closed_ = true;
    return team->error_;
  }

 private:
  void attempt(const Work& work) {
    try {
      work();
    } catch (const std::exception& error) {
      const std::scoped_lock lock(reporting_);
      error_ = xla::ffi::Error::Internal(std::string("slejax's kernel failed: ") + error.what());
    }
  }

  std::shared_mutex door_;  // Each helper holds a share of it while it works.
  bool closed_ = false;
  std::mutex reporting_;
  xla::ffi::Error error_;
};

}  // namespace slejax
