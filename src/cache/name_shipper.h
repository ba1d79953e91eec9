#pragma once

#include <deque>
#include <functional>
#include <optional>
#include <vector>

#include "cache/context.h"
#include "cache/name_window.h"

namespace nearfs::cache {

// The part of write-back that puts the name log into batches, and settles it as the origin
// answers. The log goes in order, which is also an order of its dependencies. Used only from the
// event executor.
class NameShipper {
 public:
  using Done = std::function<void(Status)>;

  // Whether a wait fails when the origin refuses an entry.
  enum class Refusals : uint8_t { kFail, kIgnore };

  // The node is locked.
  struct Hooks {
    // The origin has all of the node's entries, or has refused them.
    std::function<void(Node&)> on_settled;
    // It has refused one, and revoked the node's XLD. The flag says that the node was never made.
    std::function<void(Node&, bool stillborn)> on_refused;
  };

  NameShipper(Context& context, Hooks hooks) : context_(context), hooks_(std::move(hooks)) {}

  // Adds the next stretch to an empty batch, if one is due. Or else names a file whose data must go
  // first, because it is about to replace another.
  std::optional<FileId> Fill(wire::Batch& batch);
  // The last entry that has been put into a batch.
  uint64_t cursor() const { return cursor_; }

  // Makes all entries so far due.
  void Expedite() { due_through_ = context_.log.last(); }
  // Calls `done` once all entries so far are settled, or cannot be now.
  void Await(Refusals refusals, Done done);
  void FailWaiters(const Error& error);

  // `sent_through` is where the batch's stretch ended, or zero at an attach.
  void OnApplied(const wire::NamesApplied& applied, uint64_t sent_through);
  // The newest stretch, which came after `position`, has not been sent after all.
  void Withdraw(uint64_t position);
  void OnAttached(const wire::NamesApplied& applied);

  bool stalled() const { return careful_; }
  void Report(report::CacheStatus& status) const;

 private:
  enum class Readiness : uint8_t { kReady, kWait, kNeedsData };
  // The rename that the log has stopped at, and how long its source may hold it up.
  struct Obstacle {
    uint64_t number = 0;
    store::Stamp stamp{};
    uint64_t shipments_left = 0;
  };

  // Copies of the files that replace others within a stretch, so that it need not stop for each.
  struct Cargo {
    uint64_t room_bytes = 0;
    absl::flat_hash_map<FileId, wire::Batch::Shipment> files;
  };
  struct Waiter {
    uint64_t through = 0;
    Refusals refusals{};
    Done done;
  };

  Readiness Examine(wire::Names::Entry& entry, bool first, Cargo& cargo);
  void CloseVictim(wire::Names::Entry& entry, Node& victim);
  bool Load(const Node& source, Cargo& cargo);
  Readiness ExamineSource(const Node& source, uint64_t number, bool first);
  void Rewind(uint64_t position);
  void Settle(const wire::Names::Entry& entry, const Error* refusal);

  Context& context_;
  const Hooks hooks_;
  uint64_t cursor_ = 0;
  uint64_t due_through_ = 0;
  NameWindow window_;
  Obstacle obstacle_;
  // The origin has ignored a stretch, because it had refused data that a rename there needs. Until
  // the log is empty, such renames wait for their data to be acknowledged.
  bool careful_ = false;
  bool draining_ = false;
  size_t reach_ = 1;  // Entries to read for each unit of cost. It grows while they cancel.
  std::vector<Waiter> waiters_;
  std::deque<Error> refusals_;  // The latest, for status.
};

}  // namespace nearfs::cache
