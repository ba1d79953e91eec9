#pragma once

#include <cstdint>
#include <deque>
#include <vector>

#include <absl/functional/function_ref.h>

#include "nearfs/store/store.h"
#include "store/file_model.h"
#include "store/test_support.h"

namespace nearfs::store {

// The error when the store has broken its contract. Any other comes from the store itself.
inline constexpr int kBreach = EBADMSG;

// Makes random calls on one file, and compares all that the store says with a FileModel.
class FileDriver {
 public:
  // If `always_held`, the store may not forget the file, so others may use it at the same time.
  FileDriver(FileId file, uint64_t base, uint64_t seed, bool always_held);

  Status Step(Store& store);
  // Call it when CommitAll has returned.
  void NoteCommitted();

  // The file must be as it was at some moment since the last commit; after a mere kill, as it was
  // last. The model goes on from there.
  Status CheckRecovered(Store& store, bool power_was_lost);
  // Writes everything back, checks that nothing is dirty, and erases the file.
  Status Finish(Store& store);

 private:
  struct InTransit {
    Shipment::Receipt receipt;
    FileModel::Serial serial = 0;
  };

  const FileModel& model() const { return history_.back(); }
  Label NewLabel();
  Range SomeRange();
  Status Attempt(Store& store, absl::FunctionRef<void(FileModel&)> expect,
                 absl::FunctionRef<Status()> call);

  Status Act(Store& store);
  Status Reset(Store& store);
  Status Outdate(Store& store);
  Status Write(Store& store);
  Status Fill(Store& store);
  Status FillHole(Store& store);
  Status Take(Store& store);
  Status Settle(Store& store, bool acknowledged);
  Status CheckSummary(Store& store);
  bool IsUnsent(uint64_t offset) const;

  const FileId file_;
  const bool always_held_;
  Dice dice_;
  // Every state since the last commit. The last may be that of a call that failed.
  std::vector<FileModel> history_;
  bool last_is_doubtful_ = false;
  std::deque<InTransit> in_transit_;
  std::vector<FileModel::Serial> sent_;  // For each byte, the change that is in transit.
  Stamp highest_stamp_{};
};

}  // namespace nearfs::store
