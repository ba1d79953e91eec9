#pragma once

#include <array>
#include <atomic>
#include <deque>

#include <absl/container/flat_hash_set.h>

#include "cache/acquirer.h"
#include "cache/fetcher.h"

namespace nearfs::cache {

// Gets ahead of programs that go through a tree. When calls keep missing the same kind of thing in
// neighbouring directories, it asks for that throughout their subtree, many requests at a time, so
// that a walk costs round trips by its depth and not by its size.
//
// All of it is guesswork: it is bounded, it takes nothing that another site is using, and no call
// waits for it. Used only from the event executor, but for the notes.
class Scout {
 public:
  enum class Need : uint8_t {
    kNames,     // Listings and attributes, as for find.
    kContents,  // Small files too, as for grep -r.
    kXlds,      // As for rm -rf and chmod -R.
  };

  static constexpr uint64_t kSmallFileBytes = 256 * kKiB;

  Scout(Context& context, Acquirer& acquirer, Fetcher& fetcher)
      : context_(context), acquirer_(acquirer), fetcher_(fetcher) {}

  // From any thread. A call in `directory` has had to wait. `victim` is what it removes.
  void NoteMiss(Need need, FileId directory, FileId victim = kNoFile);
  // From any thread. These tell how far programs have come.
  void NoteLookup() { ++lookups_; }
  void NoteListed() { ++listed_; }

 private:
  struct Visit {
    FileId file{};
    bool directory = false;
    bool missed = false;  // A call has missed something in it.
    bool urgent = false;  // In it, or above it.
    int tries = 0;
  };
  struct Run {
    FileId scope{};
    Instant last_miss;
    FileId revisited{};
    Instant revisited_at;
    int misses = 0;
    int64_t requests_left = 0;
    int64_t bytes_left = 0;
    int64_t entries_left = 0;
    int64_t lookups = 0;  // The counts at the last refill.
    int64_t listed = 0;
    int64_t typical_entries = 0;  // Of a page. Each that is asked for counts so until it comes.
    std::deque<Visit> queue;
    std::deque<Visit> deferred;  // These cost entries, and go when the queue is empty.
    absl::flat_hash_set<FileId> seen;
  };

  void OnMiss(Need need, FileId directory, FileId victim);
  void Refill(Run& run);
  bool Widen(Run& run, FileId directory, FileId victim);
  void Pump();
  // False if the visit must be tried again shortly.
  bool Explore(Need need, Run& run, const Visit& visit);
  bool AskForNames(Need need, Run& run, Node& directory, const Visit& visit);
  std::function<void()> Revisit(Need need, Visit visit);
  bool IsIdle(const Run& run) const;
  FileId ParentOf(FileId file);
  FileId StepToward(FileId file, FileId top);
  bool IsWithin(FileId file, FileId top);

  Context& context_;
  Acquirer& acquirer_;
  Fetcher& fetcher_;
  std::array<Run, 3> runs_;
  size_t in_flight_ = 0;
  std::atomic<int64_t> lookups_ = 0;
  std::atomic<int64_t> listed_ = 0;
  bool pump_posted_ = false;
};

}  // namespace nearfs::cache
