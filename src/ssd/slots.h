#pragma once

#include <algorithm>
#include <cstdint>
#include <functional>
#include <queue>
#include <vector>

#include "nearfs/base/clock.h"

namespace nearfs::ssd {

// A number of places that are given out first come, first served. Each Take is followed by its
// Release before the next Take.
class Slots {
 public:
  explicit Slots(uint64_t count) : count_(count) {}

  // The first time from `arrival` on at which a place is free. There must be places.
  Instant Take(Instant arrival) {
    if (releases_.size() < count_) return arrival;
    const Instant released = releases_.top();
    releases_.pop();
    return std::max(arrival, released);
  }
  void Release(Instant time) { releases_.push(time); }

  uint64_t count() const { return count_; }

 private:
  const uint64_t count_;
  std::priority_queue<Instant, std::vector<Instant>, std::greater<>> releases_;
};

}  // namespace nearfs::ssd
