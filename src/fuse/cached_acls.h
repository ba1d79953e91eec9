#pragma once

#include <absl/container/flat_hash_set.h>

#include "nearfs/base/ids.h"
#include "nearfs/base/mutex.h"

namespace nearfs::fuse {

// The files of which the kernel may hold an ACL. It forgets one whenever it renews the file's
// attributes, except by the first lookup of a name. Thread-safe.
class CachedAcls {
 public:
  void Set(FileId file, bool cached) {
    const MutexLock lock(mutex_);
    if (cached) {
      files_.insert(file);
    } else {
      files_.erase(file);
    }
  }

  bool Has(FileId file) {
    const MutexLock lock(mutex_);
    return files_.contains(file);
  }

 private:
  Mutex mutex_;
  absl::flat_hash_set<FileId> files_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace nearfs::fuse
