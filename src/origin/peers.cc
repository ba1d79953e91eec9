#include "nearfs/origin/peers.h"

#include <algorithm>
#include <utility>

#include <absl/strings/ascii.h>
#include <absl/strings/numbers.h>

#include "nearfs/base/text.h"
#include "nearfs/peers.pb.h"

namespace nearfs::origin {
namespace {

constexpr char kInvitations = 'I';
constexpr char kLastId = 'L';
constexpr char kPeers = 'P';

constexpr size_t kMaxPeerNameBytes = 64;

std::unexpected<Error> Damaged() { return Fail(EIO, "the origin's register of peers is damaged"); }

std::unexpected<Error> Refuse(std::string_view why) {
  return Fail(EACCES, std::string(why) + "; get a new one with `nearfs peer invite` at the origin");
}

// Calls `visit(key, record)` for each row of a table.
template <typename Record>
Status ScanTable(const Database& database, char table, auto visit) {
  bool intact = true;
  NEARFS_TRY(database.Scan(Key(table), [&](std::string_view key, std::string_view value) {
    Record record;
    intact = record.ParseFromArray(value.data(), static_cast<int>(value.size()));
    if (intact) visit(key, record);
    return intact;
  }));
  if (!intact) return Damaged();
  return {};
}

wire::Restrictions RestrictionsIn(const auto& record) {
  wire::Restrictions restrictions;
  restrictions.set_read_only(record.read_only());
  restrictions.set_squash_root(record.squash_root());
  return restrictions;
}

Peer FromRecord(PeerId id, const peers::Peer& record) {
  return {.id = id,
          .name = record.name(),
          .public_key = record.public_key(),
          .joined = {.seconds = record.joined_unix_seconds()},
          .restrictions = RestrictionsIn(record),
          .removed = record.removed()};
}

void PutPeer(const Peer& peer, Database::Batch& batch) {
  peers::Peer record;
  record.set_name(peer.name);
  record.set_public_key(peer.public_key);
  record.set_joined_unix_seconds(peer.joined.seconds);
  record.set_read_only(peer.restrictions.read_only());
  record.set_squash_root(peer.restrictions.squash_root());
  record.set_removed(peer.removed);
  batch.Put(Key(kPeers).Add(peer.id), record.SerializeAsString());
}

bool HasExpired(const peers::Invitation& invitation, Timestamp now) {
  return now.seconds >= invitation.expires_unix_seconds();
}

}  // namespace

Result<std::unique_ptr<Peers>> Peers::Open(Database& database, const Clock& clock) {
  std::unique_ptr<Peers> peers(new Peers(database, clock));
  NEARFS_TRY(peers->Load());
  return peers;
}

Status Peers::Load() {
  return ScanTable<peers::Peer>(database_, kPeers, [&](std::string_view key, const auto& record) {
    const PeerId id{Key::NumberAt(key, 0)};
    const MutexLock lock(mutex_);
    peers_[id] = FromRecord(id, record);
  });
}

Status Peers::CheckName(std::string_view name) {
  const auto allowed = [](char c) {
    return absl::ascii_isalnum(c) || c == '.' || c == '-' || c == '_';
  };
  if (!name.empty() && name.size() <= kMaxPeerNameBytes && std::ranges::all_of(name, allowed)) {
    return {};
  }
  return Fail(EINVAL, "'" + Printable(name) +
                          "' cannot name a peer; use 1 to 64 letters, digits, '.', '-' and '_'");
}

Status Peers::Invite(std::string_view name, std::string_view secret_digest, Duration valid_for,
                     const wire::Restrictions& restrictions) {
  NEARFS_TRY(CheckName(name));
  const Timestamp now = clock_.WallTime();
  const auto rest = std::chrono::ceil<std::chrono::seconds>(Duration(now.nanos) + valid_for);
  peers::Invitation invitation;
  invitation.set_name(std::string(name));
  invitation.set_read_only(restrictions.read_only());
  invitation.set_squash_root(restrictions.squash_root());
  invitation.set_expires_unix_seconds(now.seconds + rest.count());
  NEARFS_TRY(database_.Put(Key(kInvitations).Add(secret_digest), invitation.SerializeAsString()));
  return database_.Sync();
}

Result<Peer> Peers::Join(std::string_view secret_digest, std::string_view public_key) {
  const MutexLock one_at_a_time(joining_);
  return Redeem(secret_digest, public_key, std::nullopt);
}

Result<Peer> Peers::Rejoin(std::string_view secret_digest, std::string_view public_key) {
  const MutexLock one_at_a_time(joining_);
  const std::vector<Peer> all = List();
  const auto known = std::ranges::find(all, public_key, &Peer::public_key);
  if (known == all.end()) {  // It may have joined after the backup that we were restored from.
    if (!secret_digest.empty()) return Redeem(secret_digest, public_key, std::nullopt);
    return Fail(EACCES, "this cache is no longer one of its peers; mount it with --join TOKEN");
  }
  return known->removed ? Redeem(secret_digest, public_key, known->id) : *known;
}

Result<std::vector<Peer>> Peers::Remove(std::string_view name, std::optional<PeerId> id) {
  const MutexLock one_at_a_time(joining_);
  Database::Batch batch;
  std::vector<Peer> removed;
  for (Peer& peer : List()) {
    if (peer.name != name || peer.id != id.value_or(peer.id) || peer.removed) continue;
    peer.removed = true;
    PutPeer(peer, batch);
    removed.push_back(std::move(peer));
  }
  NEARFS_TRY(ScanTable<peers::Invitation>(
      database_, kInvitations, [&](std::string_view key, const auto& record) {
        if (!id && record.name() == name && record.used_by() == 0) batch.Delete(key);
      }));
  if (batch.empty()) return Fail(ENOENT);
  NEARFS_TRY(database_.WriteSynced(batch));

  const MutexLock lock(mutex_);
  for (const Peer& peer : removed) peers_[peer.id] = peer;
  return removed;
}

Result<Peer> Peers::Redeem(std::string_view secret_digest, std::string_view public_key,
                           std::optional<PeerId> id) {
  const Key key = Key(kInvitations).Add(secret_digest);
  NEARFS_ASSIGN(const std::optional<std::string> stored, database_.Get(key));
  if (!stored) return Refuse("the origin does not know this token");
  peers::Invitation invitation;
  if (!invitation.ParseFromString(*stored)) return Damaged();

  if (invitation.used_by() != 0) {
    const std::optional<Peer> peer = Find(PeerId{invitation.used_by()});
    if (peer && peer->public_key == public_key && !peer->removed) return *peer;
    if (peer && peer->public_key == public_key) {
      return Refuse("this site has been removed, and its token has already been used");
    }
    return Refuse("the token has already been used");
  }
  const Timestamp now = clock_.WallTime();
  if (HasExpired(invitation, now)) return Refuse("the token has expired");

  Database::Batch batch;
  if (!id) {
    NEARFS_ASSIGN(id, NextId());
    batch.Put(Key(kLastId), std::to_string(Raw(*id)));
  }
  const Peer peer{.id = *id,
                  .name = invitation.name(),
                  .public_key = std::string(public_key),
                  .joined = {.seconds = now.seconds},
                  .restrictions = RestrictionsIn(invitation)};
  PutPeer(peer, batch);
  invitation.set_used_by(Raw(peer.id));
  batch.Put(key, invitation.SerializeAsString());
  NEARFS_TRY(database_.WriteSynced(batch));

  const MutexLock lock(mutex_);
  return peers_[peer.id] = peer;
}

Result<PeerId> Peers::NextId() const {
  NEARFS_ASSIGN(const std::optional<std::string> stored, database_.Get(Key(kLastId)));
  uint64_t last = 0;
  if (stored && !absl::SimpleAtoi(*stored, &last)) return Damaged();
  return Next(PeerId{last});
}

std::optional<Peer> Peers::Find(PeerId id) const {
  const MutexLock lock(mutex_);
  const auto found = peers_.find(id);
  if (found == peers_.end()) return std::nullopt;
  return found->second;
}

std::vector<Peer> Peers::List() const {
  std::vector<Peer> all;
  const MutexLock lock(mutex_);
  for (const auto& [id, peer] : peers_) all.push_back(peer);
  return all;
}

Result<std::vector<Invitation>> Peers::OpenInvitations() const {
  const Timestamp now = clock_.WallTime();
  std::vector<Invitation> open;
  NEARFS_TRY(ScanTable<peers::Invitation>(
      database_, kInvitations, [&](std::string_view /*key*/, const auto& record) {
        if (record.used_by() != 0 || HasExpired(record, now)) return;
        open.push_back({.name = record.name(),
                        .expires = {.seconds = record.expires_unix_seconds()},
                        .restrictions = RestrictionsIn(record)});
      }));
  std::ranges::sort(open, {}, &Invitation::expires);
  return open;
}

}  // namespace nearfs::origin
