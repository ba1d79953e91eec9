#include "nearfs/base/clock.h"

#include <ctime>

namespace nearfs {
namespace {

timespec Read(clockid_t clock) {
  timespec now{};
  clock_gettime(clock, &now);
  return now;
}

class RealClock final : public Clock {
 public:
  Instant Now() const override {
    const timespec now = Read(CLOCK_BOOTTIME);
    return Instant(std::chrono::seconds(now.tv_sec) + Duration(now.tv_nsec));
  }

  Timestamp WallTime() const override {
    const timespec now = Read(CLOCK_REALTIME);
    return {.seconds = now.tv_sec, .nanos = static_cast<uint32_t>(now.tv_nsec)};
  }
};

}  // namespace

Clock& SystemClock() {
  static RealClock clock;
  return clock;
}

}  // namespace nearfs
