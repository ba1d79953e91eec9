#include "cli/admin_client.h"
#include "cli/commands.h"
#include "cli/output.h"
#include "cli/reports.h"
#include "cli/units.h"
#include "nearfs/origin/peers.h"

namespace nearfs::cli {
namespace {

struct InviteArguments {
  std::string state;
  std::string name;
  Duration expires = std::chrono::days(2);
  bool read_only = false;
  bool squash_root = false;
};

struct RemovePeerArguments {
  std::string state;
  std::string name;
  uint64_t id = 0;
};

struct ListPeersArguments {
  std::string state;
  bool json = false;
};

Result<std::string> ParseName(std::string_view text) {
  NEARFS_TRY(origin::Peers::CheckName(text));
  return std::string(text);
}

Status Invite(const InviteArguments& arguments) {
  admin::Request request;
  request.mutable_invite()->set_name(arguments.name);
  request.mutable_invite()->set_valid_ms(arguments.expires / std::chrono::milliseconds(1));
  request.mutable_invite()->mutable_restrictions()->set_read_only(arguments.read_only);
  request.mutable_invite()->mutable_restrictions()->set_squash_root(arguments.squash_root);
  NEARFS_ASSIGN(const admin::Response response, AskOrigin(arguments.state, request));
  Print(response.token());
  return {};
}

Status ListPeers(const ListPeersArguments& arguments) {
  admin::Request request;
  request.mutable_list_peers();
  NEARFS_ASSIGN(const admin::Response response, AskOrigin(arguments.state, request));
  if (arguments.json) {
    Print(ToJson({&response.peers()}));
    return {};
  }

  std::vector<std::vector<std::string>> rows = {{"NAME", "ID", "JOINED", "ACCESS", "STATE"}};
  for (const auto& peer : response.peers().peers()) {
    rows.push_back({peer.name(), std::to_string(peer.id()), FormatDate(peer.joined_unix_seconds()),
                    AccessOf(peer), peer.connected() ? "connected" : "not connected"});
  }
  for (const auto& invitation : response.peers().invitations()) {
    rows.push_back({invitation.name(), "-", "-", AccessOf(invitation),
                    "invited until " + FormatDate(invitation.expires_unix_seconds())});
  }
  PrintTable(rows);
  return {};
}

Status RunRemovePeer(const RemovePeerArguments& arguments) {
  admin::Request request;
  request.mutable_remove_peer()->set_name(arguments.name);
  request.mutable_remove_peer()->set_id(arguments.id);
  NEARFS_ASSIGN(const admin::Response response, AskOrigin(arguments.state, request));
  if (response.peers().peers().empty()) Print("Withdrew the invitation of " + arguments.name + ".");
  for (const auto& peer : response.peers().peers()) {
    Print("Removed " + peer.name() + ", peer " + std::to_string(peer.id()) + ".");
  }
  if (response.xlds().xlds().empty()) return {};
  Print("Revoked " + Count(response.xlds().xlds_size(), "XLD") + ", which the origin's log lists.");
  PrintLastBacklogs(response.origin_status(), response.xlds());
  Print(
      "What the site had not written back stays in its cache folder. A new token lets it in "
      "again.");
  return {};
}

void AddInvite(Command& peer) {
  Command command = peer.Add("invite", "Print a token with which one cache folder can join");
  InviteArguments& arguments = command.Runs(Invite);
  command.Argument("NAME", Parsed(arguments.name, ParseName), "What reports will call the site");
  command.Option("--expires TIME",
                 Time(arguments.expires, std::chrono::seconds(1), std::chrono::days(365)),
                 "How long the token can be used [2d]");
  command.Flag("--read-only", arguments.read_only, "The site can change nothing");
  command.Flag("--squash-root", arguments.squash_root, "Root at the site has the rights of nobody");
  command.Examples(
      {"nearfs peer invite paris", "nearfs peer invite kiosk --read-only --expires 1h"});
  AddStateOption(command, arguments.state);
}

void AddListPeers(Command& peer) {
  Command command = peer.Add("list", "Show who has joined, and who is invited");
  ListPeersArguments& arguments = command.Runs(ListPeers);
  AddStateOption(command, arguments.state);
  command.Flag("--json", arguments.json, "Print JSON");
  command.Examples({"nearfs peer list"});
}

void AddRemovePeer(Command& peer) {
  Command command = peer.Add("remove", "Shut a site out at once, and revoke what it holds");
  RemovePeerArguments& arguments = command.Runs(RunRemovePeer);
  command.Argument("NAME", Parsed(arguments.name, ParseName), "All its peers and invitations");
  command.Option("--id N", Number(arguments.id, 1, UINT64_MAX), "Only this peer of that name");
  AddStateOption(command, arguments.state);
  command.Examples({"nearfs peer remove paris"});
}

}  // namespace

void AddPeer(Command& nearfs) {
  Command peer = nearfs.Add("peer", "Invite, list and remove the sites of an origin");
  AddInvite(peer);
  AddListPeers(peer);
  AddRemovePeer(peer);
  peer.Examples({"nearfs peer invite paris", "nearfs peer list", "nearfs peer remove paris"});
}

}  // namespace nearfs::cli
