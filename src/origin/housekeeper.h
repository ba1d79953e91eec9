#pragma once

#include "origin/core.h"

namespace nearfs::origin {

// All that the origin does because time has passed: ends leases, looks for direct edits, and runs
// the scrubbers. Used only from the event executor.
class Housekeeper {
 public:
  explicit Housekeeper(Core& core) : core_(core) { Schedule(); }

 private:
  void Schedule();
  void CheckLeases();
  void ScrubIdleDelegations();

  Core& core_;
  Instant checked_ = core_.clock.Now();
  FileId scrubbed_to_{};
};

}  // namespace nearfs::origin
