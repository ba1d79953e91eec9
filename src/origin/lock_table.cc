#include "origin/lock_table.h"

#include <algorithm>

namespace nearfs::origin {

std::optional<Lock> LockTable::Conflict(FileId file, const Lock& wanted) const {
  const auto found = files_.find(file);
  return found == files_.end() ? std::nullopt : found->second.held.Conflict(wanted);
}

bool LockTable::CanDelegate(PeerId peer, FileId file, LockType type) const {
  const auto found = files_.find(file);
  if (found == files_.end()) return true;
  return found->second.waiting.empty() &&
         std::ranges::all_of(found->second.held.locks(), [&](const Lock& held) {
           return type == LockType::kWrite ? held.owner.site == peer : held.type == LockType::kRead;
         });
}

std::vector<Lock> LockTable::Held(FileId file, const LockOwner& owner, Range range) const {
  const auto found = files_.find(file);
  return found == files_.end() ? std::vector<Lock>() : found->second.held.Held(owner, range);
}

size_t LockTable::Count(FileId file) const {
  const auto found = files_.find(file);
  if (found == files_.end()) return 0;
  return found->second.held.locks().size() + found->second.waiting.size();
}

size_t LockTable::CountOf(PeerId peer) const {
  const auto found = counts_.find(peer);
  return found == counts_.end() ? 0 : found->second;
}

void LockTable::SetIn(LockSet& held, const Lock& lock) {
  const size_t before = held.locks().size();
  held.Set(lock);
  counts_[lock.owner.site] += held.locks().size() - before;
}

void LockTable::Set(FileId file, const Lock& lock) {
  SetIn(files_[file].held, lock);
  changed_.push_back(file);
}

void LockTable::Enqueue(FileId file, Request request) { files_[file].waiting.push_back(request); }

bool LockTable::Cancel(PeerId peer, RequestId request) {
  size_t erased = 0;
  for (auto& [file, state] : files_) {
    erased += std::erase_if(state.waiting, [&](const Request& waiting) {
      return waiting.lock.owner.site == peer && waiting.id == request;
    });
  }
  return erased > 0;
}

void LockTable::CancelAll(PeerId peer) {
  for (auto& [file, state] : files_) {
    std::erase_if(state.waiting,
                  [&](const Request& waiting) { return waiting.lock.owner.site == peer; });
  }
}

void LockTable::Drop(PeerId peer, FileId file) {
  if (const auto found = files_.find(file); found != files_.end()) {
    LockSet& held = found->second.held;
    const size_t before = held.locks().size();
    held.EraseSite(peer);
    counts_[peer] -= before - held.locks().size();
    changed_.push_back(file);
  }
}

void LockTable::DropAll(PeerId peer) {
  for (const auto& [file, state] : files_) Drop(peer, file);
}

std::vector<LockTable::Request> LockTable::Grant() {
  std::vector<Request> granted;
  for (const FileId file : std::exchange(changed_, {})) {
    const auto found = files_.find(file);
    if (found == files_.end()) continue;
    auto& [held, waiting] = found->second;
    for (auto at = waiting.begin(); at != waiting.end();) {
      if (held.Conflict(at->lock)) {
        ++at;
        continue;
      }
      SetIn(held, at->lock);
      granted.push_back(*at);
      waiting.erase(at);
      at = waiting.begin();  // A read lock in place of a write lock may free an earlier request.
    }
    if (held.empty()) files_.erase(found);
  }
  return granted;
}

}  // namespace nearfs::origin
