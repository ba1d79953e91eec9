#pragma once

#include <cstdint>
#include <memory>
#include <string>

#include <absl/functional/function_ref.h>

#include "nearfs/base/result.h"
#include "nearfs/store/disk.h"
#include "store/index.h"
#include "store/records.h"

namespace nearfs::store {

// A store's files, opened and locked, before anything runs on them. Not thread-safe.
struct Folder {
  // Makes a store with no files and no size yet if there is none. `size_bytes` only tunes the
  // index, and may be zero.
  static Result<Folder> Open(Disk& disk, const std::string& path, uint64_t size_bytes);
  static Result<bool> Exists(Disk& disk, const std::string& path);

  // Flushes the volume, and then writes `batch` to the index together with `checkpoint`.
  Status Save(Database::Batch batch = {});
  // Lets `edit` change each file, and saves as it goes. The journals must be empty.
  Status EditFiles(absl::FunctionRef<Status(File&)> edit);

  std::unique_ptr<Volume> volume;
  Index index;
  Checkpoint checkpoint;
};

}  // namespace nearfs::store
