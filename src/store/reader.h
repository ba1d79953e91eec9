#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "nearfs/base/result.h"
#include "store/file_table.h"
#include "store/recency.h"
#include "store/recorder.h"

namespace nearfs::store {

// Serves reads, and deals with the damage that they find. Thread-safe.
class Reader {
 public:
  Reader(FileTable& files, Volume& volume, Recency& chunks, Recorder& recorder, Counters& counters)
      : files_(files), volume_(volume), chunks_(chunks), recorder_(recorder), counters_(counters) {}

  // As the Store's.
  Result<bool> Read(FileId id, uint64_t offset, std::span<char> out);

 private:
  struct Damage {
    std::vector<Range> clean;
    std::vector<Range> dirty;
  };

  Damage Copy(const File& file, Range range, std::span<char> out);
  Status Contain(FileId id, const Damage& damage);

  FileTable& files_;
  Volume& volume_;
  Recency& chunks_;
  Recorder& recorder_;
  Counters& counters_;
};

}  // namespace nearfs::store
