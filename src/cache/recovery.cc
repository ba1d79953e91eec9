#include "cache/recovery.h"

#include <utility>
#include <vector>

#include <absl/container/btree_set.h>

#include "cache/enact.h"
#include "cache/labels.h"

namespace nearfs::cache {

Status Recover(Core& core) {
  NEARFS_ASSIGN(const std::vector<FileId> keys, core.store.HeldFiles());
  std::vector<FileId> segments;
  std::vector<std::pair<FileId, state::File>> files;
  for (const FileId key : keys) {
    if (key == kFolderId) continue;
    NEARFS_ASSIGN(std::optional<state::File> label, ReadLabel(core.store, key));
    if (!label) continue;
    if (label->has_segment()) {
      segments.push_back(key);
    } else if (label->has_salvaged()) {
      NEARFS_TRY(core.salvage.Load(key));
    } else {
      files.emplace_back(key, *std::move(label));
    }
  }
  NEARFS_ASSIGN(const NameLog::Recovered log, core.log.Open(std::move(segments)));

  absl::btree_set<FileId> held;
  std::vector<FileId> dirty;
  for (const auto& [key, label] : files) {
    // Power loss has kept the file and not the entry that made it, so it was never synced.
    if (label.born_at() > log.known_through) {
      NEARFS_TRY(core.store.Erase(key));
      continue;
    }
    const Nodes::Locked node = core.nodes.Lock(label.file() == 0 ? key : FileId{label.file()});
    node->key = key;
    Restore(label, *node);
    // Enact sets it again if the entry is there. If not, the origin must judge the claim.
    if (core.log.loss()) node->naming.born_at = 0;
    held.insert(node->id);
    NEARFS_ASSIGN(const store::Backlog backlog, core.store.BacklogOf(key));
    if (backlog.dirty) dirty.push_back(node->id);
  }
  for (const state::LogEntry& logged : log.entries) {
    Enact(core, logged, Cast(core.nodes, logged.entry()));
  }

  for (const FileId id : held) {
    const Nodes::Locked node = core.nodes.Lock(id);
    node->used = node->naming.changed = core.clock.Now();
    // Labels do not follow changes of names. With no version, the origin describes the file anew.
    node->version = {};
    core.recalls.NoteXld(id);
  }
  for (const FileId id : dirty) {
    const Nodes::Locked node = core.nodes.Lock(id);
    core.write_back.NoteChange(*node);
    core.write_back.Hurry(*node);
  }
  return {};
}

}  // namespace nearfs::cache
