#pragma once

#include <algorithm>
#include <chrono>
#include <cstdint>

#include "nearfs/base/clock.h"

namespace nearfs::cache {

// Holds a flow of bytes to a rate. What is sent is paid for afterwards, so a piece of any size can
// go. Not thread-safe.
class Throttle {
 public:
  // Zero for no limit.
  explicit Throttle(uint64_t bytes_per_second) : bytes_per_second_(bytes_per_second) {}

  // When more may be sent.
  Instant open_at() const { return paid_at_ - kBurst; }

  // A piece, of at most `most` bytes, that keeps the flow even.
  uint64_t PieceBytes(uint64_t most) const {
    return bytes_per_second_ == 0 ? most : std::min(most, bytes_per_second_ / kPiecesPerSecond);
  }

  void Spend(uint64_t bytes, Instant now) {
    if (bytes_per_second_ == 0) return;
    const std::chrono::duration<double> cost(static_cast<double>(bytes) /
                                             static_cast<double>(bytes_per_second_));
    paid_at_ = std::max(paid_at_, now) + std::chrono::ceil<Duration>(cost);
  }

 private:
  static constexpr uint64_t kPiecesPerSecond = 4;
  // Covers the commit that comes before each round, which would otherwise lower the rate.
  static constexpr Duration kBurst = std::chrono::milliseconds(100);

  const uint64_t bytes_per_second_;
  Instant paid_at_;
};

}  // namespace nearfs::cache
