#pragma once

#include <cstdint>
#include <optional>
#include <utility>

#include "nearfs/store/store.h"
#include "store/extent_map.h"
#include "store/load.h"
#include "store/records.h"

namespace nearfs::store {

// All that the store knows about one file. It does no I/O, and a call and the replay of its record
// change it by the same Apply. Not thread-safe.
class File {
 public:
  // How a file counts in the store's totals, its chunks aside.
  struct Standing {
    Load load;
    bool held = false;
    bool forgettable = false;
    bool pinned = false;
    uint64_t pinned_bytes = 0;
  };

  // Without a header, the file is unknown.
  explicit File(FileId id, std::optional<FileHeader> header = std::nullopt)
      : id_(id), known_(header.has_value()), header_(std::move(header).value_or(FileHeader{})) {}

  void Apply(Change change, Stamp stamp);

  FileId id() const { return id_; }
  bool known() const { return known_; }
  uint64_t size() const { return header_.info.size; }
  const FileHeader& header() const { return header_; }
  ExtentMap& extents() { return extents_; }
  const ExtentMap& extents() const { return extents_; }

  Backlog GetBacklog() const;
  Standing GetStanding() const;
  uint64_t MemoryBytes() const;

  // Whether dropping it from memory would forget what was sent, or found damaged.
  bool pinned() const;

  // A shipment with the label as it is now was taken; one of this stamp came back.
  void MarkLabelSent() { label_sent_ = header_.newest; }
  void RequeueLabel(Stamp shipment);

  // The extent whose last block a write at `offset` may continue in, or null.
  const Extent* OpenEnd(uint64_t offset) const;

  // Its latest record in this generation's journals.
  Link last_record() const { return last_record_; }
  void set_last_record(Link link) { last_record_ = link; }

  // Whether the header's row is out of date. Forgets that it is.
  bool TakeHeaderUnsaved() { return std::exchange(header_unsaved_, false); }

 private:
  void Truncate(uint64_t size, Stamp stamp);
  void Acknowledge(const Change& change);
  Stamp OldestDirty() const;

  FileId id_;
  bool known_;
  bool header_unsaved_ = false;
  FileHeader header_;
  ExtentMap extents_;
  Stamp label_sent_ = kNoStamp;
  Link last_record_;
  // Where the data placed last ends. No record has ever pointed at the rest of that block.
  uint64_t frontier_address_ = 0;
};

}  // namespace nearfs::store
