#include "cache/cancel.h"

#include <algorithm>
#include <ranges>
#include <utility>

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include "nearfs/model/protocol.h"

namespace nearfs::cache {
namespace {

using LogEntry = wire::Names::Entry;

std::vector<FileId> DirectoriesOf(const LogEntry& entry) {
  std::vector<FileId> directories;
  for (const wire::Name* name : {NameRemoved(entry.mutation()), NameSet(entry.mutation())}) {
    if (name != nullptr) directories.push_back(FileId{name->directory()});
  }
  return directories;
}

// Whether the entry does nothing but make, move or change that file.
bool ConcernsOnly(const LogEntry& entry, FileId file) {
  return FileId{entry.subject()} == file && entry.victim() == 0 && !entry.mutation().has_link() &&
         !entry.withdrawn();
}

LogEntry Touch(const LogEntry& replaced, FileId directory) {
  LogEntry touch;
  touch.set_number(replaced.number());
  touch.set_subject(Raw(directory));
  *touch.mutable_mutation()->mutable_time() = replaced.mutation().time();
  wire::Mutation::SetAttributes& set = *touch.mutable_mutation()->mutable_set_attributes();
  set.set_file(Raw(directory));
  *set.mutable_mtime() = replaced.mutation().time();
  return touch;
}

// Picks the entries to leave out, and gives those that remain the victims that they will then meet.
class Canceller {
 public:
  explicit Canceller(std::vector<LogEntry>& entries)
      : entries_(entries), cancelled_(entries.size()) {
    for (size_t i = 0; i < entries.size(); ++i) {
      OmitVictim(i);
      for (const FileId file : Touched(entries[i])) uses_[file].push_back(i);
    }
  }

  bool cancels(size_t entry) const { return cancelled_[entry]; }
  bool omits(FileId file) const { return omitted_.contains(file); }

 private:
  void OmitVictim(size_t index) {
    LogEntry& ending = entries_[index];
    const FileId victim{ending.victim()};
    const auto found = uses_.find(victim);
    if (found == uses_.end() || !ending.victim_closed() || ending.withdrawn()) return;
    const std::vector<size_t>& uses = found->second;
    const LogEntry& first = entries_[uses.front()];
    if (!first.mutation().has_create() || FileId{first.subject()} != victim) return;

    uint64_t predecessor = 0;
    for (const size_t use : uses) {
      // A directory's own entries must have been cancelled, or it would be missed.
      if (cancelled_[use] || ConcernsOnly(entries_[use], victim)) continue;
      if (use != uses.back() || !ReplacesForGood(use, victim)) return;
      predecessor = entries_[use].victim();
    }
    for (const size_t use : uses) cancelled_[use] = true;
    omitted_.insert(victim);
    // What the victim replaced is then still there, and goes in its stead.
    ending.set_victim(predecessor);
    ending.set_victim_closed(predecessor != 0);
    cancelled_[index] = predecessor == 0 && ending.mutation().has_remove();
  }

  bool ReplacesForGood(size_t index, FileId file) const {
    const LogEntry& entry = entries_[index];
    return FileId{entry.subject()} == file && entry.victim() != 0 && entry.victim_closed() &&
           !entry.moves_directory() && !entry.withdrawn();
  }

  std::vector<LogEntry>& entries_;
  std::vector<bool> cancelled_;
  absl::flat_hash_map<FileId, std::vector<size_t>> uses_;
  absl::flat_hash_set<FileId> omitted_;
};

}  // namespace

std::vector<LogEntry> Cancel(std::vector<LogEntry> entries) {
  const Canceller canceller(entries);

  // From the end, as only a directory's last time matters.
  std::vector<LogEntry> kept;
  absl::flat_hash_set<FileId> timed;
  for (size_t i = entries.size(); i-- > 0;) {
    for (const FileId directory : DirectoriesOf(entries[i])) {
      if (timed.insert(directory).second && canceller.cancels(i) && !canceller.omits(directory)) {
        kept.push_back(Touch(entries[i], directory));
      }
    }
    if (!canceller.cancels(i)) kept.push_back(std::move(entries[i]));
  }
  std::ranges::reverse(kept);
  return kept;
}

}  // namespace nearfs::cache
