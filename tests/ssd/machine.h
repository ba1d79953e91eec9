#pragma once

#include <cstdint>
#include <map>
#include <mutex>
#include <string>
#include <vector>

#include "nearfs/base/range_set.h"
#include "nearfs/ssd/device.h"
#include "nearfs/ssd/page_cache.h"
#include "nearfs/store/observed_disk.h"
#include "ssd/cores.h"

namespace nearfs::ssd {

// A kernel above a modelled drive: it makes the caller wait as long as each call to a file would
// take. It keeps no data. Its filesystem has no metadata, and its memory no end.
class Machine {
 public:
  struct Options {
    Drive drive;
    // As in ext4 and XFS, where a buffered write holds its file's lock.
    bool one_writer_per_file = true;
  };

  explicit Machine(const Options& options);

  Cores& cores() { return cores_; }
  Writes writes() const { return device_.writes(); }

  // Thread-safe. What RocksDB's own threads do takes effect with a task's next call, and they do
  // not wait for it.
  void Perform(const store::DiskEvent& event);
  // For tasks. Tells the drive that part of a file holds nothing of use.
  void Trim(const std::string& file, Range range);

 private:
  using Action = store::DiskEvent::Action;
  struct File {
    std::vector<Range> extents;
    uint64_t room_bytes = 0;
    int syncs = 0;  // That are running.
  };
  struct Deferred {
    Action action;
    std::string file;
    Range range;
  };

  // Returns when the drive is done with it.
  Instant Apply(Action action, File& file, Range range);
  void Grow(File& file, uint64_t bytes);
  void Discard(Range addresses);
  Instant Submit(Request::Kind kind, Range addresses);

  const bool one_writer_per_file_;
  Cores cores_;
  Device device_;
  PageCache cache_;
  RangeSet free_;
  std::map<std::string, File> files_;

  std::mutex deferring_;
  std::vector<Deferred> deferred_;
};

}  // namespace nearfs::ssd
