#include "cache/directory.h"

namespace nearfs::cache {

void Directory::AddPage(const wire::Answer::Page& page) {
  for (const wire::Entry& entry : page.entries()) Edit(entry);
  known_.Add(kAllPositions.Intersect({.begin = page.begin(), .end = page.end()}));
}

void Directory::Edit(const wire::Entry& entry) {
  if (!CheckName(entry.name())) return;
  std::pair key(PositionOf(entry.name()), entry.name());
  if (entry.file() == 0) {
    children_.erase(key);
  } else {
    children_[std::move(key)] = {.file = FileId{entry.file()}, .type = entry.type()};
  }
}

std::optional<FileId> Directory::Find(std::string_view name) const {
  const uint64_t position = PositionOf(name);
  const auto found = children_.find({position, std::string(name)});
  if (found != children_.end()) return found->second.file;
  return known_.Around(position).empty() ? std::nullopt : std::optional(kNoFile);
}

bool Directory::List(uint64_t& position, const FileSystem::Lister& lister) const {
  const Range known{.begin = position, .end = std::max(position, known_.Around(position).end)};
  if (ListRange(known, lister)) return true;
  position = known.end;
  return position >= kAllPositions.end;
}

bool Directory::ListRange(Range positions, const FileSystem::Lister& lister) const {
  bool any = false;
  for (auto at = children_.lower_bound({positions.begin, ""});
       at != children_.end() && at->first.first < positions.end; ++at) {
    any = true;
    const auto& [position, name] = at->first;
    if (!lister({.name = name,
                 .file = at->second.file,
                 .type = at->second.type,
                 .next = position + 1})) {
      break;
    }
  }
  return any;
}

}  // namespace nearfs::cache
