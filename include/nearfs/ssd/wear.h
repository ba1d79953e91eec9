#pragma once

#include <cstdint>

namespace nearfs::ssd {

// What a drive has written.
struct Writes {
  uint64_t host_bytes = 0;
  uint64_t flash_bytes = 0;      // Programmed, for the host or not.
  uint64_t collected_bytes = 0;  // The part of that which was copied from other blocks.
  uint64_t spent_bytes = 0;      // Programmed or passed over: what must be erased again.

  Writes Since(const Writes& before) const {
    return {.host_bytes = host_bytes - before.host_bytes,
            .flash_bytes = flash_bytes - before.flash_bytes,
            .collected_bytes = collected_bytes - before.collected_bytes,
            .spent_bytes = spent_bytes - before.spent_bytes};
  }
};

// How often its blocks have been erased.
struct EraseCounts {
  uint64_t least = 0;
  uint64_t most = 0;
  double mean = 0;
  double deviation = 0;
};

}  // namespace nearfs::ssd
