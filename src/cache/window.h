#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>

#include "nearfs/base/clock.h"
#include "nearfs/model/protocol.h"

namespace nearfs::cache {

// How many bytes to keep in flight: enough to fill the link, and so few that what is sent next
// waits only briefly behind them. It grows while answers come soon and shrinks when they queue.
// Only one thread may call Finish.
class Window {
 public:
  bool HasRoom() const { return in_flight_ < size_; }
  uint64_t size() const { return size_; }

  void Start(uint64_t bytes) { in_flight_ += bytes; }
  void Cancel(uint64_t bytes) { in_flight_ -= bytes; }

  void Finish(uint64_t bytes, Duration took) {
    in_flight_ -= bytes;
    fastest_ = std::min(fastest_, took);
    const bool queued = took > fastest_ + kTolerableQueue;
    const uint64_t size = queued ? size_ - std::min<uint64_t>(size_, bytes / 2) : size_ + bytes;
    size_ = std::clamp(size, kLeast, kMaxWindowBytes);
  }

 private:
  static constexpr uint64_t kLeast = 2 * kMiB;
  static constexpr Duration kTolerableQueue = std::chrono::milliseconds(300);

  std::atomic<uint64_t> size_ = 8 * kMiB;
  std::atomic<uint64_t> in_flight_ = 0;
  Duration fastest_ = std::chrono::hours(1);
};

}  // namespace nearfs::cache
