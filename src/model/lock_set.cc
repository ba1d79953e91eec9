#include "nearfs/model/lock_set.h"

#include <utility>

namespace nearfs {

static_assert(Raw(LockType::kRead) == wire::Lock::TYPE_READ &&
              Raw(LockType::kWrite) == wire::Lock::TYPE_WRITE);

wire::Lock ToWire(const Lock& lock) {
  wire::Lock out;
  out.set_owner(lock.owner.token);
  out.set_flock(lock.owner.flock);
  out.set_type(static_cast<wire::Lock::Type>(lock.type));
  out.set_begin(lock.range.begin);
  out.set_end(lock.range.end);
  return out;
}

Lock FromWire(const wire::Lock& lock, PeerId site) {
  const bool known = wire::Lock::Type_IsValid(lock.type());
  return {.owner = {.site = site, .token = lock.owner(), .flock = lock.flock()},
          .type = known ? static_cast<LockType>(lock.type()) : LockType::kNone,
          .range = {.begin = lock.begin(), .end = lock.end()}};
}

std::optional<Lock> LockSet::Conflict(const Lock& wanted) const {
  for (const Lock& held : locks_) {
    const bool rivals = held.owner != wanted.owner && held.owner.flock == wanted.owner.flock;
    const bool writes = held.type == LockType::kWrite || wanted.type == LockType::kWrite;
    if (rivals && writes && held.range.Overlaps(wanted.range)) return held;
  }
  return std::nullopt;
}

void LockSet::Set(const Lock& lock) {
  if (lock.range.empty()) return;
  Lock merged = lock;
  std::vector<Lock> kept;
  for (const Lock& held : locks_) {
    const bool touches = held.range.begin <= lock.range.end && lock.range.begin <= held.range.end;
    if (held.owner != lock.owner || !touches) {
      kept.push_back(held);
    } else if (held.type == lock.type) {
      merged.range.begin = std::min(merged.range.begin, held.range.begin);
      merged.range.end = std::max(merged.range.end, held.range.end);
    } else {
      for (const Range rest : {Range{.begin = held.range.begin, .end = lock.range.begin},
                               Range{.begin = lock.range.end, .end = held.range.end}}) {
        if (!rest.empty()) kept.emplace_back(held).range = rest;
      }
    }
  }
  if (lock.type != LockType::kNone) kept.push_back(merged);
  locks_ = std::move(kept);
}

std::vector<Lock> LockSet::Held(const LockOwner& owner, Range range) const {
  std::vector<Lock> found;
  for (const Lock& held : locks_) {
    if (held.owner == owner && held.range.Overlaps(range)) {
      found.emplace_back(held).range = held.range.Intersect(range);
    }
  }
  return found;
}

void LockSet::EraseSite(PeerId site) {
  std::erase_if(locks_, [site](const Lock& held) { return held.owner.site == site; });
}

}  // namespace nearfs
