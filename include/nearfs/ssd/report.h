#pragma once

#include <cstdint>
#include <optional>

#include "nearfs/base/clock.h"
#include "nearfs/ssd/drive.h"
#include "nearfs/ssd/wear.h"

namespace nearfs::ssd {

// The requests of one kind. A latency runs from arrival to finish.
struct Traffic {
  uint64_t requests = 0;
  uint64_t bytes = 0;
  Duration mean{};
  Duration p50{};
  Duration p90{};
  Duration p99{};
  Duration p999{};
  Duration most{};
};

// What the model predicts for a load on a drive.
struct Report {
  Drive drive;

  Duration elapsed{};  // Until all had reached the flash.
  Traffic reads;
  Traffic writes;
  Traffic trims;
  Traffic flushes;

  // Whether the drive was worn in first. If so, `wear` covers a whole cycle of the flash or more,
  // and not just the requests above.
  bool steady = false;
  // The trace writes less than its files hold. Repeating it leaves most of them still, as the real
  // load may not.
  bool short_trace = false;
  Writes wear;
  EraseCounts erases;
  // At the pace of the trace if it has one, and otherwise at the drive's own.
  double written_bytes_per_day = 0;

  // For rates over `elapsed`.
  double PerSecond(uint64_t amount) const;

  // These are unknown if nothing was written.
  std::optional<double> write_amplification() const;
  // What the host can write before the blocks, evenly worn, reach their rated cycles.
  std::optional<double> endurance_bytes() const;
  std::optional<double> life_years() const;
};

}  // namespace nearfs::ssd
