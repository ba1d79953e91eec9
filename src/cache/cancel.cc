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

}  // namespace

std::vector<LogEntry> Cancel(std::vector<LogEntry> entries) {
  std::vector<bool> cancelled(entries.size());
  absl::flat_hash_map<FileId, std::vector<size_t>> uses;  // Of the files made here.
  absl::flat_hash_set<FileId> gone;
  for (size_t i = 0; i < entries.size(); ++i) {
    const LogEntry& entry = entries[i];
    if (entry.mutation().has_create()) uses[FileId{entry.subject()}];
    const FileId victim{entry.victim()};
    const auto made = uses.find(victim);
    // A directory's own entries must have been cancelled, or it would be missed.
    if (entry.mutation().has_remove() && entry.victim_closed() && !entry.withdrawn() &&
        made != uses.end() && std::ranges::all_of(made->second, [&](size_t use) {
          return cancelled[use] || ConcernsOnly(entries[use], victim);
        })) {
      for (const size_t use : made->second) cancelled[use] = true;
      cancelled[i] = true;
      gone.insert(victim);
    }
    for (const FileId file : Touched(entry)) {
      if (const auto used = uses.find(file); used != uses.end()) used->second.push_back(i);
    }
  }

  // From the end, as only a directory's last time matters.
  std::vector<LogEntry> kept;
  absl::flat_hash_set<FileId> timed;
  for (size_t i = entries.size(); i-- > 0;) {
    for (const FileId directory : DirectoriesOf(entries[i])) {
      if (timed.insert(directory).second && cancelled[i] && !gone.contains(directory)) {
        kept.push_back(Touch(entries[i], directory));
      }
    }
    if (!cancelled[i]) kept.push_back(std::move(entries[i]));
  }
  std::ranges::reverse(kept);
  return kept;
}

}  // namespace nearfs::cache
