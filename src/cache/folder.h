#pragma once

#include <atomic>
#include <memory>
#include <optional>
#include <vector>

#include "nearfs/base/mutex.h"
#include "nearfs/cache_state.pb.h"
#include "nearfs/model/protocol.h"
#include "nearfs/store/store.h"

namespace nearfs::cache {

// What the origin has told this cache folder as a whole, kept across mounts. Thread-safe.
class Folder {
 public:
  explicit Folder(store::Store& store) : store_(store) {}

  // Durably notes a new mount, and returns the earlier ones that the origin may know.
  Result<std::vector<Incarnation>> Begin(Incarnation incarnation);
  void OnAttached(const wire::Attached& attached);
  // Stores it before anything can depend on it.
  void NoteMark(const wire::Mark& mark);
  void AddHistory(wire::Attach& attach);
  // Stores the space grant, if it has changed.
  void Save();

  wire::Limits limits();
  bool privileged() const { return privileged_; }
  bool squashes_root() const { return squashes_root_; }
  uint64_t max_file_bytes() const { return max_file_bytes_; }
  // Nothing until this mount has attached.
  std::optional<FileId> NewFileId();

  // The space grant: how much may be dirty.
  uint64_t space_bytes() const { return space_bytes_; }
  void AddSpace(int64_t bytes) { space_bytes_ += bytes; }

  // The origin's disk, as last measured.
  wire::Answer::Space origin_space();
  void SetOriginSpace(const wire::Answer::Space& space);

 private:
  Status Store() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  store::Store& store_;
  Mutex mutex_;
  state::Folder record_ ABSL_GUARDED_BY(mutex_);
  wire::Answer::Space origin_space_ ABSL_GUARDED_BY(mutex_);
  uint64_t last_id_ ABSL_GUARDED_BY(mutex_) = 0;
  std::atomic<bool> privileged_ = false;
  std::atomic<bool> squashes_root_ = false;
  std::atomic<uint64_t> max_file_bytes_ = 0;
  std::atomic<uint64_t> space_bytes_ = 0;
};

}  // namespace nearfs::cache
