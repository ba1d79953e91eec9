#pragma once

#include <chrono>

#include <absl/container/flat_hash_map.h>

#include "nearfs/base/clock.h"
#include "nearfs/base/ids.h"

namespace nearfs::origin {

// Notices files whose XLD is recalled soon after each grant. Moving an XLD costs more round trips
// than a synchronous change, so for a while none is granted on them. Pure.
class Contention {
 public:
  static constexpr Duration kSoon = std::chrono::seconds(2);
  static constexpr Duration kPause = std::chrono::seconds(5);
  static constexpr int kStrikes = 3;

  void OnGrant(FileId file, Instant now);
  // Another site wants the file.
  void OnRecall(FileId file, Instant now);

  // How much longer the file counts as contended; zero if it does not.
  Duration Remaining(FileId file, Instant now) const;

  // Drops the history of files that have been calm.
  void Forget(Instant now);

 private:
  struct History {
    Instant granted;
    Instant until;
    int strikes = 0;
    bool held = false;
  };

  absl::flat_hash_map<FileId, History> files_;
};

}  // namespace nearfs::origin
