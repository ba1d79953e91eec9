#include <algorithm>
#include <utility>

#include "cache/authority.h"
#include "cache/operations.h"
#include "cache/pending.h"

// The node's LockSet has all of this site's locks. Unless they are local, the origin has a copy,
// which it grants first and which we weaken after.
namespace nearfs::cache::op {
namespace {

using Handler = std::move_only_function<void(wire::Answer&)>;

// Tells the origin that in the range the owner holds no more than it does here.
void TellOrigin(Core& core, Node& node, const LockOwner& owner, Range range, Handler handler) {
  // The next Attach states all locks, and a late copy of this could undo a newer one.
  Request request{.file = node.id, .handler = std::move(handler), .transient = true};
  wire::Request::WeakenLocks& weaken = *request.message.mutable_weaken_locks();
  weaken.set_file(Raw(node.id));
  RangeSet free(range);
  for (const Lock& held : node.locks.held.Held(owner, range)) {
    *weaken.add_locks() = ToWire(held);
    free.Remove(held.range);
  }
  for (const Range gap : free.ranges())
    *weaken.add_locks() = ToWire({.owner = owner, .range = gap});
  for (Locks::Request& asked : node.locks.requests) {
    asked.crossed |= asked.lock.owner == owner && asked.lock.range.Overlaps(range);
  }
  core.session.Ask(std::move(request));
}

// Lowers what the owner holds in the range to at most the lock's type. Returns whether any was.
bool WeakenHere(Core& core, Node& node, const Lock& lock) {
  bool any = false;
  for (Lock held : node.locks.held.Held(lock.owner, lock.range)) {
    if (held.type <= lock.type) continue;
    held.type = lock.type;
    node.locks.held.Set(held);
    any = true;
  }
  if (any) core.waiting.Wake(node);
  return any;
}

void Weaken(Core& core, Node& node, const Lock& lock) {
  if (WeakenHere(core, node, lock) && !LocksAreLocal(node)) {
    TellOrigin(core, node, lock.owner, lock.range, [](wire::Answer&) {});
  }
}

// Whether the owner already holds all of the range at least as strongly.
bool OnlyWeakens(const Node& node, const Lock& lock) {
  uint64_t covered = 0;
  for (const Lock& held : node.locks.held.Held(lock.owner, lock.range)) {
    if (held.type >= lock.type) covered += held.range.size();
  }
  return lock.type == LockType::kNone || covered == lock.range.size();
}

// Parks the call while the origin cannot be asked about the node's locks. Nothing if it can.
std::optional<Step> AwaitArbiter(Core& core, Call& call, Node& node) {
  if (const Status usable = CheckUsable(core, node); !usable) return Fail(usable.error());
  if (!LocksAreLocal(node) && !node.delegation.voided) return std::nullopt;
  core.recalls.Yield(node, Level::kData);
  return core.waiting.Park(call, node, Lack::kLock);
}

Request MakeRequest(const Call& call, FileId file, const Lock& lock) {
  Request request{.file = file, .call = &call};
  request.message.mutable_take_lock()->set_file(Raw(file));
  *request.message.mutable_take_lock()->mutable_lock() = ToWire(lock);
  return request;
}

class SetLockAttempt {
 public:
  SetLockAttempt(Core& core, FileId file, Lock lock, bool wait, Reply<> reply)
      : core_(core), file_(file), lock_(lock), wait_(wait), reply_(std::move(reply)) {}

  Step operator()(Call& call) {
    if (told_.started()) return told_.get() == nullptr ? Progress::kParked : Done();
    const Nodes::Locked node = core_.nodes.Lock(file_);
    if (asked_.started()) {
      if (asked_.get() == nullptr) return Progress::kParked;
      const wire::Answer answer = std::move(*asked_.get());
      asked_.Reset();
      const bool crossed = Conclude(*node, call);
      NEARFS_TRY(StatusOf(answer));
      if (answer.has_conflict()) return Fail(EAGAIN);
      if (!answer.again() && !crossed) return Take(*node);
      if (!answer.again()) Undo(core_, *node, lock_);
    }
    return Try(call, *node);
  }

