#pragma once

#include <deque>
#include <functional>
#include <vector>

#include <absl/container/btree_map.h>
#include <absl/container/btree_set.h>

#include "cache/context.h"
#include "cache/name_shipper.h"
#include "cache/throttle.h"
#include "cache/window.h"

namespace nearfs::cache {

// Ships dirty files to the origin in numbered batches, many in flight, and never stops I/O on them.
// Used only from the event executor, but for the methods that say otherwise.
class WriteBack {
 public:
  using Done = std::function<void(Status)>;

  // What the owner of the delegations must hear. The node is locked.
  struct Hooks {
    // The node has less on its way than before.
    std::function<void(Node&)> on_settled;
    // The origin will never take the node's changes.
    std::function<void(Node&, const std::string& path, const Error&)> on_rejected;
    NameShipper::Hooks names;
  };

  WriteBack(Context& context, Hooks hooks)
      : context_(context), hooks_(std::move(hooks)), names_(context, hooks_.names) {}

  // ---- From any thread ----

  // Call after each local change.
  void NoteChange(Node& node);
  // Starts write-back of the node, if it is dirty.
  void Hurry(Node& node);
  // Has the origin take room for a range of the node, which must be dirty.
  void Reserve(Node& node, Range range);
  // Starts write-back of everything, to make room.
  void Relieve();
  // Calls `done` once all earlier changes to the file, and to any names, are durable at the origin,
  // or cannot be.
  void Flush(FileId file, Done done, NameShipper::Refusals refusals = NameShipper::Refusals::kFail);
  // Whether waiting can make room: something is dirty, and the origin does not refuse it.
  bool CanDrain() const {
    return dirty_files_ > refused_files_ ||
           (refused_files_ == 0 && context_.log.stored_bytes() > 0);
  }
  // Whether the space grant covers so much more.
  bool HasSpaceFor(uint64_t bytes) const;
  // Of files that are on their way to the origin.
  uint64_t dirty_bytes() const;
  uint64_t dirty_files() const { return dirty_files_; }

  // ---- From the event executor ----

  void FlushAll(Done done, NameShipper::Refusals refusals = NameShipper::Refusals::kFail);
  // Ships the node before all others and, if it is being surrendered, past the upload limit.
  void Expedite(const Node& node);
  // The node's changes are gone from the store, for this reason or for none that is an error.
  void Forget(Node& node, const Status& outcome);
  // Whether only damaged data is left of the node's changes.
  bool Hopeless(const Node& node);
  static Error Damaged();
  // Notes why the node's changes cannot go now, and fails the flushes that wait for them.
  void SetRefusal(Node& node, std::optional<Error> refusal);

  void OnAttached(const wire::Attached& attached);
  void OnDisconnected();
  void OnApplied(const wire::Applied& applied);
  void FailFlushes(const Error& error);
  // The scrubber: starts on data that has been idle or dirty for too long.
  void Scrub();
  void Report(report::CacheStatus& status);

 private:
  struct File {
    bool queued = false;
    bool deferred = false;  // It was to be shipped, but the origin has yet to hear of the file.
    int in_flight = 0;
    Instant retry_at;
    std::vector<std::pair<store::Stamp, Done>> flushes;
  };
  struct Part {
    FileId file{};
    GrantId grant{};
    store::Shipment::Receipt receipt;
    uint64_t reserved_bytes = 0;  // All of the node's at the time, if it has them.
  };
  struct Sent {
    uint64_t number = 0;
    uint64_t bytes = 0;
    Instant when;
    std::vector<Part> parts;
    uint64_t names_after = 0;
    uint64_t names_through = 0;  // Zero if it has no names.
  };

  void Flush(std::vector<FileId> files, Done done, NameShipper::Refusals refusals);
  void AwaitClean(FileId file, Done done);
  void Enqueue(FileId file, bool first);
  void SchedulePump();
  void Pump();
  void FillNames(wire::Batch& batch, Sent& sent);
  void Withdraw(size_t batches);
  void FillBatch(wire::Batch& batch, Sent& sent);
  void FillWithRecalled(wire::Batch& batch, Sent& sent);
  void AwaitThrottle();
  void Ship(Node& node, uint64_t most_bytes, wire::Batch& batch, Sent& sent);
  bool Land(const Node& node, const Part& part);
  void Settle(Node& node, const Part& part, const wire::Applied::Refusal* refusal);
  void Review(Node& node);

  Context& context_;
  const Hooks hooks_;
  NameShipper names_;
  absl::btree_map<FileId, File> files_;  // All that are dirty.
  std::deque<FileId> queue_;
  std::deque<Sent> sent_;
  Window window_;
  Throttle throttle_{context_.options.upload_limit_bytes_per_second};
  absl::btree_set<FileId> recalled_;  // Kept only under an upload limit.
  bool awaiting_throttle_ = false;
  uint64_t last_batch_ = 0;
  uint64_t connection_ =
      0;  // Counts them, so that a round prepared for one is not sent on the next.
  bool pumping_ = false;
  bool pump_posted_ = false;
  uint64_t shipped_bytes_ = 0;
  std::atomic<bool> relieving_ = false;
  std::atomic<uint64_t> dirty_files_ = 0;
  std::atomic<uint64_t> reserved_bytes_ = 0;
  std::atomic<uint64_t> refused_files_ = 0;
};

}  // namespace nearfs::cache
