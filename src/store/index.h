#pragma once

#include <memory>
#include <optional>
#include <string>

#include <absl/functional/function_ref.h>

#include "nearfs/base/database.h"
#include "nearfs/base/result.h"
#include "nearfs/store/disk.h"
#include "store/file.h"
#include "store/records.h"

namespace nearfs::store {

// The files as of the last checkpoint, in RocksDB: a row for each header and each extent.
// Thread-safe.
class Index {
 public:
  static Result<Index> Open(Disk& disk, const std::string& path, uint64_t store_size_bytes);

  // Nothing in a new store.
  Result<std::optional<Checkpoint>> ReadCheckpoint() const;
  Result<File> ReadFile(FileId id) const;
  // Stops at the first failure. `visit` may write to the index.
  Status ForEachFile(absl::FunctionRef<Status(File&)> visit) const;

  // Adds the rows that have changed since the file was read or staged.
  static void Stage(File& file, Database::Batch& batch);
  static void Stage(const Checkpoint& checkpoint, Database::Batch& batch);
  // ENOSPC unless the disk has room to write about `bytes`. Ask first: a disk that is full for a
  // while is no reason to stop the store, but a Write that has failed is.
  Status CheckRoom(uint64_t bytes) const;
  // Atomic and durable.
  Status Write(const Database::Batch& batch);

 private:
  Index() = default;

  Status ScanFiles(std::string_view prefix, absl::FunctionRef<Status(File&)> visit) const;

  Disk* disk_ = nullptr;
  std::string path_;
  uint64_t write_buffer_bytes_ = 0;
  std::unique_ptr<Database> database_;
};

}  // namespace nearfs::store
