#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <vector>

#include <absl/functional/function_ref.h>

#include "nearfs/ssd/device.h"
#include "nearfs/ssd/report.h"
#include "ssd/slots.h"

namespace nearfs::ssd {

// A drive under test: it is filled, perhaps worn in, and then measured, in that order.
class Bench {
 public:
  // With a `depth`, the host waits while so many requests are outstanding, and for each flush.
  Bench(const Drive& drive, std::optional<uint64_t> depth);

  void Fill(Range range);

  // Takes the drive to its steady state, and then measures its wear there. `step` gives it more
  // of the load through Device::Age, and must write. Returns how many steps the measurement took.
  uint64_t WearIn(absl::FunctionRef<void(Device&)> step);

  void Measure(Request request);

  // `period` is the time in which the measured requests come, if the load has a pace of its own.
  Report Finish(std::optional<Duration> period) &&;

 private:
  struct Samples {
    uint64_t bytes = 0;
    std::vector<Duration> latencies;
  };

  Traffic Summarize(Request::Kind kind);

  const Drive drive_;
  Device device_;
  std::optional<Slots> outstanding_;
  Instant earliest_;  // At which the host can send its next request.

  bool steady_ = false;
  Writes uncounted_;
  std::array<Samples, 4> samples_;  // By kind.
};

}  // namespace nearfs::ssd
