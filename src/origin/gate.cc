#include "origin/gate.h"

#include <algorithm>

namespace nearfs::origin {
namespace {

constexpr int kMaxAncestorsNamed = 64;

bool HasFewLocks(const auto& message) {
  return static_cast<size_t>(message.locks_size()) <= kMaxLocksPerFile;
}

bool AllHaveFewLocks(const auto& list) {
  return std::all_of(list.begin(), list.end(), [](const auto& one) { return HasFewLocks(one); });
}

bool OnlyReads(const wire::Request& request) {
  switch (request.kind_case()) {
    case wire::Request::kAcquire:
      return request.acquire().level() != wire::LEVEL_EXCLUSIVE && request.acquire().resume() == 0;
    case wire::Request::kTakeLock: {
      // Any descriptor can take an exclusive flock.
      const wire::Request::TakeLock& take = request.take_lock();
      return take.lock().type() == wire::Lock::TYPE_READ || take.lock().flock() || take.only_test();
    }
    case wire::Request::kList:
    case wire::Request::kFetch:
    case wire::Request::kWeakenLocks:
    case wire::Request::kSpace:
    case wire::Request::kBarrier:
    case wire::Request::kDetach:
      return true;
    default:
      return false;
  }
}

Status CheckLoad(Core& core, const Session& session, const wire::Request& request) {
  // These only lighten the load.
  if (request.has_weaken_locks() || request.has_detach()) return {};
  const Origin::PeerLimits& limits = core.options.peer_limits;
  if (session.unanswered.count() > limits.requests ||
      session.unanswered.bytes() > limits.request_bytes) {
    return Fail(ENOBUFS, "this site has too many requests waiting at the origin");
  }
  const DelegationTable::Counts held = core.table.CountsOf(session.peer);
  const bool may_bring_more = request.has_acquire() || request.has_list() ||
                              request.has_take_lock() || request.change().mutation().has_create();
  const bool full =
      held.others >= limits.delegations || held.xlds >= limits.delegations + core.options.max_xlds;
  if (may_bring_more && full) return Fail(ENOBUFS, "this site holds too many delegations");
  if (request.has_take_lock() && core.locks.CountOf(session.peer) >= limits.locks) {
    return Fail(ENOLCK, "this site holds too many locks");
  }
  return {};
}

}  // namespace

bool IsWithinProtocol(const wire::ToOrigin& message) {
  return message.attach().ancestors_size() <= kMaxAncestorsNamed &&
         AllHaveFewLocks(message.attach().claims()) &&
         AllHaveFewLocks(message.returns().returns()) &&
         HasFewLocks(message.request().weaken_locks()) &&
         message.batch().shipments_size() <= kMaxBatchFiles &&
         message.batch().names().entries_size() <= kMaxBatchNames;
}

Status Screen(Core& core, const Session& session, const wire::Request& request) {
  NEARFS_TRY(CheckLoad(core, session, request));
  if (session.record.restrictions().read_only() && !OnlyReads(request)) {
    return Fail(EROFS, "this site is read-only");
  }
  if (request.has_list() && session.record.restrictions().squash_root()) {
    const Result<File> directory = core.tree->Locate(FileId{request.list().directory()});
    if (directory) return core.permits.CheckRead(session.peer, *directory);
  }
  if (!request.has_acquire() && !request.has_take_lock()) return {};
  return core.permits.CheckReach(session.peer,
                                 FileId{request.acquire().file() | request.take_lock().file()});
}

}  // namespace nearfs::origin
