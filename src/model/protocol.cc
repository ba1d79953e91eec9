#include "nearfs/model/protocol.h"

#include <algorithm>
#include <utility>

#include <absl/container/flat_hash_set.h>

#include "nearfs/base/checksum.h"
#include "nearfs/model/xattrs.h"

namespace nearfs {

static_assert(Raw(Level::kData) == wire::LEVEL_DATA && Raw(Level::kShared) == wire::LEVEL_SHARED &&
              Raw(Level::kExclusive) == wire::LEVEL_EXCLUSIVE);

wire::Level ToWire(Level level) { return static_cast<wire::Level>(level); }

Level FromWire(wire::Level level) {
  return wire::Level_IsValid(level) ? static_cast<Level>(level) : Level::kNone;
}

uint64_t PositionOf(std::string_view name) {
  return kAllPositions.begin + (Checksum(name) % kAllPositions.size());
}

const wire::Name* NameSet(const wire::Mutation& mutation) {
  if (mutation.has_create()) return &mutation.create().name();
  if (mutation.has_link()) return &mutation.link().name();
  return mutation.has_rename() ? &mutation.rename().to() : nullptr;
}

const wire::Name* NameRemoved(const wire::Mutation& mutation) {
  if (mutation.has_remove()) return &mutation.remove().name();
  return mutation.has_rename() ? &mutation.rename().from() : nullptr;
}

std::vector<FileId> Touched(const wire::Names::Entry& entry) {
  std::vector<FileId> files = {FileId{entry.subject()}, FileId{entry.victim()}};
  for (const wire::Name* name : {NameSet(entry.mutation()), NameRemoved(entry.mutation())}) {
    if (name != nullptr) files.push_back(FileId{name->directory()});
  }
  std::erase(files, kNoFile);
  std::ranges::sort(files);
  files.erase(std::ranges::unique(files).begin(), files.end());
  return files;
}

int GroupEnd(const wire::Names& names, int begin) {
  absl::flat_hash_set<std::pair<uint64_t, std::string>> used;
  bool only_removals = true;
  for (int at = begin; at < names.entries_size(); ++at) {
    const wire::Names::Entry& entry = names.entries(at);
    const wire::Mutation& mutation = entry.mutation();
    if (entry.moves_directory()) return at == begin ? at + 1 : at;
    // What is made again in a redo must inherit what it did the first time.
    if (at != begin && mutation.set_xattr().xattr().name() == kDefaultAcl) return at;
    // Only a removal can be redone in a directory that is gone.
    if (mutation.remove().directory() && !only_removals) return at;
    only_removals &= mutation.has_remove();
    for (const wire::Name* name : {NameRemoved(mutation), NameSet(mutation)}) {
      if (name != nullptr && !used.emplace(name->directory(), name->name()).second) {
        return at == begin ? at + 1 : at;
      }
    }
  }
  return names.entries_size();
}

Status CheckName(std::string_view name) {
  if (name.size() > kMaxNameBytes) return Fail(ENAMETOOLONG);
  if (name.empty() || name == "." || name == ".." || name.contains('/') || name.contains('\0')) {
    return Fail(EINVAL, "not a file name");
  }
  return {};
}

}  // namespace nearfs
