#pragma once

#include <algorithm>
#include <deque>

#include "nearfs/base/clock.h"
#include "nearfs/model/protocol.h"

namespace nearfs::cache {

// How much of the name log to keep in flight, by the cost of its stretches. An origin on slow
// storage takes milliseconds over each entry, and all that is sent later waits behind them. Entries
// that wait here can still cancel.
class NameWindow {
 public:
  bool HasRoom() const { return in_flight_ < size_; }
  bool empty() const { return flights_.empty(); }
  size_t stretch_cost() const { return std::min<size_t>(size_ / 4, kMaxBatchNames / 2); }

  void Start(size_t cost, Instant now) {
    flights_.push_back({.cost = cost, .sent = now});
    in_flight_ += cost;
  }

  // The oldest stretch has been answered.
  void Finish(Instant now) {
    const Flight done = flights_.front();
    flights_.pop_front();
    in_flight_ -= done.cost;
    fastest_ = std::min(fastest_, now - done.sent);
    const bool queued = now - done.sent > fastest_ + kTolerableQueue;
    size_ =
        std::clamp(queued ? size_ - std::min(size_, done.cost) : size_ + done.cost, kLeast, kMost);
  }

  void CancelNewest() {
    in_flight_ -= flights_.back().cost;
    flights_.pop_back();
  }

 private:
  struct Flight {
    size_t cost = 0;
    Instant sent;
  };

  static constexpr size_t kLeast = 256;
  static constexpr size_t kMost = 8192;
  static constexpr Duration kTolerableQueue = std::chrono::seconds(1);

  std::deque<Flight> flights_;
  size_t size_ = 2048;
  size_t in_flight_ = 0;
  Duration fastest_ = std::chrono::hours(1);
};

}  // namespace nearfs::cache
