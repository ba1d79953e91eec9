#pragma once

// File data on the volume: where it is put, and how it is checked on the way back.

#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

#include "nearfs/base/result.h"
#include "nearfs/store/counters.h"
#include "nearfs/store/disk.h"
#include "store/allocator.h"
#include "store/extent.h"

namespace nearfs::store {

// Reads `range` of a data extent into `out`, which is as long. Returns the parts of the range that
// could not be read or failed their checksum; `out` holds nothing of use there.
[[nodiscard]] std::vector<Range> ReadExtent(Volume& volume, FileId file, const Extent& extent,
                                            Range range, std::span<char> out);

// The parts of an extent that ReadExtent would reject.
std::vector<Range> FindDamage(Volume& volume, FileId file, const Extent& extent);

// Writes data where no record points, so that no write can harm an earlier one. Thread-safe.
class Pool {
 public:
  struct Request {
    FileId file = kNoFile;
    uint64_t offset = 0;
    std::string_view data;
    const Extent* open_end = nullptr;  // See File::OpenEnd.
    bool whole_file = false;
    unsigned core = 0;
  };
  struct Placement {
    std::vector<Extent> extents;
    std::vector<Range> taken;
  };

  Pool(Volume& volume, Allocator& allocator, Counters& counters)
      : volume_(volume), allocator_(allocator), counters_(counters) {}

  // May fail with kPoolFull.
  Result<Placement> Place(Request request);
  // For a placement whose record was not appended.
  void Abandon(const Placement& placement);

 private:
  Status Pack(const Request& request, Placement& placement);
  Status Continue(Request& request, Placement& placement);
  Status Spread(Request request, Placement& placement);

  Volume& volume_;
  Allocator& allocator_;
  Counters& counters_;
};

}  // namespace nearfs::store
