#include <fcntl.h>

#include "origin/handlers.h"

namespace nearfs::origin {
namespace {

using TakeLock = wire::Request::TakeLock;

// Of all sites together.
constexpr size_t kMaxArbitratedPerFile = 10 * kMaxLocksPerFile;

// The peer must grant the lock itself, or first hand over the locks that it has granted.
bool Overtaken(Core& core, PeerId peer, FileId file) {
  return core.delegations.LocksDelegated(peer, file, LockType::kRead);
}

bool MayDelegate(Core& core, PeerId peer, const TakeLock& take) {
  const FileId file{take.file()};
  return take.want_delegation() && !take.only_test() &&
         core.table.Held(peer, file).level < Level::kShared &&
         core.locks.CanDelegate(peer, file, FromWire(take.lock(), peer).type) &&
         core.delegations.contention().Remaining(file, core.clock.Now()) <= Duration();
}

// Nothing if the file is not one to delegate.
std::optional<wire::Answer> Delegate(Core& core, PeerId peer, FileId id, Level level) {
  Result<File> file = core.tree->Find(id);
  if (!file) return std::nullopt;
  if (level == Level::kExclusive &&
      !(core.permits.MayHoldXld(peer, *file) && core.tree->OpenForIo(*file, O_WRONLY))) {
    return std::nullopt;
  }
  wire::Answer answer = Again();
  *answer.add_grants() = core.delegations.Grant(peer, *file, level);
  if (level == Level::kExclusive) answer.set_space_bytes(core.space.Refill(peer));
  return answer;
}

// Nothing if the request now waits for the lock.
std::optional<Result<wire::Answer>> Serve(Core& core, Asker asker, const TakeLock& take,
                                          Level cleared_for) {
  const FileId file{take.file()};
  if (Overtaken(core, asker.peer, file)) return Again();
  if (cleared_for != Level::kNone && MayDelegate(core, asker.peer, take)) {
    if (auto answer = Delegate(core, asker.peer, file, cleared_for)) return *std::move(answer);
  }
  if (core.locks.Count(file) >= kMaxArbitratedPerFile) return Fail(ENOLCK);
  const Lock lock = FromWire(take.lock(), asker.peer);
  wire::Answer answer;
  if (const auto conflict = core.locks.Conflict(file, lock); !conflict) {
    if (!take.only_test()) core.locks.Set(file, lock);
  } else if (take.wait() && !take.only_test()) {
    core.locks.Enqueue(file, {.id = asker.request, .lock = lock});
    return std::nullopt;
  } else {
    *answer.mutable_conflict() = ToWire(*conflict);
  }
  return answer;
}

}  // namespace

void HandleTakeLock(Core& core, Asker asker, const TakeLock& take) {
  const FileId file{take.file()};
  if (Overtaken(core, asker.peer, file)) {
    core.sessions.Answer(asker.peer, asker.request, Again());
    return;
  }
  core.delegations.NoteDemand(asker.peer, file);
  const bool writes = take.lock().type() == wire::Lock::TYPE_WRITE;
  Level level = Level::kNone;
  Access access = writes ? Access::kWriteLock : Access::kReadLock;
  if (MayDelegate(core, asker.peer, take)) {
    level = writes ? Level::kExclusive : Level::kShared;
    if (writes) access = Access::kChange;
  }
  core.turns.Await(asker, {{.file = file, .access = access}}, [&core, asker, take, level] {
    if (auto answer = Serve(core, asker, take, level)) {
      core.sessions.Answer(asker.peer, asker.request, *std::move(answer));
    }
  });
}

void HandleWeakenLocks(Core& core, Asker asker, const wire::Request::WeakenLocks& weaken) {
  const FileId file{weaken.file()};
  for (const wire::Lock& stated : weaken.locks()) {
    const Lock weaker = FromWire(stated, asker.peer);
    for (Lock held : core.locks.Held(file, weaker.owner, weaker.range)) {
      held.type = std::min(held.type, weaker.type);
      core.locks.Set(file, held);
    }
  }
  core.sessions.Answer(asker.peer, asker.request, wire::Answer());
}

}  // namespace nearfs::origin
