#pragma once

#include <atomic>
#include <cstdint>
#include <utility>

#include <absl/functional/function_ref.h>

#include "nearfs/base/mutex.h"
#include "nearfs/base/result.h"
#include "store/committer.h"
#include "store/file_table.h"
#include "store/index.h"
#include "store/journals.h"

namespace nearfs::store {

// Moves what the journals hold into the index, so that their space can be reused. Thread-safe.
//
// Calls go on meanwhile, so a file may be saved with records from above the checkpoint's positions.
// Its header says how far it has come, and recovery skips those.
class Checkpointer {
 public:
  Checkpointer(Checkpoint opened, Index& index, FileTable& files, Journals& journals,
               Committer& committer, Health& health, Counters& counters)
      : index_(index),
        files_(files),
        journals_(journals),
        committer_(committer),
        health_(health),
        counters_(counters),
        last_batch_(opened.last_batch),
        opened_(std::move(opened)) {}

  // The caller must hold no file's lock. A full disk puts it off; other failures stop the store.
  Status Run();
  bool wanted() const { return journals_.wants_checkpoint() || files_.wants_checkpoint(); }

  // The one piece of journalled state that belongs to no file. `append` writes its record.
  uint64_t last_batch() const { return last_batch_; }
  Status SetLastBatch(uint64_t number, absl::FunctionRef<Status()> append);

 private:
  Index& index_;
  FileTable& files_;
  Journals& journals_;
  Committer& committer_;
  Health& health_;
  Counters& counters_;

  Mutex setting_batch_;
  std::atomic<uint64_t> last_batch_;
  const Checkpoint opened_;  // Later ones differ only in their positions and the last batch.
  Mutex running_;
};

}  // namespace nearfs::store
