#pragma once

#include <absl/container/flat_hash_map.h>

#include "nearfs/base/clock.h"
#include "origin/real_file.h"
#include "origin/sessions.h"

namespace nearfs::origin {

// Space grants: the export's free space, promised to caches so that what they accept will fit.
// A grant is how much may be dirty at the cache. It shrinks only as that data arrives or when the
// cache gives it back. Not thread-safe.
class Space {
 public:
  Space(const RealFile& root, Sessions& sessions, Clock& clock, int full_percent)
      : root_(root), sessions_(sessions), clock_(clock), full_percent_(full_percent) {}

  void SetWanted(PeerId peer, uint64_t bytes) { wanted_[peer] = bytes; }
  // Raises the peer's grant as far as is fair, and returns by how much.
  uint64_t Refill(PeerId peer);
  // Lowers it, and returns by how much.
  uint64_t Reduce(PeerId peer, uint64_t bytes);
  // ENOSPC if a synchronous write would take promised space.
  Status Admit(uint64_t bytes);

  // The scrubber: asks for unused grants while the disk is nearly full.
  void Scrub();

  Result<wire::Answer::Space> Measure() const;
  // Promised or not.
  uint64_t Available() const;

 private:
  uint64_t Unpromised() const;
  void Reclaim();

  const RealFile& root_;
  Sessions& sessions_;
  Clock& clock_;
  const int full_percent_;
  absl::flat_hash_map<PeerId, uint64_t> wanted_;
  Instant next_reclaim_;
};

}  // namespace nearfs::origin
