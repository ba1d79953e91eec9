#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "nearfs/base/clock.h"
#include "nearfs/base/database.h"
#include "nearfs/base/ids.h"
#include "nearfs/base/mutex.h"
#include "nearfs/base/result.h"
#include "nearfs/wire.pb.h"

namespace nearfs::origin {

// A cache folder that has joined. Several may have one name.
struct Peer {
  PeerId id{};
  std::string name;
  std::string public_key;
  Timestamp joined;
  wire::Restrictions restrictions;
  bool removed = false;
};

struct Invitation {
  std::string name;
  Timestamp expires;
  wire::Restrictions restrictions;
};

// The register of who may join an origin and who has. It sees only digests of the tokens' secrets.
// Its tables are the upper-case letters. Thread-safe; a change is durable when its call returns.
class Peers {
 public:
  // Both must outlive the register.
  static Result<std::unique_ptr<Peers>> Open(Database& database, const Clock& clock);

  // A name is 1 to 64 letters, digits, dots, dashes and underscores.
  static Status CheckName(std::string_view name);

  Status Invite(std::string_view name, std::string_view secret_digest, Duration valid_for,
                const wire::Restrictions& restrictions = {});

  // Turns an invitation into a peer with a fresh id. Repeating that with the same key gives the
  // same peer, for a caller that missed the answer. EACCES for any other use.
  Result<Peer> Join(std::string_view secret_digest, std::string_view public_key);

  // The peer that has this key. One that was removed needs an invitation, and takes its name and
  // restrictions; any other leaves the invitation unused.
  Result<Peer> Rejoin(std::string_view secret_digest, std::string_view public_key);

  // Marks the peer of that name and id as removed. Without an id, all peers of that name, and its
  // invitations are withdrawn too. Returns those peers. ENOENT if that changes nothing.
  Result<std::vector<Peer>> Remove(std::string_view name, std::optional<PeerId> id);

  // These never wait for the disk, and include the peers that were removed.
  std::optional<Peer> Find(PeerId id) const;
  std::vector<Peer> List() const;

  Result<std::vector<Invitation>> OpenInvitations() const;

 private:
  Peers(Database& database, const Clock& clock) : database_(database), clock_(clock) {}

  Status Load();
  Result<PeerId> NextId() const ABSL_EXCLUSIVE_LOCKS_REQUIRED(joining_);
  // As a new peer, unless given the id of an old one.
  Result<Peer> Redeem(std::string_view secret_digest, std::string_view public_key,
                      std::optional<PeerId> id) ABSL_EXCLUSIVE_LOCKS_REQUIRED(joining_);

  Database& database_;
  const Clock& clock_;

  Mutex joining_ ABSL_ACQUIRED_BEFORE(mutex_);  // Held across the flush of a change.
  mutable Mutex mutex_;
  std::map<PeerId, Peer> peers_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace nearfs::origin
