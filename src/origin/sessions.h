#pragma once

#include <deque>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include <absl/container/btree_map.h>

#include "nearfs/base/clock.h"
#include "nearfs/model/link.h"
#include "origin/catalog.h"
#include "origin/unanswered.h"

namespace nearfs::origin {

// A peer that has mounted at some time.
struct Session {
  PeerId peer{};
  state::Peer record;
  std::shared_ptr<CacheConnection> connection;  // Null unless attached.
  Instant heard;
  bool unchecked_claims = false;  // Some were voided unseen, and it may not have heard so yet.
  bool reclaiming = false;        // Its lease is from before the origin started.
  RequestId outcomes_from{};      // No outcome of an earlier request is stored.
  Unanswered unanswered;
  int reads = 0;                                // Of the export, in progress.
  std::deque<wire::Request> postponed_fetches;  // Until there are fewer.
  // Since the origin started.
  uint64_t received_bytes = 0;
  uint64_t refused_requests = 0;

  bool has_lease() const { return record.session() != 0; }
  Instant lease_end() const { return heard + std::chrono::milliseconds(record.lease_ms()); }
};

// The peers' connections and leases, and the messages on their way to them. Not thread-safe.
class Sessions {
 public:
  struct Admission {
    Session* session = nullptr;
    bool lease_kept = false;
    // The cache folder is a copy, or was rolled back: its past is not the one that we know.
    bool diverged = false;
    bool restored = false;  // It is we who have been rolled back.
  };

  Sessions(Catalog& catalog, Clock& clock, Duration lease);

  void Open(std::shared_ptr<CacheConnection> connection, PeerIdentity peer);
  // Forgets a connection. Returns the session that it served, if any.
  Session* Close(ConnectionId connection);
  // Makes `connection` the one of its peer. If not, sends the refusal and returns no session.
  Admission Admit(ConnectionId connection, const wire::Attach& attach);
  // Makes the peer attach again, and so learn which of its claims are void.
  void Disconnect(PeerId peer);
  // These close connections, attached or not, and ignore what more comes on them.
  void Drop(ConnectionId connection, std::string_view why);
  void DropAll(PeerId peer);
  void NoteBacklog(Session& session, const wire::Backlog& backlog);
  void EndLease(Session& session);

  Session* Attached(ConnectionId connection);
  Session& Of(PeerId peer);
  void Save(const Session& session) { catalog_.Put(rows::Peer(session.peer), session.record); }
  bool AnyReclaiming() const;
  absl::btree_map<PeerId, std::unique_ptr<Session>>& all() { return sessions_; }

  // Queues a message for the control lane. It is dropped if the peer is not attached.
  void Send(PeerId peer, wire::ToCache message);
  // Like Send, but ahead of all else: a connection's first message must be Attached.
  void Greet(PeerId peer, wire::ToCache message);
  void Answer(PeerId peer, RequestId request, Result<wire::Answer> answer);
  // Sends what is queued, once all that it may depend on is durable.
  Status Flush();
  bool has_messages() const { return !outbox_.empty(); }

 private:
  struct Link {
    std::shared_ptr<CacheConnection> connection;
    PeerIdentity peer;
    bool dropped = false;
  };

  void StartIncarnation(Session& session, const wire::Attach& attach);
  void Drop(Link& link);

  Catalog& catalog_;
  Clock& clock_;
  const Duration lease_;
  absl::btree_map<ConnectionId, Link> links_;
  absl::btree_map<PeerId, std::unique_ptr<Session>> sessions_;
  std::vector<std::pair<std::shared_ptr<CacheConnection>, wire::ToCache>> outbox_;
};

// An Answer as a message, with its id.
wire::ToCache Envelope(RequestId request, Result<wire::Answer> answer);

// The Answer that tells a cache to look at its own state anew.
wire::Answer Again();

}  // namespace nearfs::origin
