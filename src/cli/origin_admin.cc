#include "cli/origin_admin.h"

#include <algorithm>
#include <memory>
#include <utility>

#include <spdlog/spdlog.h>

#include "cli/units.h"
#include "nearfs/base/text.h"
#include "nearfs/rpc/token.h"

namespace nearfs::cli {
namespace {

using Reply = rpc::AdminServer::Reply;

bool WasRemoved(const origin::Peers& peers, uint64_t id) {
  const std::optional<origin::Peer> peer = peers.Find(PeerId{id});
  return peer && peer->removed;
}

std::unexpected<Error> NoSuchPeer(const std::string& name) {
  return Fail(ENOENT, "no peer is called " + Printable(name) + "; `nearfs peer list` shows them");
}

// An empty name selects all.
Status CheckPeerExists(const origin::Peers& peers, const std::string& name) {
  const auto is_named = [&](const auto& peer) { return peer.name == name && !peer.removed; };
  if (name.empty() || std::ranges::any_of(peers.List(), is_named)) return {};
  return NoSuchPeer(name);
}

void KeepPeersIf(report::OriginStatus& status, const std::function<bool(uint64_t id)>& wanted) {
  auto& peers = *status.mutable_peers();
  const auto unwanted = [&](const report::OriginStatus::Peer& peer) { return !wanted(peer.id()); };
  peers.erase(std::remove_if(peers.begin(), peers.end(), unwanted), peers.end());
}

void SetRestrictions(const wire::Restrictions& restrictions, auto& row) {
  row.set_read_only(restrictions.read_only());
  row.set_squash_root(restrictions.squash_root());
}

void AddPeerRow(const origin::Peer& peer, admin::PeerList& list) {
  admin::PeerList::Peer& row = *list.add_peers();
  row.set_id(Raw(peer.id));
  row.set_name(peer.name);
  row.set_joined_unix_seconds(peer.joined.seconds);
  SetRestrictions(peer.restrictions, row);
}

void GetStatus(const OriginParts& origin, Reply reply) {
  origin.engine.GetStatus([origin, reply = std::move(reply)](report::OriginStatus status) {
    admin::Response response;
    admin::OriginDaemon& daemon = *response.mutable_origin_daemon();
    daemon.set_pid(getpid());
    daemon.set_listen(origin.settings.listen.ToString());
    daemon.set_state_folder(origin.settings.state);
    KeepPeersIf(status, [&](uint64_t id) { return !WasRemoved(origin.peers, id); });
    *response.mutable_origin_status() = std::move(status);
    reply(std::move(response));
  });
}

Result<admin::Response> Invite(const OriginParts& origin, const admin::Request::Invite& invite) {
  const rpc::Token token = rpc::Token::For(origin.authority.public_key());
  const Duration valid_for = std::chrono::milliseconds(invite.valid_ms());
  NEARFS_TRY(origin.peers.Invite(invite.name(), rpc::DigestOf(token.secret), valid_for,
                                 invite.restrictions()));
  spdlog::info("invited {}, for {}", invite.name(), FormatDuration(valid_for));
  admin::Response response;
  response.set_token(token.ToString());
  return response;
}

void ListPeers(const OriginParts& origin, Reply reply) {
  const Result<std::vector<origin::Invitation>> invitations = origin.peers.OpenInvitations();
  if (!invitations) return reply(Fail(invitations.error()));
  admin::PeerList list;
  for (const origin::Invitation& invitation : *invitations) {
    admin::PeerList::Invitation& row = *list.add_invitations();
    row.set_name(invitation.name);
    row.set_expires_unix_seconds(invitation.expires.seconds);
    SetRestrictions(invitation.restrictions, row);
  }
  for (const origin::Peer& peer : origin.peers.List()) {
    if (!peer.removed) AddPeerRow(peer, list);
  }

  origin.engine.GetStatus([list, reply = std::move(reply)](const report::OriginStatus& status) {
    admin::Response response;
    *response.mutable_peers() = list;
    for (admin::PeerList::Peer& row : *response.mutable_peers()->mutable_peers()) {
      row.set_connected(std::ranges::any_of(status.peers(), [&](const auto& session) {
        return session.id() == row.id() && session.connected();
      }));
    }
    reply(std::move(response));
  });
}

// Answers with the peers that were removed, the XLDs that they lost, and their last status.
void RemovePeer(const OriginParts& origin, const admin::Request::RemovePeer& remove, Reply reply) {
  const auto id = remove.id() == 0 ? std::nullopt : std::optional(PeerId{remove.id()});
  const Result<std::vector<origin::Peer>> removed = origin.peers.Remove(remove.name(), id);
  if (!removed && removed.error().code == ENOENT) {
    return reply(
        NoSuchPeer(remove.name() + (id ? " with the id " + std::to_string(Raw(*id)) : "")));
  }
  if (!removed) return reply(Fail(removed.error()));

  // The engine calls back on one thread, and in order.
  const auto response = std::make_shared<admin::Response>();
  admin::PeerList list;
  for (const origin::Peer& peer : *removed) {
    spdlog::warn("removed {}, peer {}", peer.name, Raw(peer.id));
    AddPeerRow(peer, list);
    origin.engine.Expel(peer.id, [response](const report::XldList& lost) {
      response->mutable_xlds()->MergeFrom(lost);
    });
  }
  origin.engine.GetStatus([response, list, reply = std::move(reply)](report::OriginStatus status) {
    KeepPeersIf(status, [&](uint64_t kept) {
      return std::ranges::count(list.peers(), kept, &admin::PeerList::Peer::id) > 0;
    });
    *response->mutable_peers() = list;
    *response->mutable_origin_status() = std::move(status);
    reply(*response);
  });
}

void FlushSites(const OriginParts& origin, Reply reply) {
  origin.engine.FlushSites([origin, reply = std::move(reply)](const report::FlushReport& report) {
    admin::Response response;
    auto& sites = *response.mutable_flushed()->mutable_sites();
    for (const report::FlushReport::Site& site : report.sites()) {
      if (!WasRemoved(origin.peers, site.id())) *sites.Add() = site;
    }
    reply(std::move(response));
  });
}

void SelectXlds(const OriginParts& origin, origin::Origin::Selection selection, Reply reply) {
  if (const Status known = CheckPeerExists(origin.peers, selection.peer); !known) {
    return reply(Fail(known.error()));
  }
  origin.engine.Revoke(std::move(selection), [reply = std::move(reply)](report::XldList xlds) {
    admin::Response response;
    *response.mutable_xlds() = std::move(xlds);
    reply(std::move(response));
  });
}

void Revoke(const OriginParts& origin, const admin::Request::Revoke& revoke, Reply reply) {
  // To the engine an empty selection means everything.
  if (revoke.path().empty() && revoke.peer().empty() && !revoke.has_whole_export()) {
    return reply(Fail(EINVAL, "nothing is selected; name a path or a peer"));
  }
  SelectXlds(origin, {.path = revoke.path(), .peer = revoke.peer(), .dry_run = revoke.dry_run()},
             std::move(reply));
}

}  // namespace

rpc::AdminServer::Handler OriginAdmin(OriginParts parts) {
  return [parts](const admin::Request& request, Reply reply) {
    switch (request.kind_case()) {
      case admin::Request::kStatus:
        return GetStatus(parts, std::move(reply));
      case admin::Request::kInvite:
        return reply(Invite(parts, request.invite()));
      case admin::Request::kListPeers:
        return ListPeers(parts, std::move(reply));
      case admin::Request::kListXlds:
        return SelectXlds(parts, {.peer = request.list_xlds().peer(), .dry_run = true},
                          std::move(reply));
      case admin::Request::kRemovePeer:
        return RemovePeer(parts, request.remove_peer(), std::move(reply));
      case admin::Request::kRevoke:
        return Revoke(parts, request.revoke(), std::move(reply));
      case admin::Request::kFlushSites:
        return FlushSites(parts, std::move(reply));
      default:
        return reply(Fail(ENOSYS, "the running origin lacks this command; restart it"));
    }
  };
}

}  // namespace nearfs::cli
