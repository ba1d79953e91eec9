#include <absl/container/flat_hash_set.h>
#include <spdlog/spdlog.h>

#include "nearfs/base/text.h"
#include "nearfs/model/dialect.h"
#include "origin/handlers.h"

namespace nearfs::origin {
namespace {

// Each file gets a new version, as the XLD's stands for changes that will not arrive.
void RevokeAllOf(Core& core, PeerId peer) {
  for (const FileId file : core.table.FilesOf(peer)) {
    if (core.table.Held(peer, file).level == Level::kExclusive) {
      core.delegations.Revoke(file, /*resumable=*/true);
    }
  }
}

// The XLDs on record were granted to another copy of the cache folder, which may have used them.
void Fence(Core& core, const Session& session, const wire::Attach& attach) {
  const PeerId peer = session.peer;
  spdlog::warn("the cache folder of {} was cloned or rolled back; its XLDs are revoked",
               Printable(session.record.name()));
  RevokeAllOf(core, peer);
  // This copy must not replay its changes over newer ones from the other.
  core.catalog->ForEach(rows::Revocations(peer), [&](std::string_view key, state::Revocation old) {
    if (old.last_batch() <= attach.last_batch()) return;
    old.clear_content_version();
    core.catalog->Put(rows::Revocation(peer, GrantId{Key::NumberAt(key, 1)}), old);
  });
}

// The peer's XLDs and changes rest on a history that we have lost, so none of them may be resumed.
void Disinherit(Core& core, Session& session, const wire::Attach& attach) {
  const PeerId peer = session.peer;
  spdlog::warn(
      "{} has seen a later state than this origin has, as after a restore; what it has not "
      "written back goes to salvage there",
      Printable(session.record.name()));
  RevokeAllOf(core, peer);
  core.catalog->ForEach(rows::Revocations(peer), [&](std::string_view key, state::Revocation old) {
    old.clear_content_version();
    core.catalog->Put(rows::Revocation(peer, GrantId{Key::NumberAt(key, 1)}), old);
  });
  session.record.set_names_through(
      std::max(session.record.names_through(), attach.names_settled()));
  core.sessions.Save(session);
}

void ForgetUnclaimedRevocations(Core& core, PeerId peer, const wire::Attach& attach) {
  absl::flat_hash_set<GrantId> claimed;
  for (const wire::Attach::Claim& claim : attach.claims()) {
    if (claim.level() == wire::LEVEL_EXCLUSIVE) claimed.insert(GrantId{claim.number()});
  }
  core.catalog->ForEach(rows::Revocations(peer), [&](std::string_view key, const auto&) {
    const GrantId number{Key::NumberAt(key, 1)};
    if (!claimed.contains(number)) core.catalog->Delete(rows::Revocation(peer, number));
  });
}

bool ReclaimXld(Core& core, PeerId peer, const wire::Attach::Claim& claim, wire::Attached& reply) {
  const FileId id{claim.file()};
  const DelegationTable::Holding held = core.table.Held(peer, id);
  if (held.level != Level::kExclusive || held.number != GrantId{claim.number()}) {
    core.delegations.Lower(peer, id, Level::kNone);
    return false;
  }
  // Granting anew repeats a recall that the old connection may have lost.
  core.table.Grant(peer, id, held.level, held.number, held.used);
  // The answer to the peer's own link, rename or unlink may have been lost too.
  const auto record = core.catalog->Get(rows::File(id));
  if (!record) {
    *reply.add_grants() = core.delegations.Removed(peer, id);
  } else if (record->version() != claim.version() || record->parked()) {
    if (Result<File> file = core.tree->Locate(id)) {
      *reply.add_grants() = core.delegations.Grant(peer, *file, Level::kNone);
    }
  }
  return true;
}

// After a start, each claim costs a look at its file. All sites together may take this long.
constexpr Duration kTimeForClaims = std::chrono::seconds(4);

// Past `look_until`, a claim that no program rests on is void. Its bytes are revalidated in use.
bool ReclaimShared(Core& core, PeerId peer, const wire::Attach::Claim& claim, bool lease_kept,
                   Instant look_until) {
  const FileId id{claim.file()};
  const Level level = FromWire(claim.level());
  bool current = false;
  Session& session = core.sessions.Of(peer);
  const bool watched = core.table.Held(peer, id).level != Level::kNone && !session.unchecked_claims;
  if (watched) {
    const auto record = core.catalog->Get(rows::File(id));
    current = record && record->version() == claim.version();
  } else if (claim.open() || level != Level::kData || core.clock.Now() < look_until) {
    if (const Result<File> file = core.tree->Find(id)) {
      current = file->record.version() == claim.version();
      core.watcher.Cover(*file);
    }
  } else {
    session.unchecked_claims = true;
  }
  core.delegations.Lower(peer, id, Level::kNone);
  const bool valid = current && (lease_kept || level == Level::kData);
  // Under a lease the peer's kernel may still use even a void claim, so others must wait for it.
  if (!(valid || lease_kept) || !core.table.Compatible(peer, id, level)) return false;
  core.table.Grant(peer, id, level, GrantId{claim.number()}, core.clock.Now());
  return valid;
}

void Reclaim(Core& core, PeerId peer, const wire::Attach& attach,
             const Sessions::Admission& admission, wire::Attached& reply) {
  const bool lease_kept = admission.lease_kept;
  const Instant look_until = core.clock.Now() + kTimeForClaims / std::ssize(core.sessions.all());
  absl::flat_hash_set<FileId> claimed;
  for (const wire::Attach::Claim& claim : attach.claims()) {
    const FileId file{claim.file()};
    if (claim.open()) core.delegations.SetOpen(peer, file, true);
    const Level level = FromWire(claim.level());
    // The origin has yet to hear of the file.
    if (claim.born_at() > reply.names().through() && !admission.restored) continue;
    if (level != Level::kNone) {
      claimed.insert(file);
      const bool valid = level == Level::kExclusive
                             ? ReclaimXld(core, peer, claim, reply)
                             : ReclaimShared(core, peer, claim, lease_kept, look_until);
      if (!valid) reply.add_void_claims(claim.file());
    }
    if (!lease_kept) continue;
    for (const wire::Lock& lock : claim.locks()) core.locks.Set(file, FromWire(lock, peer));
  }
  // Either the grant or the return was lost.
  for (const FileId file : core.table.FilesOf(peer)) {
    if (!claimed.contains(file)) core.delegations.Lower(peer, file, Level::kNone);
  }
}

// How far the name log has come, and the refusals that the cache may have missed.
wire::NamesApplied NamesSince(Core& core, const Session& session, uint64_t settled) {
  wire::NamesApplied names;
  names.set_through(session.record.names_through());
  core.catalog->ForEach(rows::Refusals(session.peer),
                        [&](std::string_view key, const wire::Failure& failure) {
                          const uint64_t number = Key::NumberAt(key, 1);
                          if (number <= settled) {
                            return core.catalog->Delete(rows::Refusal(session.peer, number));
                          }
                          wire::NamesApplied::Refusal& refusal = *names.add_refusals();
                          refusal.set_number(number);
                          *refusal.mutable_failure() = failure;
                        });
  return names;
}

}  // namespace

Session* HandleAttach(Core& core, ConnectionId connection, const wire::Attach& attach) {
  const Sessions::Admission admission = core.sessions.Admit(connection, attach);
  Session* const session = admission.session;
  if (session == nullptr) return nullptr;
  const PeerId peer = session->peer;
  core.turns.CancelAll(peer);
  core.locks.CancelAll(peer);
  core.locks.DropAll(peer);
  core.delegations.CloseAll(peer);
  if (admission.restored) {
    Disinherit(core, *session, attach);
  } else if (admission.diverged) {
    Fence(core, *session, attach);
  } else {
    ForgetUnclaimedRevocations(core, peer, attach);
  }

  wire::ToCache message;
  wire::Attached& reply = *message.mutable_attached();
  *reply.mutable_names() = NamesSince(core, *session, attach.names_settled());
  reply.mutable_names()->set_doubtful(session->record.diverged() && attach.session() == 0);
  Reclaim(core, peer, attach, admission, reply);
  const wire::Restrictions& restrictions = session->record.restrictions();
  core.space.SetWanted(peer, restrictions.read_only() ? 0 : attach.space_wanted_bytes());
  core.space.Refill(peer);
  reply.set_session(session->record.session());
  reply.set_id_prefix(session->record.id_prefix());
  reply.set_lease_ms(session->record.lease_ms());
  reply.set_last_batch(session->record.last_batch());
  reply.set_space_bytes(session->record.space_bytes());
  *reply.mutable_limits() = core.limits;
  *reply.mutable_limits()->mutable_restrictions() = restrictions;
  *reply.mutable_dialect() = OwnDialect();
  spdlog::info("{} attached with {} claims, {} of them void", Printable(session->record.name()),
               attach.claims_size(), reply.void_claims_size());
  core.sessions.Greet(peer, std::move(message));

  core.turns.ResendProbes(peer);
  core.table.SetSilent(peer, false);
  core.table.SetGrace(core.sessions.AnyReclaiming());
  core.delegations.Reap();
  return session;
}

void HandleReturns(Core& core, PeerId peer, const wire::Returns& returns) {
  for (const wire::Probe& probe : returns.probes()) core.turns.OnProbed(peer, probe);
  for (const wire::Return& returned : returns.returns()) core.delegations.OnReturn(peer, returned);
  for (const uint64_t file : returns.closed()) core.delegations.SetOpen(peer, FileId{file}, false);
  for (const auto& flushed : returns.flushed()) core.flushes.OnFlushed(peer, flushed);
  if (returns.space_bytes() > 0) core.space.Reduce(peer, returns.space_bytes());
  for (const uint64_t id : returns.abandoned()) {
    const RequestId request{id};
    if (core.turns.Cancel({.peer = peer, .request = request}) || core.locks.Cancel(peer, request)) {
      core.sessions.Answer(peer, request, Fail(EINTR));
    }
  }
}

void HandleDetach(Core& core, Asker asker) {
  Session& session = core.sessions.Of(asker.peer);
  // The peer has returned every XLD that it knew of. Others may have been on their way to it.
  for (const FileId file : core.table.FilesOf(asker.peer)) {
    core.delegations.Lower(asker.peer, file, Level::kNone);
  }
  core.space.Reduce(asker.peer, session.record.space_bytes());
  wire::Backlog delivered;
  delivered.set_salvaged_files(session.record.backlog().salvaged_files());
  core.sessions.NoteBacklog(session, delivered);
  session.record.set_unmounted(true);
  core.delegations.EndLease(session);
  core.sessions.Answer(asker.peer, asker.request, wire::Answer());
  spdlog::info("{} unmounted", Printable(session.record.name()));
}

}  // namespace nearfs::origin
