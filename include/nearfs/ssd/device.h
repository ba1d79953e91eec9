#pragma once

#include <cstdint>
#include <memory>

#include "nearfs/base/clock.h"
#include "nearfs/base/range.h"
#include "nearfs/ssd/drive.h"
#include "nearfs/ssd/wear.h"

namespace nearfs::ssd {

struct Request {
  enum class Kind : uint8_t { kRead, kWrite, kTrim, kFlush };

  Kind kind = Kind::kRead;
  Range bytes;      // Within the drive's capacity. Empty for a flush.
  Instant arrival;  // In simulated time, which starts at zero.
};

// A drive as its host sees it: a queue, served in order of arrival, above the translation layer
// and the flash. It starts empty and unworn, and holds no data. Not thread-safe.
class Device {
 public:
  // `drive` must be valid.
  explicit Device(const Drive& drive);
  ~Device();

  // Returns when the request finishes. Arrivals must not go back in time. A flush finishes with the
  // last of the writes before it, and a trim at once.
  Instant Submit(const Request& request);
  // Has the same effect on the drive's contents and wear, and takes no time.
  void Age(const Request& request);

  // When all that was submitted has reached the flash.
  Instant idle_at() const;
  Writes writes() const;
  EraseCounts erase_counts() const;

 private:
  class Layers;
  const std::unique_ptr<Layers> layers_;
};

}  // namespace nearfs::ssd
