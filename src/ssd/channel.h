#pragma once

#include <absl/container/btree_map.h>

#include "nearfs/base/clock.h"

namespace nearfs::ssd {

// The timeline of a bus that carries one page at a time. Transfers are booked out of order, since
// each waits for its own die, and a later one may use a gap that earlier ones have left.
class Channel {
 public:
  explicit Channel(Duration transfer) : transfer_(transfer) {}

  // Books the first turn that starts at `ready` or later, and returns its end.
  Instant Book(Instant ready);
  // No transfer will be ready before `time`.
  void ForgetBefore(Instant time);

 private:
  Duration transfer_;
  // From begin to end. A gap too short for a transfer counts as busy, so any gap will do.
  absl::btree_map<Instant, Instant> busy_;
};

}  // namespace nearfs::ssd
