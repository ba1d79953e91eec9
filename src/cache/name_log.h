#pragma once

#include <atomic>
#include <deque>
#include <optional>
#include <vector>

#include "cache/folder.h"
#include "nearfs/base/clock.h"
#include "nearfs/base/mutex.h"
#include "nearfs/cache_state.pb.h"
#include "nearfs/store/store.h"

namespace nearfs::cache {

// The changes to names that this site has made by itself, in order, until the origin has settled
// them. Thread-safe.
//
// The log lies in segments, which are dirty files of the store that are never shipped. So an entry
// survives the end of the process at once and power loss once committed, and what power loss
// leaves is a prefix.
class NameLog {
 public:
  static constexpr size_t kMaxEntries = 150'000;

  struct Recovered {
    std::vector<state::LogEntry> entries;  // Some may have been settled since.
    uint64_t known_through = 0;            // A file born later was lost with its entry.
  };
  struct Backlog {
    size_t entries = 0;
    Instant oldest;
  };

  NameLog(store::Store& store, Folder& folder, Clock& clock)
      : store_(store), folder_(folder), clock_(clock) {}

  Result<Recovered> Open(std::vector<FileId> segments);

  // Numbers the entry and stores it. EAGAIN if it cannot be taken now.
  Status Append(state::LogEntry& entry);
  // Blocks until all entries so far are durable.
  Status Commit();

  Backlog After(uint64_t number);
  std::vector<wire::Names::Entry> Read(uint64_t after, size_t most);
  // Removes the entries up to `through`, and returns them.
  std::vector<wire::Names::Entry> Settle(uint64_t through);
  // Frees the room of entries up to `through`, whose effects must be durable without them.
  void Trim(uint64_t through);

  // Set by Open, if part of the log could not be read.
  const std::optional<Error>& loss() const { return loss_; }
  uint64_t last() const { return last_; }
  uint64_t settled() const { return settled_; }
  uint64_t trimmed() const { return trimmed_; }
  size_t size() const { return size_; }
  uint64_t stored_bytes() const { return stored_bytes_; }

 private:
  struct Logged {
    Instant when;
    wire::Names::Entry entry;
  };
  struct Segment {
    FileId key{};
    uint64_t bytes = 0;
    uint64_t last = 0;
    bool damaged = false;
  };

  Status Load(FileId key, Recovered& recovered) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  Status BeginSegment(uint64_t first) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Keep(const wire::Names::Entry& entry) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  std::deque<Logged>::iterator FirstAfter(uint64_t number) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  store::Store& store_;
  Folder& folder_;
  Clock& clock_;
  std::optional<Error> loss_;
  Mutex mutex_;
  std::deque<Logged> entries_ ABSL_GUARDED_BY(mutex_);
  std::deque<Segment> segments_ ABSL_GUARDED_BY(mutex_);
  std::atomic<uint64_t> last_ = 0;
  std::atomic<uint64_t> settled_ = 0;
  std::atomic<uint64_t> trimmed_ = 0;
  std::atomic<size_t> size_ = 0;
  std::atomic<uint64_t> stored_bytes_ = 0;
};

}  // namespace nearfs::cache
