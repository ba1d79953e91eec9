#include "cache/folder.h"

#include <fmt/format.h>

#include "cache/labels.h"

namespace nearfs::cache {
namespace {

constexpr uint32_t kFormat = 1;
// These keep the record within a label.
constexpr int kMaxIncarnations = 16;
constexpr int kMaxStoredGroups = 32;

}  // namespace

Result<std::vector<Incarnation>> Folder::Begin(Incarnation incarnation) {
  const MutexLock lock(mutex_);
  NEARFS_ASSIGN(const std::optional<store::FileInfo> info, store_.Describe(kFolderId));
  if (info && (!record_.ParseFromString(info->label.bytes) || record_.format() != kFormat)) {
    return Fail(EINVAL, fmt::format("the cache has format {} and this nearfs reads format {}; run "
                                    "the version that wrote it",
                                    record_.format(), kFormat));
  }
  auto& known = *record_.mutable_incarnations();
  std::vector<Incarnation> ancestors;
  for (const uint64_t number : known) ancestors.push_back(Incarnation{number});
  if (known.size() >= kMaxIncarnations) known.erase(known.begin() + 1);
  known.Add(Raw(incarnation));
  record_.set_format(kFormat);
  max_file_bytes_ = record_.limits().file_bytes();
  privileged_ = record_.limits().privileged();
  squashes_root_ = record_.limits().restrictions().squash_root();
  space_bytes_ = record_.space_bytes();
  NEARFS_TRY(Store());
  NEARFS_TRY(store_.CommitAll());
  return ancestors;
}

void Folder::OnAttached(const wire::Attached& attached) {
  const MutexLock lock(mutex_);
  auto& known = *record_.mutable_incarnations();
  known.erase(known.begin(), known.end() - 1);
  *record_.mutable_limits() = attached.limits();
  max_file_bytes_ = attached.limits().file_bytes();
  privileged_ = attached.limits().privileged();
  squashes_root_ = attached.limits().restrictions().squash_root();
  space_bytes_ = attached.space_bytes();
  last_id_ = std::max(last_id_, FirstUnder(IdPrefix{attached.id_prefix()}, *known.rbegin()));
  record_.set_id_prefix(attached.id_prefix());
  std::ignore = Store();  // The old record is good too, and status reports a failing store.
}

void Folder::NoteMark(const wire::Mark& mark) {
  const MutexLock lock(mutex_);
  if (mark.run() == record_.mark().run() && mark.writes() == record_.mark().writes()) return;
  *record_.mutable_mark() = mark;
  std::ignore = Store();  // A store that fails takes nothing else either.
}

void Folder::AddHistory(wire::Attach& attach) {
  const MutexLock lock(mutex_);
  *attach.mutable_mark() = record_.mark();
  attach.set_id_prefix(record_.id_prefix());
}

void Folder::Save() {
  const MutexLock lock(mutex_);
  if (record_.space_bytes() != space_bytes_) std::ignore = Store();
}

wire::Limits Folder::limits() {
  const MutexLock lock(mutex_);
  return record_.limits();
}

std::optional<FileId> Folder::NewFileId() {
  const MutexLock lock(mutex_);
  return last_id_ == 0 ? std::nullopt : std::optional(FileId{++last_id_});
}

wire::Answer::Space Folder::origin_space() {
  const MutexLock lock(mutex_);
  return origin_space_;
}

void Folder::SetOriginSpace(const wire::Answer::Space& space) {
  const MutexLock lock(mutex_);
  origin_space_ = space;
}

Status Folder::Store() {
  record_.set_space_bytes(space_bytes_);
  state::Folder stored = record_;
  auto& groups = *stored.mutable_limits()->mutable_gids();
  groups.Truncate(std::min(groups.size(), kMaxStoredGroups));
  return store_.Reset(kFolderId, {.label = {.bytes = stored.SerializeAsString(), .held = true}});
}

}  // namespace nearfs::cache
