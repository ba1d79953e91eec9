#pragma once

#include <absl/container/flat_hash_map.h>

#include "nearfs/base/ids.h"
#include "nearfs/base/mutex.h"

namespace nearfs::fuse {

// The files about whose ACLs the kernel has asked. It keeps those answers with no time-out, until
// it is notified or renews the file's attributes. The first lookup of a name does not count as
// that. Thread-safe.
class CachedAcls {
 public:
  void Note(FileId file, bool has_access_acl) {
    const MutexLock lock(mutex_);
    files_[file] = has_access_acl;
  }

  void Forget(FileId file) {
    const MutexLock lock(mutex_);
    files_.erase(file);
  }

  bool WasAsked(FileId file) {
    const MutexLock lock(mutex_);
    return files_.contains(file);
  }

  bool MayHoldAccessAcl(FileId file) {
    const MutexLock lock(mutex_);
    const auto found = files_.find(file);
    return found != files_.end() && found->second;
  }

 private:
  Mutex mutex_;
  absl::flat_hash_map<FileId, bool> files_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace nearfs::fuse
