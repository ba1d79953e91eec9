#pragma once

#include <memory>
#include <vector>

#include <absl/container/btree_map.h>

#include "origin/core.h"

namespace nearfs::origin {

// Takes one peer's write-back: applies its batches in order, flushes them in groups, and only then
// acknowledges them. Used only from the event executor.
//
// Names come first in a batch, and go to Replay. A shipment states what a file holds rather than
// what was done to it. So after a crash the cache sends whatever it has not seen acknowledged, and
// the export ends up right with no log of our own.
class Receiver {
 public:
  Receiver(Core& core, PeerId peer) : core_(core), peer_(peer) {}

  void OnBatch(wire::Batch batch);
  // Drops the batches of the old connection that have not been applied.
  void OnAttach();

 private:
  struct Receipt {
    std::shared_ptr<CacheConnection> connection;
    wire::Applied applied;
    std::vector<FileId> files;
    uint64_t bytes = 0;
  };
  struct Group {
    Flusher flusher;
    std::vector<Receipt> receipts;
  };

  void Advance();
  void Apply(const wire::Batch& batch);
  void ApplyNames(const wire::Names& names, Receipt& receipt);
  Result<File> FindHeld(const wire::Batch::Shipment& shipment);
  Status Announce(const wire::Batch::Shipment& shipment, uint64_t batch);
  Status Apply(const wire::Batch::Shipment& shipment);
  void Acknowledge(Group group);
  void Refuse(wire::Applied& applied, FileId file, const Error& error);

  Core& core_;
  const PeerId peer_;
  absl::btree_map<uint64_t, wire::Batch> early_;
  uint64_t early_bytes_ = 0;
  Group open_;
  bool flushing_ = false;
  // Files of which the origin lacks a part, and which must not replace others.
  absl::btree_set<FileId> incomplete_;
};

}  // namespace nearfs::origin
