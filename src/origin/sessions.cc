#include "origin/sessions.h"

#include <algorithm>

#include <absl/container/btree_set.h>
#include <spdlog/spdlog.h>

#include "nearfs/base/text.h"
#include "nearfs/model/attributes.h"
#include "nearfs/model/bundler.h"
#include "nearfs/model/dialect.h"

namespace nearfs::origin {
namespace {

constexpr size_t kMaxReleaseBytes = 64;

bool IsEmpty(const wire::Backlog& backlog) { return backlog.ByteSizeLong() == 0; }

bool Includes(const google::protobuf::RepeatedField<uint64_t>& numbers, uint64_t number) {
  return std::find(numbers.begin(), numbers.end(), number) != numbers.end();
}

Status CheckAttach(Catalog& catalog, const state::Peer& record, const wire::Attach& attach,
                   bool restored) {
  if (attach.dialect().release().size() > kMaxReleaseBytes) return Fail(EPROTO);
  NEARFS_TRY(CheckCompatible(OwnDialect(), attach.dialect()));
  if (record.restrictions().read_only() || record.restrictions().squash_root()) {
    NEARFS_TRY(RequireOfCache(attach.dialect(), feature::kRestrictions));
  }
  if (!catalog.MayHaveIssued(IdPrefix{attach.id_prefix()})) {
    return Fail(ESTALE,
                "the origin's state is too far behind this site; restore a later backup, or join "
                "with a new cache folder");
  }
  if (restored) return {};
  const bool replaced =
      attach.incarnation() != record.incarnation() &&
      (attach.session() != 0 || Includes(record.ancestors(), attach.incarnation()));
  if (replaced && record.incarnation() != 0) {
    return Fail(EBUSY,
                "a copy of this cache folder has been mounted since; unmount this one, and give "
                "each mount a folder that has joined by itself");
  }
  if (attach.incarnation() == record.incarnation() && attach.session() != 0 &&
      attach.last_batch() < record.last_batch()) {
    return Fail(ESTALE,
                "this mount has gone back in time, as after a snapshot is restored; "
                "unmount it and mount it again");
  }
  return {};
}

}  // namespace

wire::ToCache Envelope(RequestId request, Result<wire::Answer> answer) {
  wire::ToCache message;
  if (answer) {
    *message.mutable_answer() = *std::move(answer);
  } else {
    *message.mutable_answer()->mutable_failure() = ToWire(answer.error());
  }
  message.mutable_answer()->set_id(Raw(request));
  return message;
}

wire::Answer Again() {
  wire::Answer answer;
  answer.set_again(true);
  return answer;
}

Sessions::Sessions(Catalog& catalog, Clock& clock, Duration lease)
    : catalog_(catalog), clock_(clock), lease_(lease) {
  catalog_.ForEach(rows::Peers(), [&](std::string_view key, const state::Peer& record) {
    Session& session = Of(PeerId{Key::NumberAt(key, 0)});
    session.record = record;
    session.heard = clock_.Now();  // It may have renewed just before we stopped.
    session.reclaiming = session.has_lease();
  });
}

void Sessions::Open(std::shared_ptr<CacheConnection> connection, PeerIdentity peer) {
  const ConnectionId id = connection->id();
  links_[id] = {.connection = std::move(connection), .peer = std::move(peer)};
}

Session* Sessions::Close(ConnectionId connection) {
  Session* session = Attached(connection);
  if (session != nullptr) {
    session->connection = nullptr;
    Save(*session);  // With the last word on its backlog.
  }
  links_.erase(connection);
  return session;
}

Sessions::Admission Sessions::Admit(ConnectionId connection, const wire::Attach& attach) {
  const auto link = links_.find(connection);
  if (link == links_.end() || link->second.dropped) return {};
  Session& session = Of(link->second.peer.id);
  state::Peer& record = session.record;
  record.set_name(link->second.peer.name);
  *record.mutable_restrictions() = link->second.peer.restrictions;
  const bool restored = !catalog_.Remembers(attach.mark());
  if (const Status status = CheckAttach(catalog_, record, attach, restored); !status) {
    spdlog::warn("refused {}: {}", Printable(record.name()), status.error().Message());
    wire::ToCache message;
    *message.mutable_attached()->mutable_refusal() = ToWire(status.error());
    outbox_.emplace_back(link->second.connection, std::move(message));
    return {};
  }
  const bool same_mount = attach.incarnation() == record.incarnation() && !restored;
  if (attach.incarnation() == record.incarnation() && attach.attempt() <= record.attempt()) {
    link->second.connection->Close();  // Delayed, and overtaken by a later connection.
    return {};
  }
  const bool known_past =
      same_mount || record.incarnation() == 0 || Includes(attach.ancestors(), record.incarnation());
  const Admission admission{
      .session = &session,
      .lease_kept = same_mount && session.has_lease() && attach.session() == record.session(),
      .diverged =
          !same_mount && !restored && (!known_past || record.last_batch() > attach.last_batch()),
      .restored = restored};

  if (session.connection != link->second.connection) Disconnect(session.peer);
  if (!same_mount) {
    StartIncarnation(session, attach);
    record.set_diverged(admission.diverged);
  }
  if (!admission.lease_kept) record.set_session(catalog_.New<uint64_t>());
  record.set_attempt(attach.attempt());
  record.set_unmounted(false);
  record.set_release(attach.dialect().release());
  record.set_last_batch(std::max(record.last_batch(), attach.last_batch()));
  // A lease never shrinks within a session, as the cache may not hear of it.
  const uint64_t lease_ms = lease_ / std::chrono::milliseconds(1);
  record.set_lease_ms(admission.lease_kept ? std::max(record.lease_ms(), lease_ms) : lease_ms);
  session.connection = link->second.connection;
  session.unanswered = {};
  session.postponed_fetches.clear();
  session.heard = clock_.Now();
  session.reclaiming = false;
  Save(session);
  return admission;
}

void Sessions::StartIncarnation(Session& session, const wire::Attach& attach) {
  session.record.set_incarnation(attach.incarnation());
  *session.record.mutable_ancestors() = attach.ancestors();
  session.outcomes_from = {};
  session.record.set_id_prefix(Raw(catalog_.NewPrefix(IdPrefix{attach.id_prefix()})));
  catalog_.ForEach(rows::Outcomes(session.peer), [&](std::string_view key, const state::Outcome&) {
    catalog_.Delete(rows::Outcome(session.peer, RequestId{Key::NumberAt(key, 1)}));
  });
}

void Sessions::Disconnect(PeerId peer) {
  if (const auto connection = std::exchange(Of(peer).connection, nullptr)) connection->Close();
}

void Sessions::Drop(ConnectionId connection, std::string_view why) {
  const auto link = links_.find(connection);
  if (link == links_.end() || link->second.dropped) return;
  spdlog::warn("closed a connection of {}: {}", Printable(link->second.peer.name), why);
  Drop(link->second);
}

void Sessions::DropAll(PeerId peer) {
  for (auto& [id, link] : links_) {
    if (link.peer.id == peer) Drop(link);
  }
}

void Sessions::Drop(Link& link) {
  link.dropped = true;
  if (Session* session = Attached(link.connection->id())) session->connection = nullptr;
  link.connection->Close();
}

void Sessions::NoteBacklog(Session& session, const wire::Backlog& backlog) {
  // Storing each report would cost a flush a second for each site.
  const bool news = IsEmpty(backlog) != IsEmpty(session.record.backlog());
  *session.record.mutable_backlog() = backlog;
  session.record.mutable_backlog()->DiscardUnknownFields();
  session.record.set_backlog_unix_seconds(clock_.WallTime().seconds);
  if (news) Save(session);
}

void Sessions::EndLease(Session& session) {
  session.record.set_session(0);
  session.reclaiming = false;
  Save(session);
}

Session* Sessions::Attached(ConnectionId connection) {
  const auto link = links_.find(connection);
  if (link == links_.end()) return nullptr;
  const auto found = sessions_.find(link->second.peer.id);
  const bool attached =
      found != sessions_.end() && found->second->connection == link->second.connection;
  return attached ? found->second.get() : nullptr;
}

Session& Sessions::Of(PeerId peer) {
  std::unique_ptr<Session>& session = sessions_[peer];
  if (!session) session = std::make_unique<Session>(Session{.peer = peer});
  return *session;
}

bool Sessions::AnyReclaiming() const {
  return std::any_of(sessions_.begin(), sessions_.end(),
                     [](const auto& item) { return item.second->reclaiming; });
}

void Sessions::Send(PeerId peer, wire::ToCache message) {
  if (const auto& connection = Of(peer).connection) {
    outbox_.emplace_back(connection, std::move(message));
  }
}

void Sessions::Greet(PeerId peer, wire::ToCache message) {
  if (const auto& connection = Of(peer).connection) {
    outbox_.emplace(outbox_.begin(), connection, std::move(message));
  }
}

void Sessions::Answer(PeerId peer, RequestId request, Result<wire::Answer> answer) {
  Of(peer).unanswered.Remove(request);
  Send(peer, Envelope(request, std::move(answer)));
}

Status Sessions::Flush() {
  NEARFS_TRY(catalog_.Sync());
  absl::btree_map<ConnectionId, Bundler<wire::ToCache>> bundles;
  absl::btree_set<ConnectionId> marked;
  for (auto& [connection, message] : std::exchange(outbox_, {})) {
    // A cache stores each new mark, which an idle one should be spared.
    const bool tells = !message.has_renewed() && !message.attached().has_refusal();
    if (tells && marked.insert(connection->id()).second) *message.mutable_mark() = catalog_.mark();
    bundles.try_emplace(connection->id(), connection).first->second.Add(std::move(message));
  }
  for (auto& [id, bundle] : bundles) bundle.Send();
  return {};
}

}  // namespace nearfs::origin
