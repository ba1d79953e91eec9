#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include <absl/container/btree_map.h>
#include <absl/container/flat_hash_map.h>

#include "nearfs/base/range_set.h"
#include "nearfs/cache/file_system.h"
#include "nearfs/model/protocol.h"

namespace nearfs::cache {

// What a cache knows of one version of a directory: some ranges of positions, and every name in
// them. So it can tell that a name is missing without having the whole listing.
class Directory {
 public:
  void AddPage(const wire::Answer::Page& page);
  // Sets a name, or removes it if the entry has no file.
  void Edit(const wire::Entry& entry);
  // An edit that the origin does not have yet. It stands, whatever pages say, until it is settled.
  void EditAhead(const wire::Entry& entry, uint64_t number);
  void Settle(const std::string& name, uint64_t number);
  // Forgets all but those edits.
  void Forget();
  void MarkComplete() { known_.Add(kAllPositions); }

  // The file of that name, kNoFile if there is none, or nothing if that is not known.
  std::optional<FileId> Find(std::string_view name) const;

  // The S_IFMT bits of a name that is known, or else zero.
  uint32_t TypeOf(const std::string& name) const;

  // Lists from `position` to the end of what is known there, or until the lister is full. False if
  // that gave no entry and more are unknown; `position` is then where those begin.
  bool List(uint64_t& position, const FileSystem::Lister& lister) const;
  void ForEach(const FileSystem::Lister& lister) const { ListRange(kAllPositions, lister); }

  bool complete() const { return known_.Around(kAllPositions.begin) == kAllPositions; }
  // Where to ask for further pages, so that they can all be on their way at once.
  std::vector<uint64_t> NextPages(size_t most) const;
  size_t size() const { return children_.size(); }

 private:
  struct Child {
    FileId file{};
    uint32_t type = 0;
  };

  // Whether there was any entry.
  bool ListRange(Range positions, const FileSystem::Lister& lister) const;

  absl::btree_map<std::pair<uint64_t, std::string>, Child> children_;
  RangeSet known_;
  absl::flat_hash_map<std::string, uint64_t> ahead_;  // The newest entry of the log for each name.
};

}  // namespace nearfs::cache
