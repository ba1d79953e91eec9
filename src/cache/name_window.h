#pragma once

#include <algorithm>
#include <deque>

#include "nearfs/base/clock.h"
#include "nearfs/model/protocol.h"

namespace nearfs::cache {

// How many entries of the name log to keep in flight. An origin on slow storage takes milliseconds
// over each, and all that is sent later waits behind them. Entries that wait here can still cancel.
class NameWindow {
 public:
  bool HasRoom() const { return in_flight_ < size_; }
  bool empty() const { return stretches_.empty(); }
  // Cancelling can add an entry for each directory, so a full stretch is shorter than the limit.
  size_t stretch_entries() const { return std::min<size_t>(size_ / 4, kMaxBatchNames / 2); }

  void Start(size_t entries, Instant now) {
    stretches_.push_back({.entries = entries, .sent = now});
    in_flight_ += entries;
  }

  // The oldest stretch has been answered.
  void Finish(Instant now) {
    const Stretch done = stretches_.front();
    stretches_.pop_front();
    in_flight_ -= done.entries;
    fastest_ = std::min(fastest_, now - done.sent);
    const bool queued = now - done.sent > fastest_ + kTolerableQueue;
    size_ = std::clamp(queued ? size_ - std::min(size_, done.entries) : size_ + done.entries,
                       kLeast, kMost);
  }

  void CancelNewest() {
    in_flight_ -= stretches_.back().entries;
    stretches_.pop_back();
  }

 private:
  struct Stretch {
    size_t entries = 0;
    Instant sent;
  };

  static constexpr size_t kLeast = 256;
  static constexpr size_t kMost = 8192;
  static constexpr Duration kTolerableQueue = std::chrono::seconds(1);

  std::deque<Stretch> stretches_;
  size_t size_ = 2048;
  size_t in_flight_ = 0;
  Duration fastest_ = std::chrono::hours(1);
};

}  // namespace nearfs::cache
