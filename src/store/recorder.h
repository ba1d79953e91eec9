#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <span>

#include <absl/functional/function_ref.h>

#include "nearfs/base/result.h"
#include "store/allocator.h"
#include "store/checkpointer.h"
#include "store/experiment.h"
#include "store/file_table.h"
#include "store/journals.h"
#include "store/ledger.h"

namespace nearfs::store {

// The one way in which the store changes: a record is appended, applied and then counted.
// Thread-safe.
class Recorder {
 public:
  struct Parts {
    FileTable& files;
    Journals& journals;
    Checkpointer& checkpointer;
    Allocator& allocator;
    Ledger& ledger;
    Counters& counters;
  };

  Recorder(Parts parts, uint64_t generation, std::function<unsigned()> core, PlantedFault fault);

  // Runs `edit` under the file's lock. If the journals fill up it is run again after a checkpoint,
  // and must then go on from the state that it finds.
  Status Update(FileId id, absl::FunctionRef<Status(File&)> edit);

  // Within Update. A change that fails has not been applied.
  Status Append(File& file, Change change);
  // Within Update. Makes clean ranges missing, in as many records as it takes.
  Status Drop(File& file, std::span<const Range> ranges);

  Status SetLastBatch(uint64_t number);

  unsigned core() const { return core_(); }

 private:
  Status WithJournalRoom(absl::FunctionRef<Status()> attempt);
  Stamp NextStamp() { return Stamp{++last_stamp_}; }

  const Parts parts_;
  const std::function<unsigned()> core_;
  const PlantedFault fault_;
  std::atomic<uint64_t> last_stamp_;
};

}  // namespace nearfs::store
