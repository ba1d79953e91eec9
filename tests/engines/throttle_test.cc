#include "cache/throttle.h"

#include <gtest/gtest.h>

namespace nearfs::cache {
namespace {

TEST(ThrottleTest, KeepsToItsRateAndSavesNothingUp) {
  constexpr uint64_t kRate = 1'000'000;
  Throttle throttle(kRate);
  const Instant start(std::chrono::hours(1));
  uint64_t sent = 0;
  for (Instant now = start; now < start + std::chrono::seconds(100);
       now = std::max(now, throttle.open_at())) {
    sent += throttle.PieceBytes(UINT64_MAX);
    throttle.Spend(throttle.PieceBytes(UINT64_MAX), now);
  }
  EXPECT_EQ(sent, (100 * kRate) + (kRate / 4));
}

TEST(ThrottleTest, WithNoLimitIsAlwaysOpen) {
  Throttle throttle(0);
  const Instant now(std::chrono::hours(1));
  throttle.Spend(UINT64_MAX, now);
  EXPECT_LE(throttle.open_at(), now);
  EXPECT_EQ(throttle.PieceBytes(5), 5U);
}

}  // namespace
}  // namespace nearfs::cache
