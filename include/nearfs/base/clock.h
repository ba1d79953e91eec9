#pragma once

#include <chrono>
#include <compare>
#include <cstdint>

namespace nearfs {

using Duration = std::chrono::nanoseconds;

// A point on a clock that never goes back and keeps counting while the machine sleeps.
using Instant = std::chrono::time_point<std::chrono::steady_clock, Duration>;

// Calendar time, with the range of a timespec.
struct Timestamp {
  int64_t seconds = 0;
  uint32_t nanos = 0;

  friend auto operator<=>(const Timestamp&, const Timestamp&) = default;
};

// Thread-safe.
class Clock {
 public:
  virtual ~Clock() = default;
  virtual Instant Now() const = 0;
  virtual Timestamp WallTime() const = 0;
};

// CLOCK_BOOTTIME and CLOCK_REALTIME.
Clock& SystemClock();

}  // namespace nearfs