 private:
  Step Try(Call& call, Node& node) {
    if (lock_.type != LockType::kNone) NEARFS_TRY(CheckHandle(node, lock_.handle));
    if (OnlyWeakens(node, lock_)) {
      if (!WeakenHere(core_, node, lock_) || LocksAreLocal(node)) return Done();
      // Other sites must find it gone once the call has returned.
      TellOrigin(core_, node, lock_.owner, lock_.range, told_.Start(call));
      return core_.waiting.Note(call, file_, Lack::kAnswer);
    }
    if (node.locks.held.locks().size() >= kMaxLocksPerFile) return Fail(ENOLCK);
    // flock converts a lock by dropping it first, or two that both convert would wait for ever.
    if (lock_.owner.flock) Weaken(core_, node, {.owner = lock_.owner, .range = lock_.range});
    if (node.locks.held.Conflict(lock_)) {
      return wait_ ? Step(core_.waiting.Park(call, node, Lack::kLock)) : Fail(EAGAIN);
    }
    if (MayLock(core_, node, lock_.type)) return Take(node);
    if (auto step = AwaitArbiter(core_, call, node)) return *step;
    return Ask(call, node);
  }

  Step Ask(Call& call, Node& node) {
    Request request = MakeRequest(call, file_, lock_);
    request.message.mutable_take_lock()->set_wait(wait_);
    request.message.mutable_take_lock()->set_want_delegation(core_.mode == Mode::kWriteBack);
    request.handler = [&core = core_, &call, file = file_, lock = lock_,
                       deliver = asked_.Start(call)](const wire::Answer& answer) {
      if (deliver(answer)) return;
      const Nodes::Locked abandoned = core.nodes.Lock(file);
      Conclude(*abandoned, call);
      const bool granted = !answer.has_failure() && !answer.has_conflict() && !answer.again();
      if (granted) Undo(core, *abandoned, lock);
    };
    node.locks.requests.push_back({.call = &call, .lock = lock_});
    core_.session.Ask(std::move(request));
    call.OnAbandon([&core = core_, &call] { core.session.Abandon(call.shared_from_this()); });
    return core_.waiting.Note(call, file_, Lack::kLock);
  }

  // Forgets the call's request, and returns whether it was crossed.
  static bool Conclude(Node& node, const Call& call) {
    std::vector<Locks::Request>& requests = node.locks.requests;
    const auto found = std::ranges::find(requests, &call, &Locks::Request::call);
    const bool crossed = found->crossed;
    requests.erase(found);
    return crossed;
  }

  // Gives back what the origin has granted and we do not take.
  static void Undo(Core& core, Node& node, const Lock& lock) {
    WeakenHere(core, node, lock);
    TellOrigin(core, node, lock.owner, lock.range, [](wire::Answer&) {});
  }

  Step Take(Node& node) {
    node.locks.held.Set(lock_);
    node.used = core_.clock.Now();
    core_.waiting.Wake(node);  // Part of it may be weaker than before.
    return Done();
  }

  Progress Done() {
    reply_();
    return Progress::kDone;
  }

  Core& core_;
  FileId file_;
  Lock lock_;
  bool wait_;
  Reply<> reply_;
  Pending<wire::Answer> asked_;
  Pending<wire::Answer> told_;
};

}  // namespace

Attempt SetLock(Core& core, FileId file, Lock lock, bool wait, Reply<> reply) {
  return SetLockAttempt(core, file, lock, wait, std::move(reply));
}

Attempt TestLock(Core& core, FileId file, Lock lock, Reply<const std::optional<Lock>&> reply) {
  return [&core, file, lock, reply = std::move(reply),
          asked = Pending<wire::Answer>()](Call& call) mutable -> Step {
    if (asked.started()) {
      const wire::Answer* answer = asked.get();
      if (answer == nullptr) return Progress::kParked;
      NEARFS_TRY(StatusOf(*answer));
      if (!answer->again()) {
        reply(answer->has_conflict() ? std::optional(FromWire(answer->conflict(), PeerId{}))
                                     : std::nullopt);
        return Progress::kDone;
      }
      asked.Reset();
    }
    const Nodes::Locked node = core.nodes.Lock(file);
    const std::optional<Lock> conflict = node->locks.held.Conflict(lock);
    if (conflict || MayLock(core, *node, lock.type)) {
      reply(conflict);
      return Progress::kDone;
    }
    if (auto step = AwaitArbiter(core, call, *node)) return *step;
    Request request = MakeRequest(call, file, lock);
    request.message.mutable_take_lock()->set_only_test(true);
    request.handler = asked.Start(call);
    core.session.Ask(std::move(request));
    return core.waiting.Note(call, file, Lack::kLock);
  };
}

void DropLocks(Core& core, Node& node, HandleId handle) {
  std::erase(node.locks.broken, handle);
  for (const Lock& held : std::vector(node.locks.held.locks())) {
    if (held.handle == handle) Weaken(core, node, {.owner = held.owner, .range = held.range});
  }
}

}  // namespace nearfs::cache::op
