#include "cli/origin_admin.h"

#include <algorithm>
#include <utility>

#include <spdlog/spdlog.h>

#include "cli/units.h"
#include "nearfs/base/text.h"
#include "nearfs/rpc/token.h"

namespace nearfs::cli {
namespace {

using Reply = rpc::AdminServer::Reply;

void GetStatus(const OriginParts& origin, Reply reply) {
  origin.engine.GetStatus([origin, reply = std::move(reply)](report::OriginStatus status) {
    admin::Response response;
    admin::OriginDaemon& daemon = *response.mutable_origin_daemon();
    daemon.set_pid(getpid());
    daemon.set_listen(origin.settings.listen.ToString());
    daemon.set_state_folder(origin.settings.state);
    *response.mutable_origin_status() = std::move(status);
    reply(std::move(response));
  });
}

Result<admin::Response> Invite(const OriginParts& origin, const admin::Request::Invite& invite) {
  const rpc::Token token = rpc::Token::For(origin.authority.public_key());
  const Duration valid_for = std::chrono::milliseconds(invite.valid_ms());
  NEARFS_TRY(origin.peers.Invite(invite.name(), rpc::DigestOf(token.secret), valid_for));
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
  }
  for (const origin::Peer& peer : origin.peers.List()) {
    admin::PeerList::Peer& row = *list.add_peers();
    row.set_id(Raw(peer.id));
    row.set_name(peer.name);
    row.set_joined_unix_seconds(peer.joined.seconds);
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

std::function<void(report::XldList)> ReplyWithXlds(Reply reply) {
  return [reply = std::move(reply)](report::XldList xlds) {
    admin::Response response;
    *response.mutable_xlds() = std::move(xlds);
    reply(std::move(response));
  };
}

void Revoke(const OriginParts& origin, const admin::Request::Revoke& revoke, Reply reply) {
  // To the engine an empty selection means everything.
  if (revoke.path().empty() && revoke.peer().empty() && !revoke.has_whole_export()) {
    return reply(Fail(EINVAL, "nothing is selected; name a path or a peer"));
  }
  const auto is_named = [&](const origin::Peer& peer) { return peer.name == revoke.peer(); };
  if (!revoke.peer().empty() && std::ranges::none_of(origin.peers.List(), is_named)) {
    return reply(Fail(ENOENT, "no peer is called " + Printable(revoke.peer()) +
                                  "; `nearfs peer list` shows them"));
  }
  origin.engine.Revoke({.path = revoke.path(), .peer = revoke.peer(), .dry_run = revoke.dry_run()},
                       ReplyWithXlds(std::move(reply)));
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
        return parts.engine.ListXlds(ReplyWithXlds(std::move(reply)));
      case admin::Request::kRevoke:
        return Revoke(parts, request.revoke(), std::move(reply));
      default:
        return reply(Fail(ENOSYS, "the running origin lacks this command; restart it"));
    }
  };
}

}  // namespace nearfs::cli
