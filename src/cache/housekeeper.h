#pragma once

#include "cache/core.h"

namespace nearfs::cache {

// All that the cache does because time has passed: commits, the scrubbers, and keeping the working
// set within bounds. Used only from the event executor.
class Housekeeper {
 public:
  explicit Housekeeper(Core& core) : core_(core) {}

  void Start();

 private:
  void Commit();
  void Tick();
  void Trim();

  Core& core_;
  size_t names_ = 0;  // In memory, at most.
  Instant next_trim_;
};

}  // namespace nearfs::cache
