#pragma once

#include <optional>
#include <utility>
#include <vector>

#include <absl/container/btree_map.h>

#include "nearfs/model/lock_set.h"
#include "nearfs/model/protocol.h"

namespace nearfs::origin {

// The locks that the origin arbitrates: those that are under no SLD or XLD. Requests that wait are
// granted in order of arrival, as far as they can be. Pure.
class LockTable {
 public:
  struct Request {
    RequestId id{};
    Lock lock;
  };

  std::optional<Lock> Conflict(FileId file, const Lock& wanted) const;
  // Whether `peer` could grant locks of this type by itself.
  bool CanDelegate(PeerId peer, FileId file, LockType type) const;
  std::vector<Lock> Held(FileId file, const LockOwner& owner, Range range) const;
  size_t Count(FileId file) const;
  size_t CountOf(PeerId peer) const;  // Of the locks that it holds.

  // Sets or clears, without looking for conflicts.
  void Set(FileId file, const Lock& lock);
  void Enqueue(FileId file, Request request);
  // Whether the request was still waiting.
  bool Cancel(PeerId peer, RequestId request);
  void CancelAll(PeerId peer);
  void Drop(PeerId peer, FileId file);
  void DropAll(PeerId peer);

  // Grants the waiting requests that nothing is in the way of any more.
  std::vector<Request> Grant();

 private:
  struct State {
    LockSet held;
    std::vector<Request> waiting;
  };

  void SetIn(LockSet& held, const Lock& lock);

  absl::btree_map<FileId, State> files_;
  absl::btree_map<PeerId, size_t> counts_;
  std::vector<FileId> changed_;
};

}  // namespace nearfs::origin
