#include "origin/delegation_table.h"

#include <algorithm>

#include "nearfs/base/check.h"

namespace nearfs::origin {
namespace {

bool OnlyReads(Access access) { return access == Access::kRead || access == Access::kReadLock; }

}  // namespace

DelegationTable::Ticket DelegationTable::Enqueue(PeerId peer, std::vector<Claim> claims,
                                                 bool guess) {
  const Ticket ticket = last_ticket_ = Next(last_ticket_);
  for (const Claim& claim : claims) queues_[claim.file][ticket] = claim.access;
  waiters_[ticket] = {.peer = peer, .claims = std::move(claims), .guess = guess, .stalled = guess};
  to_examine_.insert(ticket);
  return ticket;
}

void DelegationTable::Cancel(Ticket ticket) {
  if (waiters_.contains(ticket)) Remove(ticket);
}

std::optional<DelegationTable::Ticket> DelegationTable::NextTurn() {
  while (!to_examine_.empty()) {
    const Ticket ticket = *to_examine_.begin();
    to_examine_.erase(to_examine_.begin());
    Waiter& waiter = waiters_.at(ticket);
    if (waiter.guess ? ExamineGuess(waiter) : Examine(ticket, waiter)) {
      Remove(ticket);
      return ticket;
    }
  }
  return std::nullopt;
}

bool DelegationTable::LetPass(PeerId peer, FileId file) {
  const auto queue = queues_.find(file);
  if (queue == queues_.end() || !Compatible(peer, file, Level::kData)) return false;
  bool passes = false;
  for (const auto& [ticket, access] : queue->second) {
    if (access != Access::kUnlink) continue;
    Waiter& waiter = waiters_.at(ticket);
    if (waiter.peer == peer || std::ranges::count(waiter.passed_by, peer) > 0) return false;
    waiter.passed_by.push_back(peer);
    passes = true;
  }
  return passes;
}

void DelegationTable::Grant(PeerId peer, FileId file, Level level, GrantId number, Instant now) {
  NEARFS_CHECK(Compatible(peer, file, level));
  Replace(file,
          {.peer = peer, .number = number, .used = now, .level = level, .recalled_to = level});
  Disturb(file);
}

bool DelegationTable::Return(PeerId peer, FileId file, GrantId number, Level keep) {
  Holding holding = Held(peer, file);
  if (holding.level <= keep || holding.number != number) return false;
  holding.level = keep;
  holding.recalled_to = std::min(holding.recalled_to, keep);
  Replace(file, holding);
  Disturb(file);
  return true;
}

void DelegationTable::Touch(PeerId peer, FileId file, Instant now) {
  Holding holding = Held(peer, file);
  holding.used = now;
  Replace(file, holding);
}

void DelegationTable::RecallTo(PeerId peer, FileId file, Level keep) {
  Holding holding = Held(peer, file);
  if (holding.recalled_to <= keep) return;
  holding.recalled_to = keep;
  Replace(file, holding);
  recalls_.push_back({.peer = peer, .file = file, .number = holding.number, .keep = keep});
}

void DelegationTable::LimitXlds(uint64_t limit) {
  while (xlds_by_use_.size() > limit) {
    const FileId file = xlds_by_use_.begin()->second;
    RecallTo(HoldersOf(file).front().peer, file, Level::kData);
  }
}

void DelegationTable::SetSilent(PeerId peer, bool silent) {
  if (silent ? silent_.insert(peer).second : silent_.erase(peer) > 0) DisturbAll();
}

void DelegationTable::SetGrace(bool grace) {
  if (std::exchange(grace_, grace) != grace) DisturbAll();
}

DelegationTable::Holding DelegationTable::Held(PeerId peer, FileId file) const {
  const Holdings& holders = HoldersOf(file);
  const auto* found = std::ranges::find(holders, peer, &Holding::peer);
  return found == holders.end() ? Holding{.peer = peer} : *found;
}

const DelegationTable::Holdings& DelegationTable::HoldersOf(FileId file) const {
  static const Holdings kNobody;
  const auto found = holdings_.find(file);
  return found == holdings_.end() ? kNobody : found->second;
}

std::optional<DelegationTable::Holding> DelegationTable::XldOf(FileId file) const {
  const Holdings& holders = HoldersOf(file);
  if (holders.empty() || holders.front().level != Level::kExclusive) return std::nullopt;
  return holders.front();
}

bool DelegationTable::Compatible(PeerId peer, FileId file, Level level) const {
  return std::ranges::all_of(HoldersOf(file), [&](const Holding& other) {
    return other.peer == peer || (level != Level::kExclusive && other.level != Level::kExclusive);
  });
}

bool DelegationTable::CanShare(PeerId peer, FileId file) const {
  return Compatible(peer, file, Level::kData) &&
         !HasSenior(Next(last_ticket_), {.file = file, .access = Access::kRead});
}

bool DelegationTable::IsWanted(FileId file) const {
  const auto queue = queues_.find(file);
  return queue != queues_.end() &&
         std::any_of(queue->second.begin(), queue->second.end(),
                     [&](const auto& waiting) { return !waiters_.at(waiting.first).guess; });
}

std::vector<PeerId> DelegationTable::WaitersFor(FileId file) const {
  std::vector<PeerId> peers;
  if (const auto queue = queues_.find(file); queue != queues_.end()) {
    for (const auto& [ticket, access] : queue->second) peers.push_back(waiters_.at(ticket).peer);
  }
  return peers;
}

std::optional<std::pair<FileId, PeerId>> DelegationTable::BlockerOf(Ticket ticket) const {
  const Waiter& waiter = waiters_.at(ticket);
  for (const Claim& claim : waiter.claims) {
    for (const Holding& holding : HoldersOf(claim.file)) {
      if (holding.level > MayKeep(waiter.peer, claim.access, holding)) {
        return std::pair(claim.file, holding.peer);
      }
    }
  }
  return std::nullopt;
}

std::vector<FileId> DelegationTable::FilesOf(PeerId peer) const {
  std::vector<FileId> files;
  for (const auto& [file, holders] : holdings_) {
    if (std::ranges::count(holders, peer, &Holding::peer) > 0) files.push_back(file);
  }
  return files;
}

std::vector<FileId> DelegationTable::FilesAfter(FileId after, size_t count) const {
  std::vector<FileId> files;
  for (auto at = holdings_.upper_bound(after); at != holdings_.end() && files.size() < count;
       ++at) {
    files.push_back(at->first);
  }
  return files;
}

DelegationTable::Counts DelegationTable::CountsOf(PeerId peer) const {
  const auto found = counts_.find(peer);
  return found == counts_.end() ? Counts{} : found->second;
}

// The highest level that does not conflict.
Level DelegationTable::MayKeep(PeerId requester, Access access, const Holding& holding) {
  if (access == Access::kRewrite) return Level::kNone;
  if (holding.peer == requester) return Level::kExclusive;
  if (access == Access::kChange || access == Access::kUnlink) return Level::kNone;
  // An XLD may cover write locks, so a reader's recall cannot leave its holder an SLD.
  if (access == Access::kWriteLock || holding.level == Level::kExclusive) return Level::kData;
  return Level::kShared;
}

bool DelegationTable::Stalls(const Holding& holding) const {
  return holding.level == Level::kExclusive || silent_.contains(holding.peer);
}

// Recalls what is in the waiter's way, and says whether its turn has come.
bool DelegationTable::Examine(Ticket ticket, Waiter& waiter) {
  struct Conflict {
    FileId file;
    Holding holding;
    Level keep;
  };
  std::vector<Conflict> conflicts;
  bool stalled = false;
  for (const Claim& claim : waiter.claims) {
    stalled |= grace_ && claim.access != Access::kRead;
    for (const Holding& holding : HoldersOf(claim.file)) {
      const Level keep = MayKeep(waiter.peer, claim.access, holding);
      if (holding.level <= keep) continue;
      conflicts.push_back({.file = claim.file, .holding = holding, .keep = keep});
      stalled |= Stalls(holding);
    }
  }
  for (const auto& [file, holding, keep] : conflicts) {
    // Most stalls end within a round trip, so all is recalled at first. While one lasts, those
    // who pass the waiter keep what they get.
    if (!stalled || !waiter.examined || Stalls(holding)) RecallTo(holding.peer, file, keep);
  }
  waiter.examined = true;
  if (std::exchange(waiter.stalled, stalled) != stalled) {
    for (const Claim& claim : waiter.claims) Disturb(claim.file);
  }
  return !stalled && conflicts.empty() &&
         std::ranges::none_of(waiter.claims,
                              [&](const Claim& claim) { return HasSenior(ticket, claim); });
}

bool DelegationTable::ExamineGuess(Waiter& waiter) {
  bool free = true;
  for (const Claim& claim : waiter.claims) {
    free &= !IsWanted(claim.file) && (!grace_ || claim.access == Access::kRead);
    for (const Holding& holding : HoldersOf(claim.file)) {
      const Level keep = MayKeep(waiter.peer, claim.access, holding);
      if (holding.level <= keep) continue;
      free = false;
      if (waiter.examined || holding.recalled_to <= keep) continue;
      recalls_.push_back({.peer = holding.peer,
                          .file = claim.file,
                          .number = holding.number,
                          .keep = keep,
                          .suggestion = true});
    }
  }
  waiter.examined = true;
  return free;
}

// Whether an earlier waiter that is not stalled wants the file for something that conflicts.
bool DelegationTable::HasSenior(Ticket ticket, const Claim& claim) const {
  const auto queue = queues_.find(claim.file);
  if (queue == queues_.end()) return false;
  for (const auto& [other, access] : queue->second) {
    if (other >= ticket) break;
    const bool conflicts = !OnlyReads(access) || !OnlyReads(claim.access);
    if (conflicts && !waiters_.at(other).stalled) return true;
  }
  return false;
}

void DelegationTable::Remove(Ticket ticket) {
  const auto waiter = waiters_.extract(ticket);
  to_examine_.erase(ticket);
  for (const Claim& claim : waiter.mapped().claims) {
    const auto queue = queues_.find(claim.file);
    if (queue == queues_.end()) continue;  // The file was claimed twice.
    queue->second.erase(ticket);
    if (queue->second.empty()) queues_.erase(queue);
  }
  for (const Claim& claim : waiter.mapped().claims) Disturb(claim.file);
}

void DelegationTable::Disturb(FileId file) {
  if (const auto queue = queues_.find(file); queue != queues_.end()) {
    for (const auto& [ticket, access] : queue->second) to_examine_.insert(ticket);
  }
}

void DelegationTable::DisturbAll() {
  for (const auto& [ticket, waiter] : waiters_) to_examine_.insert(ticket);
}

// The one place where holdings change, so that the counts and the order of use follow.
void DelegationTable::Replace(FileId file, const Holding& holding) {
  Holdings& holders = holdings_[file];
  Counts& counts = counts_[holding.peer];
  if (auto* old = std::ranges::find(holders, holding.peer, &Holding::peer); old != holders.end()) {
    --(old->level == Level::kExclusive ? counts.xlds : counts.others);
    if (old->recalled_to == Level::kExclusive) xlds_by_use_.erase({old->used, file});
    holders.erase(old);
  }
  if (holding.level != Level::kNone) {
    ++(holding.level == Level::kExclusive ? counts.xlds : counts.others);
    if (holding.recalled_to == Level::kExclusive) xlds_by_use_.insert({holding.used, file});
    holders.push_back(holding);
  }
  if (holders.empty()) holdings_.erase(file);
}

}  // namespace nearfs::origin
