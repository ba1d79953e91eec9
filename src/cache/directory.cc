#include "cache/directory.h"

namespace nearfs::cache {

void Directory::AddPage(const wire::Answer::Page& page) {
  for (const wire::Entry& entry : page.entries()) {
    if (!ahead_.contains(entry.name())) Edit(entry);
  }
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

void Directory::EditAhead(const wire::Entry& entry, uint64_t number) {
  Edit(entry);
  ahead_[entry.name()] = number;
}

void Directory::Settle(const std::string& name, uint64_t number) {
  const auto found = ahead_.find(name);
  if (found != ahead_.end() && found->second == number) ahead_.erase(found);
}

void Directory::Forget() {
  known_ = {};
  absl::erase_if(children_,
                 [&](const auto& child) { return !ahead_.contains(child.first.second); });
}

// Positions are spread evenly, so what is known tells how wide a page is.
std::vector<uint64_t> Directory::NextPages(size_t most) const {
  RangeSet unknown(kAllPositions);
  uint64_t known = 0;
  for (const Range range : known_.ranges()) {
    unknown.Remove(range);
    known += range.size();
  }
  constexpr uint64_t kSureEntries = kPageEntries * 7 / 8;  // So that pages leave no gaps.
  const uint64_t per_entry = known / (size() + 1);
  const uint64_t width = per_entry > 0 && per_entry < kAllPositions.size() / kSureEntries
                             ? per_entry * kSureEntries
                             : kAllPositions.size();
  std::vector<uint64_t> positions;
  for (const Range gap : unknown.ranges()) {
    for (uint64_t at = gap.begin; at < gap.end && positions.size() < most; at += width) {
      positions.push_back(at);
    }
  }
  return positions;
}

std::optional<FileId> Directory::Find(std::string_view name) const {
  const uint64_t position = PositionOf(name);
  const auto found = children_.find({position, std::string(name)});
  if (found != children_.end()) return found->second.file;
  const bool known = !known_.Around(position).empty() || ahead_.contains(std::string(name));
  return known ? std::optional(kNoFile) : std::nullopt;
}

uint32_t Directory::TypeOf(const std::string& name) const {
  const auto found = children_.find({PositionOf(name), name});
  return found == children_.end() ? 0 : found->second.type;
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
